"""Estimate the noise covariance from the data alone."""

import numpy as np
import scipy

from ..linalg import Array, correlation, eigh_descending, split_space
from ..moments import Moments
from .subspace import numerical_rank

# The supplement asks for sqrt(T) splits, each with a spectral norm per threshold.
_MOST_SPLITS, _N_THRESHOLDS, _MOST_SPLIT_SAMPLES = 4, 8, 4096
# Each step costs a decomposition, and leaves a fraction of the last one's error.
_FACTOR_STEPS = 8


def fft_variances(data: Moments) -> Array:
    """Return each channel's noise variance from its median periodogram in the band.

    The median of ``|FFT|**2 / (T ln 2)`` is the density of white noise, whatever
    lines stand on it; the band's width turns that density into a variance.
    """
    periodograms, in_band = [], []
    for segment in data.segments:
        n_times = segment.shape[1]
        freqs = scipy.fft.rfftfreq(n_times)[1:]
        periodograms.append(np.abs(scipy.fft.rfft(segment)[:, 1:]) ** 2 / n_times)
        in_band.append((freqs >= data.band[0]) & (freqs <= data.band[1]))
    periodogram, keep = np.hstack(periodograms), np.concatenate(in_band)
    if keep.any():
        periodogram = periodogram[:, keep]
    variances = np.median(periodogram, axis=1) / np.log(2) * data.band_fraction
    # Noise-free data leave nothing at most frequencies.
    return np.maximum(variances, 1e-12 * np.diag(data.cov))


def residual_variances(data: Moments) -> Array:
    """Return what is left of each channel after regression on the others.

    Rank-deficient data are regressed within their own subspace. The estimate is
    corrected for the degrees of freedom that the regression uses.
    """
    corr, std = correlation(data.cov)
    values, vectors = eigh_descending(corr)
    rank = numerical_rank(values, data)
    if data.n_free <= rank or values[rank - 1] <= 0:
        raise ValueError(
            f'The "residual" estimator needs more independent samples than the '
            f'{len(corr)} channels, and the data have too few. Use "fft", a longer '
            "window or fewer channels."
        )
    weights = vectors[:, :rank] ** 2
    left = weights.sum(axis=1) / (weights @ (1 / values[:rank]))
    return std**2 * left * data.n_free / (data.n_free - rank + 1)


def thresholded_covariance(
    data: Moments, n_removed: int | None, rng: np.random.Generator
) -> Array:
    """Return the large off-diagonal covariances over the FFT diagonal.

    The largest entries hold the sources, so ``n_removed`` leading components are
    taken out first; with 0, this is the supplement's formula, and with None, those
    that stand clear of the bulk. Channels are scaled by their FFT noise so that one
    threshold serves all types.
    """
    std = np.sqrt(fft_variances(data))
    cov = data.cov / np.outer(std, std)
    values, vectors = eigh_descending(cov)
    if n_removed is None:
        if numerical_rank(values, data) < min(len(values), data.n_free):
            # Cleaning that lowers the rank correlates every channel with the others.
            # Whitening allows for that already, and must not do so twice.
            return np.diag(std**2)
        n_removed = _n_leading(values, data)
    leading = vectors[:, :n_removed]
    samples = np.hstack(data.segments)
    if samples.shape[1] > _MOST_SPLIT_SAMPLES:
        samples = samples[:, rng.permutation(samples.shape[1])[:_MOST_SPLIT_SAMPLES]]
    samples = samples / std[:, None]
    # Lower them to the bulk, not to zero: a hole would be whitened into a source.
    level = values[n_removed:].mean()
    excess = values[:n_removed] - level
    samples -= (
        leading * (1 - np.sqrt(level / values[:n_removed])) @ (leading.T @ samples)
    )
    cov = cov - (leading * excess) @ leading.T

    tau = min(values[0] / 10, _cross_validated_threshold(samples, rng))
    noise = np.where(np.abs(cov) >= tau, cov, 0)
    np.fill_diagonal(noise, 1)
    # Thresholding can make eigenvalues tiny or negative, and whitening by those
    # would invent sources. Shrink the off-diagonal until the least is a half.
    least = np.linalg.eigvalsh(noise)[0]
    weight = min(1.0, 0.5 / max(1 - least, 1e-12))
    noise = weight * noise + (1 - weight) * np.eye(len(noise))
    return noise * np.outer(std, std)


def _n_leading(values: Array, data: Moments) -> int:
    """Count roughly the eigenvalues above the Marchenko-Pastur edge of the band."""
    n_independent = max(data.n_free * data.band_fraction, 1)
    width = (1 + np.sqrt(len(values) / n_independent)) ** 2
    count = _most_factors(data)
    while (above := int(np.sum(values > width * values[count:].mean()))) < count:
        count = above
    return count


