"""What noise gives to a dipole, against simulated noise."""

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

from mne_spiked.dipoles.fit import Fit
from mne_spiked.dipoles.noise import Noise, quantile
from mne_spiked.dipoles.search import Search
from mne_spiked.dipoles.whitening import Background
from mne_spiked.dipoles.windows import (
    _MISSED,
    Columns,
    Level,
    _best_gains,
    by_baseline,
    by_covariance,
    by_trials,
    held_out,
    slow_energy,
)
from mne_spiked.linalg import whitener

from .scenes import N_SENSORS, fields, grid, noise

WHITE = Level(1.0, N_SENSORS)


def best_gain(data):
    search = Search(grid(), data)
    return np.sum(
        Fit(data, search.grown(search.empty.with_own_ridge()).dipoles).fitted ** 2
    )


def critical(window, fit=None):
    return window.noise.critical_gain(fit or Fit(window.data), grid().n_tests)


@pytest.mark.parametrize("n", [1, 7])
def test_equal_variances_give_chi_square_and_f(n):
    variances = np.full(n, 3.0)
    assert quantile(1e-4, variances) == pytest.approx(
        3 * scipy.stats.chi2.isf(1e-4, n), 1e-3
    )
    of_f = 3 * n * scipy.stats.f.isf(1e-4, n, 10 * n)
    assert quantile(1e-4, variances, None, 10) == pytest.approx(of_f)


def test_unequal_variances_and_some_courses():
    variances, courses = np.array([9.0, 3, 1, 1]), np.linalg.qr(noise(2)[:4])[0]
    draws = np.random.default_rng(0).standard_normal((200_000, 4)) * np.sqrt(variances)
    for view, seen in ((None, draws), (courses, draws @ courses)):
        drawn = np.quantile(np.sum(seen**2, axis=1), 0.999)
        assert quantile(1e-3, variances, view) == pytest.approx(drawn, rel=0.05)


@pytest.mark.parametrize("n_times", [1, 6])
def test_a_scan_is_worth_its_number_of_tests(n_times):
    gains = np.array([best_gain(noise(n_times, seed)) for seed in range(150)])
    assert (
        0.07 < np.mean(gains > quantile(0.2 / grid().n_tests, np.ones(n_times))) < 0.3
    )


def test_a_residual_shows_the_noise_only_as_far_as_noise_can_go():
    residual = Fit(noise(4) + 30 * fields(2) @ noise(4, 1)[:2])
    free, capped, least = (
        Noise(grid(), np.ones(4), 4.0 * N_SENSORS, 0.05, None, most)
        .left_by(residual)
        .sum()
        for most in (np.inf, 100, 1)
    )
    assert capped == pytest.approx(400, rel=0.01)
    assert least == pytest.approx(np.sum(residual.data**2) / N_SENSORS)
    assert free > capped > least


def test_uneven_noise_in_a_long_window_is_no_dipole():
    data = noise(400) + 0.8 * fields(3) @ noise(400, 1)[:3]
    window = by_covariance(grid(), data[None], Level.of(grid(), data), 30, 0.05).plain
    assert quantile(0.05 / grid().n_tests, window.noise.variances) < best_gain(data)
    assert best_gain(data) < critical(window)
    white = by_covariance(grid(), noise(400)[None], WHITE, 30, 0.05).plain
    assert critical(white) < 2.3 * 400


def test_noise_beyond_the_promise_needs_more_than_its_level():
    data = 2 * noise(1)
    kept, broken = (
        by_covariance(grid(), data[None], Level(v, v * N_SENSORS), 30, 0.05).plain
        for v in (8, 1)
    )
    assert critical(broken) > 1.6 * critical(kept)


def test_columns_are_orthogonal_until_tempered():
    samples = noise(80) + 10 * noise(1, 1) + 5 * noise(1, 2) * np.linspace(-1, 1, 80)
    plain, tempered = (
        Columns(slow_energy(samples), t).of(samples) for t in (False, True)
    )
    assert_allclose(plain @ plain.T, samples @ samples.T, atol=1e-8)
    before, after = (np.sort(np.sum(x**2, axis=0))[::-1] for x in (plain, tempered))
    assert_allclose(after[:3], np.minimum(before[:3], max(before[3], before[0] / 100)))
    assert_allclose(after[4:], before[4:])


def test_a_held_out_trial_is_one_that_the_whitener_never_saw():
    trials = np.random.default_rng(0).standard_normal((12, N_SENSORS, 4))

    def whitening(x):
        samples = np.hstack([*(x - x.mean(axis=0))])
        return 0.7 * samples @ samples.T / (12 * 11 * 4) + 0.3 * np.eye(N_SENSORS) / 12

    filters = whitener(whitening(trials), np.eye(N_SENSORS))
    residuals = filters @ (trials - trials.mean(axis=0))
    unseen, share = held_out(grid(), residuals, 0.7)
    of_average = np.sum(filters**2) / 12
    assert np.sum(residuals**2) / (12 * 11 * 4) < 0.6 * of_average
    assert share * np.sum(unseen**2) / (12 * 11 * 4) == pytest.approx(
        of_average, rel=0.15
    )


def test_flips_see_an_artefact_that_the_whitener_missed():
    rng = np.random.default_rng(0)
    trials = rng.standard_normal((30, N_SENSORS, 3))
    blinks = 20 * fields(1) * rng.standard_normal((30, 1, 1))
    clean, blinking = (
        by_trials(grid(), x.mean(0)[None], x - x.mean(0), 0, 0.05, rng).plain
        for x in (trials, trials + blinks)
    )
    assert clean.noise.factor < 1.4
    assert critical(clean) < best_gain(blinking.data) < critical(blinking)


def test_flips_allow_for_the_points_that_they_do_not_scan():
    averages = np.array([noise(2, seed) for seed in range(30)], np.float32)
    found = np.mean([best_gain(average.astype(float)) for average in averages])
    sampled = _best_gains(grid(), averages).mean()
    assert found == pytest.approx(_MISSED * sampled, rel=0.05)


def test_a_baseline_sets_the_floor_by_its_strongest_stretch():
    quiet = noise(40) + 10 * fields(1) * (np.arange(40) // 10 == 2)
    floors = [
        critical(
            by_baseline(grid(), noise(10)[None], [(grid(), quiet)] * n, 40, 0.05).plain
        )
        for n in (1, 25)
    ]
    assert 1.1 < floors[1] / best_gain(quiet[:, 20:30]) < 1.3
    assert floors[0] > 1.9 * floors[1]


def test_a_short_covariance_is_completed_toward_the_truth():
    gain = grid().fields.transpose(2, 0, 1)
    flat = gain.reshape(N_SENSORS, -1)
    true = flat @ flat.T / flat.shape[1] + 1e-3 * np.eye(N_SENSORS)
    halves = [np.cov(np.linalg.cholesky(true) @ noise(15, seed)) for seed in range(2)]
    model = Background(np.mean(halves, axis=0), gain, np.full(N_SENSORS, "eeg"))
    model.fit_halves(halves, np.eye(N_SENSORS))
    ratios = scipy.linalg.eigvalsh(true, model.complete(np.mean(halves, axis=0)))
    assert ratios[-1] / ratios[0] < 100


def test_a_brief_window_cannot_rule_out_uneven_noise():
    level = Level(9, 9 * N_SENSORS)
    window = by_covariance(grid(), noise(3)[None], level, 30, 0.05).plain
    left = window.noise.left_by(Fit(window.data))
    even = quantile(0.05 / grid().n_tests, left, None, N_SENSORS)
    assert critical(window) > even + left.sum()
