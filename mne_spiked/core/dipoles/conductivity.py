"""Fit the size of EEG against MEG, which hangs on a skull that nobody has measured.

If it is wrong, no dipole fits both, and more are added to make up for it. One factor on
the EEG's lead field stands for the conductivities (Fuchs and others 1998).
"""

import numpy as np

from ..linalg import Array
from .fit import Fit

_FACTORS = 2 ** np.linspace(-2, 2, 33)
# A factor must gain this share of the fitted energy, which is less than a dipole must,
# and this many variances of noise.
_WORTHWHILE, _SIGNIFICANT = 0.002, 10.0
# A dipole that adds less than this share is not trusted in choosing the factor.
_DOUBTFUL = 0.01


def best_factor(fits: list[Fit], eeg_part: Array) -> float:
    """Return the factor on the EEG's fields that fits clearly best, or else 1.

    ``fits`` are the rungs of a ladder from 1 up to its count.
    ``eeg_part``, of shape (K, K), takes a whitened field to what the EEG gave to it.
    """
    if not fits:
        return 1.0
    energies = np.array([_fitted(part, eeg_part) for part in fits])
    # The last dipoles may only be there to make up for the factor, and would hide it.
    prices = (1 + _DOUBTFUL) ** np.arange(len(fits))
    fitted = energies[np.argmax(energies.max(axis=1) / prices)]
    plain = fitted[_FACTORS == 1].item()
    variance = np.linalg.norm(fits[-1].residual, 2) ** 2 / len(eeg_part)
    least = max(_WORTHWHILE * plain, _SIGNIFICANT * variance)
    return float(_FACTORS[fitted.argmax()]) if fitted.max() - plain > least else 1.0


def _fitted(fit: Fit, eeg_part: Array) -> list[float]:
    """Return the energy that a fit's positions explain with each factor."""
    # The moments must be free to turn, since they were bent to suit the old factor.
    fields = np.vstack([d.visible @ d.lead[0] for d in fit.dipoles]).T
    of_eeg = eeg_part @ fields
    bases = (np.linalg.qr(fields + (factor - 1) * of_eeg)[0] for factor in _FACTORS)
    return [float(np.sum((basis.T @ fit.data) ** 2)) for basis in bases]
