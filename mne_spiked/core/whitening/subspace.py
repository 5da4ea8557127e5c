"""Find the spatial filters on which data and noise can be compared.

Cleaning replaces a recording x by P x, for a projector P. A filter w gives the same
output before and after exactly when it is orthogonal to the patterns that P removes.
The null space of a covariance shows how many there are but, unless P is orthogonal,
not which; interpolation, ICA and SSS are all oblique. So where only one side lost
rank, each usual kind of cleaning is tried and the one that fits best is kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..linalg import Array, correlation, eigh_descending, split_space, whitener
from ..moments import Moments

_SHARED_COSINE = 0.9
# Ratios of neighbouring eigenvalues. The smaller needs the other side to confirm it.
_SURE_GAP, _LIKELY_GAP = 1e4, 1e3
# SSS, the harshest usual cleaning, keeps over a fifth of the dimensions.
_NOISE_FREE_SHARE = 1 / 6


@dataclass(frozen=True)
class Geometry:
    """What is known of the channels and of how they were cleaned.

    Attributes
    ----------
    unit : array, shape (n_channels,)
        Scales under which channels of different types are comparable.
    projected : array, shape (n_channels, n_patterns)
        Patterns that are known to be, or are to be, projected out.
    suspects : tuple of array, shape (n_channels, n_patterns)
        Sets of patterns that cleaning may have removed without a record.
    data_caps, noise_caps, requested : tuple of (mask, int)
        Highest ranks of groups of channels: by each recording's header, and as
        the user asks.
    trust_data_rank : bool
        Whether the data's null space is lost rank, not an absence of noise.
    """

    unit: Array
    projected: Array
    suspects: tuple[Array, ...] = ()
    data_caps: tuple[tuple[Array, int], ...] = ()
    noise_caps: tuple[tuple[Array, int], ...] = ()
    requested: tuple[tuple[Array, int], ...] = ()
    trust_data_rank: bool = True


@dataclass(frozen=True)
class Subspace:
    """Usable filters, shape (n_channels, K), and how their number came about."""

    basis: Array
    lost_in_data: int = 0
    lost_in_noise: int = 0
    rank_exceeded: bool = False
    noise_free_rank: int | None = None


def numerical_rank(values: Array, moments: Moments, *, gap: float = np.inf) -> int:
    """Count a correlation matrix's descending eigenvalues that precede a null space.

    Filtered data decay smoothly to nothing, so a null space needs a gap above it.
    Coarse storage fills a null space with noise; a ``gap`` this wide then marks it.
    """
    variance = np.maximum(np.diag(moments.cov), np.finfo(float).tiny)
    # Files keep 24 bits of each sample, offset included.
    stored = np.finfo(np.float32).eps ** 2 * np.mean(1 + moments.offset**2 / variance)
    rounding = max(4 * stored, 30 * np.finfo(float).eps * values[0], -3 * values[-1])
    floored = np.maximum(values, rounding)
    gaps = floored[:-1] / floored[1:]
    is_null = (values[1:] <= 10 * rounding) & (gaps > 30)
    is_null |= (gaps > gap) & (np.arange(1, len(values)) >= len(values) / 2)
    return int(np.argmax(is_null)) + 1 if is_null.any() else len(values)


def null_filters(moments: Moments, basis: Array, gaps: Sequence[float]) -> list[Array]:
    """Return the filters within ``basis`` that give no output, for each of ``gaps``.

    None are returned when there are too few samples to fill the space.
    """
    corr, std = correlation(moments.cov)
    whole = basis.shape[0] == basis.shape[1]
    inner = np.eye(len(std)) if whole else np.linalg.qr(basis * std[:, None])[0]
    corr = corr if whole else inner.T @ corr @ inner
    values = np.linalg.eigvalsh(corr)[::-1]
    ranks = [numerical_rank(values, moments, gap=gap) for gap in gaps]
    ranks = [rank if rank < moments.n_free else len(corr) for rank in ranks]
    if min(ranks) == len(corr):
        return [basis[:, :0]] * len(gaps)
    vectors = eigh_descending(corr)[1]
    return [inner @ vectors[:, rank:] / std[:, None] for rank in ranks]


def common_subspace(
    data: Moments, noise: Moments, geometry: Geometry, *, measured: bool
) -> Subspace:
    """Return the filters that neither recording's cleaning has touched.

    Parameters
    ----------
    data, noise : Moments
        The two recordings.
    geometry : Geometry
        What their headers tell.
    measured : bool
        Whether ``noise`` is a measurement, not a model made from the data.
    """
    unit = geometry.unit[:, None]
    removed = geometry.projected / unit
    free = split_space(removed)[1]

    def nulls_of(moments: Moments, caps: tuple, gap: float) -> list[Array]:
        """Return the sure null space, within the header's caps, and the likely one."""
        found = null_filters(moments, free / unit, (gap, _LIKELY_GAP))
        null, likely = (filters * unit for filters in found)
        for mask, rank in caps:
            block = _within(free, mask)
            n_null = _within(split_space(null)[0], mask).shape[1]
            if block.shape[1] - n_null > rank:
                weakest = _weakest(moments.cov / unit / unit.T, block, rank)
                null = np.hstack([_within(split_space(null)[0], ~mask), weakest])
        return [split_space(filters, 1e-12)[0] for filters in (null, likely)]

    data_cov, noise_cov = (m.cov / unit / unit.T for m in (data, noise))
    noise_null, noise_likely = nulls_of(noise, geometry.noise_caps, _SURE_GAP)
    # In the data, a wide gap can also be the one below many strong sources.
    data_null, data_likely = nulls_of(data, geometry.data_caps, np.inf)
    if measured and not data_null.size:
        is_shared = data_likely.shape[1] <= noise_null.shape[1]
        if is_shared or _is_quieter(data_likely, data_cov, noise_cov):
            data_null = data_likely
    if (
        measured
        and not noise_null.size
        and _is_quieter(noise_likely, noise_cov, data_cov)
    ):
        noise_null = noise_likely
    data_rank = free.shape[1] - data_null.shape[1]
    noise_free = data_null.shape[1] > noise_null.shape[1] and (
        not geometry.trust_data_rank
        or data_rank <= _NOISE_FREE_SHARE * (free.shape[1] - noise_null.shape[1])
    )
    if noise_free or not geometry.trust_data_rank:
        data_null = data_null[:, :0]

    shared, noise_only, data_only = _compare(noise_null, data_null, noise_cov, data_cov)
    removed = np.hstack([removed, shared])
    suspects = [patterns / unit for patterns in geometry.suspects]
    if noise_only.size:
        # ICA's patterns follow from the data's covariance, but taking many of them
        # would also take the sources.
        few = noise_only.shape[1] <= free.shape[1] / 10
        options = _explanations(noise_only, suspects, data_cov if few else None)
        others = np.hstack([removed, data_only])
        removed = np.hstack([removed, _best(options, others, data_cov, noise_cov)])
    if data_only.size:
        options = _explanations(data_only, suspects, noise_cov)
        removed = np.hstack([removed, _best(options, removed, data_cov, noise_cov)])

    basis, exceeded = split_space(removed)[1], False
    for mask, rank in geometry.requested:
        block = _within(basis, mask)
        exceeded |= rank > block.shape[1]
        weakest = _weakest(noise_cov if measured else data_cov, block, rank)
        removed = np.hstack([removed, weakest])
        basis = split_space(removed)[1]
    # Orthonormal where every channel's noise is 1, which whitening needs.
    std = correlation(noise.cov)[1][:, None]
    basis = np.linalg.qr(basis / unit * std)[0] if removed.size else basis
    return Subspace(
        basis / std,
        lost_in_data=data_only.shape[1] if measured else 0,
        lost_in_noise=noise_only.shape[1],
        rank_exceeded=exceeded,
        noise_free_rank=data_rank if noise_free else None,
    )


