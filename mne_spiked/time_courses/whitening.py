"""Whiten the data by the noise and take the eigenvalues that every method reads."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy

from ..data import Prepared
from ..data.moments import Moments
from ..linalg import Array, correlation, eigh_descending, whitener
from .edge import NoiseModel, Spectrum
from .spectrum import noise_power, pooled_power, spectrum_of

# A covariance from few samples inflates other noise by the bulk's mean. Beyond the
# first figure (N < 1.25 K) dimensions are given up, until the second (N = 2 K) holds.
_WORST_INFLATION, REDUCED_INFLATION = 5.0, 2.0
# No test is possible below the first; below the second, drift is tempered first.
_FEWEST_DIMS, _FEW_DIMS = 2, 16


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
    component_power : array, shape (K, n_columns)
        Each component's power at those columns.
    borrowed_spectrum : bool
        Whether the noise reference has no samples, and is given the data's spectrum.
    reduced : bool
        Whether dimensions were given up because the noise is short.
    fields : array, shape (n_channels, K) | None
        Each component's field, where the components are not the data's eigenvectors.
    outside_level : float
        The noise's level as a stretch without sources predicts it; infinite if unknown.
    """

    eigenvalues: Array
    filters: Array
    data: Moments
    model: NoiseModel
    power: Array | None = None
    component_power: Array = field(default_factory=lambda: np.zeros((0, 0)))
    borrowed_spectrum: bool = False
    reduced: bool = False
    fields: Array | None = None
    outside_level: float = np.inf

    def with_power(self, power: Array) -> "Decomposition":
        """Return the decomposition under another estimate of the noise's power."""
        spectrum = spectrum_of(power, self.data.coefficients, self.data.n_free)
        model = replace(self.model, data=spectrum)
        if self.borrowed_spectrum:
            noise = replace(spectrum, n_samples=model.noise.n_samples)
            if np.isfinite(replace(model, noise=noise).bulk_mean):
                model = replace(model, noise=noise)
        return replace(self, model=model, power=power)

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

    def spectrum_of_component(self, k: int) -> tuple[Array, Array]:
        """Return the noise's powers, and a component's share of variance at each."""
        if self.power is None:
            spectrum = self.model.data
            return spectrum.power, spectrum.share * spectrum.power
        variance = self.component_power[k] * self.data.coefficients.counts
        return self.power, variance / variance.sum()

    def unweighting(self, components: Array) -> Array:
        """Return what full weight on the mean would multiply each eigenvalue by."""
        baseline, means = self.data.baseline, self.data.means
        if baseline is None or means is None:
            return np.ones(len(components))
        in_means = np.sum((self.filters[components] @ means) ** 2, axis=1)
        share = in_means / self.data.n_free / self.eigenvalues[components]
        return 1 + share * (1 / baseline.weight - 1)

    def patterns(self, components: Array) -> Array:
        """Return the field of each component, shape (n_channels, n_components)."""
        if self.fields is not None:
            return self.fields[:, components]
        return self.data.cov @ self.filters[components].T / self.eigenvalues[components]


def whiten(prepared: Prepared) -> Decomposition:
    """Return the eigenvalues of the plain data over their noise."""
    data, noise = prepared.recording, prepared.reference
    quiet = None if noise.kind == "baseline" else data.before
    return decompose(data.moments, noise.moments, prepared.subspace.basis, quiet)


def decompose(
    data: Moments, noise: Moments, basis: Array, quiet: Moments | None = None
) -> Decomposition:
    """Whiten within ``basis``, or within less if the noise is too short for it.

    Parameters
    ----------
    data, noise : Moments
        The two recordings, on one scale. A noise that is known exactly has
        infinite ``n_free``.
    basis : array, shape (n_channels, K)
        The usable spatial filters, orthonormal where each channel's noise is 1.
    quiet : Moments | None
        A stretch of the data without sources, apart from ``noise``.
    """
    whitened = _with_quiet(_decompose(data, noise, basis), quiet)
    if data.means is None or whitened.power is None:
        return whitened
    # Drift makes a window's mean far noisier than any other column, and it would set
    # the edge alone. Weigh it down to half of where it would stand out of the bulk.
    columns, power = data.coefficients, whitened.power
    rest = columns.freqs > 0
    spectrum = Spectrum.binned(data.n_free, power[rest], columns.counts[rest])
    outlier = power[rest].max() * (1 + np.sqrt(spectrum.n_effective / basis.shape[1]))
    highest = outlier / 2
    if power[0] <= highest:
        return whitened
    weight = float(highest / power[0])
    data, noise = data.with_mean_weight(weight), noise.with_mean_weight(weight)
    return _with_quiet(_decompose(data, noise, basis), quiet)


