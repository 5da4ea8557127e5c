"""Split the spikes from the bulk of the eigenvalues, and record what was found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ..data.moments import Moments
from ..diagnostics import Diagnostic
from ..linalg import Array
from .edge import LIKELY, Detection, Edge, NoiseModel, Spectrum
from .whitening import Decomposition, components

#: A noise level outside this range means that the reference has another scale.
LEVEL_RANGE = (0.5, 2.0)
#: Noise does not pass the threshold by this factor, even if its model is a little off.
CERTAIN = 1.5
# The most that one eigenvalue may raise the level that it is tested against.
_OWN_SHARE = 1.25
# On real EEG, the level before a stimulus predicts that after it to about an eighth.
_OUTSIDE_MARGIN = 1.25
# A measured reference this far above the bulk has the wrong scale.
_LOW_LEVEL = 0.8


@dataclass(frozen=True)
class Spikes:
    """All that a method found. `SourceCount` describes what users see of it."""

    #: The name of the null; None for a rule that tests nothing.
    test: str | None
    detection: Detection
    #: The indices of the components that are counted.
    components: Array
    whitened: Decomposition
    #: The eigenvalues that decided, if they are not those of ``whitened``.
    tested: Array | None = None
    plausible: range | None = None
    #: Whether the noise reference does not fit the data's noise.
    misfit: bool = False
    #: How many times the plain noise's fewer independent samples raise ``whitened``.
    inflation: float = 1.0
    #: Each level's multiplicity, and its population eigenvalue.
    levels: tuple[Sequence[int], Sequence[float]] = ((), ())
    bursts: Array = field(default_factory=lambda: np.zeros((0, 4)))
    diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def set_aside(self) -> Array:
        """Components above the threshold that proved to be noise."""
        n_above = self.detection.n_above if self.tested is None else 0
        return np.setdiff1d(np.arange(n_above), self.components)

    def near_threshold(self, alpha: float) -> range:
        """Return the counts that components near the threshold could make of it."""
        p_values, count = self.detection.p_values, len(self.components)
        n_sure = int(np.sum(p_values[self.components] < alpha / 10))
        n_likely = int(np.sum(p_values[self.detection.n_above :] < LIKELY))
        return range(n_sure, count + n_likely + 1)


def split_at_edge(
    eigenvalues: Array,
    model: NoiseModel,
    alpha: float,
    assumed: Callable[[int, float], float],
    overlap: Array | None = None,
    highest: float = np.inf,
) -> Detection:
    """Find the threshold that the noise's largest eigenvalue passes at rate alpha.

    The noise's level is the mean of the eigenvalues that are no spikes, so the count is
    the m at which spike m passes its test and m + 1 fails.

    ``assumed(m, level)`` is the level to test against, if what m spikes leave has that
    level, and ``highest`` bounds it. Removing each component uses up its ``overlap`` of
    the samples, by default one.
    """
    n_samples = model.data.n_samples
    overlap = np.ones(len(eigenvalues)) if overlap is None else overlap
    used = np.minimum(np.r_[0, np.cumsum(overlap)], n_samples - 1)
    # The noise's level needs eigenvalues that are not yet exhausted.
    n_alive = int(np.sum(eigenvalues > 1e-14 * eigenvalues[0]))
    most = max(int(min(n_alive, n_samples)) - 1, 0)

    def level(m: int) -> float:
        expected = model.without(m, 0).bulk_mean * (1 - used[m] / n_samples)
        return min(float(eigenvalues[m:].mean() / expected), highest)

    @cache
    def edge(m: int) -> Edge:
        # With few effective samples one eigenvalue is most of the sum, and would raise
        # the very level that it is tested against.
        own = min(level(m), _OWN_SHARE * level(m + 1)) if m < most else level(m)
        scale = max(assumed(m, own), 1e-300) * (1 - used[m] / n_samples)
        # Half a dimension and half a sample make the Tracy-Widom law second-order
        # accurate (Johnstone).
        return Edge(*(scale * x for x in model.without(m + 0.5, used[m] + 0.5).edge()))

    def n_above(m: int) -> int:
        return int(np.sum(eigenvalues > edge(m).threshold(alpha)))

    # Many equal spikes hide each other in the level, so start below them.
    count = min(int(min(most + 1, model.data.n_passed) / 2), most)
    while count > 0 and (above := n_above(count - 1)) < count:
        # One long jump could pass a count that holds, and land where spikes hide.
        count = max(above, count // 2)
    while count < most and (above := n_above(count)) > count:
        count = min(above, most)
    found = edge(count)
    threshold, p_values = found.threshold(alpha), found.p_values(eigenvalues)
    return Detection(count, threshold, p_values, found.limit, level(count))


def by_edge(whitened: Decomposition, alpha: float, *, measured: bool) -> Spikes:
    """Test the eigenvalues against the noise edge."""
    given = whitened.eigenvalues, whitened.model, alpha
    known = whitened.overlap, _OUTSIDE_MARGIN * whitened.outside_level
    found = split_at_edge(*given, lambda _, level: level, *known)
    if measured and _LOW_LEVEL <= found.level < 1:
        found = split_at_edge(*given, lambda _, level: max(level, 1), *known)
    return Spikes("noise edge", found, np.arange(found.n_above), whitened)


def by_rank(whitened: Decomposition, rank: int) -> Spikes:
    """Count noise-free data, whose bulk is the zero eigenvalues."""
    values = whitened.eigenvalues
    floor = max(values[rank], np.finfo(float).eps * values[0])
    threshold = float(np.sqrt(floor * values[rank - 1]))
    p_values = (np.arange(len(values)) >= rank).astype(float)
    found = Detection(rank, threshold, p_values, 0.0, 0.0)
    return Spikes("rank", found, np.arange(rank), whitened)


def untested(samples: Array, filters: Array) -> Spikes:
    """List the eigenvalues of samples that are too few for any test."""
    n_times = samples.shape[1]
    data = Moments.bare(samples @ samples.T / n_times, n_times - 1)
    model = NoiseModel(len(filters), Spectrum(n_times))
    whitened = Decomposition(*components(data.cov, filters), data, model)
    return Spikes(None, Detection(0, np.inf), np.arange(0), whitened)
