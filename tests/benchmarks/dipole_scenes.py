"""Recordings with known dipoles: in a real head, and on real EEG background."""

import itertools
from functools import cache, cached_property
from pathlib import Path

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist, pdist

from mne_spiked.datasets import fetch

N_TRIALS, GAIN_ERROR, APART = 60, 0.01, 0.03
# The number of dipoles, their correlation, and their peak in nAm.
CELLS = [
    (0, 0, 0),
    (1, 0, 20),
    (1, 0, 60),
    *itertools.product((2, 3, 4), (0, 0.5, 1), (20, 60)),
]


def position_errors(found, true):
    """Return each true dipole's distance from its partner in mm, and those partners."""
    distances = 1e3 * cdist(np.reshape(true, (-1, 3)), np.reshape(found, (-1, 3)))
    rows, columns = linear_sum_assignment(distances)
    errors, partners = np.full(len(true), np.inf), np.full(len(true), -1)
    errors[rows], partners[rows] = distances[rows, columns], columns
    return errors, partners


def auditory():
    """Return the sample subject's response to a tone in the left ear, and its noise."""
    evoked = mne.read_evokeds(fetch("sample_left_auditory-ave.fif"), verbose="error")[0]
    evoked.nave = 55
    cov = mne.read_cov(fetch("sample_audvis-cov.fif"), verbose="error")
    return evoked.apply_baseline((None, 0), verbose="error"), cov


