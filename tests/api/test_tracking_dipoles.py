"""The number of dipoles over time."""

import pickle

import joblib
import mne
import numpy as np
import pytest

from mne_spiked.simulation import simulate_dipoles
from mne_spiked.simulation.helmet import helmet_info
from tests.heads import head

POSITIONS = np.array([[-0.05, 0.0, 0.06], [0.05, 0.01, 0.06]])


@pytest.fixture(scope="module")
def scene():
    """Return 0.4 s of noise, then 0.4 s of two dipoles with one time course."""
    info = helmet_info(250.0)
    info = mne.pick_info(info, mne.pick_types(info, meg="mag")[::3])
    course = np.r_[np.zeros(100), np.sin(2 * np.pi * np.arange(100) / 25)]
    moments = 6e-8 * np.array([[0, 1, 0]] * 2)
    sim = simulate_dipoles(info, POSITIONS, moments, np.array([course] * 2), rng=0)
    grid = mne.setup_volume_source_space(pos=15.0, sphere=sim.sphere, verbose="error")
    forward = mne.make_forward_solution(info, None, grid, sim.sphere, verbose="error")
    evoked = mne.EvokedArray(sim.raw.get_data(), info, tmin=-0.4, baseline=(None, 0))
    options = {"noise_cov": sim.noise_cov, "alpha": 0.01, "verbose": "error"}
    return {"raw": sim.raw, "evoked": evoked}, forward, options


@pytest.mark.parametrize("kind", ["raw", "evoked"])
def test_synchronous_dipoles_are_two(scene, kind):
    data, forward, options = scene
    inst = data[kind]
    assert inst.track_n_sources(n_windows=2, **options).n_sources.tolist() == [0, 1]
    track = inst.track_n_sources(forward=forward, n_windows=2, **options)
    assert track.n_sources.tolist() == [0, 2]
    assert [len(found) for found in track.positions] == [0, 2]
    last = track.positions[-1]
    assert last[np.argsort(last[:, 0])] == pytest.approx(POSITIONS, abs=0.006)
    alone = inst.estimate_n_sources(forward=forward, tmin=track.starts[-1], **options)
    assert alone.positions == pytest.approx(last, abs=1e-4)
    assert "0 to 2 dipoles" in repr(track)
    assert track.plot().axes[-1].get_ylabel() == "Number of dipoles"


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_find_the_same_dipoles(scene, bounded, backend):
    data, forward, options = scene
    with joblib.parallel_config(backend):
        parallel = data["evoked"].track_n_sources(
            forward=forward, n_windows=2, n_dipoles=(1, 3), n_jobs=2, **options
        )
    assert bounded.n_sources.tolist() == parallel.n_sources.tolist()
    assert bounded.positions[-1] == pytest.approx(parallel.positions[-1], abs=1e-4)


def test_pairs_can_be_required_or_ruled_out(scene):
    data, forward, options = scene
    for symmetric, mirrors in ((True, [2, 1]), (False, [0, 0])):
        track = data["evoked"].track_n_sources(
            forward=forward, symmetric=symmetric, tmin=0.3, n_windows=1, **options
        )
        assert track.to_data_frame(long_format=True)["mirror"].tolist()[:2] == mirrors
    with pytest.raises(ValueError, match="trans"):
        data["evoked"].track_n_sources(forward=forward, trans="fsaverage", **options)


@pytest.mark.parametrize(
    ("kind", "noise"),
    [
        ("evoked", "covariance"),
        ("evoked", "short covariance"),
        ("evoked", "auto"),
        ("evoked", "fft"),
        ("flat", "covariance"),
        ("epochs", "auto"),
        ("epochs", "covariance"),
        ("pooled", "covariance"),
    ],
)
def test_windows_share_their_whitening_only_if_that_changes_nothing(kind, noise):
    model = head("eeg")
    inst = model.epochs(3 * model.signal(0.08, 0.12))[:12].pick(range(0, 60, 4))
    if kind in ("evoked", "flat"):
        inst = inst.average()
    if kind == "flat":
        inst.data[3, -16:] = 0
    if noise.endswith("covariance"):
        n_samples = 25 if noise.startswith("short") else 5000
        white = np.random.default_rng(1).standard_normal((15, n_samples))
        cov = np.cov(model.std[0] * white)
        noise = mne.Covariance(cov, inst.ch_names, [], [], n_samples - 1)
    options = {"forward": model.forward, "average": kind != "pooled", "verbose": 40}
    track = inst.track_n_sources(noise, tmin=0.072, n_windows=2, **options)
    alone = inst.estimate_n_sources(noise, tmin=track.starts[1], **options)
    assert (alone, alone.plausible) == (track.n_sources[1], track.plausible[1])
    assert alone.diagnostics == track.diagnostics[1]
    assert alone.positions == pytest.approx(track.positions[1], abs=1e-4)


@pytest.fixture(scope="module")
def bounded(scene):
    data, forward, options = scene
    return data["evoked"].track_n_sources(
        forward=forward, n_windows=2, n_dipoles=(1, 3), **options
    )


def test_the_users_number_is_kept_and_said(scene, bounded):
    data, forward, options = scene
    assert bounded.n_sources.tolist() == [1, 2]
    assert "bounded by the user to 1 to 3" in repr(bounded)
    track = data["evoked"].track_n_sources(
        forward=forward, tmax=0, n_windows=2, n_dipoles=1, **options
    )
    assert [len(found) for found in track.positions] == [1, 1]
    assert "1 dipole (chosen by the user)" in repr(track)
    assert "chosen by the user" in track.plot().axes[-1].get_title("left")
    assert "chosen by the user" in track.plot_dipoles().get_suptitle()


def test_the_plausible_numbers_are_in_the_table_and_the_figure(bounded):
    none, two = bounded.plausible
    assert (none, two[0]) == (range(1), 2)
    frame = bounded.to_data_frame()
    assert list(frame)[:5] == ["time", "start", "stop", "n_sources", "warnings"]
    assert frame[["plausible_min", "plausible_max"]].to_numpy().tolist() == [
        [0, 0],
        [2, two[-1]],
    ]
    (band,) = bounded.plot().axes[-1].collections[0].get_paths()
    inside = [[band.contains_point((t, n)) for n in range(3)] for t in bounded.times]
    assert inside == [[True, False, False], [False, False, True]]


def test_a_pickle_that_has_only_the_positions_still_works(bounded):
    old = pickle.loads(pickle.dumps(bounded))
    assert len(old.to_data_frame(long_format=True)) == 3
    for name in ("plausible", "n_dipoles", "events", "_event_times", "_fits"):
        del vars(old)[name]
    old = pickle.loads(pickle.dumps(old))
    assert old.plausible is None
    assert "1 to 2 dipoles, spe" in repr(old)
    assert old.to_data_frame().shape == (2, 6)
    assert not old.plot().axes[-1].collections
    with pytest.raises(ValueError, match="must be tracked again"):
        old.plot_dipoles()


def test_time_courses_have_no_dipoles(scene):
    data, _, options = scene
    track = data["evoked"].track_n_sources(n_windows=2, **options)
    assert all(map(range.__contains__, track.plausible, track.n_sources))
    for ask in (track.plot_dipoles, lambda: track.to_data_frame(long_format=True)):
        with pytest.raises(ValueError, match="Track again with a forward model"):
            ask()
