r"""How much of a residual one field explains by chance.

Whitened noise has no preferred direction in space, whatever its level and its
spectrum. Given the residual's squared singular values :math:`w_i`, a fixed unit field
therefore explains :math:`\sum_i w_i z_i^2 / \sum_{i \le K} z_i^2`, with independent
normal :math:`z_i`. Its tail comes from the saddlepoint approximation for a ratio of
quadratic forms (Lieberman 1994), in Barndorff-Nielsen's form.
"""

import numpy as np
import scipy

from ..linalg import Array


def log_p_value(gain: float, weights: Array, n_dims: float) -> float:
    """Return the log of the chance that a fixed field explains more than ``gain``."""
    terms = np.r_[weights - gain, -gain]
    counts = np.r_[np.ones(len(weights)), max(n_dims - len(weights), 0)]
    if terms.max() <= 0:
        return -np.inf
    terms /= terms.max()
    # Near the mean the formula is 0 / 0, and no test is decided there.
    if terms @ counts > -0.01 * np.sqrt(terms**2 @ counts):
        return float(np.log(0.5))
    # The saddlepoint is (1 - exp(x)) / 2, so that it can come very near its pole.
    x = scipy.optimize.brentq(
        lambda x: counts @ (terms / (1 - terms + np.exp(x) * terms)), -300, 0, xtol=1e-4
    )
    factors = 1 - terms + np.exp(x) * terms
    root = np.sqrt(counts @ np.log(factors))
    score = -np.expm1(x) * np.sqrt(counts @ (terms / factors) ** 2 / 2)
    return float(scipy.special.log_ndtr(-root - np.log(score / root) / root))


def critical_gain(p_value: float, weights: Array, n_dims: float) -> float:
    """Return the gain that a fixed field exceeds with probability ``p_value``."""
    most = float(weights.max(initial=0))
    if most <= 0:
        return 0.0

    def excess(share: float) -> float:
        return log_p_value(share, weights / most, n_dims) - np.log(min(p_value, 0.4))

    if excess(1 - 1e-9) > 0:
        return most
    return most * scipy.optimize.brentq(excess, 0, 1 - 1e-9, rtol=2e-3)
