"""Recognise spikes that are one component's own noise.

The edge assumes that all components share one spectrum. Real noise has a few slow
or narrow-band components whose variance swings far more between two recordings.
They can be told from sources: a source adds to the broadband noise, whereas such a
component spent its unit of noise variance in its own band and lacks that floor.
"""

import numpy as np
from scipy import special

from .decomposition import Decomposition
from .linalg import Array

_BAND_COLUMNS = 8
# A component counts as narrow when it has under half of the noise's floor.
_MISSING_FLOOR = 2.0


def narrow_noise_p_value(whitened: Decomposition, component: int, level: float) -> float:
    """Return the chance that a narrow noise component swings to this eigenvalue.

    Zero if the component has the floor that the others have.
    """
    shared, counts = whitened.power, whitened.data.coefficients.counts
    assert shared is not None
    model = whitened.model
    unit = max(level, 1.0) * model.bulk_mean
    own = whitened.component_power[component] / unit
    share = counts / counts.sum()

    bands = _bands(len(own))
    own_band, shared_band = (np.bincount(bands, share * p) for p in (own, shared))
    if own_band.sum() <= 1:
        return 0.0
    # Pour one unit of noise into the component's spectrum, as evenly as it allows.
    ratios = np.sort(own_band / shared_band)
    filled = np.minimum(own_band, ratios[:, None] * shared_band).sum(axis=1)
    height = np.interp(1.0, np.r_[0, filled], np.r_[0, ratios])
    if height < _MISSING_FLOOR:
        return 0.0
    noise = own * np.minimum(1, height * shared_band / np.maximum(own_band, 1e-300))[bands]
    # A periodogram's mean square is three times its spectrum's.
    n_data = max(model.data.n_samples / (share @ noise**2 / 3), 1.0)
    n_noise = min(n_data * model.noise.n_samples / model.data.n_samples, 1e9)
    chance = special.fdtrc(n_data, n_noise, whitened.eigenvalues[component] / unit)
    return float(min(chance * model.n_dims, 1.0))


def _bands(n_columns: int) -> Array:
    """Label columns by bands that widen with frequency."""
    return (4 * np.log1p(np.arange(n_columns) / (4 * _BAND_COLUMNS))).astype(int)


def glitch_variance(whitened: Decomposition, component: int) -> float:
    """Return the part of an eigenvalue that isolated outlying samples contribute.

    Heavy-tailed noise makes such samples; no field of the brain lasts just one.
    """
    energy = 0.0
    for segment in whitened.data.segments:
        squares = (whitened.filters[component] @ segment) ** 2
        padded = np.r_[0, squares, 0]
        isolated = squares > 4 * np.maximum(padded[:-2], padded[2:])
        # Gaussian noise of this variance passes five deviations once in a million.
        outlying = squares > 25 * np.median(squares) / special.chdtri(1, 0.5)
        energy += squares[isolated & outlying].sum()
    return energy / whitened.data.n_free
