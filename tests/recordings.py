"""Small in-memory recordings whose number of sources is known."""

import os
from functools import cache

import mne
import numpy as np

import mne_spiked

SFREQ = 250.0
UNITS = {"eeg": 1e-6, "mag": 1e-14, "grad": 1e-12}


def effort(quick, full):
    """Choose how many draws a test makes: all of them in a run with the real data."""
    return full if os.environ.get("MNE_SPIKED_DATA") else quick


def eeg_info(n_channels=60, sfreq=SFREQ):
    return _eeg_info(n_channels, sfreq).copy()


@cache
def _eeg_info(n_channels, sfreq):
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names[:n_channels], sfreq, "eeg")
    return info.set_montage(montage)


class Scene:
    """Sensors with spatially correlated noise, and sources of whitened strengths."""

    def __init__(
        self, strengths=(30, 20, 10), *, info=None, seed=0, correlation=0.3, gains=0.3
    ):
        self.info = eeg_info() if info is None else info
        self.rng = np.random.default_rng(seed)
        units = np.array([UNITS.get(k, 1.0) for k in self.info.get_channel_types()])
        n = len(units)
        shared = correlation * self.rng.standard_normal((n, n)) / np.sqrt(n)
        scales = units * self.rng.uniform(1 - gains, 1 + 4 * gains / 3, n)
        self.mixing = scales[:, None] * (np.eye(n) + shared)
        directions = np.linalg.qr(self.rng.standard_normal((n, len(strengths))))[0]
        self.fields = self.mixing @ directions * np.sqrt(strengths)

    def _noise(self, *shape):
        *trials, n_times = shape
        return self.mixing @ self.rng.standard_normal(
            (*trials, len(self.mixing), n_times)
        )

    def _signal(self, times):
        freqs = 7 + 4.3 * np.arange(self.fields.shape[1])
        return self.fields @ np.sin(2 * np.pi * np.outer(freqs, times)) * np.sqrt(2)

    def noise(self, n_times=5000):
        """Return an empty room."""
        return mne.io.RawArray(self._noise(n_times), self.info.copy(), verbose="error")

    def raw(self, n_times=2500):
        data = self._noise(n_times) + self._signal(
            np.arange(n_times) / self.info["sfreq"]
        )
        return mne.io.RawArray(data, self.info.copy(), verbose="error")

    def cov(self, n_times=5000):
        data = np.cov(self._noise(n_times))
        return mne.Covariance(data, self.info["ch_names"], [], [], nfree=n_times - 1)

    def epochs(self, n_trials=30, n_before=100, n_after=150, baseline=None):
        """Return trials whose sources start at time zero."""
        times = np.arange(-n_before, n_after) / self.info["sfreq"]
        data = self._noise(n_trials, len(times)) + self._signal(times) * (times >= 0)
        return mne.EpochsArray(
            data, self.info.copy(), tmin=times[0], baseline=baseline, verbose="error"
        )


#: The electrodes of a `light_scene`.
N_LIGHT = effort(20, 60)


def light_scene(*arguments, sfreq=SFREQ, **options):
    """Return a `Scene` on the 10-20 electrodes; in a run with the real data, on 60."""
    return Scene(*arguments, info=_light_info(sfreq).copy(), **options)


@cache
def _light_info(sfreq):
    if N_LIGHT == 60:
        return eeg_info(60, sfreq)
    names = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 Oz O2"
    return mne.create_info(names.split(), sfreq, "eeg").set_montage("biosemi64")


def quiet_count(*arguments, **options):
    """Count without raising the diagnostics as warnings."""
    return mne_spiked.estimate_n_sources(*arguments, **options, verbose="error")


def codes(result):
    return {diagnostic.code for diagnostic in result.diagnostics}


def warning_codes(result):
    return {found.code for found in result.diagnostics if found.is_warning}
