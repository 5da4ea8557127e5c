"""Each rule for lost rank has a case here, or in the scenarios, that needs it."""

import mne
import numpy as np
import pytest
from scipy import linalg

from mne_spiked.data.moments import Moments, numerical_rank
from mne_spiked.data.subspace import Geometry, common_subspace
from tests.recordings import (
    Scene,
    codes,
    eeg_info,
    effort,
    light_scene,
    quiet_count,
)

EVERY = np.ones(30, bool)


def _spanning(basis, rest=0.0, n_free=1e4):
    """Return unit noise within an orthonormal basis, and ``rest`` outside it."""
    return Moments.bare((1 - rest) * basis @ basis.T + rest * np.eye(30), n_free)


def _subspace(data, noise, **known):
    geometry = Geometry(np.ones(30), np.zeros((30, 0)), [], EVERY, **known)
    found = common_subspace(data, noise, geometry, measured=True)
    return found.basis.shape[1], found.lost_in_data, found.lost_in_noise


@pytest.fixture
def axes():
    return np.linalg.qr(np.random.default_rng(0).standard_normal((30, 30)))[0]


def test_null_spaces_that_nearly_agree_are_one(axes):
    tilted = np.linalg.qr(axes[:, :20] + 0.2 * axes[:, 10:])[0]
    assert _subspace(_spanning(axes[:, :20]), _spanning(tilted)) == (20, 0, 0)


@pytest.mark.parametrize("short", ["data", "noise"])
def test_a_short_side_shares_the_null_space_that_it_is_silent_in(axes, short):
    sides = [_spanning(axes[:, :10], n_free=10), _spanning(axes[:, :27])]
    assert _subspace(*sides[:: 1 if short == "data" else -1]) == (27, 0, 0)


def test_a_null_space_that_storage_filled_on_both_sides(axes):
    coarse = _spanning(axes[:, :27], rest=1e-6)
    assert _subspace(coarse, coarse) == (27, 0, 0)


def test_a_header_stands_in_for_a_rank_that_storage_hid(axes):
    full, hidden = _spanning(axes), _spanning(axes[:, :10], rest=0.01)
    assert _subspace(hidden, full, data_sss=10) == (10, 20, 0)
    assert _subspace(full, hidden, noise_sss=10) == (10, 0, 20)


def test_short_data_take_the_null_space_of_noise_with_the_same_header(axes):
    short = _spanning(axes[:, :4], n_free=4)
    found = _subspace(short, _spanning(axes[:, :10]), data_sss=10, noise_sss=10)
    assert found == (10, 0, 0)


def test_the_gap_below_many_strong_sources_is_no_null_space():
    scene = Scene([1e5] * 12, info=eeg_info(20))
    result = quiet_count(scene.raw(), scene.noise())
    assert (result, result.rank) == (12, 20)


def test_eigenvalues_that_fall_smoothly_to_nothing_have_no_null_space():
    assert numerical_rank(np.geomspace(1, 1e-17, 30), _spanning(np.eye(30))) == 30


def test_rounding_is_as_large_as_a_negative_eigenvalue_shows():
    values = np.r_[np.ones(27), 1e-8, 1e-9, -1e-8]
    assert numerical_rank(values, _spanning(np.eye(30))) == 27


def test_offsets_coarsen_what_a_file_keeps():
    raw = Scene(correlation=0).raw()
    raw[:] = raw.get_data() + 3e-2 * np.sin(np.arange(60))[:, None]
    raw.info["bads"] = ["C3", "P4", "Fz"]
    raw.interpolate_bads(origin=(0, 0, 0.04))
    raw[:] = raw.get_data().astype(np.float32)
    assert quiet_count(raw, "residual").rank == 57


@pytest.mark.parametrize("n_removed", [5, 20])
def test_ica_on_the_noise_alone(n_removed):
    scene = Scene()
    raw = scene.raw()
    cov = np.cov(raw.get_data())
    filters = linalg.null_space(scene.fields.T) @ scene.rng.normal(size=(57, n_removed))
    removal = cov @ filters @ np.linalg.solve(filters.T @ cov @ filters, filters.T)
    noise = scene.noise().get_data()
    room = mne.io.RawArray(noise - removal @ noise, raw.info)
    result = quiet_count(raw, room, alpha=0.005)
    assert result == 3
    assert "rank_mismatch" in codes(result)


@pytest.mark.parametrize(("copy", "source"), [(4, 5), (5, 4)])
def test_either_of_two_equal_channels_may_be_the_copy(copy, source):
    for seed in range(effort(1, 3)):
        scene = light_scene(seed=seed, correlation=0.7)
        raw = scene.raw()
        raw[copy] = raw.get_data()[source]
        result = quiet_count(raw, scene.noise())
        gains = np.abs(result.filters).max(axis=0)
        assert gains[copy] < 1e-6 * gains[source]
