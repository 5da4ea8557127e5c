"""The Tracy-Widom law of the largest eigenvalue of real matrices (beta = 1)."""

from functools import cache, lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..linalg import Array

_LOW, _HIGH = -7.0, 12.0


def _exact_survival(s: float, nodes: Array, weights: Array) -> float:
    """Evaluate 1 - det(I - Ai(x + y + s)) on x, y > 0 by Gauss quadrature."""
    # The kernel is negligible once its argument is 8 past max(s, 0).
    half = (max(-s, 0) + 8) / 2
    x, root = half * (nodes + 1), np.sqrt(half * weights)
    kernel = scipy.special.airy(s + x[:, None] + x)[0] * np.outer(root, root)
    return float(-np.expm1(np.log1p(-np.linalg.eigvalsh(kernel)).sum()))


@cache
def _spline() -> "scipy.interpolate.CubicSpline":
    """Interpolate log(-log(cdf)), which is smooth through both tails."""
    grid = np.linspace(_LOW, _HIGH, 39)
    quadrature = np.polynomial.legendre.leggauss(24)
    tail = np.array([_exact_survival(s, *quadrature) for s in grid])
    return scipy.interpolate.CubicSpline(grid, np.log(-np.log1p(-tail)))


def _log_hazard(s: ArrayLike) -> Array:
    """Return log(-log(cdf)), continued by each tail's leading order."""
    s = np.asarray(s, float)
    right, left = np.maximum(s, _HIGH), np.minimum(s, _LOW)
    return (
        _spline()(np.clip(s, _LOW, _HIGH))
        - 2 / 3 * (right**1.5 - _HIGH**1.5)
        - 0.75 * np.log(right / _HIGH)
        + 3 * np.log(left / _LOW)
    )


def survival(s: ArrayLike) -> Array:
    """Return the probability of exceeding ``s``."""
    return -np.expm1(-np.exp(_log_hazard(s)))


@lru_cache(maxsize=64)
def upper_quantile(alpha: float) -> float:
    """Return the value that is exceeded with probability ``alpha``."""
    target = np.log(-np.log1p(-alpha))
    return float(scipy.optimize.brentq(lambda s: _log_hazard(s) - target, -20, 120))
