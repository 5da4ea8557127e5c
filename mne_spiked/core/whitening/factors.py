"""Find each channel's own variance beneath the sources, by factor analysis.

The covariance is modelled as a few factors plus a diagonal. The likelihood has false
maxima, at which a quiet channel passes for a factor. So `regressed_variances` comes
first: it needs no number of factors, and its error does not grow with their strength.
`factor_variances` then climbs from there to the nearest maximum.

Both use only the filters in ``basis``, and rescale channels of one ``groups`` label
together.
"""

import numpy as np

from ..linalg import Array, eigh_descending
from ..moments import Moments

# Ten steps nearly always do. The bound is for data that no such model fits.
_MOST_STEPS = 30
# A start needs no more than this share.
_NEAR = 0.05


def regressed_variances(
    data: Moments, variances: Array, basis: Array, groups: Array | None = None
) -> tuple[Array, Array]:
    """Return what ridge regression on the other channels leaves of each channel.

    The ridge is the median eigenvalue, so the samples may be fewer than the channels.
    Also returns the inverse covariance with that ridge. Its rows are the filters that
    give the residuals.
    """
    member = _membership(groups, len(variances))
    middle = int(min(basis.shape[1], n_independent(data)) // 2)
    for _ in range(_MOST_STEPS):
        values, directions = components(data.cov, variances, basis)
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
    prior = 2 / n_independent(data)
    # The quadratic model of the likelihood holds only nearby.
    reach, last = np.full(len(start), 0.5), np.zeros(len(start))
    for _ in range(_MOST_STEPS):
        values, directions = components(data.cov, variances, basis)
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


def leftover_variances(values: Array, directions: Array) -> Array:
    """Return each channel's variance in some components, over the average channel's.

    Parameters
    ----------
    values : array, shape (n_components,)
        The eigenvalues of the bulk.
    directions : array, shape (n_components, n_channels)
        Its orthonormal components, where each channel's assumed noise is 1.
    """
    # A channel that no direction holds keeps its variance in the mean.
    weights, values = directions**2 + 1e-12, values.clip(np.finfo(float).tiny)
    return values @ weights / values.mean() / weights.sum(axis=0)


def most_factors(n_dims: int, n_samples: float) -> int:
    """Return as many factors as leave the variances well determined."""
    # Beyond Ledermann's bound, the model has more parameters than the covariance.
    bound = n_dims + 0.5 - np.sqrt(2 * n_dims + 0.25)
    return int(min(bound, n_dims / 2, n_samples / 3))


def n_independent(data: Moments) -> float:
    """Return the degrees of freedom within the pass band."""
    return max(data.n_free * data.band_fraction, 1.0)


def components(cov: Array, variances: Array, basis: Array) -> tuple[Array, Array]:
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
    if groups is None:
        return np.eye(n_channels)
    return (groups[:, None] == np.unique(groups)).astype(float)
