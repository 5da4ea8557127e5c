"""Group the spikes into levels and estimate each level's population eigenvalue."""

import numpy as np
import scipy

from ..linalg import Array
from .edge import NoiseModel
from .spikes import Spikes
from .whitening import Decomposition


def estimate_levels(found: Spikes, penalty: float) -> tuple[list[int], list[float]]:
    """Return each level's multiplicity and population eigenvalue."""
    whitened, spikes, model = found.whitened, found.components, found.whitened.model
    if found.tested is not None:  # Evened atoms have flat spectra.
        values = np.maximum(whitened.eigenvalues[spikes], np.finfo(float).tiny)
        sizes = group_levels(values, model.data.n_effective, penalty)
        levels = model.population(values / found.inflation)
        groups = np.split(levels, np.cumsum(sizes, dtype=int))[:-1]
        return sizes, [float(group.mean()) for group in groups]
    coupling, values = _coupling(whitened, spikes), whitened.eigenvalues[spikes]
    # Sources that are broader in band than the noise are told apart more finely.
    neighbours = np.diag(coupling, 1)
    n_effective = 1 / neighbours.mean() if neighbours.size else 1.0
    sizes = group_levels(values, n_effective, penalty)
    groups = np.split(np.arange(len(spikes)), np.cumsum(sizes, dtype=int))[:-1]
    return sizes, [
        _population_eigenvalue(whitened, spikes, spikes[group], coupling[group])
        for group in groups
    ]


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


def _population_eigenvalue(
    whitened: Decomposition, spikes: Array, group: Array, couplings: Array
) -> float:
    """Estimate one level by Theorem 3, extended to coloured and estimated noise.

    Each eigenvalue l outside the group pushes a member z by ``l / (z - l)``. Those of
    the bulk measure w, and so g; all together measure u, and so h. For white, known
    noise the result is the theorem's ``-1 / s``.
    """
    eigenvalues, model, data = whitened.eigenvalues, whitened.model, whitened.data
    estimates = []
    for k, coupling in zip(group, couplings, strict=True):
        z = eigenvalues[k]
        push = eigenvalues / np.where(eigenvalues == z, np.inf, z - eigenvalues)
        push[group] = -1
        # A close neighbour can ask for more than the edge of the bulk allows.
        u = float(np.clip(1 + push.sum() / model.n_dims, 0.5, 1 + model.edge_w))
        in_bulk = np.delete(push, spikes).sum() / model.n_dims
        w = float(np.clip(in_bulk, 1e-100, model.edge_w))
        g = _solve_for_g(model, w)
        # The correction for the source's own spectrum; 1 if it has the noise's.
        power, share = model.data.power, model.data.share * model.data.power
        if whitened.power is not None:
            variance = whitened.component_power[k] * data.coefficients.counts
            power, share = whitened.power, variance / variance.sum()
        own = w * model.strength(g, power, share)
        spread = w / g * (w + 1) / (w + own)
        # Close neighbours must not more than double the level.
        spread += max(push[spikes] @ coupling, -spread / 2)
        if data.baseline and data.means is not None:  # The mean gets its full weight.
            in_means = np.sum((whitened.filters[k] @ data.means) ** 2) / data.n_free
            z += in_means * (1 / data.baseline.weight - 1)
        estimates.append(z * u / model.noise.invert(u, model.noise_ratio) / spread)
    return float(np.mean(estimates))


def _solve_for_g(model: NoiseModel, w: float) -> float:
    def error(share: float) -> float:
        return model.data.transform(share * highest, -model.data_ratio)[0] / w - 1

    # g never exceeds w.
    highest = min(w, model.edge_g) * (1 + 1e-9)
    return highest * scipy.optimize.brentq(error, 0, 1)


def _coupling(whitened: Decomposition, spikes: Array) -> Array:
    """Return the variance of the chance correlation of each pair of spikes.

    It is 1 / T on flat spectra. Mixtures of the same spectral lines would seem to
    have far more, so the noise's own is the most that is believed.
    """
    most = 1 / whitened.model.data.n_effective
    if whitened.power is None:
        return np.full((len(spikes), len(spikes)), most)
    counts = whitened.data.coefficients.counts
    power = whitened.component_power[spikes]
    shares = power / (power @ counts)[:, None]
    coupling = (shares * counts) @ shares.T
    np.fill_diagonal(coupling, 0)
    return np.clip(coupling, 1 / whitened.data.n_free, most)
