"""Test an average against its own short baseline, by mixing the two at random.

A baseline with fewer samples than channels cannot whiten, but it still shows how loud
the background is and where. Window and baseline are cut into pieces of one length. At
each frequency, the pieces of stationary Gaussian noise can be rotated into each other
without changing their law, whatever its spectrum and its spatial structure. This is a
rotation test (Langsrud 2005).
"""

import numpy as np
import scipy

from ..bulk.edge import NoiseModel, Spectrum
from ..linalg import Array, eigh_descending, split_space, whitener
from ..moments import Moments
from ..whitening.decomposition import Decomposition
from ..whitening.factors import regressed_variances
from .draws import DrawnNull
from .verdict import Detection, Spikes

# The leading dimensions hold any response that so short a baseline can reveal.
_MOST_DIMS = 30
# The share of the mean variance that stands in for what the baseline misses. On real
# EEG, ten times as much found 45% of the planted sources where this found 75%.
_RIDGE = 0.1
# A response this far above a channel's baseline would set the channels' scales and the
# ridge, and a weaker one would then be spread over several components.
_DOMINANT = 100.0


def by_rotations(
    data: Moments,
    baseline: Moments,
    basis: Array,
    alpha: float,
    n_rotations: int,
    rng: np.random.Generator,
) -> Spikes:
    """Remove the window's leading components until the rest resembles the baseline.

    With B and W the covariances of the baseline and the window, the components are the
    eigenvectors of ``(B + r I)^-1 W``. The statistic is the sum of the eigenvalues: a
    response is in every rotation too, so their largest alone says little.
    """
    is_dominated = bool(np.any(np.diag(data.cov) > _DOMINANT * np.diag(baseline.cov)))
    channels, n_baseline, filters = _pieces(data, baseline, basis, is_dominated)
    pieces = channels @ filters.T
    n_freqs, n_pieces, n_dims = pieces.shape
    draws = rng.standard_normal((1 + n_rotations, n_freqs, n_pieces, n_baseline))
    rotations = np.linalg.qr(draws)[0]
    # The first is the true split.
    rotations[0] = np.eye(n_pieces, n_baseline)
    drawn = (rotations.swapaxes(2, 3) @ pieces).reshape(len(draws), -1, n_dims)
    rows = pieces.reshape(-1, n_dims)
    pooled = rows.T @ rows / len(rows)
    noises = drawn.swapaxes(1, 2) @ drawn / drawn.shape[1]
    windows = (n_pieces * pooled - n_baseline * noises) / (n_pieces - n_baseline)

    background = noises[0] + 1e-12 * pooled if is_dominated else pooled
    white = whitener(noises[0] + _ridge(background), np.eye(n_dims))
    values, vectors = eigh_descending(white @ windows[0] @ white.T)
    values, white = np.maximum(values, 0), vectors.T @ white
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
    whitened = Decomposition(
        values,
        white @ filters,
        data,
        model,
        power=None,
        component_power=filters[:, :0],
        borrowed_spectrum=False,
        fields=fields @ patterns,
    )
    found = Detection(count, threshold, p_values, limit, level)
    return Spikes(found, np.arange(count), whitened)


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
    _, singular, axes = np.linalg.svd(
        pieces.reshape(-1, len(joined)) @ filters.T, False
    )
    n_dims = min(_MOST_DIMS, int(np.sum(singular > 1e-6 * singular[0])))
    return pieces, n_baseline, axes[:n_dims] @ filters


def _ridge(pooled: Array) -> Array:
    return _RIDGE * np.trace(pooled) / len(pooled) * np.eye(len(pooled))
