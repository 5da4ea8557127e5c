"""Fit the size of EEG against MEG, which hangs on a skull that nobody has measured.

If it is wrong, no dipole fits both, and more are added to make up for it. One factor on
the EEG's lead field stands for the conductivities (Fuchs and others 1998).
"""

import numpy as np

from ..linalg import Array
from .fit import Fit

_FACTORS = 2 ** np.linspace(-2, 2, 33)
# A factor must gain this share of the fitted energy, and this many variances of noise.
_WORTHWHILE, _SIGNIFICANT = 0.01, 10.0


def best_factor(fit: Fit, eeg_part: Array) -> float:
    """Return the factor on the EEG's fields that fits clearly best, or else 1.

    ``eeg_part``, of shape (K, K), takes a whitened field to what the EEG gave to it.
    """
    if not fit.sources:
        return 1.0
    # The moments must be free to turn, since they were bent to suit the old factor.
    fields = np.vstack([s.audible @ s.lead[0] for s in fit.sources]).T
    of_eeg = eeg_part @ fields

    def fitted(factor: float) -> float:
        basis = np.linalg.qr(fields + (factor - 1) * of_eeg)[0]
        return float(np.sum((basis.T @ fit.data) ** 2))

    best = max(_FACTORS, key=fitted)
    variance = np.linalg.norm(fit.residual, 2) ** 2 / len(fit.data)
    least = max(_WORTHWHILE * fitted(1), _SIGNIFICANT * variance)
    return float(best) if fitted(best) - fitted(1) > least else 1.0
