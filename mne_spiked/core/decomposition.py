"""Whiten the data by the noise and take the eigenvalues that every method reads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .edge import NoiseModel, Spectrum
from .linalg import Array, correlation, eigh_descending, whitener
from .moments import Moments
from .spectrum import noise_power, spectrum_of

# A covariance from few samples inflates other noise by the bulk's mean. Beyond the
# first figure (N < 1.25 K) dimensions are given up, until the second (N = 2 K) holds.
_WORST_INFLATION, _REDUCED_INFLATION = 5.0, 2.0
_FEWEST_DIMS = 2


class ShortNoiseError(ValueError):
    """The noise has too few independent samples for any test."""


@dataclass(frozen=True)
class Decomposition:
    """The eigenvalues of the whitened data, and what noise alone would give.

    Attributes
    ----------
    eigenvalues : array, shape (K,)
        In descending order.
    filters : array, shape (K, n_channels)
        The spatial filter of each component; its output has noise variance 1.
    data : Moments
        The recording.
    model : NoiseModel
        The law of the noise's eigenvalues.
    power : array, shape (n_columns,) | None
        The noise's power at the data's cosine columns, if the data have any.
    """

    eigenvalues: Array
    filters: Array
    data: Moments
    model: NoiseModel
    power: Array | None

    @cached_property
    def component_power(self) -> Array:
        """Each component's power at each cosine column, shape (K, n_columns)."""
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
        return self.data.cov @ self.filters[components].T / self.eigenvalues[components]


def decompose(data: Moments, noise: Moments, basis: Array) -> Decomposition:
    """Whiten within ``basis``, or within less if the noise is too short for it.

    Parameters
    ----------
    data, noise : Moments
        The two recordings, on one scale. A noise that is known exactly has
        infinite ``n_free``.
    basis : array, shape (n_channels, K)
        The usable spatial filters, orthonormal where each channel's noise is 1.
    """
    noise_spectrum = noise_columns = None
    if noise.segments:
        # Whitened by its own covariance, the noise would look flatter than it is.
        noise_columns = basis.T @ noise.coefficients.values
        power = noise_power(noise, noise_columns)
        noise_spectrum = spectrum_of(power, noise.coefficients, noise.n_free)
        noise_columns = _tempered(noise_columns, power)

    whitened = _whiten(data, noise, basis, noise_spectrum)
    if whitened.model.bulk_mean <= _WORST_INFLATION:
        return whitened

    # A singular covariance whitens too badly even to show the data's spectrum.
    unwhitened = Moments.bare(np.diag(correlation(noise.cov)[1] ** 2), noise.n_free)
    scaled = _whiten(data, unwhitened, basis, noise_spectrum)
    noise_spectrum = scaled.model.noise
    n_dims = basis.shape[1]
    while NoiseModel(n_dims, scaled.model.data, noise_spectrum).bulk_mean > (
        _REDUCED_INFLATION
    ):
        n_dims -= 1
    if n_dims < _FEWEST_DIMS:
        raise ShortNoiseError
    if noise_columns is None:
        pooled = noise_spectrum.n_effective * basis.T @ noise.cov @ basis
    else:
        pooled = noise_columns @ noise_columns.T
    if scaled.power is None:
        pooled += scaled.model.data.n_effective * basis.T @ data.cov @ basis
    else:
        columns = _tempered(basis.T @ data.coefficients.values, scaled.power)
        pooled += columns @ columns.T
    # Without sources, how the pooled scatter divides between data and noise does
    # not depend on that scatter. So its leading components keep the test's level.
    leading = basis @ eigh_descending(pooled)[1][:, :n_dims]
    return _whiten(data, noise, leading, noise_spectrum)


def _tempered(columns: Array, power: Array) -> Array:
    """Flatten the spectrum's peaks, leaving a filter's stop band down."""
    return columns / np.sqrt(np.maximum(power, 0.1))


def _whiten(
    data: Moments, noise: Moments, basis: Array, noise_spectrum: Spectrum | None
) -> Decomposition:
    filters = whitener(noise.cov, basis)
    eigenvalues, vectors = eigh_descending(filters @ data.cov @ filters.T)
    filters = vectors.T @ filters
    if data.segments:
        power = noise_power(data, filters @ data.coefficients.values)
        spectrum = spectrum_of(power, data.coefficients, data.n_free)
    else:
        power, spectrum = None, Spectrum.band_limited(data.n_free, data.band_fraction)
    if noise_spectrum is None:
        noise_spectrum = Spectrum(noise.n_free, spectrum.power, spectrum.share)
    model = NoiseModel(len(eigenvalues), spectrum, noise_spectrum)
    return Decomposition(np.maximum(eigenvalues, 0), filters, data, model, power)
