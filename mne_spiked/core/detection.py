"""Split the spikes from the bulk by the noise edge."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .edge import Edge, NoiseModel
from .linalg import Array

# In Tracy-Widom scales: how far above the model's threshold the bulk's own shape
# must point before it is believed. Noise that fits scatters by about one.
_MISFIT = 3.0
_FEWEST_TO_FIT = 5
# A reference this far above a well-fitting bulk has the wrong scale.
_LOW_LEVEL = 0.8


@dataclass(frozen=True)
class Detection:
    """The outcome of a test.

    Attributes
    ----------
    n_above : int
        How many eigenvalues are spikes.
    threshold : float
        The value that they exceed.
    p_values : array, shape (K,)
        The chance that noise alone reaches each eigenvalue.
    limit : float
        The weakest strength that leaves the bulk.
    level : float
        The noise's variance, in units of the reference.
    misfit : bool
        Whether the bulk was wider than the model's, and set the threshold itself.
    """

    n_above: int
    threshold: float
    p_values: Array
    limit: float
    level: float
    misfit: bool = False


def detect(
    eigenvalues: Array,
    model: NoiseModel,
    overlap: Array,
    alpha: float,
    *,
    measured: bool,
) -> Detection:
    """Find the threshold that the noise's largest eigenvalue passes at rate alpha.

    Parameters
    ----------
    eigenvalues : array, shape (K,)
        In descending order.
    model : NoiseModel
        The law of the noise.
    overlap : array, shape (K,)
        The samples that removing each component uses up.
    alpha : float
        The false-alarm rate.
    measured : bool
        Whether the reference was measured, so that the noise is at least 1.
    """
    bulk = _Bulk(eigenvalues, model, overlap, alpha)
    count, edge, misfit = bulk.split(0.0)
    if measured and bulk.level(count) < 1:
        # A regularised covariance lowers most of the bulk but not its top.
        wrong_scale = bulk.level(count) < _LOW_LEVEL and not misfit
        if not wrong_scale:
            count, edge, misfit = bulk.split(1.0)
    return Detection(
        count,
        edge.threshold(alpha),
        edge.p_values(eigenvalues),
        edge.limit,
        bulk.level(count),
        misfit,
    )


class _Bulk:
    """What is left of the eigenvalues when the top ``m`` are taken as spikes."""

    def __init__(
        self, eigenvalues: Array, model: NoiseModel, overlap: Array, alpha: float
    ) -> None:
        self.eigenvalues, self.model, self.alpha = eigenvalues, model, alpha
        n_samples = model.data.n_samples
        self.used = np.minimum(np.r_[0, np.cumsum(overlap)], n_samples - 1)
        # The noise's level needs eigenvalues that are not yet exhausted.
        n_alive = int(np.sum(eigenvalues > 1e-14 * eigenvalues[0]))
        self.most = max(int(min(n_alive, n_samples)) - 1, 0)
        self._edges: dict[int, Edge] = {}
        self._shapes: dict[int, Array] = {}

    def remaining(self, m: int) -> NoiseModel:
        # Half a dimension and half a sample make the Tracy-Widom law second-order
        # accurate (Johnstone).
        return self.model.without(m + 0.5, self.used[m] + 0.5)

    def unit_edge(self, m: int) -> Edge:
        if m not in self._edges:
            self._edges[m] = self.remaining(m).edge()
        return self._edges[m]

    def share_left(self, m: int) -> float:
        return float(1 - self.used[m] / self.model.data.n_samples)

    def level(self, m: int) -> float:
        expected = self.model.without(m, 0).bulk_mean * self.share_left(m)
        return float(self.eigenvalues[m:].mean() / expected)

    def modelled(self, m: int, lowest_level: float) -> Edge:
        level = max(self.level(m), lowest_level)
        return self.unit_edge(m).scaled(level * self.share_left(m))

    def fitted(self, m: int, skip: int, template: int) -> Edge | None:
        """Stretch the model's upper bulk onto the eigenvalues from ``m + skip`` on."""
        model, edge = self.remaining(template), self.unit_edge(template)
        if template not in self._shapes:
            # The j-th eigenvalue of a real matrix lies at rank j - 3/4 on average.
            n_ranks = int(min(model.n_dims, model.data.n_effective) / 2)
            shape = model.quantiles(np.arange(n_ranks) + 0.25, edge)
            self._shapes[template] = np.log(shape[np.isfinite(shape)])
        expected = self._shapes[template][skip : self.most + 1 - m]
        if len(expected) < _FEWEST_TO_FIT or np.ptp(expected) == 0:
            return None
        observed = np.log(self.eigenvalues[m + skip :][: len(expected)])
        centred = expected - expected.mean()
        stretch = centred @ observed / (centred @ centred)
        if stretch <= 0:
            return None
        rise = stretch * (np.log(edge.location) - expected.mean())
        location = np.exp(observed.mean() + rise)
        factor = location / edge.location
        return Edge(
            location,
            edge.scale * factor * stretch,
            edge.mean * factor,
            edge.limit * factor * max(stretch, 1),
        )

    def split(self, lowest_level: float) -> tuple[int, Edge, bool]:
        """Return the count, the edge that gives it, and whether the model failed."""
        modelled = cache(lambda m: self.modelled(m, lowest_level))
        # Many equal spikes hide each other in the level, so start below them.
        start = int(min(self.most + 1, self.model.data.n_effective) / 2)
        count = self._settle(modelled, min(start, self.most), self.most)
        edge, fitted = modelled(count), self.fitted(count, 0, count)
        if fitted is None:
            return count, edge, False
        excess = np.log(fitted.threshold(self.alpha) / edge.threshold(self.alpha))
        if excess < _MISFIT * edge.scale / edge.location:
            return count, edge, False

        def widened(m: int) -> Edge:
            # An eigenvalue has no say in the fit that tests it.
            edges = [modelled(m), self.fitted(m, 1, count) or modelled(m)]
            return max(edges, key=lambda edge: edge.threshold(self.alpha))

        fewer = self._settle(widened, count, count)
        return fewer, widened(fewer), True

    def _settle(self, edge_at: Callable[[int], Edge], start: int, most: int) -> int:
        """Move from ``start`` to where spike m passes its test and m + 1 fails."""

        def n_above(m: int) -> int:
            return int(np.sum(self.eigenvalues > edge_at(m).threshold(self.alpha)))

        m = start
        while m > 0 and (above := n_above(m - 1)) < m:
            m = above
        while m < most and (above := n_above(m)) > m:
            m = min(above, most)
        return m
