"""The number of dipoles over time."""

from unittest import mock

import mne
import numpy as np
import pytest

from mne_spiked.core.dipoles.grid import Grid
from mne_spiked.simulation import simulate_dipoles
from mne_spiked.simulation.helmet import helmet_info

POSITIONS = np.array([[-0.05, 0.0, 0.06], [0.05, 0.01, 0.06]])


@pytest.fixture(scope="module")
def scene():
    """Return 0.4 s of noise, then 0.4 s of two dipoles with one time course."""
    info = helmet_info(250.0)
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    course = np.r_[np.zeros(100), np.sin(2 * np.pi * np.arange(100) / 25)]
    moments = 3e-8 * np.array([[0, 1, 0]] * 2)
    sim = simulate_dipoles(info, POSITIONS, moments, np.array([course] * 2), rng=0)
    grid = mne.setup_volume_source_space(pos=12.0, sphere=sim.sphere, verbose="error")
    forward = mne.make_forward_solution(info, None, grid, sim.sphere, verbose="error")
    evoked = mne.EvokedArray(sim.raw.get_data(), info, tmin=-0.4, baseline=(None, 0))
    options = {"noise_cov": sim.noise_cov, "alpha": 0.01, "verbose": "error"}
    return {"raw": sim.raw, "evoked": evoked}, forward, options


@pytest.mark.parametrize("kind", ["raw", "evoked"])
def test_synchronous_dipoles_are_two_and_the_grid_is_whitened_once(scene, kind):
    data, forward, options = scene
    inst = data[kind]
    assert inst.track_n_sources(n_windows=2, **options).n_sources.tolist() == [0, 1]
    with mock.patch("mne_spiked.pipeline.head.Grid", wraps=Grid) as build:
        track = inst.track_n_sources(forward=forward, n_windows=4, **options)
    assert build.call_count == 1
    assert track.n_sources.tolist() == [0, 0, 2, 2]
    assert [len(found) for found in track.positions] == [0, 0, 2, 2]
    last = track.positions[-1]
    assert last[np.argsort(last[:, 0])] == pytest.approx(POSITIONS, abs=0.006)
    alone = inst.estimate_n_sources(forward=forward, tmin=track.starts[-1], **options)
    assert alone.positions == pytest.approx(last, abs=1e-4)
    assert "0 to 2 dipoles" in repr(track)
    assert track.plot().axes[-1].get_ylabel() == "Number of dipoles"


def test_workers_find_the_same_dipoles(scene):
    data, forward, options = scene
    serial, parallel = (
        data["evoked"].track_n_sources(
            forward=forward, n_windows=3, n_jobs=n, **options
        )
        for n in (1, 2)
    )
    assert serial.n_sources.tolist() == parallel.n_sources.tolist()
    assert serial.positions[-1] == pytest.approx(parallel.positions[-1], abs=1e-4)
