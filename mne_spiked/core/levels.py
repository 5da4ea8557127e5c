"""Group the spikes into levels and estimate each level's population eigenvalue."""

import numpy as np
from scipy import optimize

from .edge import NoiseModel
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


def population_eigenvalue(eigenvalues: Array, group: Array, model: NoiseModel) -> float:
    """Estimate one level by Theorem 3, extended to coloured and estimated noise.

    Each sample eigenvalue z of the group gives ``z (g / w) (u / h)``, where w is
    measured from the eigenvalues outside the group and ``u = 1 + w``. For white,
    known noise that is the theorem's ``-1 / s``.

    Parameters
    ----------
    eigenvalues : array, shape (K,)
        All sample eigenvalues.
    group : array of int
        The level's members.
    model : NoiseModel
        The law of the noise.
    """
    others = np.delete(eigenvalues, group)
    # A close neighbour can ask for more than the edge of the bulk allows.
    highest = 1 + 1 / model.edge().limit
    estimates = []
    for z in eigenvalues[group]:
        apart = others[others != z]
        w = (np.sum(apart / (z - apart)) - len(group)) / model.n_dims
        u = min(max(1 + w, 0.5), highest)
        # u / h undoes the inflation that few noise samples cause.
        h = model.noise.invert(u, model.noise_ratio)
        estimates.append(z * _data_factor(w, model) * u / h)
    return float(np.mean(estimates))


def _data_factor(w: float, model: NoiseModel) -> float:
    """Return g / w, which undoes the spread that few data samples cause."""
    ratio = model.data_ratio
    if w <= 0:
        # Only close neighbours make w negative, and they must not double the level.
        return 1 / max(1 + w * model.n_dims / model.data.n_effective, 0.5)
    pole = (1 - 1e-12) / (ratio * model.data.power.max())
    g = optimize.brentq(
        lambda g: model.data.transform(g, -ratio)[0] - w, 0, pole, xtol=1e-12 * w
    )
    return float(g / w)