def median_nerve(folder):
    """Return the response to some 6000 stimuli at one wrist, on 256 electrodes."""
    data = np.loadtxt(Path(folder, "eeg_256_channels_sep_data.csv"), delimiter=",")
    x, y, z = np.loadtxt(Path(folder, "eeg_256_channels_vert.csv"), delimiter=",").T
    places = {f"E{k}": place / 1e3 for k, place in enumerate(np.c_[-y, x, z])}
    info = mne.create_info(list(places), 2048.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    return mne.EvokedArray(1e-6 * data, info, tmin=-0.05, verbose="error")


def fields_at(positions, info, model, trans=None):
    """Return the lead field at head positions, shape (n_channels, n_positions, 3)."""
    if trans is not None:
        positions = mne.transforms.apply_trans(trans, positions)
    points = {"rr": positions, "nn": np.tile([0.0, 0.0, 1.0], (len(positions), 1))}
    space = mne.setup_volume_source_space(pos=points)
    return mne.make_forward_solution(info, trans, space, model)


def smooth_noise(shape, sfreq, rng, highest=40.0):
    """Return noise of variance 1 whose last axis is low-passed."""
    n_padded = 2 * shape[-1]
    passed = 1 / np.sqrt(1 + (np.fft.rfftfreq(n_padded, 1 / sfreq) / highest) ** 16)
    spectrum = np.fft.rfft(rng.standard_normal((*shape[:-1], n_padded))) * passed
    scale = np.sqrt(np.mean(passed**2))
    return np.fft.irfft(spectrum, n_padded)[..., : shape[-1]] / scale


def correlated_courses(n, correlation, times, sfreq, rng):
    """Return time courses with a peak of 1, of which each pair has one correlation."""
    taper = np.sin(np.pi * (np.arange(len(times)) + 0.5) / len(times))
    free = smooth_noise((n + 1, len(times)), sfreq, rng, 20.0) * taper
    free = np.linalg.qr(free.T)[0].T
    courses = np.sqrt(correlation) * free[0] + np.sqrt(1 - correlation) * free[1:]
    return courses / np.abs(courses).max(axis=1, keepdims=True, initial=0)


def draw_apart(positions, n, rng):
    """Return the indices of ``n`` positions that are well apart."""
    while True:
        chosen = rng.choice(len(positions), n, replace=False)
        if n < 2 or pdist(positions[chosen]).min() >= APART:
            return chosen


def tangents(radial, rng):
    """Return a random unit vector at right angles to each row."""
    vectors = np.cross(radial, rng.standard_normal(radial.shape))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


class SampleHead:
    """The MEG sensors, inner skull and noise covariance of MNE's sample subject."""

    def __init__(self, cache_folder):
        self.folder = Path(cache_folder)
        evoked, self.cov = auditory()
        self.info = evoked.pick("meg", exclude=[]).info
        self.bem = mne.read_bem_solution(fetch("sample-1280-bem-sol.fif"))
        self.trans = mne.read_trans(fetch("sample_audvis_trunc-trans.fif"))
        self.centre = mne.bem.fit_sphere_to_headshape(self.info, units="m")[1]
        cov = self.cov.copy().pick_channels(self.info["ch_names"], ordered=True).data
        std = np.sqrt(np.diag(cov))
        values, vectors = np.linalg.eigh(cov / np.outer(std, std))
        self.colour = std[:, None] * vectors * np.sqrt(np.maximum(values, 0))

    def cached(self, name, compute):
        path = self.folder / f"{name}-fwd.fif"
        if not path.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            mne.write_forward_solution(path, compute())
        return mne.read_forward_solution(path)

    @cached_property
    def forward(self):
        """A 6 mm grid within the inner skull."""

        def compute():
            grid = mne.setup_volume_source_space(pos=6.0, bem=self.bem)
            return mne.make_forward_solution(self.info, self.trans, grid, self.bem)

        return self.cached("bem", compute)

    @cached_property
    def pool(self):
        """Places off the grid, 45 mm or more from the centre and not far below it."""

        def compute():
            rng, places = np.random.default_rng(0), self.forward["source_rr"]
            places = places + rng.uniform(-0.003, 0.003, places.shape)
            offsets = places - self.centre
            outer = (np.linalg.norm(offsets, axis=1) > 0.045) & (offsets[:, 2] > -0.01)
            chosen = rng.choice(places[outer], 1000, replace=False)
            return fields_at(chosen, self.info, self.bem, self.trans)

        return self.cached("pool", compute)

    def evoked(self, signal, rng):
        """Return an average of a signal, with noise and errors in the gains."""
        gains = 1 + GAIN_ERROR * rng.standard_normal((len(signal), 1))
        noise = self.colour @ smooth_noise(signal.shape, self.info["sfreq"], rng)
        data = gains * signal + noise / np.sqrt(N_TRIALS)
        return mne.EvokedArray(data, self.info, nave=N_TRIALS, baseline=None)

    def scene(self, n, correlation, nam, rng):
        """Return 200 ms of tangential dipoles of peak ``nam``, and their places."""
        places, sfreq = self.pool["source_rr"], self.info["sfreq"]
        gain = self.pool["sol"]["data"].reshape(-1, len(places), 3)
        chosen = draw_apart(places, n, rng)
        moments = 1e-9 * nam * tangents(places[chosen] - self.centre, rng)
        times = np.arange(round(0.2 * sfreq)) / sfreq
        courses = correlated_courses(n, correlation, times, sfreq, rng)
        fields = np.einsum("cki,ki->ck", gain[:, chosen], moments)
        return self.evoked(fields @ courses, rng), places[chosen]


class RestingEEG:
    """A continuous recording, cut into trials at times that mean nothing."""

    def __init__(self, name):
        raw = mne.io.read_raw_edf(fetch(name), preload=True)
        mne.datasets.eegbci.standardize(raw)
        raw.set_montage(_ten_five()).set_annotations(None)
        self.raw = raw.filter(1, 40).set_eeg_reference(projection=True)
        self.sphere = "sphere"
        self.model = mne.make_sphere_model("auto", "auto", raw.info)

    @cached_property
    def pool(self):
        """Places off the grid, in the outer part of the upper half of the brain."""
        rng = np.random.default_rng(0)
        offsets = rng.standard_normal((300, 3))
        offsets[:, 2] = np.abs(offsets[:, 2])
        offsets /= np.linalg.norm(offsets, axis=1, keepdims=True)
        offsets *= rng.uniform(0.5, 0.75, (300, 1)) * self.model.radius
        return fields_at(self.model["r0"] + offsets, self.raw.info, self.model)

    def scene(self, n, nam, rng, n_trials=80):
        """Return trials with ``n`` synchronous dipoles added, and their places."""
        raw, sfreq = self.raw, self.raw.info["sfreq"]
        times = np.arange(round(-0.2 * sfreq), round(0.3 * sfreq) + 1) / sfreq
        starts = np.arange(round(2 * sfreq), raw.n_times - round(3 * sfreq))
        # One trial to each stretch of the recording, so that none overlap.
        slots = np.array_split(starts, n_trials)
        starts = [rng.choice(slot[: max(len(slot) - len(times), 1)]) for slot in slots]
        data = raw.get_data()
        trials = np.array([data[:, start : start + len(times)] for start in starts])
        field, places = self._synchronous(n, nam, rng)
        trials += np.outer(field, np.exp(-0.5 * ((times - 0.12) / 0.025) ** 2))
        epochs = mne.EpochsArray(trials, raw.info, tmin=times[0], baseline=(None, 0))
        return epochs, places

    def dealt(self, n, nam, rng):
        """Deal pieces of 2 s to the data and the noise, and add dipoles to the data."""
        raw, size = self.raw, round(2 * self.raw.info["sfreq"])
        starts = rng.permutation(np.arange(size, raw.n_times - 2 * size, size))[:24]
        data, noise = (
            np.hstack([raw.get_data(start=start, stop=start + size) for start in half])
            for half in np.split(starts, 2)
        )
        field, places = self._synchronous(n, nam, rng)
        data += np.outer(field, smooth_noise(data.shape[1:], raw.info["sfreq"], rng))
        return mne.io.RawArray(data, raw.info), mne.io.RawArray(noise, raw.info), places

    def _synchronous(self, n, nam, rng):
        """Return the summed field of a dipole in each of ``n`` hemispheres."""
        places = self.pool["source_rr"]
        gain = self.pool["sol"]["data"].reshape(-1, len(places), 3)
        sides = np.sign(places[:, 0]) * (np.abs(places[:, 0]) > 0.025)
        chosen = [rng.choice(np.flatnonzero(sides == side)) for side in (1, -1)][:n]
        moments = 1e-9 * nam * tangents(rng.standard_normal((n, 3)), rng)
        return np.einsum("cki,ki->c", gain[:, chosen], moments), places[chosen]


@cache
def _ten_five():
    # MNE 1.13 renamed it.
    known = mne.channels.get_builtin_montages()
    name = "colin27_1005" if "colin27_1005" in known else "standard_1005"
    return mne.channels.make_standard_montage(name)
