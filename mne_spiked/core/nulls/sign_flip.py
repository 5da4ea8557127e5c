"""Split the spikes of an average from its noise by flipping the signs of trials."""

import numpy as np

from ..linalg import Array
from ..whitening.decomposition import Decomposition
from .draws import DrawnNull, largest_eigenvalues
from .verdict import Detection, Spikes

#: With fewer trials there are too few distinct flips to show the noise's tail.
FEWEST_TRIALS = 10
_BATCH_VALUES = 2**24


def by_flips(
    whitened: Decomposition,
    residuals: Array,
    alpha: float,
    n_flips: int,
    rng: np.random.Generator,
    *,
    whitened_by_trials: bool,
) -> Spikes:
    """Test an average's eigenvalues against those of its trials with flipped signs.

    Parameters
    ----------
    whitened : Decomposition
        That of the average.
    residuals : array, shape (n_trials, n_channels, n_times)
        The trials less their average, centred in time if the average was.
    alpha, n_flips, rng
        As in `flip_test`.
    whitened_by_trials : bool
        Whether the noise covariance is that of ``residuals``.
    """
    n = len(residuals)
    # Whitening by the residuals alone would flatten the flips but not the average.
    # The covariance of all trials treats both alike, and has the same components.
    pooled = np.ones_like(whitened.eigenvalues)
    if whitened_by_trials:
        pooled = (n - 1 + whitened.eigenvalues) / n
    values = whitened.eigenvalues / pooled
    filters = whitened.filters / np.sqrt(pooled * n * whitened.data.n_free)[:, None]
    components = np.empty((n, len(filters), residuals.shape[2]), np.float32)
    for trial, out in zip(residuals, components, strict=True):
        out[:] = filters @ trial
    if whitened.data.baseline is not None:
        shrink = 1 - np.sqrt(whitened.data.baseline.weight)
        components -= shrink * components.mean(axis=2, keepdims=True)
    null = flip_test(values, components, alpha, n_flips, rng)
    threshold = null.threshold(alpha)
    count = min(int(np.sum(values > threshold)), len(values) - 1)
    if whitened_by_trials:
        threshold *= (n - 1) / max(n - threshold, 1e-9)

    edge = whitened.model.without(count, 0).edge()
    variances = np.einsum("nkt,nkt->k", components, components) * pooled / (n - 1)
    level = float(variances[count:].mean() / edge.mean)
    limit = edge.limit * threshold / edge.threshold(alpha)
    found = Detection(count, threshold, null.p_values(values), limit, level)
    return Spikes(found, np.arange(count), whitened)


def flip_test(
    eigenvalues: Array,
    residuals: Array,
    alpha: float,
    n_flips: int,
    rng: np.random.Generator,
) -> DrawnNull:
    """Return the null of the first eigenvalue that is no spike.

    Parameters
    ----------
    eigenvalues : array, shape (K,)
        Those of the average, in descending order.
    residuals : array, shape (n_trials, K, n_times)
        Trials less their average, as the average's components, scaled so that a
        contrast of unit norm has the average's noise and ``x @ x.T`` is its
        covariance.
    alpha : float
        The false-alarm rate.
    n_flips : int
        How many sign patterns to draw.
    rng : Generator
        Their source.
    """
    n_trials, n_dims, n_times = residuals.shape
    signs = rng.choice([-1.0, 1.0], (n_flips, n_trials))
    signs[np.ptp(signs, axis=1) == 0, 0] *= -1
    signs -= signs.mean(axis=1, keepdims=True)
    signs = (signs / np.linalg.norm(signs, axis=1, keepdims=True)).astype(np.float32)

    covs = np.empty((n_flips, n_dims, n_dims), np.float32)
    batch = max(_BATCH_VALUES // (n_dims * n_times), 1)
    for start in range(0, n_flips, batch):
        flipped = signs[start : start + batch] @ residuals.reshape(n_trials, -1)
        for cov, average in zip(
            covs[start:], flipped.reshape(-1, n_dims, n_times), strict=False
        ):
            np.matmul(average, average.T, out=cov)

    count = 0
    while True:
        null = DrawnNull(largest_eigenvalues(covs[:, count:, count:], rng))
        # Removing components only lowers the threshold, so all that pass are spikes.
        above = min(int(np.sum(eigenvalues > null.threshold(alpha))), n_dims - 1)
        if above <= count:
            return null
        count = above
