"""Let a bursty recording supply its own null, by dealing its blocks at random.

Real brain activity comes in bursts, so two stretches of one recording differ far more
than a stationary model allows. Dealing blocks to two sides shows by how much. Each
block is tempered first, or a few blinks would set the threshold for everything.
"""

from dataclasses import replace

import numpy as np

from ..blocks import Blocks
from ..linalg import Array, eigh_descending, inverse_of_positive, split_space
from ..moments import Moments
from ..whitening.decomposition import Decomposition
from .draws import DrawnNull, largest_eigenvalues
from .verdict import LEVEL_RANGE, Detection, Spikes

#: With fewer on a side, too many deals repeat the true one for a source to stand out.
FEWEST_BLOCKS = 8
# A burst inflates the mean that it is judged against, and each round takes it down a
# few times. Tempering has settled when the directions' variances agree to this factor.
_MOST_ROUNDS, _SETTLED = 30, 1.4
# This many stay in the cache while Lanczos reads them again and again.
_BATCH_VALUES = 2**21


def has_enough(blocks: Blocks | None) -> bool:
    """Say whether a side's blocks can be dealt; bad segments may cost it two."""
    return blocks is not None and len(blocks.covs) >= FEWEST_BLOCKS - 2


def can_halve(whitened: Decomposition) -> bool:
    """Say whether half of the data's blocks can whiten the other half."""
    blocks, model = whitened.data.blocks, whitened.model
    if blocks is None or not has_enough(blocks):
        return False
    passed = model.data.n_passed / model.data.n_samples
    return bool(len(blocks.covs) // 2 * blocks.n_samples * passed >= 2 * model.n_dims)


def by_deals(
    whitened: Decomposition,
    noise: Blocks,
    alpha: float,
    n_deals: int,
    rng: np.random.Generator,
) -> Spikes:
    """Test the data against the noise by dealing the blocks of both.

    With the blocks whitened by their common mean, a component's statistic is the
    data's share s of its variance, as the log ratio ``logit(s) - logit(w)``, where w is
    the data's share of the blocks. Tempering ignores which side a block is on, so this
    is a permutation test. It is repeated without the components that have passed.
    """
    assert whitened.data.blocks is not None
    covs = np.concatenate([whitened.data.blocks.covs, noise.covs])
    n_data, n_dims = len(whitened.data.blocks.covs), len(whitened.eigenvalues)
    weight = n_data / len(covs)
    pooled = np.diag((weight * whitened.eigenvalues + 1 - weight) ** -0.5)
    blocks, step, onward, _ = _tempered(covs, pooled @ whitened.filters)
    rest = onward @ step @ pooled
    deals = _deal(len(covs), n_data, n_deals, rng) / len(covs)

    passed = np.zeros(0)
    while True:
        blocks, step = _of_equal_power(blocks, onward)
        shares, vectors = eigh_descending(blocks[:n_data].sum(axis=0) / len(covs))
        dealt = _largest_of_sums(deals, blocks)
        null = DrawnNull(_log_ratio(dealt, weight))
        observed = _log_ratio(shares, weight)
        n_new = min(int(np.sum(observed > null.threshold(alpha))), len(shares) - 2)
        if n_new <= 0:
            break
        passed = np.r_[passed, observed[:n_new]]
        onward = vectors[:, n_new:].T
        rest = onward @ step @ rest
    sources = split_space(rest.T, 0.0)[1] if passed.size else np.zeros((n_dims, 0))
    level = float(np.median(whitened.eigenvalues[passed.size :]))
    return _verdict(whitened, sources, np.r_[passed, observed], null, level, alpha)


def by_halves(
    whitened: Decomposition, alpha: float, n_deals: int, rng: np.random.Generator
) -> Spikes:
    """Test the data against a reference without blocks, by halves of their own.

    A source is in both halves and cancels, so the halves' largest log ratio is noise.
    It scales as the root of 1/T + 1/N, from two halves of T to the T samples of the
    data and the N of the reference.
    """
    assert whitened.data.blocks is not None
    covs, n_samples = whitened.data.blocks
    # Blocks lack the slowest frequencies, so they have eigenvalues of their own.
    plain, vectors = eigh_descending(_mean_in(covs, whitened.filters))
    root = vectors * np.sqrt(np.maximum(plain, np.finfo(float).eps * plain[0]))
    filters = root.T @ whitened.filters / np.sum(root**2, axis=0)[:, None]
    blocks, before, after, slope = _tempered(covs, filters)
    blocks, step = _transformed(blocks, after), after @ before
    half = len(covs) // 2
    deals = _deal(len(covs), half, n_deals, rng) / len(covs)
    ratios = _log_ratio(_largest_of_sums(deals, blocks), half / len(covs))
    shortness = len(covs) * n_samples / whitened.model.noise.n_samples
    # Tempering narrows the blocks' differences, but not the error of their mean.
    null = DrawnNull(ratios / slope * np.sqrt((1 + shortness) / 4))

    tempered = root @ np.linalg.inv(step)
    values, vectors = eigh_descending(tempered @ tempered.T)
    values *= np.median(plain) / np.median(values)
    count, factor = 0, np.exp(null.threshold(alpha))
    while True:
        level = float(np.median(plain[count:]))
        n_above = min(int(np.sum(values > factor * _held(level))), len(values) - 2)
        if n_above <= count:
            break
        count = n_above
    observed = np.log(np.maximum(values / _held(level), np.finfo(float).tiny))
    return _verdict(whitened, vectors[:, :count], observed, null, level, alpha)


def by_noise_blocks(
    edge: Spikes, noise: Moments, alpha: float, n_deals: int, rng: np.random.Generator
) -> Spikes:
    """Test a short window against stretches of the noise of its own length.

    A burst cannot be told from a source within one block, so nothing is tempered.
    ``edge`` is the model's verdict, whose threshold this one can only raise.
    """
    whitened, found = edge.whitened, edge.detection
    assert noise.blocks is not None
    covs, n_samples = noise.blocks
    n_dealt = int(np.clip(round(whitened.data.n_free / n_samples), 1, len(covs) // 2))
    stretches = _transformed(covs, whitened.filters)
    if n_dealt > 1:
        deals = _deal(len(covs), n_dealt, n_deals, rng) / n_dealt
        largest = _largest_of_sums(deals, stretches)
    else:
        largest = largest_eigenvalues(stretches)
    # A stretch is part of the noise that whitens it, and the window is not.
    weight = n_dealt * n_samples / noise.n_free
    ratios = _log_ratio(weight * largest, weight)
    null, level = DrawnNull(ratios), _held(found.level)
    threshold = max(float(level * np.exp(null.threshold(alpha))), found.threshold)
    is_above = whitened.eigenvalues > threshold
    p_values = np.maximum(_p_values(null, whitened.eigenvalues / level), found.p_values)
    found = Detection(
        int(is_above.sum()), threshold, p_values, threshold - level, found.level
    )
    return replace(
        edge, detection=found, components=edge.components[is_above[edge.components]]
    )


def _verdict(
    whitened: Decomposition,
    sources: Array,
    observed: Array,
    null: DrawnNull,
    level: float,
    alpha: float,
) -> Spikes:
    """State a test of tempered blocks in the data's own, untempered variances.

    ``observed`` holds the log ratios of the ``sources`` and then of the rest. Bursts
    come out as components that lie above the threshold and are not counted.
    """
    whitened, components = whitened.separating(sources)
    values, held = whitened.eigenvalues, _held(level)
    threshold = float(held * np.exp(null.threshold(alpha)))
    p_values = np.empty(len(values))
    others = np.setdiff1d(np.arange(len(values)), components)
    p_values[np.r_[components, others]] = null.p_values(observed)
    p_values = np.maximum(p_values, _p_values(null, values / held))
    n_above = int(np.sum(values > threshold))
    found = Detection(n_above, threshold, p_values, threshold - held, level)
    return Spikes(found, components[components < n_above], whitened)


def _held(level: float) -> float:
    """Return the level to test against: quiet data do not make the noise a source."""
    return level if level < LEVEL_RANGE[0] else max(level, 1.0)


def _tempered(covs: Array, filters: Array) -> tuple[Array, Array, Array, float]:
    """Limit the eigenvalues of each block, as some filters see it.

    An eigenvalue v, relative to the tempered blocks' mean, becomes ``c v / (c + v)``,
    with c half the median of the blocks' largest. This M-estimator needs one inverse
    a block, where clipping would need its eigenvectors.

    Returns the blocks; the step from the filters to the blocks' axes; the further step
    that whitens their mean; and the mean slope ``c / (c + v)``, which is what tempering
    leaves of a small change.
    """
    first = _inverse_root(_mean_in(covs, filters))
    blocks = current = _transformed(covs, first @ filters)
    identity = np.eye(len(filters), dtype=blocks.dtype)
    # Kept from round to round: a burst would soon be all of its block's power.
    gains, total = 1 / _powers(blocks), np.eye(len(filters))
    for n_rounds in range(1, _MOST_ROUNDS + 1):
        current = current * gains
        largest = largest_eigenvalues(current)
        cap = float(np.median(largest)) / 2
        current += cap * identity
        tempered = inverse_of_positive(current, 1 + largest / cap)
        tempered *= -cap
        tempered += identity
        mean = tempered.mean(axis=0)
        step = _inverse_root(mean)
        sizes = np.linalg.eigvalsh(mean)
        if sizes[-1] < _SETTLED * sizes[0] or n_rounds == _MOST_ROUNDS:
            break
        gains *= _powers(tempered).mean() / _powers(tempered)
        total = step @ total
        current = _transformed(blocks, total)
    slope = 1 - float(np.trace(mean)) / len(identity)
    return tempered, total @ first, step, slope


def _transformed(blocks: Array, filters: Array) -> Array:
    """Return the blocks through some filters, in single precision for speed."""
    filters = filters.astype(blocks.dtype)
    result = np.empty((len(blocks), len(filters), len(filters)), np.float32)
    # One at a time, the products stay in the cache.
    for block, out in zip(blocks, result, strict=True):
        out[:] = filters @ block @ filters.T
    return result


def _mean_in(blocks: Array, filters: Array) -> Array:
    return filters @ blocks.mean(axis=0) @ filters.T


def _of_equal_power(blocks: Array, filters: Array) -> tuple[Array, Array]:
    """Return the blocks through some filters, and the step that whitens their mean.

    Each gets the same power, since a louder bulk is a higher level and no source.
    """
    metric = (filters.T @ filters / len(filters)).astype(blocks.dtype)
    gains = 1 / _never_zero(np.tensordot(blocks, metric, 2))
    mean = np.tensordot(gains, blocks, 1) / len(blocks)
    step = _inverse_root(filters @ mean @ filters.T)
    blocks = _transformed(blocks, step @ filters)
    blocks *= gains[:, None, None]
    return blocks, step


def _inverse_root(cov: Array) -> Array:
    """Return the symmetric root, since near the identity eigenvectors are arbitrary."""
    values, vectors = eigh_descending(cov.astype(float))
    floor = np.finfo(np.float32).eps * values[0]
    return vectors / np.sqrt(np.maximum(values, floor)) @ vectors.T


def _powers(blocks: Array) -> Array:
    """Return each block's mean variance, shape (n_blocks, 1, 1); never zero."""
    power = np.trace(blocks, axis1=1, axis2=2) / blocks.shape[1]
    return _never_zero(power)[:, None, None]


def _never_zero(powers: Array) -> Array:
    return np.maximum(powers, 1e-6 * powers.max())


def _deal(n_blocks: int, n_dealt: int, n_deals: int, rng: np.random.Generator) -> Array:
    """Return rows of 0 and 1, each with ``n_dealt`` ones."""
    hand = (np.arange(n_blocks) < n_dealt).astype(np.float32)
    return rng.permuted(np.tile(hand, (n_deals, 1)), axis=1)


def _largest_of_sums(weights: Array, blocks: Array) -> Array:
    """Return the largest eigenvalue of each weighted sum of the blocks."""
    n_batches = min(-(-len(weights) * blocks[0].size // _BATCH_VALUES), len(weights))
    sums = (np.tensordot(w, blocks, 1) for w in np.array_split(weights, n_batches))
    return np.concatenate([largest_eigenvalues(batch) for batch in sums])


def _log_ratio(shares: Array, weight: float) -> Array:
    """Turn a side's shares of the variance into its log variances over the other's."""
    shares = np.clip(shares.astype(float), 1e-6, 1 - 1e-6)
    return np.log(shares / (1 - shares) * (1 - weight) / weight)


def _p_values(null: DrawnNull, ratios: Array) -> Array:
    return null.p_values(np.log(np.maximum(ratios, np.finfo(float).tiny)))
