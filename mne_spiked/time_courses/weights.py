"""Weigh atoms so that no frequency and no moment has more than its say.

An atom is weighed alike in all channels. That changes no source's pattern, and so not
their number, but drift, mains, blinks and glitches all stop leading. These are Huber's
weights for a scatter matrix (Maronna 1976), with a level for each frequency.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ..data.atoms import atom_covariance, filter_atoms
from ..linalg import Array
from .edge import LIKELY, Detection, NoiseModel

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
_N_STRETCHES = 8
# Standard errors of the difference between two recordings. Below the threshold, most
# of a component's swings are the noise's own, and would move the threshold too.
_DOWN, _UP = 2.0, 1.0


class Evened(NamedTuple):
    """A recording's atoms, shape (K, n_frames, n_freqs), and their weights."""

    atoms: Array
    #: Shape (n_frames, n_freqs). At most 1, which most atoms have.
    weights: Array
    #: How many atoms of equal power they are worth.
    n_effective: float

    def covariance(self) -> Array:
        """Return the weighted covariance."""
        return atom_covariance(self.atoms, self.weights)


def even_out(
    atoms: Array,
    filters: Array | None = None,
    prior: Array | None = None,
    n_prior: float = 0,
    *,
    gently: bool = False,
) -> Evened:
    """Turn down the atoms that are loud, by their Mahalanobis length.

    The outputs of ``filters``, (n_filters, K), set the weights. ``prior`` is a noise
    covariance that shares in the metric as ``n_prior`` atoms would. ``gently`` spares
    the frequencies below the mean power, for comparison with an unweighted covariance.
    """
    filters = np.eye(len(atoms)) if filters is None else filters
    n_dims, n_atoms, n_freqs = len(filters), atoms[0].size, atoms.shape[2]
    # A single atom may add a quarter of the bulk's own width to an eigenvalue.
    cap = max(np.sqrt(n_atoms / n_dims) / 4, 1.5)
    enough = max(_ENOUGH_A_DIM * n_dims, _ENOUGH, 4 * n_freqs)
    some = np.ascontiguousarray(atoms[:, :: max(n_atoms // enough, 1)])
    lengths = _lengths(filters, some)
    for step in range(_N_STEPS, 0, -1):
        cov = atom_covariance(some, _weights(lengths, cap, gently))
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
    return Evened(atoms, weights, n_atoms * min(float(evenness), 1))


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


class AtomTest(NamedTuple):
    """A test of the atoms under one set of weights."""

    detection: Detection
    #: The eigenvalues of the weighted atoms over the noise, and their filters as rows.
    values: Array
    filters: Array
    evened: Evened
    model: NoiseModel


def reweighed(test: Callable[[Array], AtomTest], n_dims: int) -> AtomTest:
    """Test, and again with weights that the sources found so far have no say in.

    Atoms that hold a strong source are turned down, and with them any weak source of
    the same frequencies or moments. ``test`` takes the filters that set the weights.
    """
    first = test(np.eye(n_dims))
    if not 0 < (count := first.detection.n_above) < n_dims - 1:
        return first
    return test(first.filters[count:])


def plausible_counts(tested: AtomTest) -> range:
    """Return the counts that another recording of this kind and length would give.

    Each component's power is compared between stretches of the recording, which shows
    by how much its eigenvalue would differ.
    """
    found, (atoms, weights, n_effective) = tested.detection, tested.evened
    count, n_frames = found.n_above, len(weights)
    stretches = np.array_split(np.arange(n_frames), min(_N_STRETCHES, n_frames))
    # Far below the count, no component could pass.
    leading = slice(2 * count + _N_STRETCHES)
    values = tested.values[leading]
    outputs = filter_atoms(tested.filters[leading], atoms)
    frames = np.einsum("kft,kft,ft->fk", outputs, outputs, weights, dtype=float)
    power = np.array([frames[part].mean(axis=0) for part in stretches])
    power /= power.mean(axis=0) + 1e-300
    variance = 2 * power.var(axis=0) / max(len(power) - 1, 1)
    # The threshold already allows for the chance that steady noise has.
    unsteady = np.maximum(variance - 4 / n_effective, 0)
    lowest = values * np.exp(-_DOWN * np.sqrt(variance))
    highest = values * np.exp(_UP * np.sqrt(unsteady))
    fewest = int(np.sum(lowest[:count] > found.threshold))
    may_pass = (highest > found.threshold) | (found.p_values[leading] < LIKELY)
    most = min(count + int(may_pass[count:].sum()), len(tested.values) - 1)
    return range(fewest, most + 1)
