"""Rank that cleaning removed is no source, and is put down to its true cause."""

import mne
import numpy as np
import pytest
from mne.transforms import rotation, translation

from mne_spiked.simulation.helmet import helmet_info, sensor_noise
from tests.recordings import Scene, codes, quiet_count, warning_codes


def interpolated(raw):
    raw.info["bads"] = ["C3", "P4", "Fz"]
    return raw.interpolate_bads(origin=(0, 0, 0.04))


@pytest.mark.parametrize("n_sources", [0, 3])
@pytest.mark.parametrize("has_noise", [False, True])
@pytest.mark.parametrize("clean", [mne.io.BaseRaw.set_eeg_reference, interpolated])
def test_full_rank_by_habit(clean, has_noise, n_sources):
    scene = Scene((30, 20, 10)[:n_sources], correlation=0)
    noise = clean(scene.noise()) if has_noise else "auto"
    assert clean(scene.raw()).estimate_n_sources(noise, rank="full") == n_sources


def test_full_rank_by_habit_after_sss(data_path):
    raw = mne.io.read_raw(data_path / "sample_audvis_trunc_raw_sss.fif")
    result = quiet_count(raw, picks="meg", rank="full")
    assert "noise_free" not in codes(result)
    assert (result, result.rank) == (int(quiet_count(raw, picks="meg")), 69)


def test_a_count_that_is_what_pca_kept_is_doubted():
    raw = Scene(correlation=0, gains=0).raw()
    kept = np.linalg.svd(raw.get_data(), full_matrices=False)[0][:, :20]
    raw.apply_function(lambda x: kept @ (kept.T @ x), channel_wise=False)
    assert "low_rank" in warning_codes(quiet_count(raw, rank="full"))
    assert quiet_count(raw, rank=20).rank == 20


class Runs:
    """Noise that was Maxwell filtered at two head positions, to one destination."""

    def __init__(self):
        info, self.rng = helmet_info(200.0), np.random.default_rng(0)
        moved = info.copy()
        shift = translation(0.004, -0.003, 0.004) @ rotation(0.05, 0, -0.04)
        moved["dev_head_t"]["trans"] = shift @ info["dev_head_t"]["trans"]
        self.std = sensor_noise(info, self.rng)
        # SSS is linear, so filtering the identity gives its matrix.
        self.filtered = [
            mne.preprocessing.maxwell_filter(
                mne.io.RawArray(np.eye(306), at, verbose="error"),
                origin=(0, 0, 0.04),
                destination=info["dev_head_t"],
                verbose="error",
            )
            for at in (info, moved)
        ]

    def raw(self, *runs):
        parts = [
            self.filtered[run].get_data() * self.std @ self.rng.normal(size=(306, 1200))
            for run in runs
        ]
        return mne.io.RawArray(np.hstack(parts), self.filtered[runs[0]].info)


@pytest.fixture(scope="module")
def runs():
    return Runs()


def test_joined_runs_against_a_room_that_was_processed_alike(runs):
    assert runs.raw(0, 1).estimate_n_sources(runs.raw(0, 1), alpha=0.01) == 0


def test_epochs_of_joined_runs_have_only_one_side(runs):
    raw = runs.raw(0, 1)
    epochs = mne.make_fixed_length_epochs(raw, 0.3, preload=True)
    assert epochs.estimate_n_sources(alpha=0.01) == 0


@pytest.mark.parametrize("as_covariance", [False, True])
@pytest.mark.parametrize(("data", "noise"), [((0, 1), (0, 0)), ((0, 0), (0, 1))])
def test_a_room_at_another_head_position_is_named(runs, data, noise, as_covariance):
    room = runs.raw(*noise)
    room = mne.compute_raw_covariance(room) if as_covariance else room
    result = quiet_count(runs.raw(*data), room)
    assert "head_position" in warning_codes(result)
    assert "rank_mismatch" not in codes(result)
    # The null spaces differ a little, and removing both would leave nothing.
    assert result.rank > 50


@pytest.mark.parametrize("as_covariance", [False, True])
def test_one_run_against_the_room_of_another(runs, as_covariance):
    room = runs.raw(0, 0)
    room = mne.compute_raw_covariance(room) if as_covariance else room
    result = quiet_count(runs.raw(1, 1), room)
    assert "head_position" in warning_codes(result)
    assert "rank_mismatch" not in codes(result)
