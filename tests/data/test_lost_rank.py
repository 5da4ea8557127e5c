"""Rank that cleaning removed is no source, and is put down to its true cause."""

import mne
import numpy as np
import pytest
from mne.transforms import rotation, translation
from scipy.ndimage import uniform_filter1d

from mne_spiked.simulation.helmet import helmet_info, sensor_noise
from tests.benchmarks.cases import leads_of
from tests.benchmarks.synthesis import dipole_fields
from tests.recordings import (
    Scene,
    codes,
    eeg_info,
    effort,
    light_scene,
    quiet_count,
    warning_codes,
)


def interpolated(raw):
    raw.info["bads"] = ["C3", "P4", "Fz"]
    return raw.interpolate_bads(origin=(0, 0, 0.04))


@pytest.mark.parametrize("n_sources", [0, 3])
@pytest.mark.parametrize("has_noise", [False, True])
@pytest.mark.parametrize("clean", [mne.io.BaseRaw.set_eeg_reference, interpolated])
def test_full_rank_by_habit(clean, has_noise, n_sources):
    scene = light_scene((30, 20, 10)[:n_sources], correlation=0)
    noise = clean(scene.noise(1500)) if has_noise else "auto"
    assert clean(scene.raw(1000)).estimate_n_sources(noise, rank="full") == n_sources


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
        self.places = info, moved
        self.filtered = [self.matrix(at) for at in self.places]

    def matrix(self, at, bads=()):
        identity = mne.io.RawArray(np.eye(306), at.copy(), verbose="error")
        identity.info["bads"] = [at.ch_names[k] for k in bads]
        destination = self.places[0]["dev_head_t"]
        return mne.preprocessing.maxwell_filter(
            identity, origin=(0, 0, 0.04), destination=destination, verbose="error"
        )

    def raw(self, *runs):
        parts = [
            self.filtered[run].get_data() * self.std @ self.rng.normal(size=(306, 1200))
            for run in runs
        ]
        return mne.io.RawArray(np.hstack(parts), self.filtered[runs[0]].info)


@pytest.fixture(scope="module")
def runs():
    found = Runs()
    # Only the sensors that weigh most in the fit show without a header.
    for bad in np.argsort(-np.diag(found.filtered[0].get_data()))[[0, 5]]:
        found.filtered.append(found.matrix(found.places[0], [bad]))
    return found


@pytest.mark.parametrize(
    ("noise", "as_covariance"), [(0, False), (3, False), (3, True)]
)
def test_a_room_with_other_bad_channels_is_named(runs, noise, as_covariance):
    room = runs.raw(noise, noise)
    room = mne.compute_raw_covariance(room) if as_covariance else room
    assert warning_codes(quiet_count(runs.raw(2, 2), room)) == {"cleaned_apart"}


def test_the_same_bad_channels_and_real_sources_are_no_fault(runs):
    raw, room = runs.raw(2, 2), runs.raw(2, 2)
    fields = runs.filtered[2].get_data() @ dipole_fields(
        leads_of("meg306"), 3, runs.rng
    )
    fields *= np.linalg.norm(runs.std) / 10 / np.linalg.norm(fields, axis=0)
    raw[:] = raw.get_data() + fields @ runs.rng.normal(size=(3, raw.n_times))
    assert raw.estimate_n_sources(room, alpha=0.01) == 3


def test_dipoles_are_told_of_other_bad_channels(runs):
    evoked = mne.EvokedArray(runs.raw(2).get_data(stop=40), runs.filtered[2].info)
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.08)
    result = quiet_count(evoked, runs.raw(0, 0), forward=sphere)
    assert "cleaned_apart" in warning_codes(result)


def without_fast_part(raw, n_components, rng):
    """Take some components out of what smoothing leaves, as ZapLine does."""
    samples = raw.get_data()
    fast = samples - uniform_filter1d(samples, 5, axis=1)
    taken = (
        rng.standard_normal((n_components, len(fast))) @ np.linalg.svd(fast, False)[2]
    )
    return mne.io.RawArray(samples - fast @ np.linalg.pinv(taken) @ taken, raw.info)


@pytest.mark.parametrize("correlation", [0, 0.9])
@pytest.mark.parametrize("kind", [mne.io.RawArray, mne.EvokedArray])
def test_hum_that_was_removed_from_each_side_by_itself(kind, correlation):
    scene = Scene(info=eeg_info(32), correlation=correlation)
    raw, room = (
        without_fast_part(x, 2, scene.rng) for x in (scene.raw(), scene.noise())
    )
    result = quiet_count(kind(raw.get_data(), raw.info), room, alpha=0.005)
    assert result == 3 or "cleaned_apart" in warning_codes(result)
    assert codes(result) & {"cleaned_apart", "nearly_empty"}


def test_interference_that_only_the_room_has_is_no_cleaning():
    scene = Scene(info=eeg_info(32))
    room = scene.noise()
    room[:] = room.get_data() + 30 * scene.noise(1).get_data() * np.sin(
        300 * room.times
    )
    assert "cleaned_apart" not in codes(quiet_count(scene.raw(), room))


def test_joined_runs_against_a_room_that_was_processed_alike(runs):
    assert runs.raw(0, 1).estimate_n_sources(runs.raw(0, 1), alpha=0.01) == 0


def test_epochs_of_joined_runs_have_only_one_side(runs):
    raw = runs.raw(0, 1)
    epochs = mne.make_fixed_length_epochs(raw, 0.3, preload=True)
    assert epochs.estimate_n_sources(alpha=0.01) == 0


@pytest.mark.parametrize(
    ("data", "noise", "as_covariance"),
    [
        ((0, 1), (0, 0), False),
        ((0, 0), (0, 1), True),
        ((0, 1), (0, 0), True),
        ((0, 0), (0, 1), False),
    ][: effort(2, 4)],
)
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
