"""Test an average against random mixtures of its trials, or of its own baseline."""

import numpy as np
import scipy
from numpy.random import Generator

from ..data import Prepared
from ..data.estimators import regressed_variances
from ..data.moments import Moments
from ..draws import DrawnNull, sign_flips
from ..linalg import Array, largest_eigenvalues, split_space, whitener
from .edge import Detection, NoiseModel, Spectrum
from .methods import Request
from .spikes import Spikes
from .whitening import Decomposition, components

_BATCH_VALUES = 2**24
# The leading dimensions hold any response that so short a baseline can reveal.
_MOST_DIMS = 30
# The share of the mean variance that stands in for what the baseline misses. On real
# EEG, ten times as much found 45% of the planted sources where this found 75%.
_RIDGE = 0.1
# A response this far above a channel's baseline would set the channels' scales and the
# ridge, and a weaker one would then be spread over several components.
_DOMINANT = 100.0


def by_flips(
    prepared: Prepared, whitened: Decomposition, request: Request, rng: Generator
) -> Spikes:
    """Test an average's eigenvalues against those of its trials with flipped signs.

    Where trials overlap, pieces of the recording are flipped, so that a sample has one
    sign in all the trials that hold it.
    """
    residuals, pieces = prepared.recording.residuals, prepared.recording.pieces
    assert residuals is not None
    whitened_by_trials = prepared.reference.kind == "trials"
    n, alpha, n_flips = len(residuals), request.alpha, request.parameters["n_flips"]
    # Whitening by the residuals alone would flatten the flips but not the average.
    # The covariance of all trials treats both alike, and has the same components.
    pooled = np.ones_like(whitened.eigenvalues)
    if whitened_by_trials:
        pooled = (n - 1 + whitened.eigenvalues) / n
    values = whitened.eigenvalues / pooled
    filters = whitened.filters / np.sqrt(pooled * n * whitened.data.n_free)[:, None]
    courses = np.array([(filters @ trial).astype(np.float32) for trial in residuals])
    baseline, sizes = whitened.data.baseline, np.ones(n)
    shrink = 1.0 if baseline is None else 1 - np.sqrt(baseline.weight)
    courses -= shrink * courses.mean(axis=2, keepdims=True)
    variances = np.einsum("nkt,nkt->k", courses, courses) * pooled / (n - 1)
    if pieces is not None:
        sums = np.zeros((pieces.max() + 1, *courses.shape[1:]), np.float32)
        for trial, labels in zip(courses, pieces, strict=True):
            sums[labels, :, np.arange(len(labels))] += trial.T
        courses, sizes = sums, np.bincount(pieces.ravel()) / pieces.shape[1]
    null = _flipped_null(values, courses, sign_flips(sizes, n_flips, rng), alpha)
    threshold = null.threshold(alpha)
    count = min(int(np.sum(values > threshold)), len(values) - 1)
    if whitened_by_trials:
        threshold *= (n - 1) / max(n - threshold, 1e-9)

    edge = whitened.model.without(count, 0).edge()
    level = float(variances[count:].mean() / edge.mean)
    limit = edge.limit * threshold / edge.threshold(alpha)
    found = Detection(count, threshold, null.p_values(values), limit, level)
    return Spikes("sign flips", found, np.arange(count), whitened)


