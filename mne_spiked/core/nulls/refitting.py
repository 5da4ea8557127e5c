"""Test against noise estimated from the data, refitted where the sources biased it.

Broadband sources raise the estimates of the channels that see them, and the other
channels' noise would then stand out as more sources.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array, is_diagonal
from ..moments import Moments
from ..whitening import estimators, factors
from ..whitening.decomposition import Decomposition, decompose
from ..whitening.sparse import sparse_noise
from .edge_split import CERTAIN
from .noise_edge import by_edge
from .verdict import LEVEL_RANGE, Spikes

# Channel variances that differ by less than this share of the bulk's own width do not
# move its edge. Once they have, each refit is held to less.
_UNEVEN, _STILL_UNEVEN = 0.25, 0.1
# Once the variances fit, a spike this many of those widths out is no work of theirs.
_CLEAR = 3.0


class Fit(NamedTuple):
    """A noise covariance, and the test of the data that it whitens."""

    cov: Array
    spikes: Spikes


def refit(
    whitened: Decomposition,
    cov: Array,
    basis: Array,
    estimator: str,
    alpha: float,
) -> Fit:
    """Refit an estimator's covariance until the bulk is even over the channels.

    ``whitened`` is the decomposition under ``cov``, within the filters of ``basis``.
    """
    data = whitened.data

    def tested(noise: Array) -> Fit:
        again = decompose(data, Moments.bare(noise, np.inf), basis)
        return Fit(noise, by_edge(again, alpha, measured=False))

    def evened(fit: Fit, margins: list[float]) -> Fit:
        # A refit can uncover more sources, so the last margin is tried again.
        for margin in margins + 2 * margins[-1:]:
            n_factors = _n_factors(fit.spikes, margin)
            tolerance = _UNEVEN if fit is first else _STILL_UNEVEN
            if _leftover(fit, n_factors).std() >= tolerance * _width(fit):
                start = np.diag(fit.cov)
                variances = factors.factor_variances(data, start, basis, n_factors)
                fit = tested(np.diag(variances))
        return fit

    if estimator == "threshold":
        shared = sparse_noise(data.cov, whitened.model.data.n_effective, basis)
        if shared is not None:
            return tested(shared)
    if is_diagonal(cov):
        first = fit = Fit(cov, by_edge(whitened, alpha, measured=False))
    else:
        first = fit = tested(np.diag(np.diag(cov)))
    if _is_inflated(fit):
        if estimator == "residual":
            start = factors.regressed_variances(data, np.diag(cov), basis)[0]
        else:
            start = estimators.broadband_free_variances(data, np.diag(cov), basis)
        fit = tested(np.diag(start))
    return evened(fit, _margins(_width(fit)))


def _width(fit: Fit) -> float:
    """Return the standard deviation of the bulk, over its mean."""
    model = fit.spikes.whitened.model
    return float(min(np.sqrt(model.n_dims / model.data.n_effective), 1))


def _margins(width: float) -> list[float]:
    """Return, for each round, how far above the threshold a factor must lie.

    A weak source that is no factor yet biases the variances, and a long recording shows
    that as still weaker spikes. So the margin narrows by halves, and the source becomes
    a factor before they can.
    """
    excesses = [CERTAIN - 1]
    while excesses[-1] > _CLEAR * width:
        excesses.append(max(excesses[-1] / 2, _CLEAR * width))
    return [1 + excess for excess in excesses]


def _is_inflated(fit: Fit) -> bool:
    """Say whether some variance is so far off that noise may pass for a factor."""
    least = _leftover(fit, _n_factors(fit.spikes, CERTAIN)).min()
    return bool(least * min(fit.spikes.detection.level, 1) < LEVEL_RANGE[0])


def _n_factors(spikes: Spikes, margin: float) -> int:
    values, found = spikes.whitened.eigenvalues, spikes.detection
    most = factors.most_factors(len(values), spikes.whitened.model.data.n_passed)
    return min(int(np.sum(values[: found.n_above] > margin * found.threshold)), most)


def _leftover(fit: Fit, n_factors: int) -> Array:
    whitened = fit.spikes.whitened
    bulk = whitened.filters[n_factors:] * np.sqrt(np.diag(fit.cov))
    return factors.leftover_variances(whitened.eigenvalues[n_factors:], bulk)
