"""Algorithms 1 to 3 of Yao, Zhang, Bai and Eddy (arXiv 1707.04225), as published."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..linalg import Array

_T_DEGREES = 5
#: Draws with mean 0 and variance 1 for Step 2 of Algorithm 2.
DISTRIBUTIONS: dict[str, Callable[[np.random.Generator, tuple[int, int]], Array]] = {
    "gaussian": lambda rng, shape: rng.standard_normal(shape),
    "uniform": lambda rng, shape: rng.uniform(-np.sqrt(3), np.sqrt(3), shape),
    "t": lambda rng, shape: (
        rng.standard_t(_T_DEGREES, shape) * np.sqrt(1 - 2 / _T_DEGREES)
    ),
}
#: The power of K in the normalisation phi(K) R / ||R||.
NORMALIZATIONS = {"1": 0, "K": 1, "K^2": 2}


class NoSpikesError(ValueError):
    """Algorithm 3 found no gap; the paper has no answer "0"."""

    def __str__(self) -> str:
        return (
            "The spiked eigenvalues model cannot be employed: no gap between "
            "eigenvalues reaches epsilon_0 / 2, and the paper's algorithm has no "
            'answer "0". Use the default method="spe", which has.'
        )


class Grouping(NamedTuple):
    """One step of Algorithm 2."""

    epsilon: float
    sizes: list[int]
    levels: Array
    discrepancy: float


def bulk_threshold(eigenvalues: Array, epsilon_0: float) -> float:
    """Climb from the smallest eigenvalue to a gap of epsilon_0 / 2 (Algorithm 3)."""
    gaps = np.flatnonzero(-np.diff(eigenvalues) >= epsilon_0 / 2)
    if not gaps.size:
        raise NoSpikesError
    return float(eigenvalues[gaps[-1] + 1])


def group_by_radius(spikes: Array, epsilon: float) -> list[int]:
    """Return the sizes of the sets J_l: all within epsilon of the largest left."""
    sizes: list[int] = []
    while (start := sum(sizes)) < len(spikes):
        sizes.append(int(np.sum(spikes[start] - spikes[start:] <= epsilon)))
    return sizes


def population_level(eigenvalues: Array, mean: float, n_samples: float) -> float:
    """Return Theorem 3's estimate for a group's mean, with epsilon' 1% of the top."""
    apart = eigenvalues[np.abs(eigenvalues - mean) > 0.01 * eigenvalues[0]]
    ratio = len(eigenvalues) / n_samples
    s = (ratio - 1) / mean + np.sum(1 / (apart - mean)) / n_samples
    # With K = T and nothing apart, the formula is 1 / 0.
    return float(-1 / s) if s else mean


def estimate(
    eigenvalues: Array,
    n_samples: float,
    rng: np.random.Generator,
    *,
    epsilon_0: float | None = None,
    epsilon_0_fraction: float | None = None,
    stop_fraction: float | None = None,
    n_draws: int,
    distribution: str,
) -> tuple[float, list[Grouping]]:
    """Run Algorithm 1: return delta and Algorithm 2's steps, of which the least wins.

    ``epsilon_0`` is the grid's step, by default the smallest eigenvalue; or give it
    as a fraction of the largest. The grid ends at ``stop_fraction`` of the largest
    eigenvalue, by default at the range of the spikes.

    A discrepancy is the norm of the error of the draws' mean. The paper divides it by
    that of the data's mean, which is the same at every step, and zero for centred data.
    """
    if epsilon_0 is not None and epsilon_0_fraction is not None:
        raise ValueError("Give epsilon_0 or epsilon_0_fraction, not both.")
    if epsilon_0_fraction is not None:
        epsilon_0 = epsilon_0_fraction * eigenvalues[0]
    unit = float(eigenvalues[-1] if epsilon_0 is None else epsilon_0)
    delta = bulk_threshold(eigenvalues, unit)
    spikes, bulk = eigenvalues[eigenvalues > delta], eigenvalues[eigenvalues <= delta]
    last = np.ptp(spikes) if stop_fraction is None else stop_fraction * eigenvalues[0]
    step, steps = 1.0, []
    # The first epsilon past the last is still evaluated, as in Step 4.
    while (step - 1) * unit <= last:
        sizes = group_by_radius(spikes, step * unit)
        starts = np.cumsum([0, *sizes[:-1]])
        means = np.add.reduceat(spikes, starts) / sizes
        levels = np.array([population_level(eigenvalues, m, n_samples) for m in means])
        variances = np.r_[np.repeat(levels, sizes), np.full(len(bulk), bulk.mean())]
        draws = DISTRIBUTIONS[distribution](rng, (n_draws, len(variances)))
        error = draws.mean(axis=0) * np.sqrt(np.abs(variances))
        steps.append(Grouping(step * unit, sizes, levels, float(np.linalg.norm(error))))
        if len(sizes) == 1:
            break
        # The grid can have millions of steps; skip to where a group next grows.
        growth = np.min(-np.diff(spikes[starts]))
        step = max(np.ceil(growth / unit), step + 1, step * (1 + 1e-12))
    return delta, steps
