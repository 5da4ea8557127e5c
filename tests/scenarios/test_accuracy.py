"""A small seeded part of the accuracy benchmark.

The bounds leave room for the chance in so few runs; the full benchmark holds the
targets themselves.
"""

from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest

from tests.benchmarks import phantom
from tests.benchmarks.cases import Simulated
from tests.benchmarks.real_cases import Room, Stretches, Trials
from tests.benchmarks.runs import run_cell
from tests.recordings import effort

CASES = [
    Simulated(),
    Simulated("band-passed"),
    Simulated("AR(0.99)"),
    Simulated("1/f", "covariance 50K"),
    Simulated(reference="covariance 5K"),
    Simulated("low-passed", "recording 50K", "correlated"),
    Simulated("low-passed", "fft"),
    Simulated("heavy-tailed", "recording 50K"),
    Simulated("mains", "recording 50K"),
]


def n_exact(case, n_sources, strength, n_seeds):
    runs = run_cell(case, n_sources, strength, range(n_seeds))
    return sum(run.is_exact() for run in runs)


@cache
def of_noise(case):
    return run_cell(sized(case), 0, 0, range(effort(6, 22)))


def sized(case):
    return effort(replace(case, sensors="eeg32", n_times=1000), case)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_simulated_counts(case):
    for runs in (of_noise(case), run_cell(sized(case), 4, 3, range(effort(4, 10)))):
        assert np.mean([run.is_exact() for run in runs]) >= 0.7


def test_false_alarms_are_near_alpha_over_all_cases():
    runs = [run for case in CASES for run in of_noise(case)]
    assert np.mean([not run.is_exact() for run in runs]) <= 0.1
    assert np.mean([bool(run.warnings) for run in runs]) <= 0.1


@pytest.mark.parametrize(
    "case",
    [
        Simulated("low-passed", "covariance 50K"),
        Simulated("AR(0.99)"),
        Simulated("low-passed", "fft"),
    ],
    ids=lambda case: case.name,
)
def test_population_eigenvalues_on_coloured_noise(case):
    runs = run_cell(case, 4, 20, range(effort(4, 20)))
    errors = np.concatenate([run.population_errors for run in runs])
    assert len(errors) >= 3 * len(runs)
    assert abs(np.median(errors)) < 0.05
    assert np.median(np.abs(errors)) < 0.1


@pytest.mark.usefixtures("data_path")
@pytest.mark.parametrize(
    ("case", "n_sources"),
    [
        (Trials("Epochs"), 0),
        (Trials("Epochs"), 4),
        (Trials("Evoked and covariance"), 0),
        (Trials("Evoked and covariance"), 4),
        (Room("recording", "mag"), 0),
        (Stretches("dealt", eeg="development"), 0),
        (Stretches("dealt", eeg="development"), 4),
        (Stretches("dealt", "covariance", "development"), 0),
        (Trials("pooled Epochs", "sinusoidal", "development"), 0),
    ],
)
def test_real_backgrounds(case, n_sources):
    assert n_exact(case, n_sources, 5, 10) >= 7


def test_the_phantoms_three_coils_lead_its_components(data_path):
    with mne.use_log_level("error"):
        _, rows = phantom.components(data_path)
    coils = [int(peak) for _, _, peak, share, *_ in rows[:4] if int(share) > 90]
    assert sorted(coils) == list(phantom.COILS)
