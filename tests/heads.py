"""Small heads with known dipoles, quick enough for unit tests."""

from functools import cache

import mne
import numpy as np

from mne_spiked.simulation import simulate_helmet
from tests.benchmarks.dipole_scenes import fields_at, position_errors
from tests.recordings import eeg_info

CENTRE, SFREQ, N_TRIALS = np.array([0, 0, 0.04]), 250.0, 30
TIMES = np.arange(-25, 50) / SFREQ
# Off the grid, and the moments roughly tangential.
PLACES = np.array([[-51, 3, 62], [49, 11, 58], [3, -47, 77]]) / 1e3
MOMENTS = 4e-8 * np.array([[0, 1, 0], [0, 1, 0.3], [1, 0, 0]])
_NOISE = {"mag": 1e-13, "eeg": 3e-6}


def bump(latency):
    return np.exp(-0.5 * ((TIMES - latency) / 0.02) ** 2)


class Head:
    """Magnetometers, electrodes or both around a sphere, with white noise."""

    def __init__(self, kinds):
        parts = {
            "mag": lambda: simulate_helmet(0, duration=1).raw.pick("mag").info,
            "eeg": eeg_info,
        }
        first, *others = (
            mne.EvokedArray(np.zeros((info["nchan"], 1)), info)
            for info in (parts[kind]() for kind in kinds)
        )
        self.info = first.add_channels(others, force_update_info=True).info
        self.sphere = mne.make_sphere_model(CENTRE, 0.095)
        grid = mne.setup_volume_source_space(
            pos=12.0, sphere=(*CENTRE, 0.078), mindist=0, exclude=1.0
        )
        self.forward = mne.make_forward_solution(self.info, None, grid, self.sphere)
        self.std = np.array([_NOISE[kind] for kind in self.info.get_channel_types()])
        names = self.info["ch_names"]
        self.cov = mne.Covariance(np.diag(self.std**2), names, [], [], nfree=10**6)

    def fields(self, places=PLACES, moments=MOMENTS):
        gain = fields_at(np.array(places), self.info, self.sphere)["sol"]["data"]
        return np.einsum("cki,ki->ck", gain.reshape(len(gain), -1, 3), moments)

    def signal(self, *latencies):
        """Return the field of one dipole for each latency."""
        courses = np.reshape([bump(t) for t in latencies], (-1, len(TIMES)))
        return self.fields()[:, : len(latencies)] @ courses

    def epochs(self, signal, seed=0):
        noise = np.random.default_rng(seed).standard_normal((N_TRIALS, *signal.shape))
        data = signal + self.std[:, None] * noise
        return mne.EpochsArray(data, self.info, tmin=TIMES[0], baseline=(None, 0))

    def evoked(self, signal, seed=0):
        return self.epochs(signal, seed).average()


@cache
def head(*kinds):
    with mne.use_log_level("error"):
        return Head(kinds)


def assert_found(result, places, mm=4):
    assert result == len(places), (result, result.positions)
    assert position_errors(result.positions, places)[0].max(initial=0) < mm
