"""Leave out the samples that ring at the ends and joins of a Raw.

A filter pads the data from their last sample, whose noise then rings on in every
channel at once; a jump that was filtered does the same. That is one fixed pattern with
a time course, so it would count as a source. Whatever the filter, it is strongest at
the end and dies away. Headers do not name every filter, nor say whether the ends were
cropped since, so the samples decide. All samples here run from the end inward.
"""

from collections.abc import Callable, Iterator, Sequence

import mne
import numpy as np

from ..diagnostics import Diagnostic
from ..linalg import Array, correlation
from .periods import FEWEST_SAMPLES, good_spans, length, shared, without_stretches
from .samples import read_samples

# In units of the usual power. Real activity varies by less between long stretches.
_LOUD = 2.0
# Of a channel's offset. No converter resolves so little.
_FLAT = 1e-10
# In samples. These bound what is read beside the one pass over the data.
_STRETCH, _SHORTEST_STRETCH = 2048, 64
SHORTEST_SPAN = 8 * FEWEST_SAMPLES


def _step_metric(middles: Sequence[Array]) -> Array:
    """Return the inverse covariance of some stretches, in which steps are measured."""
    centred = np.hstack([x - x.mean(axis=1, keepdims=True) for x in middles])
    corr, std = correlation(centred @ centred.T / centred.shape[1])
    # A channel that is flat or saturated here would be weighed by its rounding.
    moves = np.any([np.ptp(x, axis=1) > _FLAT * np.abs(x[:, 0]) for x in middles], 0)
    values, vectors = np.linalg.eigh(corr * np.outer(moves, moves))
    # The weak half are too few samples' work, or a null space.
    values = np.maximum(values, max(np.median(values), 1e-3))
    return (vectors / values) @ vectors.T * np.outer(moves / std, moves / std)


def _steps(samples: Array, widths: Array, n_steps: int) -> Array:
    """Return means less those that follow, shape (n_channels, n_widths, n_steps)."""
    sums = np.cumsum(np.hstack([0 * samples[:, :1], samples - samples[:, :1]]), axis=1)
    at = np.linspace(0, samples.shape[1] - 2 * widths, n_steps).astype(int).T
    width = widths[:, None]
    return (2 * sums[:, at + width] - sums[:, at] - sums[:, at + 2 * width]) / width


def _is_held(end: Array) -> bool:
    return bool(np.median(np.abs(end[:, 0])) < 0.1 * np.median(np.abs(end[:, 1:3])))


def _settling_time(
    read: Callable[[int], Array], far: Array, first: int, most: int, pinned: bool
) -> int:
    """Return the samples that a component takes to die away, or 0 if it grows.

    ``read(n)`` gives its first n samples, and ``far`` stretches of it far from the end.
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


def calm_spans(
    raw: mne.io.BaseRaw, names: list[str], reject: bool, part: slice | None = None
) -> list[slice]:
    """Return the stretches between the transients of a Raw, or of a part by itself.

    Both ends of each good span are inspected, since a filter can restart at a bad
    segment, or spread what it holds.
    """
    whole = part or slice(0, raw.n_times)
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
    middles = [around(span, 1, 0.5) for span in longest]
    metric, level = _step_metric(middles), np.hstack(middles).mean(1, keepdims=True)
    # Ends lie outside the metric's samples, so the steps that judge them must too.
    others = [around(span, side, 0.25) for span in longest for side in (1, -1)]
    widths = 2 ** np.arange(int(np.log2(min(x.shape[1] for x in others))))
    usual = np.dstack([_steps(x, widths, max(32 // len(others), 1)) for x in others])
    large = np.quantile(np.sum(usual * np.tensordot(metric, usual, 1), 0), 0.9, axis=1)
    allowed = max(length(whole) // 32, 8 * _STRETCH) // len(spans)

    def ringing(span: slice, side: int) -> int:
        n_times = min(length(span) // 4, _STRETCH, max(allowed, _SHORTEST_STRETCH))
        if not (fits := (large != 0) & (2 * widths <= n_times)).any():
            return 0
        end, course = read(span, side, 0, n_times), np.zeros(0)
        steps = _steps(end, widths[fits], 1)[..., 0]
        ratios = np.sum(steps * (metric @ steps), axis=0) / large[fits]
        # A high-pass on reflected data holds both ends at the data's level. Where it
        # rings as far as the middle, only the other end shows that level.
        pins = [x for x in (level, read(span, -side, 0, 1)) if _is_held(end - x)]
        pinned, zero = bool(pins), [*pins, level][0][:, 0]
        if ratios.max() > _LOUD:
            width, step = widths[fits][ratios.argmax()], steps[:, ratios.argmax()]
        elif pinned:  # It may ring too slowly for any step.
            width = widths[fits][-4:][0]
            step = end[:, :width].mean(axis=1) - zero
        else:
            return 0
        weights = metric @ step

        def first(n_times: int) -> Array:
            nonlocal course
            while (missing := min(n_times - len(course), _STRETCH)) > 0:
                course = np.r_[course, weights @ read(span, side, len(course), missing)]
            return course[:n_times] - weights @ zero

        far = np.array([weights @ around(span, 1, at) for at in (0.3, 0.5, 0.7)])
        far -= weights @ zero
        return _settling_time(first, far, int(width), length(span) // 2, pinned)

    cuts = [(span.start, span.start + ringing(span, 1)) for span in spans]
    cuts += [(span.stop - ringing(span, -1), span.stop) for span in spans]
    return without_stretches(whole, sorted(cut for cut in cuts if cut[0] < cut[1]))


def without_ringing(
    spans: list[slice], calm: list[slice]
) -> tuple[list[slice], tuple[Diagnostic, ...]]:
    """Cut spans down to their calm parts, unless under a quarter would be left."""
    parts = (shared(span, part) for span in spans for part in calm)
    kept = [span for span in parts if length(span) >= FEWEST_SAMPLES]
    before, after = (sum(map(length, some)) for some in (spans, kept))
    if after < before / 4:
        message = (
            "A component dies away through most of the window, as a filter's ringing "
            "or a settling electrode does, which can add two sources. Start later, "
            "filter a longer recording and crop it, or raise the high-pass."
        )
        return spans, (Diagnostic(message, "filter_ringing"),)
    message = (
        f"{before - after} samples at the ends were left out, since a filter seems to "
        "ring there and would add sources. To keep them, filter a longer recording "
        "and crop it."
    )
    return kept, (Diagnostic(message, "filter_edges"),) * (after < before)
