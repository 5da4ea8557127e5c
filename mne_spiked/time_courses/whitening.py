"""Whiten the data by the noise and take the eigenvalues that every method reads."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from ..data import Prepared
from ..data.moments import Moments
from ..linalg import Array, correlation, eigh_descending, whitener
from .edge import NoiseModel, Spectrum
from .spectrum import noise_power, pooled_power

# A covariance from few samples inflates other noise by the bulk's mean. Beyond the
# first figure (N < 1.25 K) dimensions are given up, until the second (N = 2 K) holds.
_WORST_INFLATION, REDUCED_INFLATION = 5.0, 2.0
# No test is possible below the first; below the second, drift is tempered first.
_FEWEST_DIMS, _FEW_DIMS = 2, 16


class ShortNoiseError(ValueError):
    """The noise has too few independent samples for any test."""


@dataclass(frozen=True)
class Decomposition:
    """The eigenvalues of the whitened data, and what noise alone would give."""

    eigenvalues: Array
    #: Shape (K, n_channels). The output of each has the noise variance 1.
    filters: Array
    data: Moments
    model: NoiseModel
    #: Shape (n_channels, K), where the components are not the data's eigenvectors.
    fields: Array | None = None
    #: Whether dimensions were given up because the noise is short.
    reduced: bool = False
    #: The noise's power at the data's cosine columns, if they have any.
    power: Array | None = None
    #: The noise's level as a stretch without sources predicts it.
    outside_level: float = np.inf

    @cached_property
    def component_power(self) -> Array:
        """Each component's power at the data's cosine columns."""
        return (self.filters @ self.data.coefficients.values) ** 2

    @cached_property
    def overlap(self) -> Array:
        """The noise's mean power at each component's own frequencies.

        Removing a component uses up this many of the noise's samples.
        """
        if self.power is None:
            flat = self.model.data.n_samples / self.model.data.n_effective
            return np.full(len(self.eigenvalues), flat)
        counts = self.data.coefficients.counts
        total = np.maximum(self.component_power @ counts, np.finfo(float).tiny)
        return self.component_power @ (counts * self.power) / total

    def patterns(self, components: Array) -> Array:
        """Return the field of each component, shape (n_channels, n_components)."""
        if self.fields is not None:
            return self.fields[:, components]
        return self.data.cov @ self.filters[components].T / self.eigenvalues[components]


def components(cov: Array, white: Array) -> tuple[Array, Array]:
    """Return a covariance's eigenvalues under a whitener, and their filters as rows."""
    values, vectors = eigh_descending(white @ cov @ white.T)
    return np.maximum(values, 0), vectors.T @ white


def whiten(prepared: Prepared) -> Decomposition:
    """Return the eigenvalues of the plain data over their noise."""
    data, noise = prepared.recording, prepared.reference
    quiet = None if noise.kind == "baseline" else data.before
    return decompose(data.moments, noise.moments, prepared.subspace.basis, quiet)


def decompose(
    data: Moments, noise: Moments, basis: Array, quiet: Moments | None = None
) -> Decomposition:
    """Whiten within ``basis``, or within less if the noise is too short for it.

    A noise that is known exactly has infinite ``n_free``. ``quiet`` is a stretch of the
    data without sources, apart from ``noise``.
    """
    whitened = _with_quiet(_decompose(data, noise, basis), noise, quiet)
    if data.means is None or whitened.power is None:
        return whitened
    # Drift makes a window's mean far noisier than any other column, and it would set
    # the edge alone. Weigh it down to half of where it would stand out of the bulk.
    columns, power = data.coefficients, whitened.power
    rest = columns.freqs > 0
    spectrum = Spectrum.binned(data.n_free, power[rest], columns.counts[rest])
    outlier = power[rest].max() * (1 + np.sqrt(spectrum.n_effective / basis.shape[1]))
    if power[0] <= outlier / 2:
        return whitened
    weight = float(outlier / 2 / power[0])
    data, noise = data.with_mean_weight(weight), noise.with_mean_weight(weight)
    return _with_quiet(_decompose(data, noise, basis), noise, quiet)