def _is_quieter(filters: Array, cov: Array, other: Array) -> bool:
    """Say whether one side has next to nothing where the other has noise."""
    here, there = (np.sum(filters * (c @ filters)) for c in (cov, other))
    return bool(here < 0.01 * there)


def _within(basis: Array, mask: Array) -> Array:
    """Return the directions of an orthonormal basis that lie on some channels."""
    if not basis.size:
        return basis
    vectors, weight, _ = np.linalg.svd(basis * mask[:, None], full_matrices=False)
    return vectors[:, weight**2 > 0.5]


def _weakest(cov: Array, basis: Array, n_kept: int) -> Array:
    """Return all but the ``n_kept`` directions of highest variance in a basis."""
    return basis @ eigh_descending(basis.T @ cov @ basis)[1][:, n_kept:]


def _compare(
    noise_null: Array, data_null: Array, noise_cov: Array, data_cov: Array
) -> tuple[Array, Array, Array]:
    """Split two null spaces into the shared part, the noise's and the data's."""
    # A side that is too short to show its null space can be silent in the other's.
    if not noise_null.size:
        shared, data_only = _split_silent(data_null, noise_cov)
        return shared, noise_null, data_only
    if not data_null.size:
        return *_split_silent(noise_null, data_cov), data_null
    left, cosines, right = np.linalg.svd(noise_null.T @ data_null)
    n_shared = int(np.sum(cosines > _SHARED_COSINE))
    turned = noise_null @ left
    return turned[:, :n_shared], turned[:, n_shared:], data_null @ right[n_shared:].T


