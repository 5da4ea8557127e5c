"""The rules that the paper compares with. Eigenvalues are positive and descending."""

import numpy as np

from ..linalg import Array


def _tail_sums(values: Array) -> Array:
    return np.cumsum(values[::-1])[::-1]


def _misfit_and_parameters(eigenvalues: Array, n_samples: float) -> tuple[Array, Array]:
    """Return Wax and Kailath's negative log-likelihood and n (2 K - n), for each n.

    The first is ``-T (K - n) log(g / a)``, with g and a the geometric and arithmetic
    means of the K - n smallest eigenvalues (Wax and Kailath, 1985).
    """
    n = np.arange(len(eigenvalues))
    left = len(eigenvalues) - n
    log_ratio = _tail_sums(np.log(eigenvalues)) / left - np.log(
        _tail_sums(eigenvalues) / left
    )
    return -n_samples * left * log_ratio, n * (2 * len(eigenvalues) - n)


def aic(eigenvalues: Array, n_samples: float) -> int:
    """Return the count that minimises Akaike's information criterion."""
    misfit, n_parameters = _misfit_and_parameters(eigenvalues, n_samples)
    return int(np.argmin(2 * misfit + 2 * n_parameters))


def mdl(eigenvalues: Array, n_samples: float) -> int:
    """Return the count of minimum description length."""
    misfit, n_parameters = _misfit_and_parameters(eigenvalues, n_samples)
    return int(np.argmin(misfit + n_parameters * np.log(n_samples) / 2))


def eif(eigenvalues: Array, n_samples: float) -> int:
    """Return the count that minimises Malinowski's empirical indicator function.

    It is ``sqrt(s / T) / (K - n)^1.5``, with s the sum of the K - n least eigenvalues.
    """
    left = np.arange(len(eigenvalues), 0, -1)
    return int(np.argmin(np.sqrt(_tail_sums(eigenvalues) / n_samples) / left**1.5))


def pca(eigenvalues: Array, explained_variance: float) -> int:
    """Return the fewest components that explain a share of the variance."""
    explained = np.cumsum(eigenvalues)
    return int(np.searchsorted(explained, explained_variance * explained[-1])) + 1
