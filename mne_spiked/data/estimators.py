"""Estimate the noise covariance from the data alone.

Factor analysis models it as a few factors plus a diagonal. The likelihood has false
maxima, at which a quiet channel passes for a factor. So `regressed_variances` comes
first: it needs no number of factors, and its error does not grow with their strength.
`factor_variances` then climbs from there to the nearest maximum.

Both use only the filters in ``basis``, and rescale channels of one ``groups`` label
together.
"""

from dataclasses import replace

import numpy as np
import scipy

from .. import linalg
from ..linalg import Array, correlation, eigh_descending
from .channels import by_type
from .moments import Moments, numerical_rank

# The supplement asks for sqrt(T) splits, each with a spectral norm per threshold.
_MOST_SPLITS, _N_THRESHOLDS, _MOST_SPLIT_SAMPLES = 4, 8, 4096
# Ten steps nearly always do. The bound is for data that no such model fits.
_MOST_STEPS = 30
# A start needs no more than this share.
_NEAR = 0.05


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


def broadband_free_variances(data: Moments, variances: Array, basis: Array) -> Array:
    """Return `fft_variances` without the broadband sources that inflate them."""
    variances, filters = regressed_variances(data, variances, basis)
    # No other channel explains a rhythm on a single one, but the periodogram does.
    segments = tuple(filters @ segment for segment in data.segments)
    residuals = replace(data, cov=filters @ data.cov @ filters.T, segments=segments)
    total = np.maximum(np.hstack(segments).var(axis=1), np.finfo(float).tiny)
    floors = fft_variances(residuals) / total
    has_rhythm = (floors > 0) & (floors < np.median(floors) / 2)
    variances[has_rhythm] *= floors[has_rhythm] / np.median(floors)
    return variances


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
    """Return the large off-diagonal covariances over a diagonal of `fft_variances`.

    The largest entries hold the sources, so ``n_removed`` leading components are
    taken out first; with 0, this is the supplement's formula, and with None, those
    that stand clear of the bulk. Channels are scaled by their noise so that one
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
    shrinkage = 1 - np.sqrt(level / values[:n_removed])
    samples -= leading * shrinkage @ (leading.T @ samples)
    cov = cov - (leading * excess) @ leading.T

    tau = min(values[0] / 10, _cross_validated_threshold(samples, rng))
    return thresholded(cov, tau, 0.5) * np.outer(std, std)


def thresholded(matrix: Array, threshold: float, floor: float) -> Array:
    """Return the identity plus the off-diagonal entries above a threshold.

    Those are shrunk until no eigenvalue is below ``floor``. Thresholding can make some
    tiny or negative, and whitening by them would invent sources.
    """
    identity = np.eye(len(matrix))
    kept = np.where(np.abs(matrix) > threshold, matrix, 0) * (1 - identity)
    least = np.linalg.eigvalsh(kept)[0]
    return identity + kept * min(1, (1 - floor) / max(-least, 1e-12))


def _n_leading(values: Array, data: Moments) -> int:
    """Count roughly the eigenvalues above the Marchenko-Pastur edge of the band."""
    width = (1 + np.sqrt(len(values) / data.n_independent)) ** 2
    count = most_factors(len(values), data.n_independent)
    while (above := int(np.sum(values > width * values[count:].mean()))) < count:
        count = above
    return count


def type_variances(data: Moments, types: Array) -> Array:
    """Return one variance for each channel type, under which their bulks coincide."""
    variances = by_type(np.median, np.diag(data.cov), types)
    return _own_variances(data, variances, np.eye(len(types)), types)


def contact_covariance(data: Moments, montage: Array) -> Array | None:
    """Return ``montage @ diag(v) @ montage.T``, for contacts of independent noise v.

    None says that independent channels fit the data better. A montage is read
    from names, and those of a grid, such as G1_2 and G2_1, only look like one.
    """
    inverse, weights = np.linalg.pinv(montage), np.abs(montage)
    contacts = replace(data, cov=inverse @ data.cov @ inverse.T)
    variances = np.diag(data.cov) @ weights / weights.sum(axis=0)
    variances = _own_variances(contacts, variances, linalg.split_space(montage.T)[0])
    chained = montage * variances @ montage.T
    plain = np.diag(_own_variances(data, np.diag(data.cov), np.eye(len(montage))))
    return chained if _misfit(data, chained) <= _misfit(data, plain) else None


def _misfit(data: Moments, noise: Array) -> float:
    # A closed loop of contacts makes the model singular.
    values = linalg.eigh_relative(data.cov, noise + 1e-6 * np.diag(np.diag(noise)))[0]
    return float(linalg.bulk_errors(values[-int(data.n_independent) :]).sum())


def _own_variances(
    data: Moments, variances: Array, basis: Array, groups: Array | None = None
) -> Array:
    """Run a factor analysis whose factors are the components clear of the bulk."""
    variances = regressed_variances(data, variances, basis, groups)[0]
    n_factors = _n_leading(scaled_components(data.cov, variances, basis)[0], data)
    return factor_variances(data, variances, basis, n_factors, groups)


def _cross_validated_threshold(samples: Array, rng: np.random.Generator) -> float:
    """Choose the threshold by Bickel and Levina's splits, in the spectral norm."""
    n_channels, n_times = samples.shape
    n_small = int(np.clip(n_times / np.log(n_times), 1, n_times - 1))
    scatter = samples @ samples.T
    off_diagonal = ~np.eye(n_channels, dtype=bool)
    risk = np.zeros(_N_THRESHOLDS)
    for split in range(min(int(np.sqrt(n_times)), _MOST_SPLITS)):
        part = samples[:, rng.permutation(n_times)[:n_small]]
        small = part @ part.T
        rest = (scatter - small) / (n_times - n_small)
        small /= n_small
        if not split:
            grid = np.linspace(0, 1.1 * np.abs(small[off_diagonal]).max(), len(risk))
        for k, tau in enumerate(grid):
            kept = np.where(off_diagonal & (np.abs(small) < tau), 0, small)
            risk[k] += np.abs(np.linalg.eigvalsh(kept - rest)).max() ** 2
    return float(grid[risk.argmin()])


