"""Turn a window's samples into columns whose noise is independent, and level them.

After a baseline correction, slow drift can be ten times stronger than any other part
of the noise. Plain least squares would give the first dipoles to it.
"""

import numpy as np
import scipy

from ..linalg import Array

# A cosine transform leaves the noise correlated only among the slowest columns.
_N_SLOW = 64
# The noise's strongest time courses are weighed down to the level of the next one.
_N_TEMPERED = 3
# A brief window has fewer courses than that, and the next would be a filter's leakage.
_LOWEST = 0.01


class Columns:
    """A weighted, orthogonal transform of the time axis.

    Parameters
    ----------
    noise : array, shape (n_slow, n_slow)
        The noise's `energy`.
    tempered : bool
        Whether to weigh its strongest time courses down.
    """

    def __init__(self, noise: Array, tempered: bool) -> None:
        energies, self._slow = np.linalg.eigh(noise)
        if tempered:
            ceiling = energies[max(len(energies) - 1 - _N_TEMPERED, 0)]
            ceiling = max(ceiling, _LOWEST * energies[-1], np.finfo(float).tiny)
            self._slow *= np.sqrt(ceiling / np.maximum(energies, ceiling))

    def of(self, samples: Array) -> Array:
        """Return the columns of anything whose last axis is the window's time."""
        columns = cosines(samples)
        columns[..., :_N_SLOW] = columns[..., :_N_SLOW] @ self._slow
        return columns


def energy(rows: Array) -> Array:
    """Return the energy of some time courses, as a matrix over the slow cosines."""
    slow = cosines(rows)[:, :_N_SLOW]
    return slow.T @ slow


def cosines(samples: Array) -> Array:
    """Return the orthonormal cosine transform along the last axis."""
    return scipy.fft.dct(samples, norm="ortho")
