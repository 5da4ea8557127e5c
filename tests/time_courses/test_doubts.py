"""A count of none differs from one that cannot know."""

import mne
import numpy as np
import pytest

from tests.recordings import Scene, codes, eeg_info, quiet_count, warning_codes


def test_noise_against_a_good_reference_is_conclusively_none():
    scene = Scene([])
    for result in (quiet_count(scene.raw(), scene.cov()), quiet_count(scene.epochs())):
        assert (result, result.conclusive) == (0, True)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda scene: (scene.raw(), scene.noise(40)), "too short"),
        (lambda scene: (scene.raw(8), scene.cov()), "too few"),
        (lambda s: (s.raw().apply_function(lambda x: 3 * x), s.cov()), "louder"),
    ],
)
def test_a_zero_without_power_says_so_everywhere(make, cause):
    result = quiet_count(*make(Scene([])), alpha=0.01)
    assert (result, result.conclusive, result + 1) == (0, False, 1)
    assert any(d.code == "inconclusive" and cause in d for d in result.diagnostics)
    assert "inconclusive" in repr(result)
    assert "inconclusive" in result.methods_paragraph()


def test_sources_that_fill_the_window_are_a_lower_bound():
    scene = Scene([1e4] * 8)
    noise = scene.epochs(1, 100, 0).get_data()[0]
    samples = np.hstack([noise, scene.fields @ scene.rng.standard_normal((8, 5))])
    evoked = mne.EvokedArray(samples, scene.info, -0.4, baseline=(None, -0.004))
    result = quiet_count(evoked, scene.cov(), tmin=0)
    assert (result, result.conclusive) == (4, False)


def test_a_short_window_takes_its_level_from_before_the_stimulus():
    scene = Scene([600, 200, 80, 40])
    epochs = scene.epochs(1, 100, 6)
    burst = scene.fields @ scene.rng.standard_normal((4, 6))
    samples = epochs.get_data()[0] + np.pad(burst, [(0, 0), (100, 0)])
    evoked, cov = mne.EvokedArray(samples, scene.info, -0.4), scene.cov()
    result = quiet_count(evoked, cov, tmin=0)
    assert result.noise_level == pytest.approx(1, abs=0.3)
    assert result >= 3


def drifting_epochs(seed, baseline):
    rng = np.random.default_rng(seed)
    spectrum = np.fft.rfft(rng.standard_normal((100, 8192)))
    brain = np.fft.irfft(spectrum / np.arange(1, 4098) ** 0.75)
    samples = rng.standard_normal((64, 100)) / np.arange(1, 101) @ brain / brain.std()
    samples += 0.3 * rng.standard_normal(samples.shape)
    n_before = round(125 * baseline)
    trials = samples[:, :8100].reshape(64, 90, 90)[..., : n_before + 75].swapaxes(0, 1)
    info = eeg_info(64, 125.0)
    return mne.EpochsArray(
        1e-6 * trials, info, tmin=-n_before / 125, baseline=(None, 0)
    )


def test_drift_that_a_short_baseline_never_saw_is_not_counted():
    results = []
    for seed in range(12):
        epochs = drifting_epochs(seed, 0.05)
        cov = mne.compute_covariance(epochs, tmax=0, verbose="error")
        results.append(quiet_count(epochs.average(), cov))
    suspect = [result for result in results if "set_aside" in codes(result) or result]
    assert len(suspect) >= 3
    assert all("short_baseline" in warning_codes(result) for result in suspect)
    assert sum(result > 0 for result in results) <= 1