def regressed_variances(
    data: Moments, variances: Array, basis: Array, groups: Array | None = None
) -> tuple[Array, Array]:
    """Return what ridge regression on the other channels leaves of each channel.

    The ridge is the median eigenvalue, so the samples may be fewer than the channels.
    Also returns the inverse covariance with that ridge. Its rows are the filters that
    give the residuals.
    """
    member = _membership(groups, len(variances))
    middle = int(min(basis.shape[1], data.n_independent) // 2)
    for _ in range(_MOST_STEPS):
        values, directions = scaled_components(data.cov, variances, basis)
        level = max(values[middle], 1e-14 * values[0])
        gains, std = 1 / (1 + values / level), np.sqrt(variances)
        # A channel that no direction holds follows the others.
        weights = (gains[:, None] ** 2 * (directions**2 + 1e-12)) @ member
        changes = member @ (values @ weights / weights.sum(axis=0))
        if not changes.min() > 0:
            break
        changes /= np.median(changes)
        variances = variances * changes * level
        if _effect(np.log(changes), directions) < _NEAR:
            break
    return variances, directions.T * gains @ directions / np.outer(std, std)


def factor_variances(
    data: Moments,
    start: Array,
    basis: Array,
    n_factors: int,
    groups: Array | None = None,
) -> Array:
    """Return the likeliest variances beside ``n_factors``, by Fisher scoring.

    A factor that lies on one channel hides that channel's variance. A weak prior, of
    one unit in the logarithm, then keeps it near ``start``.
    """
    member, variances = _membership(groups, len(start)), start
    prior = 2 / data.n_independent
    # The quadratic model of the likelihood holds only nearby.
    reach, last = np.full(len(start), 0.5), np.zeros(len(start))
    for _ in range(_MOST_STEPS):
        values, directions = scaled_components(data.cov, variances, basis)
        bulk, level = directions[n_factors:], values[n_factors:].mean()
        if not level > 1e-14 * values[0]:
            break
        moved = np.log(variances / start)
        score = (values[n_factors:] / level - 1) @ bulk**2
        score -= prior * (moved - moved.mean())
        information = (bulk.T @ bulk) ** 2 + prior * np.eye(len(start))
        step = member @ np.linalg.solve(
            member.T @ information @ member, member.T @ score
        )
        # Where it fails even there, a variance would swing to and fro.
        reach[step * last < 0] /= 2
        last = np.clip(step, -reach, reach)
        variances = variances * level * np.exp(last)
        # The root of the prior is a variance's own standard error.
        if _effect(last, bulk) < np.sqrt(prior) / 4:
            break
    return variances


def most_factors(n_dims: int, n_samples: float) -> int:
    """Return as many factors as leave the variances well determined."""
    # Beyond Ledermann's bound, the model has more parameters than the covariance.
    bound = n_dims + 0.5 - np.sqrt(2 * n_dims + 0.25)
    return int(min(bound, n_dims / 2, n_samples / 3))


def scaled_components(
    cov: Array, variances: Array, basis: Array
) -> tuple[Array, Array]:
    """Return the eigenvalues where each variance is 1, and their vectors as rows."""
    std = np.sqrt(variances)
    scaled = cov / np.outer(std, std)
    if basis.shape[1] == len(basis):
        values, vectors = eigh_descending(scaled)
    else:
        inner = np.linalg.qr(basis * std[:, None])[0]
        values, vectors = eigh_descending(inner.T @ scaled @ inner)
        vectors = inner @ vectors
    return np.maximum(values, 0), vectors.T


def _effect(step: Array, directions: Array) -> float:
    """Return the most that one channel's step changes the noise in some directions."""
    return float(np.max(np.abs(step) * np.sum(directions**2, axis=0)))


def _membership(groups: Array | None, n_channels: int) -> Array:
    """Return which group each channel is in, shape (n_channels, n_groups)."""
    groups = np.arange(n_channels) if groups is None else groups
    return (groups[:, None] == np.unique(groups)).astype(float)
