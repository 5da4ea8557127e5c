"""Each correction to a response's test wins exact counts in the case that it is for."""

import mne
import numpy as np
import pytest

from mne_spiked.data.moments import Moments
from mne_spiked.time_courses import refit, resampling, spectrum, spikes
from tests.benchmarks.cases import Simulated
from tests.benchmarks.real_cases import Room, Trials
from tests.benchmarks.runs import run_cell
from tests.benchmarks.strengths import Broadband
from tests.recordings import eeg_info, quiet_count

ROOM, AVERAGE = Room("recording", "mag"), Trials("Evoked and covariance")

# The case, its sources, their strength and the runs; then the owner, the name and the
# value that switch the correction off.
SIMULATED = {
    "coloured half": (
        (Simulated("unequal spectra", "recording 50K"), 0, 0, 12),
        (spectrum, "_UNEQUAL", np.inf),
    ),
    "wide median": (
        (Simulated("mains", "recording 50K"), 4, 2, 4),
        (spectrum, "_median_widths", lambda n, _: np.full(n, 5)),
    ),
    "refit": (
        (Simulated(reference="residual"), 10, 20, 4),
        (refit, "_margins", lambda _: []),
    ),
    "regression first": (
        (Broadband("fft"), 4, 1e6, 6),
        (refit, "_is_inflated", lambda _: False),
    ),
    "dominant response": (
        (Broadband("Evoked alone", loudest=1e6), 2, 3, 8),
        (resampling, "_DOMINANT", np.inf),
    ),
}
REAL = {
    "steep top": (
        (ROOM, 0, 0, 12),
        (spectrum, "_extrapolate", lambda _, p, to: np.full(np.shape(to), p[0])),
    ),
    "own share": ((ROOM, 10, 12, 30), (spikes, "_OWN_SHARE", np.inf)),
    "drift": (
        (Trials(AVERAGE.form, "sustained"), 0, 0, 30),
        (spectrum, "_with_drift", lambda p, *_: p[:2]),
    ),
    "weight of the mean": (
        (AVERAGE, 4, 2, 8),
        (Moments, "with_mean_weight", lambda self, _: self),
    ),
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


def assert_needed(n_exact, switch):
    with_it = n_exact()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*switch)
        assert n_exact() <= with_it - 2


def exact_in(case, n_sources, strength, n_runs):
    runs = run_cell(AsResponse(case), n_sources, strength, range(n_runs))
    return sum(run.is_exact() for run in runs)


@pytest.mark.parametrize(("cell", "switch"), SIMULATED.values(), ids=SIMULATED)
def test_on_simulated_noise(cell, switch):
    assert_needed(lambda: exact_in(*cell), switch)


@pytest.mark.usefixtures("data_path")
@pytest.mark.parametrize(("cell", "switch"), REAL.values(), ids=REAL)
def test_on_real_noise(cell, switch):
    assert_needed(lambda: exact_in(*cell), switch)


def test_the_scatter_of_a_spectrum_from_four_channels_is_not_taken_for_colour():
    info = eeg_info(4, 100.0)
    cov = mne.Covariance(1e-12 * np.eye(4), info.ch_names, [], [], 10**6)
    noise = np.random.default_rng(0).standard_normal((40, 4, 500))
    samples = 1e-6 * noise * np.array([[1.13], [1], [1], [1]])
    responses = [mne.EvokedArray(x, info, verbose="error") for x in samples]
    assert_needed(
        lambda: sum(quiet_count(evoked, cov) == 1 for evoked in responses),
        (spectrum, "_MEDIAN_VARIANCE", 0.0),
    )