def _split_silent(basis: Array, cov: Array) -> tuple[Array, Array]:
    """Return the filters of a basis that give no output, and the others."""
    power, vectors = np.linalg.eigh(basis.T @ cov @ basis)
    silent = power < 1e-6 * np.median(np.diag(cov))
    turned = basis @ vectors
    return turned[:, silent], turned[:, ~silent]


def _explanations(
    null: Array, suspects: list[Array], intact_cov: Array | None
) -> list[Array]:
    """List the sets of patterns whose removal would leave this null space."""
    options = []
    for known in [null[:, :0], *suspects]:
        if known.shape[1] > null.shape[1]:
            continue
        rest = null @ np.linalg.svd(null.T @ known)[0][:, known.shape[1] :]
        guesses = [rest]  # an orthogonal projection
        if rest.size:
            guesses.append(_dependent_channels(rest))  # interpolated channels
            if known.size:
                # Interpolating after a new reference hides the rank that it lost.
                guesses.append(_dependent_channels(null))
            elif rest.shape[1] == 1:
                # Of a channel and its copy, either may be the one that was replaced.
                guesses.append(
                    np.eye(len(null))[:, np.abs(rest[:, 0]).argsort()[-2:-1]]
                )
            if intact_cov is not None:
                guesses.append(intact_cov @ rest)  # uncorrelated components: ICA
        options += [np.hstack([known, guess]) for guess in guesses]
    return [split_space(option, 1e-12)[0] for option in options]


def _dependent_channels(null: Array) -> Array:
    """Return the patterns of the single channels that weigh most in a null space."""
    pivots = scipy.linalg.qr(null.T, mode="r", pivoting=True)[1]
    return np.eye(len(null))[:, pivots[: null.shape[1]]]


def _best(options: list[Array], removed: Array, data: Array, noise: Array) -> Array:
    """Return the patterns whose removal leaves the fewest eigenvalues off the bulk."""

    def misfit(patterns: Array) -> float:
        basis = split_space(np.hstack([removed, patterns]))[1]
        if not basis.size:
            return np.inf
        filters = whitener(noise, basis)
        values = np.linalg.eigvalsh(filters @ data @ filters.T)
        logs = np.log(np.maximum(values, 1e-16 * values[-1]))
        errors = np.minimum((logs - np.median(logs)) ** 2, 1)
        # Fewer dimensions give a narrower bulk anyway, so each must earn its removal.
        return float(errors.sum() + patterns.shape[1] * (2 * errors.mean() + 0.05))

    return min(options, key=misfit)
