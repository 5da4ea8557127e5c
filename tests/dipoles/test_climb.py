"""Weighing a step, the rule, and the climb."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mne_spiked.dipoles.climb import climb_clearest
from mne_spiked.dipoles.fit import Fit
from mne_spiked.dipoles.ladder import Constraints
from mne_spiked.dipoles.noise import Noise
from mne_spiked.dipoles.rule import Step, choose, weigh
from mne_spiked.dipoles.search import Search
from mne_spiked.dipoles.windows import Level, Windows, by_covariance

from .scenes import N_SENSORS, PLACES, dipoles, errors, fields, grid, lead, noise

FIRST = Step(gain=0.7, noise=0.01, explained=0.7, misfit=0.0, along=0.0)
SHARE = st.floats(0, 1)
TIMES = np.linspace(0, 1, 40)


def windows(data):
    return by_covariance(grid(), data[None], Level(1.0, N_SENSORS), 30, 0.05)


def climb(window, tempered=None):
    return climb_clearest(Windows(window, tempered), Constraints())


def wave(latency):
    return np.exp(-0.5 * ((TIMES - latency) / 0.08) ** 2)


def second(gain, noise=0.004, misfit=0.0, along=0.0):
    return choose([FIRST, Step(gain, noise, 0.7 + gain, misfit, along)])


def test_a_step_has_the_energies_of_its_two_fits():
    data = 20 * fields(2) @ [wave(0.5), wave(0.5)] + noise(40)
    window = windows(data).plain
    simpler, richer = (Fit(window.data, dipoles(n), 0) for n in (1, 2))
    anywhere, in_step = weigh(simpler, richer, window.noise)
    total = np.sum(data**2)
    assert anywhere.gain == pytest.approx((simpler.cost - richer.cost) / total)
    assert anywhere.explained == pytest.approx(1 - richer.cost / total)
    assert in_step.along == pytest.approx(1 - simpler.cost / total, rel=0.01)
    assert in_step.gain == pytest.approx(anywhere.gain, rel=0.05)
    assert in_step.noise < anywhere.noise / 3
    assert anywhere.misfit < 0.001


@pytest.mark.parametrize(
    ("evidence", "best", "plausible"),
    [
        ({"gain": 0.02}, 2, [2]),
        ({"gain": 0.02, "noise": 0.04}, 1, [1]),
        ({"gain": 0.02, "noise": 0.022}, 1, [1, 2]),
        # In step with a strong dipole, it may be that one's error.
        ({"gain": 0.02, "along": 0.7}, 1, [1, 2]),
        ({"gain": 0.005, "along": 0.7}, 1, [1]),
        ({"gain": 0.05, "along": 0.7}, 2, [1, 2]),
        # No error fits a dipole so well that nothing at all is left.
        ({"gain": 0.02, "along": 0.7, "noise": 1e-4}, 2, [1, 2]),
        # Much more is left, so the model is poor; but a large gain is still a source.
        ({"gain": 0.08, "misfit": 0.2}, 1, [1, 2]),
        ({"gain": 0.08, "misfit": 0.02}, 2, [1, 2]),
        ({"gain": 0.2, "misfit": 0.2}, 2, [1, 2]),
    ],
)
def test_the_rule(evidence, best, plausible):
    found = second(**evidence)
    assert (found.best, list(found.plausible)) == (best, plausible)


@given(st.lists(st.builds(Step, *5 * [SHARE], st.floats(0.04, 1), SHARE), max_size=6))
def test_the_best_guess_is_plausible(steps):
    best, plausible = choose(steps)
    assert best in plausible
    assert (0 in plausible) == (best == 0)
    assert plausible[-1] <= len(steps)


@pytest.mark.parametrize("n", range(4))
def test_the_ladder_goes_two_past_the_count(n):
    signal = sum(20 * fields(3)[:, [k]] * wave(0.3 + 0.2 * k) for k in range(n))
    fits, steps, _ = climb(windows(signal + noise(40)).plain)
    assert choose(steps).best == n
    assert [len(fit.dipoles) for fit in fits] == [*range(len(steps) + 1)]
    assert len(steps) >= n + 2
    assert all(step.gain > step.noise for step in steps[:n])


def test_the_channels_end_the_ladder():
    assert [Constraints().most(n, 1000) for n in (3, 18, 31, 300)] == [1, 3, 6, 12]
    assert Constraints().most(300, 2) == 2


def test_a_rotating_dipole_has_two_axes_and_a_close_pair_two_places():
    for gap, owners in ((0, [0, 0]), (0.025, [0, 1])):
        both = np.c_[lead(PLACES[0])[0], lead(PLACES[0] + [0, gap, 0])[2]]
        fits, steps, _ = climb(
            windows(40 * both @ [wave(0.3), wave(0.7)] + noise(40)).plain
        )
        assert fits[choose(steps).best].owners.tolist() == owners


def test_the_error_of_a_strong_source_may_be_one_of_the_dipoles():
    error = Step(0.01, 0.004, 0.71, 0.0, 0.7)
    assert choose([FIRST, error, Step(0.005, 0.001, 0.715, 0.0, 0.0)]) == (
        3,
        range(2, 4),
    )


def test_a_doubtful_dipole_does_not_carry_the_next():
    def count(*margins):
        return choose([Step(0.01 * m, 0.01, 0.5, 0.0, 0.0) for m in margins]).best

    assert [count(5, 3, m, 0.6, 1.3) for m in (0.95, 1.05)] == [2, 3]
    assert count(5, 3, 0.95, 0.6, 9) == 5


def test_tempering_uncovers_a_response_under_drift():
    drift = 4 * noise(2, 1) @ [TIMES, TIMES**3]
    data = 5 * fields(1) * np.sin(20 * TIMES) + drift + noise(40)
    found = climb(*windows(data))
    assert choose(climb(windows(data).plain).steps).best == 0
    assert choose(found.steps).best == 1
    assert errors(found.fits[1], 1) < 10


def test_a_clear_response_is_not_tempered():
    plain = windows(20 * fields(1) * wave(0.5) + noise(40)).plain
    assert climb(plain, pytest.fail).window is plain


def test_a_faint_dipole_that_tempering_removes_may_be_drift():
    plain, quiet = (windows(k * fields(1) * TIMES + noise(40)).plain for k in (2.7, 0))
    assert 1 < climb(plain).clarity < 1.5
    assert climb(plain, lambda _: quiet).window is quiet


def test_noise_seldom_turns_a_dipole():
    signal = 20 * fields(1) @ np.ones((1, 3))
    fits = [Fit(signal + noise(3, seed), dipoles(1)) for seed in range(100)]
    known = Noise(grid(), np.ones(3), 3.0 * N_SENSORS, 0.2, factor=1.0)
    turned = [Search(grid(), fit.data).rotated(fit) for fit in fits]
    steps = [weigh(*pair, known)[0] for pair in zip(fits, turned, strict=True)]
    assert np.mean([step.gain > step.noise for step in steps]) < 0.05
