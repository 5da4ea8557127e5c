"""Split the spikes from the bulk by the noise edge."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ..bulk.edge import Edge, NoiseModel
from ..linalg import Array
from .verdict import Detection

#: Noise does not pass the threshold by this factor, even if its model is a little off.
CERTAIN = 1.5
# In Tracy-Widom scales: how far above the model's threshold the bulk's own shape
# must point before it is believed. Noise that fits scatters by about one.
_MISFIT = 3.0
# A line through fewer eigenvalues of the bulk shows nothing of its width.
_FEWEST_TO_FIT = 5
# A compact bulk's edge lies within this many quartile widths of its median.
_REACH = 3.0
# A reference this far above a well-fitting bulk has the wrong scale.
_LOW_LEVEL = 0.8
# The most that one eigenvalue may raise the level that it is tested against.
_OWN_SHARE = 1.25


def detect(
    eigenvalues: Array,
    model: NoiseModel,
    overlap: Array,
    alpha: float,
    *,
    measured: bool,
    highest_level: float = np.inf,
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
    highest_level : float
        What the noise cannot exceed, by evidence from outside the data.
    """
    bulk = _Bulk(eigenvalues, model, overlap, alpha, highest_level)
    lowest_level = 0.0
    count, edge, misfit = bulk.split(lowest_level)
    if measured and bulk.level(count) < 1:
        # A regularised covariance lowers most of the bulk but not its top.
        wrong_scale = bulk.level(count) < _LOW_LEVEL and not misfit
        if not wrong_scale:
            lowest_level = 1.0
            count, edge, misfit = bulk.split(lowest_level)
    return Detection(
        count,
        edge.threshold(alpha),
        edge.p_values(eigenvalues),
        edge.limit,
        bulk.level(count),
        misfit,
        lowest_level,
    )


class _Bulk:
    """What is left of the eigenvalues when the top ``m`` are taken as spikes."""

    def __init__(
        self,
        eigenvalues: Array,
        model: NoiseModel,
        overlap: Array,
        alpha: float,
        highest_level: float,
    ) -> None:
        self.highest_level = highest_level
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
        return min(float(self.eigenvalues[m:].mean() / expected), self.highest_level)

    def modelled(self, m: int, lowest_level: float) -> Edge:
        level = self.level(m)
        if m < self.most:
            # With few effective samples one eigenvalue is most of the sum, and would
            # raise the very level that it is tested against.
            level = min(level, _OWN_SHARE * self.level(m + 1))
        level = max(level, lowest_level)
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
        # Theil and Sen's line, which the spikes among these eigenvalues cannot tilt.
        run, rise = (np.subtract.outer(x, x) for x in (expected, observed))
        stretch = np.median(rise[run > 0] / run[run > 0])
        if stretch <= 0:
            return None
        # A spectrum's peak puts a few eigenvalues far above the rest. The line says
        # nothing of those, so it is followed only as far as a compact bulk reaches.
        middle, quarter = np.quantile(expected, [0.5, 0.75])
        to_edge = np.log(edge.location) - middle
        reach = min(to_edge, _REACH * (quarter - middle))
        shift = np.median(observed - expected - (stretch - 1) * (expected - middle))
        fitted = edge.scaled(np.exp(shift + (stretch - 1) * reach))
        widening = max(1 + (stretch - 1) * reach / to_edge, 1)
        return replace(
            fitted, scale=fitted.scale * widening, limit=fitted.limit * widening
        )

    def split(self, lowest_level: float) -> tuple[int, Edge, bool]:
        """Return the count, the edge that gives it, and whether the model failed."""
        modelled = cache(lambda m: self.modelled(m, lowest_level))
        # Many equal spikes hide each other in the level, so start below them.
        start = int(min(self.most + 1, self.model.data.n_passed) / 2)
        count = self._settle(modelled, min(start, self.most), self.most)
        threshold = modelled(count).threshold(self.alpha)
        # Eigenvalues that fall smoothly never stop passing. Beyond half of them, only
        # a clear gap shows that there is a bulk at all; the last few always have one.
        has_bulk = count <= start or (
            self.eigenvalues[count - 1] > CERTAIN * threshold
            and self.most + 1 - count >= _FEWEST_TO_FIT
        )
        if not has_bulk and self.fitted(start, 0, start) is not None:
            count = start
        edge, fitted = modelled(count), self.fitted(count, 0, count)
        if fitted is None:
            return count, edge, False
        excess = np.log(fitted.threshold(self.alpha) / threshold)
        if has_bulk and excess < _MISFIT * edge.scale / edge.location:
            return count, edge, False

        def widened(m: int) -> Edge:
            # An eigenvalue has no say in the fit that tests it.
            edges = [edge, self.fitted(m, 1, count) or edge]
            return max(edges, key=lambda edge: edge.threshold(self.alpha))

        fewer = self._settle(widened, count, self.most)
        return fewer, widened(fewer), True

    def _settle(self, edge_at: Callable[[int], Edge], start: int, most: int) -> int:
        """Move from ``start`` to where spike m passes its test and m + 1 fails."""

        def n_above(m: int) -> int:
            return int(np.sum(self.eigenvalues > edge_at(m).threshold(self.alpha)))

        m = start
        while m > 0 and (above := n_above(m - 1)) < m:
            # One long jump could pass a count that holds, and land where spikes hide.
            m = max(above, m // 2)
        while m < most and (above := n_above(m)) > m:
            m = min(above, most)
        return m
