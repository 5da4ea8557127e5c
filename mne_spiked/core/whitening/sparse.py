"""Find the noise that a few channels share, beneath sources that all of them see.

The covariance is modelled as a few factors plus a sparse matrix (Fan, Liao and Mincheva
2013). Shared noise has eigenvalues like those of weak sources, so the factors cannot be
counted first. But it stands out in the partial correlations, to which a source that is
spread over many channels adds little.
"""

import numpy as np

from ..linalg import Array, correlation, eigh_descending, is_diagonal, whitener
from .factors import most_factors

_N_STEPS = 12
# With fewer samples for each dimension, partial correlations are mostly chance.
_ENOUGH = 3
# In standard deviations of the partial correlations, which the sources widen.
_STANDS_OUT = 4.0
# Thresholding can leave eigenvalues so small that whitening would invent sources.
_LEAST_EIGENVALUE = 0.02


def sparse_noise(cov: Array, n_samples: float, basis: Array) -> Array | None:
    """Return the noise's covariance, or None if the channels share none of it.

    Only the filters in ``basis``, shape (n_channels, K), are looked at.
    """
    n_dims = basis.shape[1]
    if n_samples < _ENOUGH * n_dims:
        return None
    # Among all the pairs, chance seldom reaches this.
    chance = np.sqrt(4 * np.log(len(cov)) / (n_samples - n_dims))
    white = whitener(cov, basis)
    partial, scale = correlation(white.T @ white)
    # The median size of a Gaussian is 0.6745 standard deviations.
    spread = np.median(np.abs(partial[np.triu_indices(len(cov), 1)])) / 0.6745
    noise = np.linalg.inv(_thresholded(partial, max(chance, _STANDS_OUT * spread)))
    noise /= np.outer(scale, scale)
    width = (1 + np.sqrt(n_dims / n_samples)) ** 2
    for _ in range(_N_STEPS):
        if is_diagonal(noise):
            return None
        filters = whitener(noise, basis)
        values, vectors = eigh_descending(filters @ cov @ filters.T)
        level = np.median(values)
        n_factors = int(np.sum(values > width**2 * level))
        bulk = slice(min(n_factors, most_factors(n_dims, n_samples)), None)
        # Along the factors and the lost dimensions, the model stands as it is.
        fields = noise @ filters.T @ vectors[:, bulk]
        corr, std = correlation(
            level * noise + fields * (values[bulk] - level) @ fields.T
        )
        noise = _thresholded(corr, chance) * np.outer(std, std)
    return None if is_diagonal(noise) else noise


def _thresholded(corr: Array, threshold: float) -> Array:
    identity = np.eye(len(corr))
    kept = np.where(np.abs(corr) > threshold, corr, 0) * (1 - identity)
    least = np.linalg.eigvalsh(kept)[0]
    return identity + kept * min(1, (1 - _LEAST_EIGENVALUE) / max(-least, 1e-12))
