"""The dipole count on real recordings."""

import mne
import numpy as np
import pytest

from mne_spiked import estimate_n_sources
from mne_spiked.datasets import fetch
from tests.benchmarks.dipole_real import seventeen
from tests.benchmarks.dipole_scenes import (
    RestingEEG,
    auditory,
    median_nerve,
    position_errors,
)
from tests.head.helpers import sphere_forward
from tests.recordings import quiet_count

CORTICES = np.array([[-58, 3, 58], [52, 16, 70]]) / 1e3


@pytest.fixture(scope="module")
def response(data_path):
    evoked, cov = auditory()
    return evoked.pick("meg"), cov, sphere_forward(evoked.info, evoked.ch_names)


@pytest.fixture(scope="module")
def rest(data_path):
    with mne.use_log_level("error"):
        return RestingEEG("S001R01.edf")


@pytest.mark.parametrize("window", [(0.09, 0.09), (0.07, 0.11), (0.05, 0.15)])
def test_both_auditory_cortices(response, window):
    evoked, cov, forward = response
    tmin, tmax = window
    result = estimate_n_sources(evoked, cov, forward=forward, tmin=tmin, tmax=tmax)
    assert result in (2, 3)
    # With three, the right cortex has one dipole on each side of Xfit's.
    assert position_errors(result.positions, CORTICES)[0].max() < (
        12 if result == 2 else 18
    )


def test_nothing_before_the_tone(response):
    evoked, cov, forward = response
    assert estimate_n_sources(evoked, cov, forward=forward, tmin=-0.15, tmax=-0.1) == 0


def test_a_very_high_snr_piles_on_no_dipoles(data_path):
    evoked = median_nerve(data_path)
    forward = sphere_forward(evoked.info, evoked.ch_names)
    for tmin, tmax, most in [(0.029, 0.029, 1), (0.018, 0.022, 2)]:
        result = estimate_n_sources(evoked, forward=forward, tmin=tmin, tmax=tmax)
        assert 1 <= result <= most


def test_background_is_no_dipole_and_hides_no_pair(rest):
    counts = {0: [], 2: []}
    for n, found in counts.items():
        for seed in range(6):
            epochs, _ = rest.scene(n, 60, np.random.default_rng(seed))
            cov = mne.compute_covariance(epochs, tmax=0, verbose="error")
            evoked = epochs.average()
            found.append(estimate_n_sources(evoked, cov, forward=rest.sphere, tmin=0))
    assert counts[0].count(0) >= 5
    assert counts[2].count(2) >= 4


def test_pieces_dealt_at_random_hold_no_dipole(rest):
    counts = []
    for seed in range(5):
        raw, noise, _ = rest.dealt(0, 0, np.random.default_rng(seed))
        counts.append(quiet_count(raw, noise, forward=rest.sphere))
    assert counts.count(0) >= 4


def test_the_seventeen_calls(data_path):
    with mne.use_log_level("error"):
        found = [(call.answer, call.count()) for call in seventeen()]
    assert sum(answer.accepts(result.positions) for answer, result in found) >= 16
    assert all(set(answer.counts) & set(result.plausible) for answer, result in found)


@pytest.mark.parametrize("in_bem", [False, True])
def test_one_dipole_is_that_of_mne_and_two_have_true_moments(response, in_bem):
    evoked, cov, _ = response
    if in_bem:
        model = mne.read_bem_solution(fetch("sample-1280-bem-sol.fif"))
        trans = mne.read_trans(fetch("sample_audvis_trunc-trans.fif"))
        grid = mne.setup_volume_source_space(pos=10.0, bem=model)
    else:
        model, trans = mne.make_sphere_model("auto", None, evoked.info), None
        grid = mne.setup_volume_source_space(pos=10.0, sphere=(*model["r0"], 0.08))
    forward = mne.make_forward_solution(evoked.info, trans, grid, model)
    sample = evoked.copy().crop(0.08, 0.08)
    theirs = mne.fit_dipole(sample, cov, model, trans, verbose="error")[0]
    ours = quiet_count(sample, cov, forward=forward, n_dipoles=1)
    assert np.linalg.norm(ours.positions - theirs.pos) < 0.002
    assert abs(ours.moments).max() / theirs.amplitude[0] == pytest.approx(1, abs=0.05)
    both = estimate_n_sources(evoked, cov, forward=forward, tmin=0.08, tmax=0.11)
    peaks = [1e9 * abs(dipole.amplitude).max() for dipole in both.dipoles]
    assert len(peaks) == 2
    assert 35 < min(peaks) < max(peaks) < 80
