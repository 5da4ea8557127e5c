"""Small linear algebra shared by the core."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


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