def _with_quiet(whitened: Decomposition, quiet: Moments | None) -> Decomposition:
    """Let a stretch without sources share in the noise's spectrum and level."""
    if quiet is None or whitened.power is None:
        return whitened
    columns = whitened.filters @ quiet.coefficients.values
    power, gain = pooled_power(
        whitened.data, whitened.power, quiet, noise_power(quiet, columns)
    )
    whitened, variance = whitened.with_power(power), float(np.mean(columns**2))
    # A covariance inflates other noise by the bulk's mean, but not its own samples.
    level = max(variance / whitened.model.bulk_mean, min(variance, 1))
    # A transient in the stretch bends its spectrum, and with it the gain. So that alone
    # may not claim less noise than the reference has.
    return replace(whitened, outside_level=max(gain * level, min(level, 1)))


def _decompose(data: Moments, noise: Moments, basis: Array) -> Decomposition:
    power = noise_spectrum = None
    if noise.segments:
        # Whitened by its own covariance, the noise would look flatter than it is.
        power = noise_power(noise, basis.T @ noise.coefficients.values)
        noise_spectrum = spectrum_of(power, noise.coefficients, noise.n_free)
    whitened = _whiten(data, noise, basis, noise_spectrum)
    if whitened.model.bulk_mean <= _WORST_INFLATION:
        return whitened
    return replace(_reduced(data, noise, basis, noise_spectrum, power), reduced=True)


def _reduced(
    data: Moments,
    noise: Moments,
    basis: Array,
    noise_spectrum: Spectrum | None,
    power: Array | None,
) -> Decomposition:
    """Whiten within as many leading dimensions as a short noise can support.

    ``power`` is that of the noise's columns, if it has any.
    """
    # A singular covariance whitens too badly even to show the data's spectrum.
    unwhitened = Moments.bare(np.diag(correlation(noise.cov)[1] ** 2), noise.n_free)
    scaled = _whiten(data, unwhitened, basis, noise_spectrum)
    noise_spectrum = scaled.model.noise

    def most_dims(spectrum: Spectrum) -> int:
        n_dims = int(spectrum.n_samples * _supported_ratio(spectrum))
        return min(n_dims, basis.shape[1])

    if power is not None:
        values, _, counts = noise.coefficients
        if most_dims(noise_spectrum) < _FEW_DIMS:
            # Drift leaves a few effective samples; its weaker frequencies are more.
            kept = np.minimum(power, 1)
            columns = values * np.sqrt(counts * kept / power)
            noise = replace(noise, cov=columns @ columns.T / (counts @ kept))
            noise_spectrum = Spectrum.binned(noise.n_free, kept, counts)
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
    return _whiten(data, noise, leading, noise_spectrum)


def _supported_ratio(spectrum: Spectrum) -> float:
    """Return the K / N at which the bulk's mean is the reduced inflation."""
    return scipy.optimize.brentq(
        lambda ratio: spectrum.transform(REDUCED_INFLATION, ratio)[0] - 1, 0, 1
    )


def _tempered_scatter(columns: Array, power: Array) -> Array:
    """Flatten the spectrum's peaks, leaving a filter's stop band down."""
    columns = columns / np.sqrt(np.maximum(power, 0.1))
    return columns @ columns.T


def _whiten(
    data: Moments, noise: Moments, basis: Array, noise_spectrum: Spectrum | None
) -> Decomposition:
    filters = whitener(noise.cov, basis)
    eigenvalues, vectors = eigh_descending(filters @ data.cov @ filters.T)
    filters = vectors.T @ filters
    if data.segments:
        columns = filters @ data.coefficients.values
        power = noise_power(data, columns, slow_half=True)
        spectrum = spectrum_of(power, data.coefficients, data.n_free)
    else:
        columns = filters[:, :0]
        power, spectrum = None, Spectrum.band_limited(data.n_free, data.band_fraction)
    borrowed = noise_spectrum is None
    if noise_spectrum is None:
        noise_spectrum = Spectrum(noise.n_free, spectrum.power, spectrum.share)
    model = NoiseModel(len(eigenvalues), spectrum, noise_spectrum)
    return Decomposition(
        np.maximum(eigenvalues, 0), filters, data, model, power, columns**2, borrowed
    )
