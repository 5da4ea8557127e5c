"""Weigh atoms so that no frequency and no moment has more than its say.

An atom is weighed alike in all channels. That changes no source's pattern, and so not
their number, but drift, mains, blinks and glitches all stop leading. These are Huber's
weights for a scatter matrix (Maronna 1976), with a level for each frequency.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..atoms import covariance
from ..linalg import Array

_N_STEPS = 4
# The steps run on this many atoms for each dimension, or on a few thousand.
_ENOUGH_A_DIM, _ENOUGH = 8, 4096
# A median over this many frequencies follows the background, and ignores lines.
_SMOOTH = 9
# Frequencies this far below the loudest few lie in a stop band that the header does
# not name. They hold little but leakage, and must not set the usual level.
_STOP_BAND = 1e-3
# With fewer atoms for each dimension, a covariance needs a ridge to be inverted.
WELL_SAMPLED = 3


class Evened(NamedTuple):
    """The weights of a recording's atoms.

    Attributes
    ----------
    weights : array, shape (n_frames, n_freqs)
        At most 1, which most atoms have.
    n_effective : float
        How many atoms of equal power they are worth.
    kept : float
        The share of the power that the weights leave.
    """

    weights: Array
    n_effective: float
    kept: float


def even_out(
    atoms: Array,
    filters: Array | None = None,
    prior: Array | None = None,
    n_prior: float = 0,
    *,
    gently: bool = False,
) -> Evened:
    """Turn down the atoms that are loud, by their Mahalanobis length.

    Parameters
    ----------
    atoms : array, shape (K, n_frames, n_freqs)
        On filters whose outputs are of about one size.
    filters : array, shape (n_filters, K) | None
        Those whose outputs set the weights; by default all.
    prior : array, shape (K, K) | None
        The noise's covariance, which shares in the metric as ``n_prior`` atoms would.
    gently : bool
        Whether to spare the frequencies below the mean power, so that the result can
        still be compared with a covariance that was not weighted.
    """
    filters = np.eye(len(atoms)) if filters is None else filters
    n_dims, n_atoms, n_freqs = len(filters), atoms[0].size, atoms.shape[2]
    # A single atom may add a quarter of the bulk's own width to an eigenvalue.
    cap = max(np.sqrt(n_atoms / n_dims) / 4, 1.5)
    enough = max(_ENOUGH_A_DIM * n_dims, _ENOUGH, 4 * n_freqs)
    some = np.ascontiguousarray(atoms[:, :: max(n_atoms // enough, 1)])
    lengths = _lengths(filters, some)
    for step in range(_N_STEPS, 0, -1):
        cov = covariance(some, _weights(lengths, cap, gently))
        if prior is not None:
            cov += prior * n_prior / n_atoms
        values, vectors = np.linalg.eigh(filters @ cov @ filters.T)
        ridge = max(1 - (n_atoms + n_prior) / (WELL_SAMPLED * n_dims), 0)
        values = np.maximum(values, 1e-15 * values[-1] + 1e-300)
        values += ridge * np.median(values[-n_atoms:])
        whitener = (vectors / np.sqrt(values)).T @ filters
        lengths = _lengths(whitener, some if step > 1 else atoms)
    weights = _weights(lengths, cap, gently)
    power = weights * lengths + 1e-100
    # Gaussian atoms of one variance have E[d^2] = (1 + 2 / K) E[d]^2.
    evenness = (1 + 2 / n_dims) * power.mean() ** 2 / np.mean(power**2)
    kept = power.sum() / (lengths + 1e-100).sum()
    return Evened(weights, n_atoms * min(float(evenness), 1), float(kept))


def _lengths(whitener: Array, atoms: Array) -> Array:
    """Return each atom's squared length once it is whitened."""
    columns, whitener = atoms.reshape(len(atoms), -1), whitener.astype(np.float32)
    lengths = np.empty(columns.shape[1])
    for start in range(0, len(lengths), 4096):
        white = whitener @ columns[:, start : start + 4096]
        lengths[start : start + 4096] = np.einsum("kt,kt->t", white, white, dtype=float)
    return lengths.reshape(atoms.shape[1:])


def _weights(lengths: Array, cap: float, gently: bool) -> Array:
    levels = np.median(lengths, axis=0)
    # Only at the low end can the background itself rise to the last frequency.
    padded = np.pad(levels, (0, _SMOOTH // 2), "reflect")
    levels = scipy.ndimage.median_filter(padded, _SMOOTH, mode="nearest")[: len(levels)]
    # None is turned up: the quietest lie in a filter's slopes, and hold its leakage.
    top = np.sort(levels)[-min(_SMOOTH, len(levels) // 32 + 1)]
    passed = levels[levels >= _STOP_BAND * top]
    usual = passed.mean() if gently else np.median(passed)
    # Most frames of a simulation can be silent.
    usual = usual or lengths.mean() or 1.0
    return usual / np.maximum(np.maximum(levels, usual), lengths / cap)
