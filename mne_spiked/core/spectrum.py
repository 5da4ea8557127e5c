"""The spectrum of the noise beneath the sources, from the data themselves.

Projecting a recording's own leading components out of it also removes the noise's
strongest frequencies, and the count then runs away. Here each frequency is cleaned
with components found at *other* frequencies. Noise is independent between
frequencies and is left as it is; a source has one pattern at all of them and goes.
"""

import numpy as np
from scipy import ndimage

from .edge import Spectrum
from .linalg import Array
from .moments import Baseline, Coefficients, Moments

_N_FOLDS = 5
# A line occupies at most two columns, so a median over five ignores it.
_MEDIAN_WIDTH = 5
_MEDIAN_VARIANCE = 0.29
# Brownian noise falls with slope -2; the margin is for the error of the fit.
_STEEPEST_SLOPE = -2.5


def noise_power(moments: Moments, values: Array) -> Array:
    """Estimate the noise's power at each of a recording's cosine columns.

    Parameters
    ----------
    moments : Moments
        The recording.
    values : array, shape (K, n_columns)
        Its coefficients after any spatial filtering.

    Returns
    -------
    array, shape (n_columns,)
        The power, with mean 1 over all frequencies.
    """
    _, column_freqs, counts = moments.coefficients
    n_removed = len(values) // 2
    residual = _cross_validated_power(values, n_removed)
    freqs, index, n_columns = np.unique(
        column_freqs, return_inverse=True, return_counts=True
    )
    power = np.bincount(index, residual) / n_columns
    if not power.max() > 0:
        return np.ones(len(counts))
    power = np.maximum(power, 1e-20 * power.max())
    variance = 2 / ((len(values) - n_removed) * n_columns)

    first = int(freqs[0] == 0)
    # A narrow pass band is itself a line, and has to stay.
    if moments.band_fraction * (len(freqs) - first) >= _MEDIAN_WIDTH:
        power[first:] = _without_lines(freqs[first:], power[first:], variance[first:])
        if moments.baseline is not None:
            power[0] = _mean_power(freqs[1:], power, variance[0], moments.baseline)
    sampling = _MEDIAN_VARIANCE * float(np.average(variance[index], weights=counts))
    return _without_scatter(power[index], counts, sampling)


def spectrum_of(power: Array, coefficients: Coefficients, n_free: float) -> Spectrum:
    """Summarise `noise_power` for the noise model."""
    return Spectrum.binned(n_free, power, coefficients.counts)


def _cross_validated_power(values: Array, n_removed: int) -> Array:
    """Return each column's power outside the other folds' leading components."""
    n_kept = len(values) - n_removed
    folds = [np.ascontiguousarray(values[:, k::_N_FOLDS]) for k in range(_N_FOLDS)]
    scatters = [fold @ fold.T for fold in folds]
    power = np.empty(values.shape[1])
    for k, fold in enumerate(folds):
        others = sum(scatters[:k] + scatters[k + 1 :], np.zeros_like(scatters[k]))
        residual = np.linalg.eigh(others)[1][:, :n_kept].T @ fold
        power[k::_N_FOLDS] = np.einsum("kt,kt->t", residual, residual) / n_kept
    return power


def _extrapolate(freqs: Array, power: Array, to: Array) -> Array:
    """Continue the lowest frequencies' power law downward."""
    x, y = np.log(freqs[:4]), np.log(power[:4])
    centred = x - x.mean()
    slope = np.clip(centred @ y / (centred @ centred), _STEEPEST_SLOPE, 0)
    return np.exp(y.mean() + slope * (np.log(to) - x.mean()))


def _unless_outlier(observed: float, predicted: float, variance: float) -> float:
    """Keep an observed power unless it is too far above its prediction to be noise."""
    # Three standard deviations; an extrapolation errs about as much as a column.
    slack = max(np.exp(3 * np.sqrt(2 * variance)), 2.0)
    return observed if observed < slack * predicted else predicted


def _without_lines(freqs: Array, power: Array, variance: Array) -> Array:
    """Remove spectral lines, which are sources that no other frequency reveals."""
    smooth = ndimage.median_filter(power, _MEDIAN_WIDTH, mode="mirror")
    # A median would flatten the top of a steep spectrum, which sets the edge.
    for k in reversed(range(_MEDIAN_WIDTH // 2)):
        predicted = _extrapolate(freqs[k + 1 :], smooth[k + 1 :], freqs[k])
        smooth[k] = _unless_outlier(power[k], float(predicted), variance[k])
    return smooth


def _mean_power(
    freqs: Array, power: Array, variance: float, baseline: Baseline
) -> float:
    """Return the noise power of the window's mean less the baseline's."""
    n_times = 1 / (2 * freqs[0])
    n_points = int(min(4 * (n_times + baseline.n_samples + abs(baseline.lag)), 1e5))
    f = (np.arange(n_points) + 0.5) / (2 * n_points)
    density = np.interp(f, freqs, power[1:])
    density[f < freqs[0]] = _extrapolate(freqs, power[1:], f[f < freqs[0]])
    window, base = (np.sinc(f * n) / np.sinc(f) for n in (n_times, baseline.n_samples))
    gain = window**2 + base**2 - 2 * window * base * np.cos(2 * np.pi * f * baseline.lag)
    predicted = n_times * float(np.mean(density * gain))
    # Drift moves the mean and the first cosine together, so their powers add.
    return _unless_outlier(power[0], predicted, variance) + max(power[1] - power[2], 0)


def _without_scatter(power: Array, counts: Array, sampling: float) -> Array:
    """Narrow the powers' spread by the part that is their own sampling variance."""
    power = power / np.average(power, weights=counts)
    spread = np.average(power**2, weights=counts) - 1
    true_spread = max((1 + spread) / (1 + sampling) - 1, 0)
    power = power ** np.sqrt(true_spread / max(spread, 1e-12))
    return power / np.average(power, weights=counts)
