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
    pieces: Array | None = None,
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
    pieces : array of int, shape (n_trials, n_times) | None
        Where trials overlap, the piece of the recording that each sample is in. Pieces
        are then flipped, so that a sample has one sign in all the trials that hold it.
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
    baseline, sizes = whitened.data.baseline, np.ones(n)
    shrink = 1.0 if baseline is None else 1 - np.sqrt(baseline.weight)
    components -= shrink * components.mean(axis=2, keepdims=True)
    variances = np.einsum("nkt,nkt->k", components, components) * pooled / (n - 1)
    if pieces is not None:
        components, sizes = _by_piece(components, pieces)
    null = flip_test(values, components, sizes, alpha, n_flips, rng)
    threshold = null.threshold(alpha)
    count = min(int(np.sum(values > threshold)), len(values) - 1)
    if whitened_by_trials:
        threshold *= (n - 1) / max(n - threshold, 1e-9)

    edge = whitened.model.without(count, 0).edge()
    level = float(variances[count:].mean() / edge.mean)
    limit = edge.limit * threshold / edge.threshold(alpha)
    found = Detection(count, threshold, null.p_values(values), limit, level)
    return Spikes(found, np.arange(count), whitened)


def _by_piece(trials: Array, pieces: Array) -> tuple[Array, Array]:
    """Return each piece's part of the trials' sum, and how many trials it is worth."""
    sums = np.zeros((pieces.max() + 1, *trials.shape[1:]), trials.dtype)
    for trial, labels in zip(trials, pieces, strict=True):
        sums[labels, :, np.arange(len(labels))] += trial.T
    return sums, np.bincount(pieces.ravel()) / pieces.shape[1]


def flip_test(
    eigenvalues: Array,
    residuals: Array,
    sizes: Array,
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
    sizes : array, shape (n_trials,)
        How many trials each of those is the sum of.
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
    signs -= np.average(signs, 1, sizes, keepdims=True)
    signs = (signs / np.sqrt(signs**2 @ sizes)[:, None]).astype(np.float32)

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
        null = DrawnNull(largest_eigenvalues(covs[:, count:, count:]))
        # Removing components only lowers the threshold, so all that pass are spikes.
        above = min(int(np.sum(eigenvalues > null.threshold(alpha))), n_dims - 1)
        if above <= count:
            return null
        count = above
