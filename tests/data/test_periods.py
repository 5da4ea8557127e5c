"""The baseline is the user's, and time stamps do not matter."""

import tracemalloc

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mne_spiked import estimate_n_sources
from mne_spiked.data.periods import Selection, length
from tests.heads import PLACES, SFREQ, assert_found, head
from tests.recordings import effort


def evoked(baseline, tmin=-0.4):
    data = np.random.default_rng(0).standard_normal((4, 100))
    info = mne.create_info(4, 100.0, "eeg")
    return mne.EvokedArray(data, info, tmin, baseline=baseline, verbose="error")


def locate(inst, tmin, tmax, needs_noise):
    return Selection(tmin, tmax).locate(inst, needs_noise=needs_noise)


def spike(tmin, baseline, seed=0):
    """Return an average whose peak is its sample 100."""
    meg = head("mag")
    course = np.exp(-0.5 * ((np.arange(150) - 100) / 4) ** 2)
    noise = np.random.default_rng(seed).standard_normal((len(meg.std), 150))
    data = 20 * meg.fields()[:, :1] * course + meg.std[:, None] * noise
    return mne.EvokedArray(data, meg.info, tmin, baseline=baseline, verbose="error")


@given(st.integers(-35, 50), st.integers(-40, 50), st.integers(4, 40), st.booleans())
def test_the_quiet_part_ends_with_the_baseline_and_avoids_the_window(
    end, first, size, needed
):
    where = locate(
        evoked((None, end / 100)), first / 100, (first + size) / 100, needs_noise=needed
    )
    window, quiet = (set(range(100)[part]) for part in where[:2])
    assert not window & quiet
    assert max(quiet, default=0) <= end + 40
    if first >= end:
        assert length(where.quiet) == end + 40


def test_a_baseline_at_the_end_is_the_quiet_part():
    where = locate(evoked((0.4, None)), None, None, needs_noise=True)
    assert where.window == slice(0, 80)
    assert length(where.quiet) >= 19


def test_without_a_baseline_the_rising_flank_is_not_quiet():
    assert locate(evoked(None), 0.2, 0.3, needs_noise=False).quiet == slice(0, 55)


def test_a_shifted_baseline_is_found_in_the_samples():
    inst = evoked((None, -0.2))
    moved = locate(inst.copy().shift_time(0.13), None, None, needs_noise=True)
    assert moved == locate(inst, None, None, needs_noise=True)


@settings(max_examples=effort(3, 6))
@given(st.integers(-200, 50), st.booleans(), st.booleans())
def test_time_stamps_change_neither_count(first, has_cov, has_forward):
    meg, found = head("mag"), []
    for tmin in (-0.4, first / SFREQ):
        # Without a covariance, only a baseline says what is quiet.
        inst = spike(tmin, None if has_cov and first % 2 else (None, tmin + 0.2))
        window = {"tmin": inst.times[95], "tmax": inst.times[105]}
        options = {"forward": meg.forward if has_forward else None, "verbose": "error"}
        found.append(
            inst.estimate_n_sources(meg.cov if has_cov else "auto", **window, **options)
        )
    assert found[0] == found[1] == 1
    assert_allclose(found[0].eigenvalues, found[1].eigenvalues, atol=1e-6)
    if has_forward:
        assert_allclose(found[0].moments, found[1].moments, rtol=1e-4)


@pytest.mark.parametrize("window", [(-0.016, 0.016), (-0.016, 0)])
def test_a_spike_that_is_cropped_at_its_peak_keeps_its_moment(window):
    meg = head("mag")
    found = (
        spike(-0.4, None).crop(*window).estimate_n_sources(meg.cov, forward=meg.forward)
    )
    assert_found(found, PLACES[:1])
    assert 1e9 * found.moments.max() == pytest.approx(800, rel=0.1)


@pytest.mark.parametrize("window", [(0.4, 0.4), (0.38, 0.42)])
def test_a_brief_window_of_a_raw_is_that_of_an_evoked(window):
    meg, average = head("mag"), spike(0, None)
    options = {"forward": meg.forward, "tmin": window[0], "tmax": window[1]}
    raw = mne.io.RawArray(average.data, average.info)
    ours, theirs = (estimate_n_sources(x, meg.cov, **options) for x in (raw, average))
    assert_found(ours, PLACES[:1])
    assert_allclose(ours.moments, theirs.moments, rtol=1e-4)
    assert len(ours.components) == len(theirs.components)


def test_a_long_baseline_needs_no_square_of_its_length():
    eeg = head("eeg")
    data = eeg.std[:, None] * np.random.default_rng(0).standard_normal(
        (len(eeg.std), 12_050)
    )
    data[:, -50:] += 10 * eeg.fields()[:, :1] * np.sin(np.arange(50) / 4)
    inst = mne.EvokedArray(data, eeg.info, -12_000 / SFREQ)
    tracemalloc.start()
    found = inst.estimate_n_sources(forward=eeg.forward)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_found(found, PLACES[:1])
    assert peak < 8 * 6000**2
