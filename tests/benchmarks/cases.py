"""The accuracy benchmark's simulated cases, whose counts are known."""

from dataclasses import dataclass, field
from functools import cache

import mne
import numpy as np
from scipy import linalg

from mne_spiked.time_courses.edge import NoiseModel, Spectrum

from ..recordings import UNITS
from . import synthesis


@dataclass
class Trial:
    inst: object
    noise_cov: object
    population: np.ndarray
    options: dict = field(default_factory=dict)


def planted(fields, courses, noise_cov, weakest, centre=True):
    """Scale sources so that the least eigenvalue they add is ``weakest``.

    Returns their fields and the population eigenvalues.
    """
    if not len(courses):
        return fields, np.zeros(0)
    if centre:
        courses = courses - courses.mean(axis=1, keepdims=True)
    white = linalg.solve_triangular(linalg.cholesky(noise_cov).T, fields, lower=True)
    equal = 1 / (np.linalg.norm(white, axis=0) * np.sqrt(np.mean(courses**2, axis=1)))
    root = np.linalg.qr(white * equal)[1]
    strengths = linalg.svdvals(root @ courses) ** 2 / courses.shape[1]
    factor = weakest / strengths[-1]
    return fields * equal * np.sqrt(factor), 1 + factor * strengths


def covariance(matrix, info, nfree):
    return mne.Covariance(matrix, info["ch_names"], [], [], nfree=nfree)


@cache
def leads_of(name):
    return synthesis.lead_field(synthesis.sensors(name))


@dataclass(frozen=True)
class Simulated:
    """Simulated noise. ``reference`` is how the method learns of it."""

    noise: str = "white"
    reference: str = "exact"
    sources: str = "stationary"
    sensors: str = "eeg64"
    n_times: int = 2000
    correlated_noise: bool = False
    filtered_by_mne: bool = False

    @property
    def name(self):
        parts = [self.noise, self.reference, self.sensors]
        parts += [self.sources] * (self.sources != "stationary")
        parts += ["filter edges"] * self.filtered_by_mne
        return ", ".join(parts + ["correlated noise"] * self.correlated_noise)

    @property
    def group(self):
        if self.correlated_noise:
            return "wrong model"
        plain = self.noise not in ("heavy-tailed", "mains", "unequal spectra")
        return "Gaussian" if plain else "harder noise"

    def _n_noise(self, n_channels):
        return n_channels * next(
            (int(w[:-1]) for w in self.reference.split() if w[-1] == "K"), 0
        )

    @cache  # noqa: B019 - the cases live as long as the process
    def unit(self):
        """Return the detection limit, from the true spectrum and sample counts."""
        n_channels = synthesis.sensors(self.sensors)["nchan"]

        def spectrum(n_times):
            power = np.mean(synthesis.gain(self.noise, 2 * n_times, 64) ** 2, axis=0)[
                1:
            ]
            return Spectrum.binned(n_times - 1, power, np.ones(len(power)))

        n_noise = self._n_noise(n_channels)
        noise = spectrum(n_noise) if n_noise else Spectrum(np.inf)
        return NoiseModel(n_channels, spectrum(self.n_times), noise).edge().limit

    def draw(self, n_sources, strength, rng):
        info = synthesis.sensors(self.sensors, self.noise)
        n_channels = info["nchan"]
        units = np.array([UNITS[kind] for kind in info.get_channel_types()])
        mixing = np.eye(n_channels)
        models = ("diagonal", "fft", "residual", "threshold")
        if self.correlated_noise or not self.reference.startswith(models):
            # Background dipoles make the leading noise components ten times the rest.
            patterns = (
                synthesis.dipole_fields(leads_of(self.sensors), 20, rng)
                / units[:, None]
            )
            patterns /= np.linalg.norm(patterns, axis=0)
            mixing = linalg.cholesky(mixing + 3 * patterns @ patterns.T, lower=True)
            mixing = mixing @ np.linalg.qr(rng.standard_normal(mixing.shape))[0]
        mixing = (units * rng.uniform(0.7, 1.4, n_channels))[:, None] * mixing
        truth = mixing @ mixing.T

        def noise(n_times):
            if self.filtered_by_mne:
                return mixing @ synthesis.filtered_noise(
                    self.noise, n_channels, n_times, rng
                )
            return mixing @ synthesis.unit_noise(self.noise, n_channels, n_times, rng)

        times = np.arange(self.n_times) / synthesis.SFREQ
        courses = synthesis.time_courses(
            self.sources, n_sources, times, rng, self.noise
        )
        fields = synthesis.dipole_fields(leads_of(self.sensors), n_sources, rng)
        fields, population = planted(fields, courses, truth, strength * self.unit())
        raw = mne.io.RawArray(noise(self.n_times) + fields @ courses, info)

        n_noise, kind = self._n_noise(n_channels), self.reference.split()[0]
        if kind == "exact":
            return Trial(raw, covariance(truth, info, 10**9), population)
        if not n_noise:
            return Trial(raw, kind, population)
        room = noise(n_noise)
        if kind == "recording":
            return Trial(raw, mne.io.RawArray(room, info), population)
        cov = covariance(np.cov(room), info, n_noise - 1)
        if kind == "shrunk":
            cov = mne.cov.regularize(cov, info, rank="full")
        return Trial(raw, cov.as_diag() if kind == "diagonal" else cov, population)


SIMULATED = [
    Simulated(),
    Simulated("low-passed"),
    Simulated("band-passed"),
    Simulated("AR(0.9)"),
    Simulated("AR(0.99)"),
    Simulated("1/f"),
    Simulated(reference="covariance 5K"),
    Simulated(reference="covariance 50K"),
    Simulated("low-passed", "covariance 50K"),
    Simulated("band-passed", "recording 50K"),
    Simulated("band-passed", "recording 50K", n_times=5000, filtered_by_mne=True),
    Simulated("AR(0.9)", "recording 5K"),
    Simulated("AR(0.99)", "recording 50K"),
    Simulated("1/f", "covariance 50K"),
    Simulated(reference="shrunk 5K"),
    Simulated("low-passed", "shrunk 50K"),
    Simulated(reference="diagonal 50K"),
    Simulated(reference="fft", sources="sinusoidal"),
    Simulated("low-passed", "fft"),
    Simulated(reference="residual"),
    Simulated(reference="threshold", sources="sinusoidal"),
    Simulated("low-passed", "recording 50K", "transient"),
    Simulated("AR(0.9)", "recording 50K", "sinusoidal"),
    Simulated("low-passed", "covariance 50K", "correlated"),
    Simulated("low-passed", "recording 50K", sensors="eeg32"),
    Simulated("low-passed", "recording 50K", sensors="mag102"),
    Simulated("low-passed", "covariance 50K", sensors="meg306", n_times=4000),
    Simulated("heavy-tailed", "recording 50K"),
    Simulated("mains", "recording 50K"),
    Simulated("mains", "covariance 50K"),
    Simulated("unequal spectra", "recording 50K"),
    Simulated("unequal spectra", "covariance 50K"),
    Simulated(reference="diagonal 50K", correlated_noise=True),
]
