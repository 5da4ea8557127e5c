"""Leave out the samples that ring at the ends and joins of a Raw.

A filter pads the data from their last sample, whose noise then rings on in every
channel at once; a jump that was filtered does the same. That is one fixed pattern with
a time course, so it would count as a source. Whatever the filter, it is strongest at
the end and dies away. Headers do not name every filter, nor say whether the ends were
cropped since, so the samples decide. All samples here run from the end inward.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import mne
import numpy as np

from ..linalg import Array, correlation
from .periods import FEWEST_SAMPLES, good_spans, length
from .samples import read_samples

# In units of the usual power. Real activity varies by less between long stretches.
_LOUD = 2.0
# Of a channel's offset. No converter resolves so little.
_FLAT = 1e-10
# In samples. These bound what is read beside the one pass over the data.
_STRETCH, _SHORTEST_STRETCH = 2048, 64
SHORTEST_SPAN = 8 * FEWEST_SAMPLES


class Interior(NamedTuple):
    """The steps that samples take far from any end.

    Attributes
    ----------
    precision : array, shape (n_channels, n_channels)
        The metric in which steps are measured.
    large : dict
        For each width, the squared step that a tenth of the steps exceed.
    """

    precision: Array
    large: dict[int, float]

    @classmethod
    def measure(cls, middles: Sequence[Array], others: Sequence[Array]) -> "Interior":
        """Take the metric from some stretches, and the steps from others.

        Ends lie outside the metric's samples, so the steps that judge them must too.
        """
        centred = np.hstack([x - x.mean(axis=1, keepdims=True) for x in middles])
        corr, std = correlation(centred @ centred.T / centred.shape[1])
        # A channel that is flat or saturated here would be weighed by its rounding.
        moves = np.any(
            [np.ptp(x, axis=1) > _FLAT * np.abs(x[:, 0]) for x in middles], 0
        )
        weights = moves / std
        values, vectors = np.linalg.eigh(corr * np.outer(moves, moves))
        # The weak half are too few samples' work, or a null space.
        values = np.maximum(values, max(np.median(values), 1e-3))
        precision = (vectors / values) @ vectors.T * np.outer(weights, weights)
        sums = [_running_sums(x) for x in others]
        large, width = {}, 1
        while 2 * width < min(total.shape[1] for total in sums):
            each = [_steps(total, width, max(32 // len(sums), 1)) for total in sums]
            steps = np.hstack(each)
            large[width] = float(
                np.quantile(np.sum(steps * (precision @ steps), 0), 0.9)
            )
            width *= 2
        return cls(precision, large)

    def odd_filter(self, end: Array) -> tuple[Array, int] | None:
        """Return the filter and width of the step at an end, if it is too large."""
        sums = _running_sums(end)
        widths = [n for n, size in self.large.items() if size and 2 * n <= end.shape[1]]
        if not widths:
            return None
        steps = np.hstack([_steps(sums, width, 1) for width in widths])
        filters = self.precision @ steps
        ratios = np.sum(steps * filters, axis=0) / [self.large[n] for n in widths]
        if ratios.max() > _LOUD:
            return filters[:, ratios.argmax()], widths[ratios.argmax()]
        if is_pinned(end):  # It may ring too slowly for any step.
            width = widths[-4:][0]
            return self.precision @ end[:, :width].mean(axis=1), width
        return None


def is_pinned(end: Array) -> bool:
    """Say whether an end is held at zero, as a high-pass on reflected data holds it."""
    return bool(np.median(np.abs(end[:, 0])) < 0.1 * np.median(np.abs(end[:, 1:3])))


def _running_sums(samples: Array) -> Array:
    return np.cumsum(np.hstack([0 * samples[:, :1], samples - samples[:, :1]]), axis=1)


def _steps(sums: Array, width: int, n_steps: int) -> Array:
    """Return the mean of ``width`` samples less that of the next, at even places."""
    at = np.linspace(0, sums.shape[1] - 1 - 2 * width, n_steps).astype(int)
    return (2 * sums[:, at + width] - sums[:, at] - sums[:, at + 2 * width]) / width


def settling_time(
    read: Callable[[int], Array], far: Array, first: int, most: int, *, pinned: bool
) -> int:
    """Return the samples that a component takes to die away, or 0 if it grows.

    Parameters
    ----------
    read : callable
        ``read(n)`` returns the component's first ``n`` samples.
    far : array, shape (n_stretches, n_times)
        The component far from this end.
    first, most : int
        The shortest and longest answers.
    pinned : bool
        Whether the end shows that the data were high-passed.
    """
    # Data that were not high-passed may drift, so their level is taken nearby.
    usual = far.var(axis=1).max()
    drifts = not pinned and np.mean(far**2) > _LOUD * usual
    for n_times in growing_lengths(first, most):
        course = read(2 * n_times)
        course = course - drifts * course[n_times:].mean()
        if np.mean(course[n_times:] ** 2) < _LOUD * usual:
            break
    return n_times if decays(course[:n_times]) else 0


def growing_lengths(first: int, most: int) -> Iterator[int]:
    """Yield lengths from ``first`` to ``most``, each a third above the last."""
    while first < most:
        yield first
        first += first // 3 + 1
    yield most


def decays(course: Array) -> bool:
    """Say whether a course is loudest near its start, as a response is not."""
    half = len(course) // 2
    return not half or bool(np.mean(course[:half] ** 2) > np.mean(course[half:] ** 2))


class Ringing(NamedTuple):
    """How many samples were left out, and whether too many ring to leave them out."""

    n_left_out: int = 0
    remains: bool = False


def calm_spans(
    raw: mne.io.BaseRaw, names: list[str], reject: bool = True
) -> list[slice]:
    """Return the stretches between the transients of a Raw.

    Both ends of each good span are inspected, since a filter can restart at a bad
    segment, or spread what it holds.
    """
    whole = slice(0, raw.n_times)
    spans = [s for s in good_spans(raw, whole, reject) if length(s) >= SHORTEST_SPAN]

    def read(span: slice, side: int, start: int, n_times: int) -> Array:
        """Read inward from a span's start (1) or stop (-1)."""
        first = span.start + start if side == 1 else span.stop - start - n_times
        samples = read_samples(raw, names, slice(first, first + n_times))[0]
        samples = samples.real[:, ::side]
        # The pass over the data names a faulty sample.
        return samples if np.abs(samples).max() < 1e100 else np.zeros_like(samples)

    def around(span: slice, side: int, place: float) -> Array:
        n_times = min(length(span) // 4, _STRETCH)
        return read(span, side, int(place * length(span)) - n_times // 2, n_times)

    longest = sorted(spans, key=length, reverse=True)[:16]
    longest = [span for span in longest if 2 * length(span) > length(longest[0])]
    if not longest:
        return [whole]
    longest = longest[: max(4 * _STRETCH // length(longest[0]), 1)]
    interior = Interior.measure(
        [around(span, 1, 0.5) for span in longest],
        [around(span, side, 0.25) for span in longest for side in (1, -1)],
    )
    allowed = max(raw.n_times // 32, 8 * _STRETCH) // len(spans)

    def ringing(span: slice, side: int) -> int:
        n_times = min(length(span) // 4, _STRETCH, max(allowed, _SHORTEST_STRETCH))
        end = read(span, side, 0, n_times)
        if (found := interior.odd_filter(end)) is None:
            return 0
        weights, course = found[0], np.zeros(0)

        def first(n_times: int) -> Array:
            nonlocal course
            while (missing := min(n_times - len(course), _STRETCH)) > 0:
                course = np.r_[course, weights @ read(span, side, len(course), missing)]
            return course[:n_times]

        far = np.array([weights @ around(span, 1, at) for at in (0.3, 0.5, 0.7)])
        most, pinned = length(span) // 2, is_pinned(end)
        return settling_time(first, far, found[1], most, pinned=pinned)

    calm, position = [], 0
    for span in spans:
        early, late = ringing(span, 1), ringing(span, -1)
        for start, stop in (
            (span.start, span.start + early),
            (span.stop - late, span.stop),
        ):
            if start < stop:
                calm.append(slice(position, start))
                position = stop
    return [span for span in [*calm, slice(position, raw.n_times)] if length(span) > 0]


def without_ringing(
    spans: list[slice], calm: list[slice]
) -> tuple[list[slice], Ringing]:
    """Cut spans down to their calm parts, unless under a quarter would be left."""
    shared = (
        slice(max(span.start, part.start), min(span.stop, part.stop))
        for span in spans
        for part in calm
    )
    kept = [span for span in shared if length(span) >= FEWEST_SAMPLES]
    before, after = (sum(map(length, some)) for some in (spans, kept))
    if after < before / 4:
        return spans, Ringing(remains=True)
    return kept, Ringing(before - after)