def _flipped_null(
    eigenvalues: Array, residuals: Array, signs: Array, alpha: float
) -> DrawnNull:
    """Return the null of the first of an average's eigenvalues that is no spike.

    ``residuals``, (n_trials, K, n_times), are the trials less their average, as its
    components. They are scaled so that each contrast in ``signs``, (n_flips, n_trials),
    has the average's noise, and ``x @ x.T`` is its covariance.
    """
    (n_trials, n_dims, n_times), n_flips = residuals.shape, len(signs)
    signs = signs.astype(np.float32)
    covs = np.empty((n_flips, n_dims, n_dims), np.float32)
    batch = max(_BATCH_VALUES // (n_dims * n_times), 1)
    for start in range(0, n_flips, batch):
        flipped = signs[start : start + batch] @ residuals.reshape(n_trials, -1)
        for k, average in enumerate(flipped.reshape(-1, n_dims, n_times), start):
            np.matmul(average, average.T, out=covs[k])

    count = 0
    while True:
        null = DrawnNull(largest_eigenvalues(covs[:, count:, count:]))
        # Removing components only lowers the threshold, so all that pass are spikes.
        above = min(int(np.sum(eigenvalues > null.threshold(alpha))), n_dims - 1)
        if above <= count:
            return null
        count = above


def by_rotations(prepared: Prepared, request: Request, rng: Generator) -> Spikes:
    """Remove the window's leading components until the rest resembles the baseline.

    A baseline with fewer samples than channels cannot whiten, but it still shows how
    loud the background is and where. Window and baseline are cut into pieces of one
    length. At each frequency, the pieces of stationary Gaussian noise can be rotated
    into each other without changing their law, whatever its spectrum and its spatial
    structure. This is a rotation test (Langsrud 2005).

    With B and W the covariances of the baseline and the window, the components are the
    eigenvectors of ``(B + r I)^-1 W``. The statistic is the sum of the eigenvalues: a
    response is in every rotation too, so their largest alone says little.
    """
    data, baseline = prepared.recording.moments, prepared.reference.moments
    basis, alpha = prepared.subspace.basis, request.alpha
    is_dominated = bool(np.any(np.diag(data.cov) > _DOMINANT * np.diag(baseline.cov)))
    channels, n_baseline, filters = _pieces(data, baseline, basis, is_dominated)
    pieces = channels @ filters.T
    n_freqs, n_pieces, n_dims = pieces.shape
    shape = 1 + request.parameters["n_flips"], n_freqs, n_pieces, n_baseline
    rotations = np.linalg.qr(rng.standard_normal(shape))[0]
    # The first is the true split.
    rotations[0] = np.eye(n_pieces, n_baseline)
    drawn = (rotations.swapaxes(2, 3) @ pieces).reshape(len(rotations), -1, n_dims)
    rows = pieces.reshape(-1, n_dims)
    pooled = rows.T @ rows / len(rows)
    noises = drawn.swapaxes(1, 2) @ drawn / drawn.shape[1]
    windows = (n_pieces * pooled - n_baseline * noises) / (n_pieces - n_baseline)

    background = noises[0] + 1e-12 * pooled if is_dominated else pooled
    white = whitener(noises[0] + _ridge(background), np.eye(n_dims))
    values, white = components(windows[0], white)
    patterns, p_values = np.linalg.inv(white), np.ones(n_dims)
    for count in range(n_dims):
        rest = split_space(patterns[:, :count])[1]
        shrunk = rest.T @ noises @ rest + _ridge(rest.T @ pooled @ rest)
        sums = np.einsum("nii->n", np.linalg.solve(shrunk, rest.T @ windows @ rest))
        sums = np.log(np.maximum(sums, np.finfo(np.float32).eps))
        null = DrawnNull(sums[1:])
        p_values[count] = max([*p_values[:count], *null.p_values(sums[:1])])
        if p_values[count] >= alpha:
            break

    # The next component would have passed if it alone had made up what the sum lacks.
    lacking = max(np.expm1(null.threshold(alpha) - sums[0]), 1e-9)
    threshold = float(values[count] + lacking * values[count:].sum())
    limit = threshold - float(values[count:].mean())
    if count:
        threshold = min(threshold, float(values[count - 1 : count + 1].mean()))
    level = float(np.exp(sums[0] - np.median(null.maxima)))
    fields = np.linalg.lstsq(rows, channels.reshape(len(rows), -1), None)[0].T
    model = NoiseModel(n_dims, Spectrum(n_freqs * (n_pieces - n_baseline)))
    whitened = Decomposition(values, white @ filters, data, model, fields @ patterns)
    found = Detection(count, threshold, p_values, limit, level)
    return Spikes("rotations", found, np.arange(count), whitened)


def _pieces(
    data: Moments, baseline: Moments, basis: Array, is_dominated: bool
) -> tuple[Array, int, Array]:
    """Return the pieces' cosine transforms, shape (n_freqs, n_pieces, n_channels).

    Also returns how many of them are the baseline's, which come first, and the filters
    of the leading dimensions. Every choice here treats all pieces alike.
    """
    (window,), (before,) = data.segments, baseline.segments
    n_window = -(-window.shape[1] // (before.shape[1] + 1))
    size = min(window.shape[1] // n_window, before.shape[1])
    n_baseline = before.shape[1] // size
    joined = np.hstack([before[:, -n_baseline * size :], window[:, : n_window * size]])
    pieces = scipy.fft.dct(joined.reshape(len(joined), -1, size), norm="ortho").T
    # The means go: one baseline cannot show how far a mean drifts.
    pieces = pieces[1 : 1 + max(int(2 * size * data.band[1]), 1)]
    rows = pieces.reshape(-1, len(joined))
    variances = np.mean(rows**2, axis=0)
    if is_dominated:
        pooled = Moments.bare(rows.T @ rows / len(rows), len(rows))
        variances = regressed_variances(pooled, variances, basis)[0]
    filters = whitener(np.diag(variances), basis)
    # Responses are slow, and so is the background. Flattening the spectrum halfway
    # keeps the response in front, and yet lets several frequencies have a say.
    power = np.mean((pieces @ filters.T) ** 2, axis=(1, 2))
    weights = (power + 1e-12 * power.max()) ** -0.25
    weights *= np.sqrt(power.sum() / (power @ weights**2) * len(power) / (size - 1))
    pieces = pieces * weights[:, None, None]
    rows = pieces.reshape(-1, len(joined)) @ filters.T
    _, singular, axes = np.linalg.svd(rows, full_matrices=False)
    n_dims = min(_MOST_DIMS, int(np.sum(singular > 1e-6 * singular[0])))
    return pieces, n_baseline, axes[:n_dims] @ filters


def _ridge(pooled: Array) -> Array:
    return _RIDGE * np.trace(pooled) / len(pooled) * np.eye(len(pooled))
