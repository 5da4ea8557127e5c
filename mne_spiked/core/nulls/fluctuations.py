"""Recognise spikes that are one component's own noise.

The edge assumes that all components share one spectrum. Real noise has slow or
narrow-band components whose variance swings far more between two recordings. They
can be told from sources: a source adds to the broadband noise, whereas such a
component spent its unit of noise variance in its own band and lacks that floor. A
component without the floor must therefore pass a second test, on its own spectrum.
"""

import numpy as np
import scipy

from ..bulk.edge import STOP_BAND
from ..linalg import Array
from ..whitening.decomposition import Decomposition

_BAND_COLUMNS = 8
# Bonferroni's factor: the top component is the pick of several narrow ones.
_N_CANDIDATES = 10
# Squares of unit Gaussians, clipped at 3, have this mean and standard deviation.
_CLIP, _CLIPPED_MEAN, _CLIPPED_STD = 3.0, 0.858, 0.99
# The floor is missing if it is low by this share and this many standard errors.
_DEFICIT, _DEFICIT_ERRORS = 0.15, 2.5


def own_noise_p_value(
    whitened: Decomposition, component: int, n_spikes: int, level: float
) -> float:
    """Return the chance that noise of a component's own spectrum gives its variance.

    Zero if the component has the floor that the others have.
    """
    shared, counts = whitened.power, whitened.data.coefficients.counts
    assert shared is not None
    model, share = whitened.model, counts / counts.sum()
    bulk = whitened.eigenvalues[n_spikes:]
    nearness = 1 / np.maximum(whitened.eigenvalues[component] - bulk, 1e-12 * bulk[0])

    # A component is fitted to the samples, which raises its variance in the data and
    # lowers it in the noise. These two factors leave each column out of that fit.
    data_leverage = (
        nearness @ whitened.component_power[n_spikes:] / model.data.n_samples
    )
    own = whitened.component_power[component] / (1 + data_leverage) ** 2 / level
    w = min(nearness @ bulk / model.n_dims, model.edge_w)
    h = model.noise.invert(1 + w, model.noise_ratio)
    noise_kept = 1 / (1 + model.noise_ratio * h * shared) ** 2

    unit = 1 / (share @ (shared * noise_kept))
    # A short reference has too few samples of any slow component to vouch for it.
    if not whitened.reduced and _has_floor(own / unit, shared):
        return 0.0
    noise = _evenest_noise(own, shared, share, unit)
    noise /= share @ noise
    # A periodogram's mean square is three times its spectrum's.
    n_data = max(model.data.n_samples / (share @ noise**2 / 3), 1.0)
    n_noise = min(n_data * model.noise.n_samples / model.data.n_samples, 1e9)
    ratio = (share @ own) * (share @ (noise * noise_kept))
    return float(min(scipy.special.fdtrc(n_data, n_noise, ratio) * _N_CANDIDATES, 1.0))


def _has_floor(own: Array, shared: Array) -> bool:
    passed = shared > STOP_BAND
    floor = np.minimum(own[passed] / shared[passed], _CLIP).mean() / _CLIPPED_MEAN
    error = _CLIPPED_STD / _CLIPPED_MEAN / np.sqrt(passed.sum())
    return bool(floor > 1 - max(_DEFICIT, _DEFICIT_ERRORS * error))


def _evenest_noise(own: Array, shared: Array, share: Array, variance: float) -> Array:
    """Pour a variance into a spectrum, as close to the shared one as it allows."""
    # Bands widen with frequency.
    bands = (4 * np.log1p(np.arange(len(own)) / (4 * _BAND_COLUMNS))).astype(int)
    own_band, shared_band = (np.bincount(bands, share * p) for p in (own, shared))
    ratios = own_band / shared_band
    heights = np.sort(ratios)
    filled = np.minimum(own_band, heights[:, None] * shared_band).sum(axis=1)
    height = np.interp(variance, np.r_[0, filled], np.r_[0, heights])
    return own * (height / np.maximum(ratios, height))[bands]


def glitch_variances(whitened: Decomposition, n_spikes: int) -> Array:
    """Return the part of each spike that isolated outlying samples contribute.

    Heavy-tailed noise makes such samples; no field of the brain lasts just one.
    """
    energy = np.zeros(n_spikes)
    for segment in whitened.data.segments:
        squares = (whitened.filters[:n_spikes] @ segment) ** 2
        padded = np.pad(squares, [(0, 0), (1, 1)])
        isolated = squares > 4 * np.maximum(padded[:, :-2], padded[:, 2:])
        variance = np.median(squares, axis=1) / scipy.special.chdtri(1, 0.5)
        # Gaussian noise passes five deviations once in a million.
        outlying = squares > 25 * variance[:, None]
        energy += np.sum(squares, axis=1, where=isolated & outlying)
    return energy / whitened.data.n_free
