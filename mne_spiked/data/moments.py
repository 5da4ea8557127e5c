"""One pass over a recording: its covariance and a bounded sample of its spectrum."""

import operator
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import scipy
from threadpoolctl import ThreadpoolController

from ..linalg import Array
from .atoms import AtomCollector, Framing, atom_covariance

# In samples. A long recording's spectrum comes from a few chunks and its block means.
_CHUNK = 2048
_KEEP_WHOLE = 8 * _CHUNK
_SAMPLE = 4 * _CHUNK
# One reader cannot feed more.
_MOST_THREADS = 4


class Baseline(NamedTuple):
    """The subtracted baseline's length, and the lag from its centre to the data's.

    The variance of the data's mean enters the covariance times ``weight``.
    """

    n_samples: float
    lag: float
    weight: float = 1.0


class Coefficients(NamedTuple):
    """Cosine transform columns in order of frequency; each stands for ``counts``."""

    values: Array
    freqs: Array
    counts: Array


@dataclass(frozen=True)
class Moments:
    """What the methods need to know of a recording.

    Attributes
    ----------
    cov : array, shape (n_channels, n_channels)
        The covariance.
    n_samples, n_free : float
        The samples behind it, and their degrees of freedom after centring.
    offset : array, shape (n_channels,)
        The root mean square of the means that centring removed.
    segments : tuple of array, shape (n_channels, n_times)
        Centred stretches of the recording; all of it when it is short, and none
        for a bare covariance.
    slow : tuple of array, shape (n_channels, n_blocks)
        A long recording's means over blocks of ``block`` samples, which keep the
        frequencies that the segments are too short for.
    means : array, shape (n_channels, n_spans) | None
        Each span's mean times the root of its length, where means were kept.
    baseline : Baseline | None
        What the kept means were measured from.
    band : tuple of float
        The pass band.
    atoms : array, shape (n_channels, n_frames, n_freqs) | None
        Its time-frequency atoms, if it is continuous and long enough to have some.
    """

    cov: Array
    n_samples: float
    n_free: float
    offset: Array
    segments: tuple[Array, ...] = ()
    slow: tuple[Array, ...] = ()
    block: int = 1
    means: Array | None = None
    baseline: Baseline | None = None
    band: tuple[float, float] = (0.0, 0.5)
    atoms: Array | None = None

    @classmethod
    def bare(cls, cov: Array, n_free: float) -> "Moments":
        """Describe a covariance whose samples are gone."""
        return cls(cov, n_free + 1, n_free, np.zeros(len(cov)))

    @property
    def band_fraction(self) -> float:
        """The pass band's share of the frequencies."""
        return 2 * (self.band[1] - self.band[0])

    def scaled(self, variance: float) -> "Moments":
        """Return the moments of the recording with its variance multiplied."""
        if variance == 1:
            return self
        return self._map(lambda x: x * np.sqrt(variance), lambda cov: cov * variance)

    def with_mean_weight(self, weight: float) -> "Moments":
        """Return the moments with less weight on the means, if they were kept."""
        if self.means is None or self.baseline is None:
            return self
        return replace(
            self,
            cov=self.cov - (1 - weight) * self.means @ self.means.T / self.n_samples,
            means=self.means * np.sqrt(weight),
            baseline=self.baseline._replace(weight=weight),
        )

    def in_band(self, band: tuple[float, float]) -> "Moments":
        """Return the moments of the band that the atoms were cut from."""
        assert self.atoms is not None

        def filtered(segment: Array) -> Array:
            freqs = np.arange(segment.shape[1]) / (2 * segment.shape[1])
            passed = (freqs >= band[0]) & (freqs <= band[1])
            return scipy.fft.idct(scipy.fft.dct(segment) * passed)

        return replace(
            self,
            cov=atom_covariance(self.atoms),
            segments=tuple(map(filtered, self.segments)),
            slow=(),
            means=None,
            baseline=None,
            band=band,
        )

    def silenced(self, mask: Array) -> "Moments":
        """Return the moments with the channels in a mask made flat."""
        return (
            replace(self, cov=self.cov * np.outer(~mask, ~mask)) if mask.any() else self
        )

    def pick(self, keep: Array) -> "Moments":
        """Return the moments of the channels in a mask."""
        if keep.all():
            return self
        return self._map(lambda x: x[keep], lambda cov: cov[np.ix_(keep, keep)])

    def _map(
        self, function: Callable[[Array], Array], of_cov: Callable[[Array], Array]
    ) -> "Moments":
        return replace(
            self,
            cov=of_cov(self.cov),
            atoms=None if self.atoms is None else function(self.atoms),
            offset=function(self.offset),
            segments=tuple(map(function, self.segments)),
            slow=tuple(map(function, self.slow)),
            means=None if self.means is None else function(self.means),
        )

    @cached_property
    def coefficients(self) -> Coefficients:
        """The orthonormal cosine transform of the sample."""
        crossover = 1 / (8 * self.block) if self.slow else 0.0
        exact = [_cosine(x, self.block, 0, crossover) for x in self.slow]
        if self.means is not None:
            exact.append((self.means, np.zeros(self.means.shape[1])))
        sampled = [_cosine(x, 1, crossover, 1) for x in self.segments]
        n_exact = sum(len(freqs) for _, freqs in exact)
        freqs = np.concatenate([freqs for _, freqs in exact + sampled])
        counts = np.ones(len(freqs))
        counts[n_exact:] = max(self.n_free - n_exact, 1) / (len(freqs) - n_exact)
        order = np.argsort(freqs, kind="stable")
        values = np.hstack([values for values, _ in exact + sampled])
        return Coefficients(values.take(order, axis=1), freqs[order], counts[order])


