"""Calls in which there is nothing to find, and real EEG with two dipoles added."""

from functools import cache

import mne
import numpy as np

from mne_spiked.datasets import fetch

from .dipole_call import Call, known, window
from .dipole_real import NOTHING, centred, meg_sphere, path
from .dipole_scenes import RestingEEG, smooth_noise

DEVELOPMENT = ("test_edf_overlapping_annotations.edf", "S001R01.edf")
HELD_OUT = ("S001R02.edf", "S002R01.edf")
_resting = cache(RestingEEG)


def three_ways(source, epochs, forward, answer, options):
    """Yield the calls with the trials, with their covariance, and with neither."""
    cov, average = mne.compute_covariance(epochs, tmax=0), epochs.average()
    for kind, inst, noise in [
        ("Epochs", epochs, "auto"),
        ("Evoked, covariance", average, cov),
        ("Evoked alone", average, "auto"),
    ]:
        yield Call(f"{source}: {kind}", source, inst, noise, forward, answer, options)


def _any_window(rng):
    start = rng.uniform(0, 0.1)
    return window(start, start + rng.choice([0.02, 0.05, 0.1, 0.2]))


def resting(seed, recordings):
    """Real EEG at random events."""
    for k, name in enumerate(recordings):
        rng, rest = np.random.default_rng([seed, k]), _resting(name)
        epochs = rest.scene(0, 0, rng, n_trials=rng.choice([20, 40, 80]))[0]
        yield from three_ways("EEG", epochs, rest.sphere, NOTHING, _any_window(rng))


def planted(seed, recordings):
    """Real EEG with a synchronous dipole of 40 nAm in each hemisphere."""
    for name in recordings:
        rest = _resting(name)
        epochs, true = rest.scene(2, 40, np.random.default_rng([seed, 2]))
        source, options = "two dipoles on EEG", {"tmin": 0}
        yield from three_ways(source, epochs, rest.sphere, known(true), options)


@cache
def _trials():
    left = mne.read_epochs(path("sample_left-epo.fif"))
    words = mne.read_epochs(fetch("subject04-epo.fif"))
    # The file's own positions are in millimetres.
    words.set_montage("biosemi32")
    return left["Auditory"], left["Visual"], words["related"]


def alternating(seed):
    """Real trials, of which a random half have their sign turned."""
    rng, epochs = np.random.default_rng([seed, 5]), _trials()[seed % 3]
    data = epochs.get_data()[rng.permutation(len(epochs))[: len(epochs) // 2 * 2]]
    data[::2] *= -1
    mixed = mne.EpochsArray(data, epochs.info, tmin=epochs.tmin, baseline=(None, 0))
    yield from three_ways("alternate signs", mixed, "sphere", NOTHING, _any_window(rng))


@cache
def _room():
    raw = mne.io.read_raw_fif(fetch("141027_cropped_90Hz_raw.fif"), preload=True)
    raw = centred(raw.pick("meg")).apply_proj()
    return raw, meg_sphere(raw.info, 0.075)


def empty_room(seed):
    """Yield an empty room at random events."""
    rng, (raw, forward) = np.random.default_rng([seed, 6]), _room()
    slots = np.arange(20, raw.n_times - 50, 50)
    onsets = raw.first_samp + slots + rng.integers(0, 8, len(slots)) + rng.integers(12)
    events = np.c_[onsets, 0 * onsets, 0 * onsets + 1]
    epochs = mne.Epochs(raw, events, None, -0.2, 0.25, preload=True)
    yield from three_ways("empty room", epochs, forward, NOTHING, _any_window(rng))


def simulated(seed, cortex, sensors):
    """Gaussian noise with the sample subject's covariance."""
    rng, picks = np.random.default_rng([seed, 7]), cortex.picks(sensors)
    info = mne.pick_info(cortex.info, picks)
    shape = (20, cortex.colour.shape[1], 181)
    data = cortex.colour[picks] @ smooth_noise(shape, info["sfreq"], rng)
    epochs = mne.EpochsArray(data, info, tmin=-0.1, baseline=(None, 0))
    average, options = epochs.average(), window(0, rng.choice([0.02, 0.05, 0.1, 0.2]))
    for kind, inst, noise in [
        ("Epochs", epochs, "auto"),
        ("Evoked, covariance", average, cortex.cov),
        ("Evoked alone", average, "auto"),
    ]:
        yield Call(
            f"Gaussian: {kind}", sensors, inst, noise, "sphere", NOTHING, options
        )
