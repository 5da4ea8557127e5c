"""Tell bursty noise from the stationary, Gaussian noise that the edge assumes."""

import numpy as np

from ..linalg import Array, correlation, eigh_descending, whitener
from ..moments import Moments
from ..whitening.decomposition import Decomposition

# In MEG most dimensions are the sensors' own noise, which dilutes the brain's bursts.
_N_LEADING = 16
_STANDARD_ERRORS = 3.0


def is_bursty(whitened: Decomposition, noise: Moments) -> bool:
    """Say whether the noise's power varies over time more than a Gaussian's.

    The test is Mardia's (1970): with p the squared length of a whitened sample in K
    dimensions, E[p^2] is K (K + 2) for Gaussian noise of any spectrum. A reference
    without blocks is judged by the data, less the top quarter of their components,
    since a source may come and go in noise that does not.
    """
    filters, recording = whitened.filters, noise
    if noise.blocks is None or len(noise.blocks.covs) < 2:
        filters, recording = filters[len(filters) // 4 :], whitened.data
    # Differences have no drift, which would leave few independent samples.
    outputs = np.hstack([np.diff(filters @ x) for x in recording.segments])
    fields = noise.cov @ filters.T / correlation(noise.cov)[1][:, None]
    leading = eigh_descending(fields.T @ fields)[1][:, :_N_LEADING]
    n_independent = outputs.shape[1] * recording.band_fraction
    # Bursts make components weaker than the reference, as well as stronger.
    suspects = (leading.T @ outputs, outputs[-_N_LEADING:], outputs)
    return any(_kurtosis(x, n_independent) > _STANDARD_ERRORS for x in suspects)


def _kurtosis(samples: Array, n_independent: float) -> float:
    """Return Mardia's kurtosis, in standard errors from a Gaussian's."""
    n_dims, n_times = samples.shape
    if n_independent <= n_dims or not samples.any():
        return 0.0
    white = whitener(samples @ samples.T / n_times, np.eye(n_dims)) @ samples
    expected = n_dims * (n_dims + 2) * (n_independent - 1) / (n_independent + 1)
    excess = np.mean(np.einsum("kt,kt->t", white, white) ** 2) - expected
    return float(excess / np.sqrt(8 * n_dims * (n_dims + 2) / n_independent))