def _cosine(series: Array, step: int, low: float, high: float) -> tuple[Array, Array]:
    """Transform a series of means over ``step`` samples; keep low < f <= high."""
    freqs = np.arange(series.shape[1]) / (2 * series.shape[1] * step)
    keep = slice(*np.searchsorted(freqs, [low, high], side="right"))
    values = scipy.fft.dct(series, norm="ortho")[:, keep]
    return values * np.sqrt(step) if step > 1 else values, freqs[keep]


def serial_scatter(chunks: Iterable[Array]) -> Array:
    """Return the sum of ``chunk @ chunk.T``."""
    return reduce(operator.iadd, (chunk @ chunk.T for chunk in chunks))


def accumulate(
    read: Callable[[int, int, int], Array],
    lengths: Sequence[int],
    baseline: Baseline | None = None,
    sum_products: Callable[[Iterable[Array]], Array] = serial_scatter,
    framing: Framing | None = None,
) -> Moments:
    """Read a recording once, a chunk at a time.

    Parameters
    ----------
    read : callable
        ``read(span, start, stop)`` returns those samples of one contiguous span,
        shape (n_channels, stop - start). The array is not changed.
    lengths : sequence of int
        The samples in each span, at least 2. Each span is centred by itself, so
        that a jump between spans is no source.
    baseline : Baseline | None
        If given, the spans were baseline-corrected and their means are kept.
    sum_products : callable
        Does the work of `serial_scatter`.
    framing : Framing | None
        If given, the atoms are kept too.
    """
    total = sum(lengths)
    whole = total <= _KEEP_WHOLE
    step = total if whole else _CHUNK
    block = int(min(2 ** np.ceil(np.log2(max(total / _CHUNK, 1))), _CHUNK))
    # Segments are taken where the running sample count crosses evenly spaced marks.
    n_marks = int(np.ceil(_SAMPLE / min(_CHUNK, total / len(lengths))))
    marks = (np.arange(n_marks) + 0.5) * total / n_marks
    segments, slow, means = [], [], []
    collector = AtomCollector(lengths, framing) if framing else None

    def chunks() -> Iterable[Array]:
        position = 0
        for span, length in enumerate(lengths):
            sums, blocks = np.zeros(()), []
            for start in range(0, length, step):
                chunk = read(span, start, min(start + step, length))
                size = chunk.shape[1]
                if start == 0:
                    shift = _shift(chunk, always=whole)
                if shift.any():
                    chunk = chunk - shift[:, None]
                if collector:
                    collector.add(span, start, chunk)
                yield chunk
                if whole:
                    sums = chunk.sum(axis=1)
                    segments.append(chunk - sums[:, None] / size)
                    continue
                in_blocks, rest = np.split(chunk, [size - size % block], axis=1)
                # A product is three times as fast as a sum.
                partial = in_blocks.reshape(-1, block) @ np.ones(block)
                blocks.append(partial.reshape(len(chunk), -1))
                sums = sums + blocks[-1].sum(axis=1) + rest.sum(axis=1)
                marked = ((marks >= position) & (marks < position + size)).any()
                if size > 1 and marked:
                    segments.append(chunk - chunk.mean(axis=1, keepdims=True))
                position += size
            mean = sums / length
            means.append(np.sqrt(length) * np.array([mean, mean + shift]))
            if not whole and length > 4 * block:
                slow.append(np.hstack(blocks) / block)

    scatter = sum_products(chunks())
    shifted, true = np.array(means).transpose(1, 2, 0)
    scatter -= shifted @ shifted.T
    n_free = total
    if baseline is None:
        n_free -= len(lengths)
    else:
        scatter += true @ true.T
    return Moments(
        cov=scatter / n_free,
        n_samples=total,
        n_free=n_free,
        offset=np.sqrt((true**2).sum(axis=1) / total),
        segments=tuple(segments),
        slow=tuple(slow),
        block=block,
        means=None if baseline is None else true,
        baseline=baseline,
        atoms=collector.atoms if collector else None,
    )


