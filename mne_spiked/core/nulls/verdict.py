"""What every null returns."""

from dataclasses import dataclass

import numpy as np

from ..linalg import Array
from ..whitening.decomposition import Decomposition

#: A noise level outside this range means that the reference has another scale.
LEVEL_RANGE = (0.5, 2.0)


@dataclass(frozen=True)
class Detection:
    """The outcome of a test.

    Attributes
    ----------
    n_above : int
        How many eigenvalues are spikes.
    threshold : float
        The value that they exceed.
    p_values : array, shape (K,)
        The chance that noise alone reaches each eigenvalue.
    limit : float
        The weakest strength that leaves the bulk.
    level : float
        The noise's variance, in units of the reference.
    misfit : bool
        Whether the bulk was wider than the model's, and set the threshold itself.
    lowest_level : float
        The least level that the test assumed.
    """

    n_above: int
    threshold: float
    p_values: Array
    limit: float
    level: float
    misfit: bool = False
    lowest_level: float = 0.0


@dataclass(frozen=True)
class Spikes:
    """A test, the indices of the components that passed it, and the model it used."""

    detection: Detection
    components: Array
    whitened: Decomposition

    @property
    def set_aside(self) -> Array:
        """Components above the threshold that proved to be noise."""
        return np.setdiff1d(np.arange(self.detection.n_above), self.components)
