"""Test against noise estimated from the data, refitted where the sources biased it.

Broadband sources raise the estimates of the channels that see them, and the other
channels' noise would then stand out as more sources.
"""

from typing import NamedTuple

import numpy as np

from ..data import Prepared, estimators
from ..data.estimators import most_factors, thresholded
from ..data.moments import Moments
from ..linalg import Array, correlation, is_diagonal, whitener
from .spikes import CERTAIN, LEVEL_RANGE, Spikes, by_edge
from .whitening import Decomposition, components, decompose

# Channel variances that differ by less than this share of the bulk's own width do not
# move its edge. Once they have, each refit is held to less.
_UNEVEN, _STILL_UNEVEN = 0.25, 0.1
# Once the variances fit, a spike this many of those widths out is no work of theirs.
_CLEAR = 3.0
_N_STEPS = 12
# With fewer samples for each dimension, partial correlations are mostly chance.
_ENOUGH = 3
# In standard deviations of the partial correlations, which the sources widen.
_STANDS_OUT = 4.0
# A channel with less of itself in the filters was made from others, as an interpolated
# one is. The partial correlations would then show that, and not the noise.
_LEAST_OWN = 0.75
# Of a thresholded correlation matrix. Whitening by less would invent sources.
_LEAST_EIGENVALUE = 0.02


class NoiseFit(NamedTuple):
    """A noise covariance, and the test of the data that it whitens."""

    cov: Array
    spikes: Spikes


def refit_noise(prepared: Prepared, whitened: Decomposition, alpha: float) -> NoiseFit:
    """Refit an estimator's covariance until the bulk is even over the channels."""
    data, basis = whitened.data, prepared.subspace.basis
    cov, estimator = prepared.reference.moments.cov, prepared.reference.kind

    def tested(noise: Array) -> NoiseFit:
        again = decompose(data, Moments.bare(noise, np.inf), basis)
        return NoiseFit(noise, by_edge(again, alpha, measured=False))

    if estimator == "threshold":
        shared = sparse_noise(data.cov, whitened.model.data.n_effective, basis)
        if shared is not None:
            return tested(shared)
    if is_diagonal(cov):
        first = fit = NoiseFit(cov, by_edge(whitened, alpha, measured=False))
    else:
        first = fit = tested(np.diag(np.diag(cov)))
    # A variance can be so far off that noise passes for a factor.
    least = _leftover(fit, _n_factors(fit.spikes, CERTAIN)).min()
    if least * min(fit.spikes.detection.level, 1) < LEVEL_RANGE[0]:
        if estimator == "residual":
            start = estimators.regressed_variances(data, np.diag(cov), basis)[0]
        else:
            start = estimators.broadband_free_variances(data, np.diag(cov), basis)
        fit = tested(np.diag(start))
    # A weak source that is no factor yet biases the variances, and a long recording
    # shows that as still weaker spikes. So the margin by which a factor must pass the
    # threshold narrows by halves, and the source becomes a factor before they can.
    margins, narrowest = [CERTAIN - 1], _CLEAR * _width(fit)
    while margins[-1] > narrowest:
        margins.append(max(margins[-1] / 2, narrowest))
    # A refit can uncover more sources, so the last margin is tried again.
    for margin in margins + 2 * margins[-1:]:
        n_factors = _n_factors(fit.spikes, 1 + margin)
        tolerance = _UNEVEN if fit is first else _STILL_UNEVEN
        if _leftover(fit, n_factors).std() >= tolerance * _width(fit):
            own = estimators.factor_variances(data, np.diag(fit.cov), basis, n_factors)
            fit = tested(np.diag(own))
    return fit


def _width(fit: NoiseFit) -> float:
    """Return the standard deviation of the bulk, over its mean."""
    model = fit.spikes.whitened.model
    return float(min(np.sqrt(model.n_dims / model.data.n_effective), 1))


def _n_factors(spikes: Spikes, margin: float) -> int:
    values, found = spikes.whitened.eigenvalues, spikes.detection
    most = most_factors(len(values), spikes.whitened.model.data.n_passed)
    return min(int(np.sum(values[: found.n_above] > margin * found.threshold)), most)


def _leftover(fit: NoiseFit, n_factors: int) -> Array:
    """Return each channel's variance in the bulk, over the average channel's."""
    whitened = fit.spikes.whitened
    values = whitened.eigenvalues[n_factors:].clip(np.finfo(float).tiny)
    # A channel that no direction holds keeps its variance in the mean.
    weights = whitened.filters[n_factors:] ** 2 * np.diag(fit.cov) + 1e-12
    return values @ weights / values.mean() / weights.sum(axis=0)


def sparse_noise(cov: Array, n_samples: float, basis: Array) -> Array | None:
    """Return the noise's covariance, or None if the channels share none of it.

    The covariance is modelled as a few factors plus a sparse matrix (Fan, Liao and
    Mincheva 2013). Shared noise has eigenvalues like those of weak sources, so the
    factors cannot be counted first. But it stands out in the partial correlations, to
    which a source that is spread over many channels adds little.

    Only the filters in ``basis``, shape (n_channels, K), are looked at.
    """
    n_dims = basis.shape[1]
    spanned = np.linalg.qr(basis * np.sqrt(np.diag(cov))[:, None])[0]
    is_made = np.sum(spanned**2, axis=1).min() < _LEAST_OWN
    if is_made or n_samples < _ENOUGH * n_dims:
        return None
    # Among all the pairs, chance seldom reaches this.
    chance = np.sqrt(4 * np.log(len(cov)) / (n_samples - n_dims))
    white = whitener(cov, basis)
    partial, scale = correlation(white.T @ white)
    # The median size of a Gaussian is 0.6745 standard deviations.
    spread = np.median(np.abs(partial[np.triu_indices(len(cov), 1)])) / 0.6745
    sparse = thresholded(partial, max(chance, _STANDS_OUT * spread), _LEAST_EIGENVALUE)
    noise = np.linalg.inv(sparse) / np.outer(scale, scale)
    width = (1 + np.sqrt(n_dims / n_samples)) ** 2
    for _ in range(_N_STEPS):
        if is_diagonal(noise):
            return None
        values, filters = components(cov, whitener(noise, basis))
        level = np.median(values)
        n_factors = int(np.sum(values > width**2 * level))
        bulk = slice(min(n_factors, most_factors(n_dims, n_samples)), None)
        # Along the factors and the lost dimensions, the model stands as it is.
        fields, excess = noise @ filters[bulk].T, values[bulk] - level
        corr, std = correlation(level * noise + fields * excess @ fields.T)
        noise = thresholded(corr, chance, _LEAST_EIGENVALUE) * np.outer(std, std)
    return None if is_diagonal(noise) else noise