def _shift(first: Array, *, always: bool) -> Array:
    """Return what to subtract, lest offsets cancel the covariance's digits."""
    mean = first.mean(axis=1)
    is_small = not always and (np.abs(mean) < 10 * np.ptp(first[:, :64], 1)).all()
    return np.zeros_like(mean) if is_small else mean


def threaded_scatter(chunks: Iterable[Array]) -> Array:
    """Do `serial_scatter` in order, on as many threads as BLAS may use.

    Left to itself, BLAS would idle during each read. Reading stays on the caller's
    thread, since MNE's readers do not promise to be thread-safe.
    """
    blas = ThreadpoolController().select(user_api="blas")
    allowed = min((library["num_threads"] for library in blas.info()), default=1)
    if allowed == 1:
        return serial_scatter(chunks)
    n_threads = min(allowed, _MOST_THREADS)
    with blas.limit(limits=allowed // n_threads), ThreadPoolExecutor(n_threads) as pool:

        def products() -> Iterable[Array]:
            pending: deque[Future[Array]] = deque()
            for chunk in chunks:
                pending.append(pool.submit(_product, chunk))
                if len(pending) > n_threads:
                    yield pending.popleft().result()
            yield from (product.result() for product in pending)

        return reduce(operator.iadd, products())


def _product(chunk: Array) -> Array:
    # The caller looks for faulty samples, and its error state is not this thread's.
    with np.errstate(invalid="ignore", over="ignore"):
        return chunk @ chunk.T


def numerical_rank(values: Array, moments: Moments, *, gap: float = np.inf) -> int:
    """Count a correlation matrix's descending eigenvalues that precede a null space.

    Filtered data decay smoothly to nothing, so a null space needs a gap above it.
    Coarse storage fills a null space with noise; a ``gap`` this wide then marks it.
    """
    variance = np.maximum(np.diag(moments.cov), np.finfo(float).tiny)
    # Files keep 24 bits of each sample, offset included. A negative eigenvalue shows
    # what a covariance lost by being stored itself.
    stored = np.finfo(np.float32).eps ** 2 * np.mean(1 + moments.offset**2 / variance)
    rounding = max(4 * stored, 30 * np.finfo(float).eps * values[0], -3 * values[-1])
    floored = np.maximum(values, rounding)
    gaps = floored[:-1] / floored[1:]
    is_null = (values[1:] <= 10 * rounding) & (gaps > 30)
    is_null |= (gaps > gap) & (np.arange(1, len(values)) >= len(values) / 2)
    return int(np.argmax(is_null)) + 1 if is_null.any() else len(values)
