"""Small linear algebra shared by the core."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# Below this size, a product no longer outruns NumPy's inverse.
_SMALLEST_HALF = 12


def eigh_descending(matrix: Array) -> tuple[Array, Array]:
    """Return a symmetric matrix's eigenvalues and eigenvectors, largest first."""
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], np.ascontiguousarray(vectors[:, ::-1])


def eigh_relative(matrix: Array, metric: Array) -> tuple[Array, Array]:
    """Solve ``matrix v = value metric v``, smallest first, with ``v.T metric v = 1``.

    SciPy does this too, but on a BLAS of its own, whose idle threads then slow NumPy's.
    """
    inverse_root = np.linalg.inv(np.linalg.cholesky(metric))
    values, vectors = np.linalg.eigh(inverse_root @ matrix @ inverse_root.T)
    return values, inverse_root.T @ vectors


def inverse_of_positive(matrices: Array, conditions: Array) -> Array:
    """Invert a stack of positive definite matrices of roughly known conditions.

    NumPy's inverse is in double precision and ignores symmetry. Schur complements need
    only products, and take a quarter of the time. Their error grows with the square of
    the condition, so the hard matrices are still left to NumPy.
    """
    is_easy = conditions**2 * np.finfo(matrices.dtype).eps < 1e-4
    if is_easy.all():
        return _by_halves(matrices)
    inverse = np.empty_like(matrices)
    inverse[is_easy] = _by_halves(matrices[is_easy])
    inverse[~is_easy] = np.linalg.inv(matrices[~is_easy])
    return inverse


def _by_halves(matrices: Array) -> Array:
    half = matrices.shape[1] // 2
    if half < _SMALLEST_HALF:
        return np.linalg.inv(matrices)
    corner, inverse = matrices[:, half:, :half], np.empty_like(matrices)
    upper = _by_halves(matrices[:, :half, :half])
    slopes = corner @ upper
    complement = matrices[:, half:, half:] - slopes @ corner.swapaxes(1, 2)
    inverse[:, half:, half:] = lower = _by_halves(complement)
    inverse[:, half:, :half] = cross = -lower @ slopes
    inverse[:, :half, half:] = cross.swapaxes(1, 2)
    inverse[:, :half, :half] = upper - slopes.swapaxes(1, 2) @ cross
    return inverse


def correlation(cov: Array) -> tuple[Array, Array]:
    """Return the correlation matrix and the standard deviations that scale it."""
    std = np.sqrt(np.maximum(np.diag(cov), 0))
    std = np.where(std > 0, std, 1.0)
    return cov / np.outer(std, std), std


def is_diagonal(cov: Array) -> bool:
    """Say whether a covariance holds no correlations."""
    return bool(np.count_nonzero(cov) <= len(cov))


def split_space(vectors: Array, tolerance: float = 1e-6) -> tuple[Array, Array]:
    """Return orthonormal bases of the columns' span and of its complement."""
    norms = np.linalg.norm(vectors, axis=0)
    vectors = vectors[:, norms > 0] / norms[norms > 0]
    if not vectors.size:
        return vectors, np.eye(len(vectors))
    basis, singular, _ = np.linalg.svd(vectors)
    rank = int(np.sum(singular > tolerance * singular[0]))
    return basis[:, :rank], basis[:, rank:]


def whitener(noise: Array, basis: Array) -> Array:
    """Return Theorem 1's whitener within the filters that ``basis`` spans.

    Parameters
    ----------
    noise : array, shape (n_channels, n_channels)
        The noise covariance.
    basis : array, shape (n_channels, K)
        Spatial filters, as columns.

    Returns
    -------
    array, shape (K, n_channels)
        ``W`` with ``W @ noise @ W.T`` the identity.
    """
    values, vectors = eigh_descending(basis.T @ noise @ basis)
    values = np.maximum(values, values[0] * np.finfo(float).eps)
    return (basis @ (vectors / np.sqrt(values))).T
