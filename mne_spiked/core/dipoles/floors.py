"""What a scan finds in the recording's own noise, which a dipole must also exceed.

The rule takes whitened noise to have no preferred direction. A floor does not assume
it, and so holds where the whitener missed an artefact or had few samples.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy

from ..linalg import Array
from ..nulls.draws import DrawnNull
from .grid import Grid

#: Takes weights over time, shape (n_times, n_columns), and a false-alarm rate.
Floor: TypeAlias = Callable[[Array, float], float]

_N_FLIPS = 100
_BATCH = 20
_SHORTLIST = 32
# A baseline has so few samples that noise after it is often this many times stronger.
_UNLUCKY = 2.0


def no_floor(weights: Array, alpha: float) -> float:
    """Leave the decision to the rule."""
    return 0.0


def by_flips(grid: Grid, residuals: Array, rng: np.random.Generator) -> Floor:
    """Return the floor of averages in which the trials' signs are flipped at random.

    ``residuals`` are the whitened trials less their average, (n_trials, K, n_times).
    """
    signs = rng.choice([-1.0, 1.0], (_N_FLIPS, len(residuals)))
    signs[np.ptp(signs, axis=1) == 0, 0] *= -1
    signs -= signs.mean(axis=1, keepdims=True)
    signs /= np.linalg.norm(signs, axis=1, keepdims=True) * np.sqrt(len(residuals))
    known: dict[bytes, DrawnNull] = {}

    def floor(weights: Array, alpha: float) -> float:
        if (key := weights.tobytes()) not in known:
            flipped = np.tensordot(signs, residuals @ weights, 1).astype(np.float32)
            batches = np.split(flipped, _N_FLIPS // _BATCH)
            gains = [_best_gains(grid.sample, batch) for batch in batches]
            known[key] = DrawnNull(np.concatenate(gains).astype(float))
        return known[key].threshold(alpha)

    return floor


def by_baseline(held_out: list[tuple[Grid, Array]], n_times: int) -> Floor:
    """Return the floor of an average whose baseline is its only noise reference.

    ``held_out`` has each half of the baseline with a grid, both whitened by the other
    half. The floor follows the strongest dipole in any stretch of the window's length.
    """
    powers, lagged = [], np.zeros(n_times)
    for grid, samples in held_out:
        length = min(n_times, samples.shape[1])
        seen = grid.sample @ samples
        power = np.sum(seen**2, axis=1)
        running = np.cumsum(np.c_[0 * power[:, :1], power], axis=1)
        powers.append(np.max(running[:, length:] - running[:, :-length]) / length)
        products = np.tensordot(seen, seen, ((0, 1), (0, 1)))
        lagged[:length] += [np.trace(products, lag) for lag in range(length)]
    least = _UNLUCKY * float(np.sqrt(np.prod(powers)))
    lagged /= lagged[0] or 1

    def floor(weights: Array, alpha: float) -> float:
        return least * np.sum(weights * scipy.linalg.matmul_toeplitz(lagged, weights))

    return floor


def _best_gains(unit_fields: Array, averages: Array) -> Array:
    """Return what the best fixed dipole explains of each of a stack of averages."""
    flat = unit_fields.reshape(-1, unit_fields.shape[2]) @ averages
    seen = flat.reshape(len(averages), *unit_fields.shape[:2], -1)
    bounds = np.einsum("apit,apit->ap", seen, seen)
    best = np.argsort(bounds, axis=1)[:, -_SHORTLIST:]
    seen = np.take_along_axis(seen, best[..., None, None], axis=1)
    return np.linalg.eigvalsh(seen @ seen.swapaxes(2, 3))[..., -1].max(axis=1)
