"""What every null returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg import Array
from ..whitening.decomposition import Decomposition

#: A noise level outside this range means that the reference has another scale.
LEVEL_RANGE = (0.5, 2.0)
#: A component whose p-value is below this may well pass in another recording.
LIKELY = 0.4


class Detection(NamedTuple):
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
    """

    n_above: int
    threshold: float
    p_values: Array
    limit: float
    level: float


@dataclass(frozen=True)
class Spikes:
    """A test, the indices of the components that passed it, and the model it used.

    A test of atoms has eigenvalues of its own in ``tested``, and its own range.
    ``misfit`` says that the noise reference does not fit the data's noise.
    """

    detection: Detection
    components: Array
    whitened: Decomposition
    tested: Array | None = None
    plausible: range | None = None
    misfit: bool = False

    @property
    def set_aside(self) -> Array:
        """Components above the threshold that proved to be noise."""
        n_above = self.detection.n_above if self.tested is None else 0
        return np.setdiff1d(np.arange(n_above), self.components)

    def near_threshold(self, alpha: float) -> range:
        """Return the counts that components near the threshold could make of it."""
        p_values, count = self.detection.p_values, len(self.components)
        n_sure = int(np.sum(p_values[self.components] < alpha / 10))
        n_likely = int(np.sum(p_values[self.detection.n_above :] < LIKELY))
        return range(n_sure, count + n_likely + 1)
