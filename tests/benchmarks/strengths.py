"""The accuracy benchmark's cases for sources of any strength, against any reference."""

from dataclasses import dataclass

import mne
import numpy as np

import mne_spiked
from mne_spiked.time_courses.edge import NoiseModel, Spectrum

from . import synthesis
from .cases import Trial, covariance, leads_of, planted

N_TIMES, N_NOISE = 2000, 3200
N_TRIALS, N_BEFORE, N_AFTER = 20, 100, 200


@dataclass(frozen=True)
class Broadband:
    """Broadband dipoles on 64 electrodes, whose noise differs by a factor of 16.

    ``loudest`` is the strength of the first source, if it is not like the others.
    """

    reference: str
    noise: str = "white"
    loudest: float | None = None

    @property
    def name(self):
        return self.reference + f", {self.noise}" * (self.noise != "white")

    def unit(self):
        """Return the detection limit, from the true numbers of samples."""
        n_times, n_noise = {
            "Epochs": (N_AFTER, np.inf),
            "Evoked alone": (N_AFTER, N_BEFORE),
            "recording": (N_TIMES, N_NOISE),
            "covariance": (N_TIMES, N_NOISE),
            "shrunk covariance": (N_TIMES, N_NOISE),
        }.get(self.reference, (N_TIMES, np.inf))
        n_times /= np.mean(synthesis.gain(self.noise, 2 * n_times) ** 4)
        return NoiseModel(64, Spectrum(n_times), Spectrum(n_noise)).edge().limit

    def draw(self, n_sources, strength, rng):
        return self.draw_at(n_sources, strength * self.unit(), rng)

    def draw_at(self, n_sources, weakest, rng):
        info = synthesis.sensors("eeg64", self.noise)
        # None says that the sensors of one type are alike.
        spread = 1 if self.reference == "None" else 2
        std = 1e-6 * spread ** rng.uniform(-1, 1, (64, 1))
        is_average = self.reference in ("Epochs", "Evoked alone")

        def noise(n_times):
            return std * synthesis.unit_noise(self.noise, 64, n_times, rng)

        n_times = N_AFTER if is_average else N_TIMES
        courses = synthesis.unit_noise(self.noise, n_sources, n_times, rng)
        fields = synthesis.dipole_fields(leads_of("eeg64"), n_sources, rng)
        truth = np.diag(std[:, 0] ** 2) / (N_TRIALS if is_average else 1)
        fields = planted(fields, courses, truth, weakest)[0]
        if self.loudest and n_sources:
            fields[:, :1] = planted(fields[:, :1], courses[:1], truth, self.loudest)[0]
        if is_average:
            trials = np.array([noise(N_BEFORE + N_AFTER) for _ in range(N_TRIALS)])
            trials[..., N_BEFORE:] += fields @ courses
            epochs = mne.EpochsArray(trials, info, tmin=-N_BEFORE / info["sfreq"])
            inst = epochs if self.reference == "Epochs" else epochs.average()
            return Trial(inst, "auto", np.zeros(0), {"tmin": 0.0})
        raw = mne.io.RawArray(noise(N_TIMES) + fields @ courses, info)
        return Trial(raw, self._noise_cov(raw, noise), np.zeros(0))

    def _noise_cov(self, raw, noise):
        if self.reference in ("fft", "residual", "threshold", "None"):
            return None if self.reference == "None" else self.reference
        if self.reference == "estimate_noise_cov":
            return mne_spiked.estimate_noise_cov(raw)
        room = noise(N_NOISE)
        if self.reference == "recording":
            return mne.io.RawArray(room, raw.info)
        cov = covariance(np.cov(room), raw.info, N_NOISE - 1)
        if self.reference == "shrunk covariance":
            return mne.cov.regularize(cov, raw.info, rank="full")
        return cov.as_diag() if self.reference == "diagonal covariance" else cov


BROADBAND = [
    Broadband("fft"),
    Broadband("fft", "low-passed"),
    Broadband("residual"),
    Broadband("threshold"),
    Broadband("estimate_noise_cov"),
    Broadband("None"),
    Broadband("recording"),
    Broadband("covariance"),
    Broadband("shrunk covariance"),
    Broadband("diagonal covariance"),
    Broadband("Epochs"),
    Broadband("Evoked alone"),
]
