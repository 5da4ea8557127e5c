"""The spectrum of the noise beneath the sources, from the data themselves.

Projecting a recording's own leading components out of it also removes the noise's
strongest frequencies, and the count then runs away. Here each frequency is cleaned
with components found at *other* frequencies. Noise is independent between
frequencies and is left as it is; a source has one pattern at all of them and goes.
"""

import numpy as np
import scipy

from ..data.moments import Baseline, Moments
from ..linalg import Array
from .edge import STOP_BAND

_N_FOLDS = 5
# A spectrum of less variance than this has no slow and fast components.
_FLAT = 0.05
# Standard errors by which those two halves must differ.
_UNEQUAL = 3.0
# A line occupies at most two columns, so a median over five ignores it.
_MEDIAN_WIDTH = 5
# The variance of a median, over that of a mean.
_MEDIAN_VARIANCE = 1.45
# Brownian noise falls with slope -2; the margin is for the error of the fit.
_STEEPEST_SLOPE = -2.5
# Eigenvalues below this share of the largest have too few digits to be ranked.
_ROUNDING = 1e-11


def noise_power(moments: Moments, values: Array, *, slow_half: bool = False) -> Array:
    """Estimate the noise's power at each of a recording's cosine columns.

    ``values``, (K, n_columns), are those after any spatial filters. The result has the
    mean 1. With ``slow_half``, it is that of the more coloured half of the components.
    """
    # No more than the other folds span, or the choice among the rest is arbitrary.
    n_removed = min(values.shape) // 2
    # Fewer columns than components leave some empty, and those need only be counted.
    if n_empty := max(len(values) - values.shape[1], 0):
        values = np.asarray(np.linalg.qr(values, mode="r"))
    folds = [np.ascontiguousarray(values[:, k::_N_FOLDS]) for k in range(_N_FOLDS)]
    scatters = [fold @ fold.T for fold in folds]
    axes = [np.linalg.eigh(others) for others in _of_other_folds(scatters)]
    # Filtered data can span fewer still, and rounding would choose among the rest.
    for variances, _ in axes:
        n_removed = min(n_removed, int(np.sum(variances > _ROUNDING * variances[-1])))
    kept = [vectors[:, : len(values) - n_removed] for _, vectors in axes]
    n_kept = kept[0].shape[1] + n_empty
    power = _smoothed(moments, _held_out_power(folds, kept), n_kept)
    if not slow_half or n_kept < 4 or power.var() < _FLAT:
        return power

    # Where components differ in spectrum, the most coloured ones set the edge.
    counts = moments.coefficients.counts
    contrast = power - np.average(power**2, weights=counts)
    contrast = np.clip(contrast, None, -contrast.min())
    contrast -= np.average(contrast, weights=counts * power)
    tilted = [f * (contrast * counts)[k::_N_FOLDS] @ f.T for k, f in enumerate(folds)]
    halves = [
        _halves(basis, others, n_empty)
        for basis, others in zip(kept, _of_other_folds(tilted), strict=True)
    ]
    slow, fast = (_held_out_power(folds, [h[k] for h in halves]) for k in (0, 1))
    slow, fast = (p / np.average(p, weights=counts) for p in (slow, fast))
    terms = counts * contrast * (slow - fast)
    if terms.sum() <= _UNEQUAL * np.linalg.norm(terms):
        return power
    return _smoothed(moments, slow, n_kept // 2)


def _halves(basis: Array, tilt: Array, n_empty: int) -> list[Array]:
    """Return the half of a basis on which ``tilt`` is highest, and the lowest half."""
    values, vectors = np.linalg.eigh(basis.T @ tilt @ basis)
    places = np.arange(len(values)) + n_empty * (values > 0)
    values = np.sort(np.r_[values, np.zeros(n_empty)])
    lowest = (np.arange(len(values)) < len(values) // 2).astype(float)
    # Directions that few samples leave empty have no order, so they share their places.
    is_empty = np.abs(values) <= _ROUNDING * np.abs(tilt).max()
    halves = []
    for shares in (lowest[::-1].copy(), lowest):
        shares[is_empty] = shares[is_empty].sum() / max(is_empty.sum(), 1)
        own = shares[places]
        halves.append(basis @ (vectors * np.sqrt(own))[:, own > 0])
    return halves


def _smoothed(moments: Moments, residual: Array, n_components: int) -> Array:
    """Turn each column's mean power over some components into a spectrum."""
    _, column_freqs, counts = moments.coefficients
    freqs, index, n_columns = np.unique(
        column_freqs, return_inverse=True, return_counts=True
    )
    power = np.bincount(index, residual) / n_columns
    if not power.max() > 0:
        return np.ones(len(counts))
    power = np.maximum(power, 1e-20 * power.max())
    variance = 2 / (n_components * n_columns)

    first = int(freqs[0] == 0)
    # A narrow pass band is itself a line, and has to stay.
    n_passed = moments.band_fraction * (len(freqs) - first)
    widths = np.full(len(freqs), _MEDIAN_WIDTH)
    if n_passed >= _MEDIAN_WIDTH:
        # A median of an eighth of the frequency spans a line's skirts.
        room = np.minimum(np.arange(len(freqs) - first), 2 * n_passed) / 8
        widths[first:] *= 3 ** np.searchsorted(_MEDIAN_WIDTH * np.array([3, 9]), room)
        above_zero = (x[first:] for x in (freqs, power, variance, widths))
        power[first:] = _without_lines(*above_zero)
        if moments.baseline is not None:
            predicted = _mean_power(freqs[1:], power[1:], freqs[1], moments.baseline)
            power[0] = _unless_outlier(power[0], predicted, variance[0])
            power[:2] = _with_drift(power, freqs[1], moments.baseline)
    scatter = (_MEDIAN_VARIANCE * variance / widths)[index]
    sampling = np.average(scatter, weights=counts * power[index] ** 2)
    # Narrow the powers' spread by the part that is their own sampling variance.
    power = power[index] / np.average(power[index], weights=counts)
    spread = np.average(power**2, weights=counts) - 1
    true_spread = max((1 + spread) / (1 + sampling) - 1, 0)
    power = power ** np.sqrt(true_spread / max(spread, 1e-12))
    return power / np.average(power, weights=counts)


def pooled_power(
    data: Moments, power: Array, quiet: Moments, quiet_power: Array
) -> tuple[Array, float]:
    """Pool a window's noise power with that of a stretch that has no sources.

    A slow source that fills a short window's first columns looks like noise there,
    so the window's own estimate is believed only up to twice the other's. Also returns
    the variance that such noise has in the window, over that in the stretch.
    """
    freqs, quiet_freqs = data.coefficients.freqs, quiet.coefficients.freqs
    # Average over each column's own band, since the resolutions differ.
    half, quiet_half = freqs[freqs > 0][0] / 2, quiet_freqs[0] / 2
    bounds = np.r_[quiet_half, quiet_freqs + quiet_half]
    total = np.r_[0, np.cumsum(quiet_power)] * 2 * quiet_half
    low, high = (np.clip(freqs + side, *bounds[[0, -1]]) for side in (-half, half))
    covered = (freqs >= 0.9 * quiet_freqs[0]) & (high > low)
    other = np.diff(np.interp([low, high], bounds, total), axis=0)[0][covered]
    other /= (high - low)[covered]
    passed = other > STOP_BAND
    if not passed.any():
        return power, np.inf
    power = power / np.median(power[covered][passed] / other[passed])
    if data.baseline is not None and covered[1]:
        mean = _mean_power(quiet_freqs, quiet_power, freqs[1], data.baseline)
        other, covered[0] = np.r_[mean, other], True
        other[:2] = _with_drift(other, freqs[1], data.baseline)
    own = data.n_samples / (data.n_samples + quiet.n_samples)
    power[covered] = (1 - own) * other + own * np.minimum(power[covered], 2 * other)
    gain = float(np.average(power, weights=data.coefficients.counts))
    return power / gain, gain


def _of_other_folds(matrices: list[Array]) -> list[Array]:
    # Summed afresh: subtracting a fold with a huge source would cancel the digits.
    return [np.sum(matrices[:k] + matrices[k + 1 :], axis=0) for k in range(_N_FOLDS)]


def _held_out_power(folds: list[Array], bases: list[Array]) -> Array:
    """Return each column's power along its fold's basis. All bases have one size."""
    power = np.empty(sum(fold.shape[1] for fold in folds))
    for k, (fold, basis) in enumerate(zip(folds, bases, strict=True)):
        residual = basis.T @ fold
        power[k::_N_FOLDS] = np.einsum("kt,kt->t", residual, residual)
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


def _without_lines(freqs: Array, power: Array, variance: Array, widths: Array) -> Array:
    """Remove spectral lines, which are sources that no other frequency reveals."""
    smooth = np.empty_like(power)
    for width in np.unique(widths):
        median = scipy.ndimage.median_filter(power, width, mode="mirror")
        smooth[widths == width] = median[widths == width]
    # A median would flatten the top of a steep spectrum, which sets the edge.
    for k in reversed(range(_MEDIAN_WIDTH // 2)):
        predicted = _extrapolate(freqs[k + 1 :], smooth[k + 1 :], freqs[k])
        smooth[k] = _unless_outlier(power[k], float(predicted), variance[k])
    return smooth


def _mean_power(freqs: Array, power: Array, lowest: float, baseline: Baseline) -> float:
    """Predict the noise power of a window's mean less the baseline's.

    ``lowest`` is the window's first frequency, which gives its length.
    """
    n_times = 1 / (2 * lowest)
    n_points = int(min(4 * (n_times + baseline.n_samples + abs(baseline.lag)), 1e5))
    f = (np.arange(n_points) + 0.5) / (2 * n_points)
    density = np.interp(f, freqs, power)
    density[f < freqs[0]] = _extrapolate(freqs, power, f[f < freqs[0]])
    window, base = (np.sinc(f * n) / np.sinc(f) for n in (n_times, baseline.n_samples))
    phase = 2 * np.pi * f * baseline.lag
    gain = window**2 + base**2 - 2 * window * base * np.cos(phase)
    return baseline.weight * n_times * float(np.mean(density * gain))


def _with_drift(power: Array, lowest: float, baseline: Baseline) -> Array:
    """Return the powers of the mean and the first cosine, which drift couples."""
    # The squared correlation: 0 on a flat spectrum and 3/4 for Brownian noise. Only
    # the part of the drift since the baseline that falls within the window is shared.
    within = 1 / max(2 * lowest * abs(baseline.lag), 1)
    shared = within * max(1 - power[2] / power[1], 0) * power[0] * power[1]
    gap = power[0] - power[1]
    moved = np.sqrt(gap**2 / 4 + shared) - abs(gap) / 2
    return power[:2] + np.copysign(moved, gap) * np.array([1, -1])
