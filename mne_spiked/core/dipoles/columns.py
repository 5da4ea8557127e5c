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
# None is weighed below this share of the data's strongest time course, or a response
# that is far above the noise would be fitted by its faint details.
_LOWEST = 0.01


class Columns:
    """A weighted, orthogonal transform of the time axis.

    Parameters
    ----------
    data : array, shape (K, n_times)
        The whitened window.
    noise : array, shape (n_rows, n_times)
        ``noise.T @ noise`` is the noise's energy, as a matrix over time.
    """

    def __init__(self, data: Array, noise: Array) -> None:
        slow = cosines(noise)[:, :_N_SLOW]
        energies, courses = np.linalg.eigh(slow.T @ slow)
        ceiling = max(
            energies[max(len(energies) - 1 - _N_TEMPERED, 0)],
            _LOWEST * np.linalg.norm(cosines(data)[:, :_N_SLOW], 2) ** 2,
            np.finfo(float).tiny,
        )
        weights = np.sqrt(ceiling / np.maximum(energies, ceiling))
        self.is_tempered = bool(weights.min() < 1)
        self._slow = courses * weights

    def of(self, samples: Array) -> Array:
        """Return the columns of anything whose last axis is the window's time."""
        columns = cosines(samples)
        columns[..., :_N_SLOW] = columns[..., :_N_SLOW] @ self._slow
        return columns


def cosines(samples: Array) -> Array:
    """Return the orthonormal cosine transform along the last axis."""
    return scipy.fft.dct(samples, norm="ortho")