def _with_quiet(
    whitened: Decomposition, noise: Moments, quiet: Moments | None
) -> Decomposition:
    """Let a stretch without sources share in the noise's spectrum and level."""
    if quiet is None or whitened.power is None:
        return whitened
    columns = whitened.filters @ quiet.coefficients.values
    data, model, variance = whitened.data, whitened.model, float(np.mean(columns**2))
    power, gain = pooled_power(data, whitened.power, quiet, noise_power(quiet, columns))
    model = replace(model, data=_spectrum(data, power))
    borrowed = replace(model, noise=replace(model.data, n_samples=noise.n_free))
    if not noise.segments and np.isfinite(borrowed.bulk_mean):
        model = borrowed
    # A covariance inflates other noise by the bulk's mean, but not its own samples.
    level = max(variance / model.bulk_mean, min(variance, 1))
    # A transient in the stretch bends its spectrum, and with it the gain. So that alone
    # may not claim less noise than the reference has.
    level = max(gain * level, min(level, 1))
    return replace(whitened, model=model, power=power, outside_level=level)


def _spectrum(side: Moments, power: Array) -> Spectrum:
    return Spectrum.binned(side.n_free, power, side.coefficients.counts)


def _decompose(data: Moments, noise: Moments, basis: Array) -> Decomposition:
    power = noise_spectrum = None
    if noise.segments:
        # Whitened by its own covariance, the noise would look flatter than it is.
        power = noise_power(noise, basis.T @ noise.coefficients.values)
        noise_spectrum = _spectrum(noise, power)
    whitened = _whiten(data, noise, basis, noise_spectrum)
    if whitened.model.bulk_mean <= _WORST_INFLATION:
        return whitened

    # A singular covariance whitens too badly even to show the data's spectrum.
    unwhitened = Moments.bare(np.diag(correlation(noise.cov)[1] ** 2), noise.n_free)
    scaled = _whiten(data, unwhitened, basis, noise_spectrum)
    noise_spectrum = scaled.model.noise

    def most_dims(spectrum: Spectrum) -> int:
        ratio = scipy.optimize.brentq(
            lambda ratio: spectrum.transform(REDUCED_INFLATION, ratio)[0] - 1, 0, 1
        )
        return min(int(spectrum.n_samples * ratio), basis.shape[1])

    if power is not None:
        values, _, counts = noise.coefficients
        if most_dims(noise_spectrum) < _FEW_DIMS:
            # Drift leaves a few effective samples; its weaker frequencies are more.
            kept = np.minimum(power, 1)
            columns = values * np.sqrt(counts * kept / power)
            noise = replace(noise, cov=columns @ columns.T / (counts @ kept))
            noise_spectrum = _spectrum(noise, kept)
        pooled = _tempered_scatter(basis.T @ values, power)
    else:
        pooled = noise_spectrum.n_effective * basis.T @ noise.cov @ basis
    n_dims = most_dims(noise_spectrum)
    if n_dims < _FEWEST_DIMS:
        raise ShortNoiseError(
            f"The noise reference is too short for {len(basis)} channels: it has too "
            "few independent samples for any test. Give a longer noise recording, or "
            'noise_cov="fft".'
        )
    if scaled.power is None:
        pooled += scaled.model.data.n_effective * basis.T @ data.cov @ basis
    else:
        pooled += _tempered_scatter(basis.T @ data.coefficients.values, scaled.power)
    # Without sources, how the pooled scatter divides between data and noise does
    # not depend on that scatter. So its leading components keep the test's level.
    leading = basis @ eigh_descending(pooled)[1][:, :n_dims]
    return replace(_whiten(data, noise, leading, noise_spectrum), reduced=True)


def _tempered_scatter(columns: Array, power: Array) -> Array:
    """Flatten the spectrum's peaks, leaving a filter's stop band down."""
    columns = columns / np.sqrt(np.maximum(power, 0.1))
    return columns @ columns.T


def _whiten(
    data: Moments, noise: Moments, basis: Array, noise_spectrum: Spectrum | None
) -> Decomposition:
    values, filters = components(data.cov, whitener(noise.cov, basis))
    power, spectrum = None, Spectrum.band_limited(data.n_free, data.band_fraction)
    if data.segments:
        power = noise_power(data, filters @ data.coefficients.values, slow_half=True)
        spectrum = _spectrum(data, power)
    # A reference without samples is given the data's spectrum.
    noise_spectrum = noise_spectrum or replace(spectrum, n_samples=noise.n_free)
    model = NoiseModel(len(values), spectrum, noise_spectrum)
    return Decomposition(values, filters, data, model, power=power)
