"""Each correction to a response's test wins exact counts in the case that it is for."""

import mne
import numpy as np
import pytest

from tests.benchmarks.cases import Simulated
from tests.benchmarks.real_cases import Room, Trials
from tests.benchmarks.runs import run_cell
from tests.benchmarks.strengths import Broadband
from tests.recordings import eeg_info, quiet_count

ROOM, AVERAGE = Room("recording", "mag"), Trials("Evoked and covariance")

# The case, its sources, their strength and the runs; then the exact counts that the
# correction reaches. The comment has the number without it.
SIMULATED = {
    "coloured half": (Simulated("unequal spectra", "recording 50K"), 0, 0, 6, 4),  # 0
    "wide median": (Simulated("mains", "recording 50K"), 4, 2, 4, 3),  # 0
    "refit": (Simulated(reference="residual"), 10, 20, 4, 4),  # 1
    "regression first": (Broadband("fft"), 4, 1e6, 2, 2),  # 0
    "dominant response": (Broadband("Evoked alone", loudest=1e6), 2, 3, 5, 5),  # 2
}
REAL = {
    "steep top": (ROOM, 0, 0, 12, 11),  # 7
    "own share": (ROOM, 10, 12, 30, 5),  # 3
    "drift": (Trials(AVERAGE.form, "sustained"), 0, 0, 30, 27),  # 24
    "weight of the mean": (AVERAGE, 4, 2, 8, 3),  # 0
}


class AsResponse:
    """A case whose Raw is read as one long response, which has no atoms."""

    def __init__(self, case):
        self.case, self.name = case, case.name

    def draw(self, *arguments):
        trial = self.case.draw(*arguments)
        if isinstance(trial.inst, mne.io.BaseRaw):
            trial.inst = mne.EvokedArray(trial.inst.get_data(), trial.inst.info)
        return trial


def assert_exact(case, n_sources, strength, n_runs, n_exact):
    runs = run_cell(AsResponse(case), n_sources, strength, range(n_runs))
    assert sum(run.is_exact() for run in runs) >= n_exact


@pytest.mark.parametrize("cell", SIMULATED.values(), ids=SIMULATED)
def test_on_simulated_noise(cell):
    assert_exact(*cell)


@pytest.mark.usefixtures("data_path")
@pytest.mark.parametrize("cell", REAL.values(), ids=REAL)
def test_on_real_noise(cell):
    assert_exact(*cell)


def test_the_scatter_of_a_spectrum_from_four_channels_is_not_taken_for_colour():
    info = eeg_info(4, 100.0)
    cov = mne.Covariance(1e-12 * np.eye(4), info.ch_names, [], [], 10**6)
    noise = np.random.default_rng(0).standard_normal((40, 4, 500))
    samples = 1e-6 * noise * np.array([[1.13], [1], [1], [1]])
    responses = [mne.EvokedArray(x, info, verbose="error") for x in samples]
    # 20 if it is.
    assert sum(quiet_count(evoked, cov) == 1 for evoked in responses) >= 23
