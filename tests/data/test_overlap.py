"""Epochs that share samples are not independent."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mne_spiked.data import overlap, samples
from tests.recordings import Scene, codes, eeg_info, quiet_count, warning_codes

DESIGNS = [(25, 0), (60, 0), (19, 7)]


def _scene(strengths=(), seed=0):
    return Scene(strengths, info=eeg_info(32, 125.0), seed=seed)


def _epochs(scene, gap, jitter=0, process=lambda raw: raw, **options):
    """Return epochs of 101 samples, with a response for 16 after each event."""
    onsets = 200 + np.cumsum(gap + scene.rng.integers(jitter + 1, size=100))
    raw = scene.noise(onsets[-1] + 300)
    cycles = 1 + np.arange(scene.fields.shape[1])
    response = scene.fields @ np.sin(np.outer(cycles, np.arange(16)) * np.pi / 8)
    for onset in onsets:
        raw[:, onset : onset + 16] = raw[:, onset : onset + 16][0] + response
    events = np.c_[onsets, 0 * onsets, 0 * onsets + 1]
    return mne.Epochs(process(raw), events, tmin=-0.2, tmax=0.6, **options)


def _starts(epochs):
    return samples.live_trials(epochs, epochs.ch_names)[1]


@pytest.mark.parametrize("strengths", [(), (1, 1)])
@pytest.mark.parametrize("design", DESIGNS)
def test_the_average_keeps_its_level_and_its_power(design, strengths):
    result = quiet_count(_epochs(_scene(strengths), *design), alpha=0.005)
    assert (result, warning_codes(result)) == (len(strengths), set())
    assert "shared_samples" in codes(result)


@pytest.mark.parametrize("design", DESIGNS)
def test_pooled_epochs_use_each_sample_once(design):
    scene = _scene()
    epochs = _epochs(scene, *design, preload=True)
    n_distinct = np.ptp(epochs.events[:, 0]) + len(epochs.times)
    as_data = quiet_count(epochs, scene.noise(), average=False, alpha=0.005)
    as_noise = quiet_count(scene.noise(), epochs, alpha=0.005)
    assert (as_data, as_noise) == (0, 0)
    assert as_data.n_samples == as_noise.n_noise_samples == n_distinct


def test_baselines_inside_other_windows_are_named():
    result = quiet_count(_epochs(_scene(), 25), average=False)
    assert "overlapping_epochs" in warning_codes(result)


def test_an_evoked_that_repeats_is_counted_once():
    scene = _scene((1, 1))
    result = quiet_count(_epochs(scene, 25).average(), scene.cov(), alpha=0.005)
    assert (result, result.n_samples) == (2, 25)
    assert "overlapping_epochs" in warning_codes(result)


@pytest.mark.parametrize("band", [(8, 12), (None, 10)])
def test_rhythms_and_slow_waves_are_no_repeats(band):
    for seed in range(4):
        data = _scene(seed=seed).noise().filter(*band).get_data(start=1000, stop=1200)
        evoked = mne.EvokedArray(data, eeg_info(32, 125.0))
        assert "overlapping_epochs" not in codes(quiet_count(evoked))


@pytest.mark.parametrize(
    ("change", "rate"),
    [
        (lambda epochs: epochs.decimate(2), 0.5),
        (lambda epochs: epochs.resample(100), 0.8),
        (lambda epochs: epochs[::-1], 1),
    ],
)
def test_events_keep_the_rate_of_the_raw(change, rate):
    epochs = _epochs(_scene(), 40, 10, lambda raw: raw.filter(None, 20), preload=True)
    epochs = change(epochs)
    expected = rate * np.diff(epochs.events[:, 0])
    np.testing.assert_allclose(np.diff(_starts(epochs)), expected, atol=1.5)


def test_made_up_events_and_the_mains_are_no_overlap():
    def with_mains(raw):
        return raw.apply_function(lambda x: x + 1e-4 * np.sin(2.5 * np.arange(len(x))))

    assert _starts(_scene((30, 20)).epochs()) is None
    assert _starts(_epochs(_scene(), 110, 0, with_mains)) is None


@given(st.lists(st.integers(0, 200), min_size=2, max_size=30), st.integers(1, 50))
def test_a_shared_sample_is_used_once_and_has_one_sign(starts, n_times):
    starts = np.array(starts)
    places = starts[:, None] + np.arange(n_times)
    firsts = overlap.distinct(starts, places[:, None], 1)
    used = np.concatenate([places[trial, first:] for trial, first in firsts.items()])
    np.testing.assert_array_equal(used, np.unique(places))
    assert overlap.n_distinct(starts, n_times) * n_times == pytest.approx(len(used))
    if (pieces := overlap.pieces(starts, n_times)) is not None:
        assert len(set(zip(places.flat, pieces.flat, strict=True))) == len(used)
