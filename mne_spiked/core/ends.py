"""Find a component that is confined to one end of a stretch of samples.

A filter pads the data from their last sample, whose noise then rings on in every
channel at once; a jump that was filtered does the same. That is one fixed pattern with
a time course, so it would count as a source. Whatever the filter, it is strongest at
the end and dies away. All samples here run from the end inward.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from .linalg import Array, correlation, eigh_relative

# In units of the usual power. Real activity varies by less between long stretches.
_LOUD = 2.0
# The most of a confined component's power above the noise that lies outside its end.
_OUTSIDE = 0.2
# Of a channel's offset. No converter resolves so little.
_FLAT = 1e-10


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
    for length in _lengths(first, most):
        course = read(2 * length)
        course = course - drifts * course[length:].mean()
        if np.mean(course[length:] ** 2) < _LOUD * usual:
            break
    return length if _decays(course[:length]) else 0


def confined(courses: Array, noise: float) -> tuple[Array, int] | None:
    """Return a mix of components that lives at the end alone, and its length.

    Parameters
    ----------
    courses : array, shape (n_components, n_times)
        Centred and linearly independent.
    noise : float
        The variance of their noise.
    """
    n_times = courses.shape[1]
    total = courses @ courses.T / n_times
    for length in _lengths(1, n_times // 3):
        outside = np.atleast_2d(np.cov(courses[:, length:], bias=True))
        mix = eigh_relative(outside, total)[1][:, 0]
        course = mix @ courses / np.linalg.norm(mix)
        if _is_quiet(course[length:], course, noise):
            course -= course[length:].mean()
            return (course, length) if _decays(course[:length]) else None
    return None


def below_the_band(courses: Array, noise: float, high_pass: float) -> list[Array]:
    """Return the mixes that are slower than a high-pass allows, and avoid the middle.

    That is what the two ends' transients add up to where they are long enough to meet.
    """
    n_times = courses.shape[1]
    slow = scipy.fft.dct(courses, norm="ortho")[:, : int(2 * n_times * high_pass) + 1]
    shares, mixes = eigh_relative(slow @ slow.T, courses @ courses.T)
    return [
        course
        for course in (mixes / np.linalg.norm(mixes, axis=0))[:, shares > 0.5].T
        @ courses
        if _is_quiet(np.array_split(course, 3)[1], course, noise)
        and (_decays(course[: n_times // 3]) or _decays(course[::-1][: n_times // 3]))
    ]


def _is_quiet(part: Array, course: Array, noise: float) -> bool:
    return bool(part.var() - noise < _OUTSIDE * (course.var() - noise))


def _lengths(first: int, most: int) -> Iterator[int]:
    while first < most:
        yield first
        first += first // 3 + 1
    yield most


def _decays(course: Array) -> bool:
    """Say whether a course is loudest near its start, as a response is not."""
    half = len(course) // 2
    return not half or bool(np.mean(course[:half] ** 2) > np.mean(course[half:] ** 2))
