"""Small linear algebra that both counts use.

Throughout, K is the number of whitened dimensions, T the data's samples, N the
noise's samples, and frequencies are in cycles per sample.

Modules write ``import scipy``, whose subpackages then load on first use. That keeps
the import of this package quick.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# Enough for the largest eigenvalue of a bulk to a part in a thousand.
_LANCZOS_STEPS = 24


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

    ``basis`` has shape (n_channels, K). The result W has shape (K, n_channels), and
    ``W @ noise @ W.T`` is the identity.
    """
    values, vectors = eigh_descending(basis.T @ noise @ basis)
    values = np.maximum(values, values[0] * np.finfo(float).eps)
    return (basis @ (vectors / np.sqrt(values))).T


def largest_eigenvalues(matrices: Array) -> Array:
    """Run Lanczos on a stack at once; full decompositions cost ten times more.

    It starts from the first axis. A random start would meet the components with the
    signs that they happen to have, and those change with the order of the channels.
    """
    n_matrices, size, _ = matrices.shape
    if size <= 2 * _LANCZOS_STEPS:
        return np.linalg.eigvalsh(matrices)[:, -1].astype(float)
    vector = np.tile(np.eye(1, size), (n_matrices, 1))
    previous, norm = np.zeros_like(vector), np.zeros(n_matrices)
    tridiagonal = np.zeros((n_matrices, _LANCZOS_STEPS, _LANCZOS_STEPS))
    for step in range(_LANCZOS_STEPS):
        image = (matrices @ vector.astype(np.float32)[..., None])[..., 0]
        diagonal = np.einsum("ij,ij->i", image, vector)
        tridiagonal[:, step, step] = diagonal
        if step:
            tridiagonal[:, step, step - 1] = norm
        image = image - diagonal[:, None] * vector - norm[:, None] * previous
        norm = np.linalg.norm(image, axis=1)
        previous, vector = vector, image / np.maximum(norm, 1e-30)[:, None]
    return np.linalg.eigvalsh(tridiagonal)[:, -1]


def bulk_errors(values: Array) -> Array:
    """Return each eigenvalue's squared distance from the median, in the logarithm."""
    logs = np.log(np.maximum(values, 1e-16 * values.max()))
    # Capped, so that a source weighs no more than any other outlier.
    return np.minimum((logs - np.median(logs)) ** 2, 1)
