"""Find the dimensions that a recording has all but lost.

Gel between two electrodes leaves a trace of their difference, and rounding a trace of
what a new reference removed. Whitening would make that trace the clearest thing in the
data. Made exactly empty, such a dimension is lost rank like any other.
"""

from dataclasses import replace

import numpy as np

from ..linalg import Array, correlation, split_space
from ..moments import Moments
from .factors import n_independent
from .subspace import numerical_rank

# Neighbouring eigenvalues of real noise differ by a few tenths. A bridge that leaves a
# tenth of the difference, as the weakest that matters does, opens a gap of about ten.
_GAP = 6.0
# With fewer samples for each dimension, the least eigenvalues fall off by themselves.
_ENOUGH = 3


def nearly_empty(side: Moments, mask: Array, projected: Array) -> Array:
    """Return orthonormal filters on some channels whose output is next to nothing.

    The channels in ``mask`` are of one type, and ``projected`` has the patterns that
    are removed anyway. The gap must show both in the channels' own units and in their
    correlations: a channel of low gain opens only the first, and a strong source on a
    few channels only the second.
    """
    found, side = np.zeros((len(mask), 0)), side.pick(mask)
    free = split_space(projected[mask])[1]
    cov, n_samples = side.cov, n_independent(side)
    if side.segments:
        # From one sample to the next, drift and blinks hide no sensor's own noise.
        steps = np.hstack([np.diff(segment) for segment in side.segments])
        cov, n_samples = steps @ steps.T, steps.shape[1] * side.band_fraction
    if free.shape[1] < 4 or not _ENOUGH * len(free) < n_samples < np.inf:
        return found
    n_empty = free.shape[1] - numerical_rank(_scaled(side.cov, free)[::-1], side)
    scaled, (values, vectors) = _scaled(cov, free), np.linalg.eigh(free.T @ cov @ free)
    lowest = slice(n_empty, len(values) // 4 + 1)
    is_gap = np.all(
        [x[lowest][1:] > _GAP * x[lowest][:-1] for x in (scaled, values)], 0
    )
    if is_gap.any():
        found = np.zeros((len(mask), np.flatnonzero(is_gap)[-1] + 1))
        found[mask] = free @ vectors[:, n_empty : n_empty + found.shape[1]]
    return found


def _scaled(cov: Array, free: Array) -> Array:
    """Return the correlations' eigenvalues within some filters, smallest first."""
    corr, std = correlation(cov)
    inner = np.linalg.qr(free * std[:, None])[0]
    return np.linalg.eigvalsh(inner.T @ corr @ inner)


def emptied(side: Moments, filters: Array) -> Moments:
    """Return the moments with no output at all on some orthonormal filters."""
    if not filters.size:
        return side
    keep = np.eye(len(filters)) - filters @ filters.T
    return replace(side, cov=keep @ side.cov @ keep)
