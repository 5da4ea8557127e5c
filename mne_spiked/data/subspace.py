"""Find the spatial filters on which data and noise can be compared.

Cleaning replaces a recording x by P x, for a projector P. A filter w gives the same
output before and after exactly when it is orthogonal to the patterns that P removes.
The null space of a covariance shows how many there are but, unless P is orthogonal,
not which; interpolation, ICA and SSS are all oblique. So where only one side lost
rank, each usual kind of cleaning is tried and the one that fits best is kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from .. import linalg
from ..linalg import Array, correlation, eigh_descending, split_space
from .estimators import regressed_variances
from .moments import Moments, numerical_rank

# Null spaces this well aligned are one: SSS at two head positions leaves them so, and
# removing both would leave nothing.
_SHARED_COSINE = 0.9
# Coarse storage fills a null space with noise, some orders below the next eigenvalue.
_GAP = 1e3
# Silence is this share of the other side's output, or its square of a channel's.
_SILENT = 0.01


@dataclass(frozen=True)
class Geometry:
    """What is known of the channels and of how they were cleaned."""

    #: Scales under which channels of different types are comparable.
    unit: Array
    #: Patterns, as columns, that are known to be projected out, or are to be.
    projected: Array
    #: Sets of patterns that cleaning may have removed without a record.
    suspects: Sequence[Array]
    is_meg: Array
    #: The rank of the MEG channels, by each recording's header.
    data_sss: int | None = None
    noise_sss: int | None = None
    #: Masks of channels, each with the rank that the user asks for.
    requested: tuple[tuple[Array, int], ...] = ()
    #: Data that span at most this share of what headers and noise allow have no noise.
    noise_free_share: float = 0.0


@dataclass(frozen=True)
class Subspace:
    """Usable filters, shape (n_channels, K), and how their number came about.

    ``silent`` has the filters on which neither recording has any output, though no
    projector says so. They are orthonormal where channels are in their ``unit``.
    """

    basis: Array
    lost_in_data: int = 0
    lost_in_noise: int = 0
    rank_exceeded: bool = False
    noise_free_rank: int | None = None
    silent: Array | None = None
    unit: Array | None = None


def common_subspace(
    data: Moments, noise: Moments, geometry: Geometry, *, measured: bool
) -> Subspace:
    """Return the filters that neither recording's cleaning has touched.

    ``measured`` says that ``noise`` is no model made from the data.
    """
    unit, meg = geometry.unit[:, None], geometry.is_meg
    removed = geometry.projected / unit
    free = split_space(removed)[1]
    data_cov, noise_cov = (m.cov / unit / unit.T for m in (data, noise))
    noise_null = _null_space(noise, free, unit, data_cov if measured else None)
    data_null = _null_space(data, free, unit, noise_cov if measured else None)
    # A header speaks for one head position, so it only stands in for a hidden rank.
    if geometry.noise_sss and not _within(noise_null, meg).size:
        weakest = _weakest(noise_cov, _within(free, meg), geometry.noise_sss)
        noise_null = np.hstack([noise_null, weakest])
    n_allowed = free.shape[1] - noise_null.shape[1]
    if geometry.data_sss:
        weakest = _weakest(data_cov, _within(free, meg), geometry.data_sss)
        n_allowed = min(n_allowed, free.shape[1] - weakest.shape[1])
        if not _within(data_null, meg).size:
            weakest = _within(noise_null, meg) if geometry.noise_sss else weakest
            data_null = np.hstack([data_null, weakest])
    data_rank = free.shape[1] - data_null.shape[1]
    noise_free = data_rank <= geometry.noise_free_share * n_allowed
    if noise_free:
        data_null = data_null[:, :0]
    # A filter leaves a brief window few dimensions, whatever its noise.
    noise_free &= data_rank < data.n_independent

    shared, noise_only, data_only = _compare(noise_null, data_null, noise_cov, data_cov)
    removed = np.hstack([removed, shared])
    suspects = [patterns / unit for patterns in geometry.suspects]
    scaled = replace(data, cov=data_cov)
    if noise_only.size:
        options = _explanations(noise_only, suspects, data_cov)
        others = np.hstack([removed, data_only])
        removed = np.hstack([removed, _best(options, others, scaled, noise_cov, False)])
    if data_only.size:
        options = _explanations(data_only, suspects, noise_cov)
        is_model = not measured and linalg.is_diagonal(noise_cov)
        best = _best(options, removed, scaled, noise_cov, is_model)
        removed = np.hstack([removed, best])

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
        silent=shared / unit,
        unit=geometry.unit,
    )


def correlations_within(cov: Array, filters: Array) -> tuple[Array, Array, Array]:
    """Return the correlations in the span of some filters, its axes, and the scales."""
    corr, std = correlation(cov)
    inner = np.linalg.qr(filters * std[:, None])[0]
    return inner.T @ corr @ inner, inner, std[:, None]


def _null_space(side: Moments, free: Array, unit: Array, other: Array | None) -> Array:
    """Return the filters in ``free`` that give no output, if the samples fill it."""
    corr, inner, std = correlations_within(side.cov, free / unit)
    values = np.linalg.eigvalsh(corr)[::-1]
    exact = numerical_rank(values, side)
    is_coarse = exact == len(values) and other is not None
    rank = numerical_rank(values, side, gap=_GAP) if is_coarse else exact
    if rank >= min(side.n_free, len(values)):
        return free[:, :0]
    null = np.linalg.qr(inner @ eigh_descending(corr)[1][:, rank:] / std * unit)[0]
    if other is None or not is_coarse:
        return null
    # A gap can also be the one below many strong sources.
    return _silent(null, side.cov / unit / unit.T, other)[0]


def _silent(basis: Array, cov: Array, other: Array) -> tuple[Array, Array]:
    """Return the filters of a basis on which one side is silent, and the others."""
    floor = _SILENT * min(np.median(np.diag(side)) for side in (cov, other))
    power, vectors = np.linalg.eigh(basis.T @ cov @ basis)
    turned = basis @ vectors
    silent = power < _SILENT * np.maximum(np.sum(turned * (other @ turned), 0), floor)
    return turned[:, silent], turned[:, ~silent]


def _within(basis: Array, mask: Array) -> Array:
    """Return the directions of an orthonormal basis that lie on some channels."""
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
        shared, data_only = _silent(data_null, noise_cov, data_cov)
        return shared, noise_null, data_only
    if not data_null.size:
        return *_silent(noise_null, data_cov, noise_cov), data_null
    left, cosines, right = np.linalg.svd(noise_null.T @ data_null)
    n_shared = int(np.sum(cosines > _SHARED_COSINE))
    turned = noise_null @ left
    return turned[:, :n_shared], turned[:, n_shared:], data_null @ right[n_shared:].T


def _explanations(null: Array, suspects: list[Array], intact_cov: Array) -> list[Array]:
    """List the sets of patterns whose removal would leave this null space."""
    options, n_lost = [], null.shape[1]
    for known in [null[:, :0], *suspects]:
        if known.shape[1] > n_lost:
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
                second = np.abs(rest[:, 0]).argsort()[-2:-1]
                guesses.append(np.eye(len(null))[:, second])
            guesses.append(intact_cov @ rest)  # uncorrelated components: ICA
        options += [np.hstack([known, guess]) for guess in guesses]
    options = [split_space(option, 1e-12)[0] for option in options]
    # Patterns that miss a part of the null space would leave it among the filters.
    return [x for x in options if np.linalg.matrix_rank(null.T @ x, 1e-4) == n_lost]


def _dependent_channels(null: Array) -> Array:
    """Return the patterns of the single channels that weigh most in a null space."""
    pivots = scipy.linalg.qr(null.T, mode="r", pivoting=True)[1]
    return np.eye(len(null))[:, pivots[: null.shape[1]]]


def _best(
    options: list[Array], removed: Array, data: Moments, noise: Array, refit: bool
) -> Array:
    """Return the patterns whose removal leaves the fewest eigenvalues off the bulk.

    With ``refit``, a diagonal noise is fitted to the data for each option. Variances
    that strong sources have inflated would suit none.
    """

    def misfit(patterns: Array) -> float:
        basis = split_space(np.hstack([removed, patterns]))[1]
        if not basis.size:
            return np.inf
        fitted = noise
        if refit:
            fitted = np.diag(regressed_variances(data, np.diag(noise), basis)[0])
        filters = linalg.whitener(fitted, basis)
        errors = linalg.bulk_errors(np.linalg.eigvalsh(filters @ data.cov @ filters.T))
        # Fewer dimensions give a narrower bulk anyway, so each must earn its removal.
        return float(errors.sum() + patterns.shape[1] * 2 * errors.mean())

    return min(options, key=misfit)
