"""Scan for two dipoles at once, on a coarse part of the grid.

Two synchronous dipoles in opposite hemispheres look like one deep dipole between them.
A search that moves one dipole at a time starts there, and may never leave.
"""

import numpy as np

from ..linalg import Array
from .fit import Dipole, Fit
from .grid import Grid, rotating_gains

# About 2 cm apart in an adult's head, from where refinement finds the rest of the way.
_N_POINTS = 150
# Closer pairs mimic any field by cancelling, which is the trap itself. They are this
# share of all pairs: those within about 4 cm.
_TOO_CLOSE = 0.12
_N_COLUMNS = 2


def best_pair(grid: Grid, others: Fit) -> tuple[Dipole, ...]:
    """Return the two distant dipoles that explain most of what a fit leaves, if any."""
    positions = grid.space.positions
    points = np.random.default_rng(0).permutation(len(positions))[:_N_POINTS]
    first, second = np.triu_indices(len(points), 1)
    if not first.size:
        return ()
    gaps = np.linalg.norm(positions[points[first]] - positions[points[second]], axis=1)
    first, second = (k[gaps >= np.quantile(gaps, _TOO_CLOSE)] for k in (first, second))
    left, sizes, _ = np.linalg.svd(others.residual, full_matrices=False)
    target = (left * sizes)[:, :_N_COLUMNS].astype(np.float32)
    fields = _outside(grid.axes[points] @ grid.fields[points], others.basis)
    flat = fields.reshape(-1, len(target))
    overlaps = (flat @ flat.T).reshape(2 * fields.shape[:2])[second, :, first]
    seen = (flat @ target).reshape(*fields.shape[:2], -1)
    rest = seen[second] - overlaps @ seen[first]
    gains = np.sum(seen**2, axis=(1, 2))[first] + rotating_gains(rest, overlaps)
    pair = points[[first[gains.argmax()], second[gains.argmax()]]]

    both = (grid.axes[pair] @ grid.fields[pair]).reshape(-1, len(target)).T
    both = both - others.basis @ (others.basis.T @ both)
    courses = np.split(np.linalg.lstsq(both, target, rcond=1e-4)[0], 2)
    return tuple(
        Dipole.at(grid, positions[k], np.linalg.svd(c)[0].T[:1] @ grid.axes[k])
        for k, c in zip(pair, courses, strict=True)
    )


def _outside(fields: Array, basis: Array) -> Array:
    """Return each position's orthonormal fields, with a basis projected out."""
    flat, basis = fields.reshape(-1, len(basis)), basis.astype(np.float32)
    fields = (flat - flat @ basis @ basis.T).reshape(fields.shape)
    values, vectors = np.linalg.eigh(fields @ fields.swapaxes(1, 2))
    scales = 1 / np.sqrt(np.maximum(values, 1e-2))
    return (vectors * scales[:, None]).swapaxes(1, 2) @ fields
