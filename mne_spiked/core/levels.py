"""Group the spikes into levels and estimate each level's population eigenvalue."""

import numpy as np
import scipy

from .decomposition import Decomposition
from .linalg import Array


def group_levels(spikes: Array, n_effective: float, penalty: float) -> list[int]:
    """Return the sizes of the contiguous groups of best penalised likelihood.

    A group of m eigenvalues costs ``T m log(mean) + 2 c (1 - m (m - 1) / 2)``: it
    adds one level and saves the rotations within it. A ``penalty`` c of 1 is AIC.
    """
    cost, sizes = np.zeros(len(spikes) + 1), np.zeros(len(spikes) + 1, int)
    for stop in range(1, len(spikes) + 1):
        m = np.arange(1, stop + 1)
        mean = np.cumsum(spikes[:stop][::-1]) / m
        options = (
            cost[stop - m]
            + n_effective * m * np.log(mean)
            + 2 * penalty * (1 - m * (m - 1) / 2)
        )
        cost[stop], sizes[stop] = options.min(), m[options.argmin()]
    groups, stop = [], len(spikes)
    while stop:
        groups.append(int(sizes[stop]))
        stop -= groups[-1]
    return groups[::-1]


def population_eigenvalue(whitened: Decomposition, group: Array) -> float:
    """Estimate one level by Theorem 3, extended to coloured and estimated noise.

    The eigenvalues outside the group measure w at each member z, and so g and h.
    The member then gives ``(z g / h) (1 + strength(g))``: the noise's level times the
    spike. For white, known noise that is the theorem's ``-1 / s``.
    """
    eigenvalues, model = whitened.eigenvalues, whitened.model
    others, ratio = np.delete(eigenvalues, group), model.data_ratio
    estimates = []
    for k in group:
        z = eigenvalues[k]
        apart = others[others != z]
        w = (np.sum(apart / (z - apart)) - len(group)) / model.n_dims
        # A close neighbour can ask for more than the edge of the bulk allows.
        u = float(np.clip(1 + w, 0.5, 1 + model.edge_w))
        h = model.noise.invert(u, model.noise_ratio)
        if w <= 0:
            # Only close neighbours make w negative; they must not double the level.
            spread = 1 + w * model.n_dims / model.data.n_effective
            estimates.append(z * u / h / max(spread, 0.5))
            continue
        pole = (1 - 1e-12) / (ratio * model.data.power.max())
        g = scipy.optimize.brentq(
            lambda g, w=w: model.data.transform(g, -ratio)[0] - w,
            0,
            pole,
            xtol=1e-12 * w,
        )
        # The correction for the source's own spectrum; 1 if it has the noise's.
        own = w * model.strength(g, *whitened.spectrum_of_component(k))
        estimates.append(z * (g / w) * (u / h) * (w + own) / (w + 1))
    return float(np.mean(estimates * whitened.unweighting(group)))
