"""The accuracy benchmark's cases with a real background and planted sources."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np

from . import synthesis
from .cases import Trial, covariance, planted

# The methods were developed on the first pair of EEGs, and are reported on the second.
EEGS = {
    "BCI": ("test_edf_overlapping_annotations.edf",),
    "development": ("test_edf_overlapping_annotations.edf", "S001R01.edf"),
    "held-out": ("S001R02.edf", "S002R01.edf"),
}


def data_folder():
    folder = os.environ.get("MNE_SPIKED_DATA")
    return Path(folder) if folder else None


@cache
def _room():
    raw = mne.io.read_raw(
        data_folder() / "141027_cropped_90Hz_raw.fif", allow_maxshield="yes"
    )
    raw.pick("meg", exclude="bads").load_data().del_proj()
    return raw, synthesis.lead_field(raw.info)


@cache
def read_eeg(name):
    raw = mne.io.read_raw(data_folder() / name, preload=True)
    raw.rename_channels(lambda name: name.strip(".")).set_annotations(None)
    raw.set_montage("standard_1005", match_case=False)
    # The baseline runs end in most of a second of zeros.
    last = np.flatnonzero(raw.get_data().any(axis=0))[-1]
    return raw.crop(0, raw.times[last]), synthesis.lead_field(raw.info)


def _choose_eeg(key, rng):
    names = EEGS.get(key, (key,))
    return read_eeg(names[rng.integers(len(names))] if len(names) > 1 else names[0])


class _Real:
    """A case whose strengths are fixed multiples of the noise, whatever the method."""

    group = "real"

    def unit(self):
        """Return the strength that the benchmark's multiples refer to."""
        return 2.5

    def draw(self, n_sources, strength, rng):
        return self.draw_at(n_sources, strength * self.unit(), rng)


@dataclass(frozen=True)
class Room(_Real):
    """The 10 s empty room, cut near its middle, on 64 random sensors of one type."""

    reference: str
    kind: str

    @property
    def name(self):
        return f"empty room, {self.reference}, {self.kind}64"

    def draw_at(self, n_sources, weakest, rng):
        room, leads = _room()
        picks = np.sort(rng.choice(mne.pick_types(room.info, meg=self.kind), 64, False))
        info, samples = mne.pick_info(room.info, picks), room.get_data(picks)
        halves = np.split(samples, [rng.integers(400, 501)], axis=1)
        data, noise = halves[:: rng.choice([-1, 1])]
        times = np.arange(data.shape[1]) / info["sfreq"]
        courses = synthesis.time_courses("sinusoidal", n_sources, times, rng)
        fields = synthesis.dipole_fields(leads[picks], n_sources, rng)
        fields, _ = planted(fields, courses, np.cov(samples), weakest)
        reference = mne.io.RawArray(noise, info)
        if self.reference == "covariance":
            reference = covariance(np.cov(noise), info, noise.shape[1] - 1)
        return Trial(
            mne.io.RawArray(data + fields @ courses, info), reference, np.zeros(0)
        )


@dataclass(frozen=True)
class Trials(_Real):
    """Forty trials of an EEG, from -0.3 to 0.7 s about random events."""

    form: str
    sources: str = "transient"
    eeg: str = "BCI"

    @property
    def name(self):
        return f"{self.eeg} EEG, {self.form}, {self.sources}"

    def unit(self):
        # The noise of an average has far fewer independent samples.
        return super().unit() if self.form == "pooled Epochs" else 10.0

    def draw_at(self, n_sources, weakest, rng):
        raw, leads = _choose_eeg(self.eeg, rng)
        sfreq, is_pooled = raw.info["sfreq"], self.form == "pooled Epochs"
        n_trials, times = 40, np.arange(round(-0.3 * sfreq), round(0.7 * sfreq)) / sfreq
        slack = raw.n_times - n_trials * len(times)
        starts = np.sort(rng.integers(slack, size=n_trials)) + len(times) * np.arange(
            n_trials
        )
        trials = raw.get_data()[:, starts[:, None] + np.arange(len(times))].swapaxes(
            0, 1
        )
        trials = trials - trials[..., times <= 0].mean(axis=2, keepdims=True)
        after = np.hstack(trials[..., times >= 0])
        courses = synthesis.time_courses(self.sources, n_sources, times, rng)
        courses *= times >= 0
        fields, _ = planted(
            synthesis.dipole_fields(leads, n_sources, rng),
            courses[:, times >= 0],
            after @ after.T / after.shape[1] / (1 if is_pooled else n_trials),
            weakest,
            centre=False,
        )
        epochs = mne.EpochsArray(
            trials + fields @ courses, raw.info, tmin=times[0], baseline=(None, 0)
        )
        inst = epochs if self.form.endswith("Epochs") else epochs.average()
        reference = "auto"
        if self.form == "Evoked and covariance":
            before = np.hstack(trials[..., times <= 0])
            n_free = before.shape[1] - 1
            reference = covariance(before @ before.T / n_free, raw.info, n_free)
        return Trial(
            inst, reference, np.zeros(0), {"tmin": 0.0, "average": not is_pooled}
        )


@dataclass(frozen=True)
class Stretches(_Real):
    """Two sides of one EEG, 24 s each: adjacent, or dealt at random in 2 s pieces."""

    sides: str
    reference: str = "recording"
    eeg: str = "held-out"

    @property
    def name(self):
        return f"{self.eeg} EEG, Raw, {self.sides}, {self.reference}"

    def draw_at(self, n_sources, weakest, rng):
        raw, leads = _choose_eeg(self.eeg, rng)
        size = round(2 * raw.info["sfreq"])
        n_pieces = raw.n_times // size
        order = rng.permutation(n_pieces)[:24]
        if self.sides == "adjacent":
            order = np.roll(
                rng.integers(n_pieces - 23) + np.arange(24), rng.choice([0, 12])
            )
        samples = raw.get_data()[:, (size * order[:, None] + np.arange(size)).ravel()]
        data, noise = np.split(samples, 2, axis=1)
        times = np.arange(data.shape[1]) / raw.info["sfreq"]
        courses = synthesis.time_courses("sinusoidal", n_sources, times, rng)
        fields = synthesis.dipole_fields(leads, n_sources, rng)
        fields, _ = planted(fields, courses, np.cov(samples), weakest)
        reference = mne.io.RawArray(noise, raw.info)
        if self.reference == "covariance":
            reference = mne.compute_raw_covariance(reference)
        inst = mne.io.RawArray(data + fields @ courses, raw.info)
        return Trial(inst, reference, np.zeros(0))


HELD_OUT = {
    Trials("Epochs", eeg="held-out"): "Epochs",
    Trials("Evoked and covariance", eeg="held-out"): "Evoked with its covariance",
    Trials("Evoked alone", eeg="held-out"): "Evoked alone",
    Trials("pooled Epochs", "sinusoidal", "held-out"): "Pooled epochs",
    Stretches("dealt"): "Raw against Raw, pieces dealt at random",
    Stretches("dealt", "covariance"): "Raw against the Covariance of those pieces",
    Stretches("adjacent"): "Raw against the adjacent stretch",
}
REAL = [
    Room("recording", "mag"),
    Room("recording", "grad"),
    Room("covariance", "mag"),
    Room("covariance", "grad"),
    Trials("Epochs"),
    Trials("Epochs", "sustained"),
    Trials("Evoked and covariance"),
    Trials("Evoked and covariance", "sustained"),
    Trials("Evoked alone"),
    *HELD_OUT,
]
