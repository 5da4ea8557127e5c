"""Bursty noise supplies its own null; steady noise keeps the edge."""

import mne
import numpy as np
import pytest

from tests.recordings import SFREQ, Scene, codes, eeg_info, quiet_count

N_CHANNELS, SECOND = 24, int(SFREQ)


def bursty(seed, n_sources=0, seconds=(24, 24), strength=5):
    """Return data and noise whose eight background fields wax and wane each second."""
    rng = np.random.default_rng(seed)
    total = sum(seconds)
    envelope = np.ones((N_CHANNELS, total))
    envelope[:8] = np.exp(0.7 * rng.standard_normal((8, total)))
    samples = rng.standard_normal((N_CHANNELS, total * SECOND))
    samples *= envelope.repeat(SECOND, axis=1)
    samples /= samples.std(axis=1, keepdims=True)
    fields = np.linalg.qr(rng.standard_normal((N_CHANNELS, N_CHANNELS)))[0]
    n_data = seconds[0] * SECOND
    courses = np.sqrt(strength) * rng.standard_normal((n_sources, n_data))
    samples[:, :n_data] += fields[:, :n_sources] @ courses
    mixing = np.eye(N_CHANNELS) + 0.1 * rng.standard_normal((N_CHANNELS, N_CHANNELS))
    sides = np.split(1e-6 * mixing @ samples, [n_data], axis=1)
    return [mne.io.RawArray(side, eeg_info(N_CHANNELS)) for side in sides]


@pytest.mark.parametrize("reference", ["recording", "covariance"])
@pytest.mark.parametrize("n_sources", [0, 3])
def test_bursts_are_no_sources(reference, n_sources):
    results = []
    for seed in range(10):
        raw, noise = bursty(seed, n_sources)
        if reference == "covariance":
            noise = mne.compute_raw_covariance(noise)
        results.append(quiet_count(raw, noise))
    assert {result.settings["test"] for result in results} == {"blocks"}
    assert sum(result == n_sources for result in results) >= 8


def test_short_windows_are_held_against_stretches_of_the_noise():
    raw, noise = bursty(0, seconds=(40, 60))
    track = raw.track_n_sources(noise, duration=2, step=2, verbose="error")
    assert np.mean(track.n_sources > 0) <= 0.2
    raw, noise = bursty(0, 2, seconds=(40, 60), strength=100)
    track = raw.track_n_sources(noise, duration=2, step=2, verbose="error")
    assert np.mean(track.n_sources == 2) >= 0.8


def test_a_few_bursty_dimensions_among_many_are_noticed():
    rng, info = np.random.default_rng(0), mne.create_info(200, SFREQ, "eeg")
    samples = rng.standard_normal((200, 40 * SECOND))
    samples[:4] *= np.exp(0.4 * rng.standard_normal((4, 40))).repeat(SECOND, axis=1)
    raw, noise = (mne.io.RawArray(x, info) for x in np.split(samples, 2, axis=1))
    result = quiet_count(raw, noise)
    assert (result, result.settings["test"]) == (0, "blocks")


def with_events(raw, times, size=1e-4):
    field = np.random.default_rng(1).standard_normal((N_CHANNELS, 1))
    course = sum(np.exp(-0.5 * ((raw.times - time) / 0.02) ** 2) for time in times)
    return mne.io.RawArray(raw.get_data() + size * field * course, raw.info)


@pytest.mark.parametrize("reference", ["recording", "covariance"])
def test_a_rare_event_hides_no_source_and_is_reported_with_its_times(reference):
    raw, noise = bursty(0, 3)
    if reference == "covariance":
        noise = mne.compute_raw_covariance(noise)
    result = quiet_count(with_events(raw, [5.05, 17.55]), noise)
    assert result == 3
    assert {"brief_component", "set_aside"} <= codes(result)
    bursts = result.bursts[result.bursts[:, 0] == 0]
    assert np.sort(bursts[:, 2:].mean(axis=1)) == pytest.approx([5.05, 17.55], abs=0.1)
    assert 0 not in result.components
    assert any("17.6 s" in note or "17.5 s" in note for note in result.diagnostics)


def test_blinks_in_the_noise_hide_no_source():
    raw, noise = bursty(0, 3)
    assert quiet_count(raw, with_events(noise, [3, 9, 20])) == 3


def test_a_louder_background_is_no_source():
    raw, noise = bursty(0)
    assert quiet_count(raw.apply_function(lambda x: 1.3 * x), noise) == 0


def test_patterns_and_filters_still_invert_each_other():
    raw, noise = bursty(0, 3)
    result = quiet_count(with_events(raw, [5]), noise)
    assert np.allclose(result.filters @ result.patterns, np.eye(3), atol=1e-6)
    assert (result.p_values[result.components] < 0.05).all()


@pytest.mark.parametrize("seed", range(3))
def test_steady_noise_keeps_the_edge_even_under_a_source_that_comes_and_goes(seed):
    scene = Scene([], info=eeg_info(N_CHANNELS), seed=seed)
    raw = with_events(scene.raw(6000), [3, 4, 9], size=1e-5)
    for noise in (scene.noise(6000), scene.cov()):
        result = quiet_count(raw, noise, alpha=0.01)
        assert (result, result.settings["test"]) == (1, "noise edge")
        assert result.bursts.shape == (3, 4)
