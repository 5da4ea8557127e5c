"""An Evoked alone is tested against its own baseline."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.recordings import Scene, codes, eeg_info, effort, quiet_count, warning_codes


def drifting_evoked(seed, n_before=25, n_after=100):
    """Return noise with a 1/f spectrum, and fields of steeply falling strength."""
    rng = np.random.default_rng(seed)
    spectrum = np.fft.rfft(rng.standard_normal((40, 1024)))
    courses = np.fft.irfft(spectrum / np.arange(1, 514) ** 0.75)
    samples = rng.standard_normal((32, 40)) / np.arange(1, 41) @ courses
    info = eeg_info(32, 125.0)
    samples = 1e-6 * samples[:, : n_before + n_after]
    return mne.EvokedArray(samples, info, -n_before / 125, baseline=(None, 0))


def test_false_alarms_hold_on_coloured_and_correlated_noise():
    results = [quiet_count(drifting_evoked(seed)) for seed in range(effort(20, 40))]
    assert {result.settings["test"] for result in results} == {"rotations"}
    assert np.mean([result > 0 for result in results]) <= 0.15


@pytest.mark.parametrize("window", [(None, None), (0.1, 0.18)])
def test_strong_sources_are_counted_without_a_warning(window):
    evoked = Scene([40, 30]).epochs(n_before=50).average()
    result = evoked.estimate_n_sources(tmin=window[0], tmax=window[1], alpha=0.01)
    assert (result, result.conclusive) == (2, True)
    assert "baseline_only" in codes(result)
    assert np.sum(result.eigenvalues > result.threshold) == 2
    assert np.allclose(result.filters @ result.patterns, np.eye(2), atol=1e-6)


def test_nothing_found_is_not_taken_for_none():
    result = quiet_count(Scene([]).epochs(n_before=40).average(), alpha=0.01)
    assert (result, result.conclusive) == (0, False)
    assert warning_codes(result) == {"short_noise"}


@settings(max_examples=effort(10, 25))
@given(st.integers(4, 40), st.integers(4, 120))
def test_any_lengths_give_evidence_that_agrees_with_the_count(n_before, n_after):
    result = quiet_count(drifting_evoked(0, n_before, n_after))
    assert np.isfinite([result.threshold, result.detection_limit]).all()
    if result.settings["test"] == "rotations":
        assert np.sum(result.eigenvalues > result.threshold) == result
        assert np.sum(result.p_values < 0.05) == result
