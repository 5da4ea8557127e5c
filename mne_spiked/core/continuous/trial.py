"""What both tests of continuous data return, and the steps that they share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..atoms import through
from ..bulk.edge import NoiseModel
from ..linalg import Array
from ..nulls.verdict import LIKELY, Detection
from .weights import Evened

_N_STRETCHES = 8
# Standard errors of the difference between two recordings. Below the threshold, most
# of a component's swings are the noise's own, and would move the threshold too.
_DOWN, _UP = 2.0, 1.0


class Trial(NamedTuple):
    """A test of the atoms under one set of weights.

    Attributes
    ----------
    detection : Detection
        The count and its threshold.
    values : array, shape (K,)
        The eigenvalues of the weighted atoms over their noise, largest first.
    filters : array, shape (K, K)
        Their filters, as rows, on the dimensions that were tested.
    evened : Evened
        The data's weights.
    model : NoiseModel
        The dimensions, and what the atoms of each side are worth.
    """

    detection: Detection
    values: Array
    filters: Array
    evened: Evened
    model: NoiseModel


def reweighed(test: Callable[[Array], Trial], n_dims: int) -> Trial:
    """Test, and again with weights that the sources found so far have no say in.

    Atoms that hold a strong source are turned down, and with them any weak source of
    the same frequencies or moments. ``test`` takes the filters that set the weights.
    """
    first = test(np.eye(n_dims))
    if not 0 < (count := first.detection.n_above) < n_dims - 1:
        return first
    return test(first.filters[count:])


def plausible(trial: Trial, atoms: Array) -> range:
    """Return the counts that another recording of this kind and length would give.

    Each component's power is compared between stretches of the recording, which shows
    by how much its eigenvalue would differ.
    """
    found, weights = trial.detection, trial.evened.weights
    count, n_frames = found.n_above, len(weights)
    stretches = np.array_split(np.arange(n_frames), min(_N_STRETCHES, n_frames))
    # Far below the count, no component could pass.
    leading = slice(2 * count + _N_STRETCHES)
    values, outputs = trial.values[leading], through(trial.filters[leading], atoms)
    frames = np.einsum("kft,kft,ft->fk", outputs, outputs, weights, dtype=float)
    power = np.array([frames[part].mean(axis=0) for part in stretches])
    power /= power.mean(axis=0) + 1e-300
    variance = 2 * power.var(axis=0) / max(len(power) - 1, 1)
    # The threshold already allows for the chance that steady noise has.
    unsteady = np.maximum(variance - 4 / trial.evened.n_effective, 0)
    lowest = values * np.exp(-_DOWN * np.sqrt(variance))
    highest = values * np.exp(_UP * np.sqrt(unsteady))
    fewest = int(np.sum(lowest[:count] > found.threshold))
    may_pass = (highest > found.threshold) | (found.p_values[leading] < LIKELY)
    most = min(count + int(may_pass[count:].sum()), len(trial.values) - 1)
    return range(fewest, most + 1)
