"""Split the spikes from the bulk by the noise edge."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..bulk.edge import Edge, NoiseModel
from ..linalg import Array
from .verdict import Detection

#: Noise does not pass the threshold by this factor, even if its model is a little off.
CERTAIN = 1.5
# The most that one eigenvalue may raise the level that it is tested against.
_OWN_SHARE = 1.25


def split(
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

    Parameters
    ----------
    eigenvalues : array, shape (K,)
        In descending order.
    model : NoiseModel
        The law of the noise.
    alpha : float
        The false-alarm rate.
    assumed : callable
        ``assumed(m, level)`` is the level to test against, if what is left after m
        spikes has that level.
    overlap : array, shape (K,) | None
        The samples that removing each component uses up; by default one.
    highest : float
        What the level cannot exceed, by evidence from outside the data.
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
        return model.without(m + 0.5, used[m] + 0.5).edge().scaled(scale)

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
    return Detection(
        count,
        found.threshold(alpha),
        found.p_values(eigenvalues),
        found.limit,
        level(count),
    )