def _most_factors(data: Moments) -> int:
    """Return as many as leave most of the dimensions to show the noise."""
    return int(min(len(data.cov), data.n_free * data.band_fraction) / 4)


def type_variances(data: Moments, types: Array) -> Array:
    """Return one variance for each channel type, under which their bulks coincide."""
    groups = np.unique(types, return_inverse=True)[1]
    variances = np.diag(data.cov).copy()
    for group in range(groups.max() + 1):
        variances[groups == group] = np.median(variances[groups == group])
    channels = np.eye(len(types))
    variances = factor_variances(
        data.cov, variances, channels, _most_factors(data), groups
    )
    values = np.linalg.eigvalsh(data.cov / np.sqrt(np.outer(variances, variances)))
    bulk = values[: len(values) - _n_leading(values[::-1], data)]
    return variances * max(bulk.mean(), 1e-12 * values[-1])


def contact_covariance(data: Moments, montage: Array) -> Array:
    """Return ``montage @ diag(v) @ montage.T``, for contacts of independent noise v."""
    inverse = np.linalg.pinv(montage)
    contacts, groups = inverse @ data.cov @ inverse.T, np.arange(len(inverse))
    basis, weights = split_space(montage.T)[0], np.abs(montage)
    variances = np.diag(data.cov) @ weights / weights.sum(axis=0)
    for _ in range(3 * _FACTOR_STEPS):
        std = np.sqrt(variances)
        inner = np.linalg.qr(basis * std[:, None])[0]
        values, vectors = eigh_descending(
            inner.T @ (contacts / std / std[:, None]) @ inner
        )
        # Spikes are lowered, not left out, or a noisy contact would stay one for good.
        values = np.minimum(values, values[_n_leading(values, data)])
        factors = leftover_variances(values, (inner @ vectors).T, groups)
        variances = variances * factors * values.mean()
    return montage * variances @ montage.T


def _cross_validated_threshold(samples: Array, rng: np.random.Generator) -> float:
    """Choose the threshold by Bickel and Levina's splits, in the spectral norm."""
    n_channels, n_times = samples.shape
    n_small = int(np.clip(n_times / np.log(n_times), 1, n_times - 1))
    scatter = samples @ samples.T
    off_diagonal = ~np.eye(n_channels, dtype=bool)
    risk, grid = np.zeros(_N_THRESHOLDS), None
    for _ in range(min(int(np.sqrt(n_times)), _MOST_SPLITS)):
        part = samples[:, rng.permutation(n_times)[:n_small]]
        small = part @ part.T
        rest = (scatter - small) / (n_times - n_small)
        small /= n_small
        if grid is None:
            grid = np.linspace(0, 1.1 * np.abs(small[off_diagonal]).max(), len(risk))
        for k, tau in enumerate(grid):
            kept = np.where(off_diagonal & (np.abs(small) < tau), 0, small)
            risk[k] += np.abs(np.linalg.eigvalsh(kept - rest)).max() ** 2
    assert grid is not None
    return float(grid[risk.argmin()])


def leftover_variances(values: Array, directions: Array, groups: Array) -> Array:
    """Return each channel's variance in some components, over the average channel's.

    Parameters
    ----------
    values : array, shape (n_components,)
        The eigenvalues of the bulk.
    directions : array, shape (n_components, n_channels)
        Its orthonormal components, where each channel's assumed noise is 1.
    groups : array of int, shape (n_channels,)
        Channels with one label are pooled.
    """
    # A channel that no direction holds keeps its variance in the mean.
    weights, values = directions**2 + 1e-12, values.clip(np.finfo(float).tiny)
    left = np.bincount(groups, values @ weights / values.mean())
    return (left / np.bincount(groups, weights.sum(axis=0)))[groups]


def factor_variances(
    cov: Array, variances: Array, basis: Array, n_factors: int, groups: Array
) -> Array:
    """Rescale channel variances to what ``n_factors`` components leave unexplained.

    Only the filters in ``basis`` are used, and ``groups`` are rescaled together.
    """
    for _ in range(_FACTOR_STEPS):
        std = np.sqrt(variances)
        inner = np.linalg.qr(basis * std[:, None])[0]
        values, vectors = eigh_descending(inner.T @ (cov / np.outer(std, std)) @ inner)
        if not values[n_factors:].mean() > 1e-12 * values[0]:
            break
        bulk = (inner @ vectors[:, n_factors:]).T
        factors = leftover_variances(values[n_factors:], bulk, groups)
        variances = variances * factors * values[n_factors:].mean()
    return variances
