"""One pass over a recording: its covariance and a bounded sample of its spectrum."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from threadpoolctl import ThreadpoolController

from ..linalg import Array, correlation, eigh_descending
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
    """What the methods need to know of a recording. Arrays have a row a channel."""

    cov: Array
    n_samples: float
    #: The samples' degrees of freedom after centring.
    n_free: float
    #: The root mean square of the means that centring removed.
    offset: Array
    #: Centred stretches: all of a short recording, and none of a bare covariance.
    segments: tuple[Array, ...] = ()
    #: Means over ``block`` samples, for frequencies below those of the segments.
    slow: tuple[Array, ...] = ()
    block: int = 1
    #: Each span's mean times the root of its length, if measured from a ``baseline``.
    means: Array | None = None
    baseline: Baseline | None = None
    band: tuple[float, float] = (0.0, 0.5)
    #: Shape (n_channels, n_frames, n_freqs), if it is continuous and long enough.
    atoms: Array | None = None

    @classmethod
    def bare(cls, cov: Array, n_free: float) -> "Moments":
        """Describe a covariance whose samples are gone."""
        return cls(cov, n_free + 1, n_free, np.zeros(len(cov)))

    @property
    def band_fraction(self) -> float:
        """The pass band's share of the frequencies."""
        return 2 * (self.band[1] - self.band[0])

    @property
    def n_independent(self) -> float:
        """The degrees of freedom within the pass band."""
        return max(self.n_free * self.band_fraction, 1.0)

    def scaled(self, variance: float) -> "Moments":
        """Return the moments of the recording with its variance multiplied."""
        if variance == 1:
            return self
        return self._map(lambda x: x * np.sqrt(variance), self.cov * variance)

    def with_mean_weight(self, weight: float) -> "Moments":
        """Return the moments with less weight on the means, if they were kept."""
        if self.means is None or self.baseline is None:
            return self
        cov = self.cov - (1 - weight) * self.means @ self.means.T / self.n_samples
        baseline = self.baseline._replace(weight=weight)
        return replace(self, cov=cov, means=self.means * weight**0.5, baseline=baseline)

    def in_band(self, band: tuple[float, float]) -> "Moments":
        """Return the moments of the band that the atoms were cut from."""
        assert self.atoms is not None

        def filtered(segment: Array) -> Array:
            freqs = np.arange(segment.shape[1]) / (2 * segment.shape[1])
            passed = (freqs >= band[0]) & (freqs <= band[1])
            return scipy.fft.idct(scipy.fft.dct(segment) * passed)

        cov, segments = atom_covariance(self.atoms), tuple(map(filtered, self.segments))
        sizes = self.n_samples, self.n_free
        return Moments(cov, *sizes, self.offset, segments, band=band, atoms=self.atoms)

    def pick(self, keep: Array) -> "Moments":
        """Return the moments of the channels in a mask."""
        if keep.all():
            return self
        return self._map(lambda x: x[keep], self.cov[np.ix_(keep, keep)])

    def _map(self, function: Callable[[Array], Array], cov: Array) -> "Moments":
        return replace(
            self,
            cov=cov,
            atoms=None if self.atoms is None else function(self.atoms),
            offset=function(self.offset),
            segments=tuple(map(function, self.segments)),
            slow=tuple(map(function, self.slow)),
            means=None if self.means is None else function(self.means),
        )

    @property
    def steps(self) -> tuple[Array, float]:
        """The covariance of the segments' steps, and how many are independent."""
        steps = np.hstack([np.diff(segment) for segment in self.segments])
        n_steps = steps.shape[1]
        return steps @ steps.T / (n_steps or 1), n_steps * self.band_fraction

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


def accumulate(
    read: Callable[[int, int, int], Array],
    lengths: Sequence[int],
    baseline: Baseline | None = None,
    framing: Framing | None = None,
    threaded: bool = False,
) -> Moments:
    """Read spans of some ``lengths`` once, a chunk at a time.

    ``read(span, start, stop)`` returns shape (n_channels, stop - start). Each span is
    centred by itself, so that a jump between spans is no source, unless a ``baseline``
    says what its mean is measured from.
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
                    # Offsets would cancel the covariance's digits.
                    shift = chunk.mean(axis=1)
                    is_small = all(abs(shift) < 10 * np.ptp(chunk[:, :64], 1))
                    shift *= whole or not is_small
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

    scatter = _threaded_scatter(chunks()) if threaded else sum(map(_product, chunks()))
    shifted, true = np.array(means).transpose(1, 2, 0)
    scatter -= shifted @ shifted.T
    n_free = total if baseline else total - len(lengths)
    if baseline:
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


def _threaded_scatter(chunks: Iterable[Array]) -> Array | int:
    """Sum the chunks' products in order, on as many threads as BLAS may use.

    Left to itself, BLAS would idle during each read. Reading stays on the caller's
    thread, since MNE's readers do not promise to be thread-safe.
    """
    blas = ThreadpoolController().select(user_api="blas")
    allowed = min((library["num_threads"] for library in blas.info()), default=1)
    if allowed == 1:
        return sum(map(_product, chunks))
    n_threads = min(allowed, _MOST_THREADS)
    with blas.limit(limits=allowed // n_threads), ThreadPoolExecutor(n_threads) as pool:
        total: Array | int = 0
        pending: deque[Future[Array]] = deque()
        for chunk in chunks:
            pending.append(pool.submit(_product, chunk))
            if len(pending) > n_threads:
                total += pending.popleft().result()
        return sum((product.result() for product in pending), total)


def _product(chunk: Array) -> Array:
    # The caller looks for faulty samples, and its error state is not this thread's.
    with np.errstate(invalid="ignore", over="ignore"):
        return chunk @ chunk.T


def pseudo_whitener(cov: Array) -> Array:
    """Return a whitener of a covariance's own span, shape (rank, n_channels)."""
    corr, std = correlation(cov)
    values, vectors = eigh_descending(corr)
    alive = values > 1e-10 * values[0]
    return (vectors[:, alive] / np.sqrt(values[alive])).T / std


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
    # A brief window of smooth data falls in ever larger steps, and that is no gap.
    fall = floored[np.arange(len(gaps)) // 2] / floored[:-1]
    is_null = (values[1:] <= 10 * rounding) & (gaps > np.maximum(30, np.sqrt(fall)))
    is_null |= (gaps > gap) & (np.arange(1, len(values)) >= len(values) / 2)
    return int(np.argmax(is_null)) + 1 if is_null.any() else len(values)
