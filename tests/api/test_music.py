"""The count feeds MNE's MUSIC scans."""

from functools import partial

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_spiked
from mne_spiked.simulation import simulate_dipoles, simulate_four_dipoles
from tests.benchmarks.dipole_scenes import position_errors

fit_dipoles = partial(mne_spiked.fit_dipoles, solver="rap_music")


@pytest.fixture(scope="module")
def sim():
    return simulate_four_dipoles(10, rng=0)


@pytest.fixture(scope="module")
def forward(sim):
    """Offer the true positions among a few hundred others, to keep the scans quick."""
    grid = mne.setup_volume_source_space(pos=20.0, sphere=sim.sphere, verbose="error")
    points = np.vstack([sim.dipoles.pos, grid[0]["rr"][grid[0]["vertno"]] + 0.001])
    normals = np.tile([0.0, 0.0, 1.0], (len(points), 1))
    space = mne.setup_volume_source_space(
        pos={"rr": points, "nn": normals}, verbose="error"
    )
    return mne.make_forward_solution(
        sim.raw.info, None, space, sim.sphere, verbose="error"
    )


@pytest.fixture
def evoked(sim):
    return mne.EvokedArray(sim.raw.get_data(), sim.raw.info)


def errors(dipoles, sim):
    return position_errors([d.pos[0] for d in dipoles], sim.dipoles.pos)[0]


def test_four_dipoles(sim, forward, evoked):
    dipoles, result = fit_dipoles(evoked, forward, sim.noise_cov)
    assert len(dipoles) == result == 4
    assert errors(dipoles, sim).max() < 1


def test_trap_music_is_mnes_with_the_count(sim, forward, evoked):
    evoked.apply_baseline((None, None))
    ours, result = fit_dipoles(evoked, forward, sim.noise_cov, solver="trap_music")
    theirs = mne.beamformer.trap_music(evoked, forward, sim.noise_cov, result)
    assert len(ours) == 4
    assert_array_equal([d.pos for d in ours], [d.pos for d in theirs])
    assert_allclose([d.gof for d in ours], [d.gof for d in theirs])


def test_offsets_are_no_source_and_the_input_is_untouched(sim, forward, evoked):
    evoked.data += np.random.default_rng(0).normal(0, 1e-10, (128, 1))
    before = evoked.data.copy()
    dipoles, _ = fit_dipoles(evoked, forward, sim.noise_cov)
    assert errors(dipoles, sim).max() < 1
    assert_array_equal(evoked.data, before)


def test_a_sustained_response_is_kept_and_epochs_are_averaged(sim, forward):
    times = np.arange(-100, 100) / 1000
    noise = sim.simulate_noise(4, rng=0).get_data().reshape(128, 20, 200)
    data = noise.swapaxes(0, 1) + np.outer(sim.fields[:, 0], times >= 0)
    epochs = mne.EpochsArray(data, sim.raw.info, tmin=-0.1, baseline=(None, -0.001))
    dipoles, result = fit_dipoles(epochs, forward, sim.noise_cov, tmin=0.02, alpha=0.01)
    assert result.settings["test"] == "sign flips"
    assert len(dipoles) == 1
    assert errors(dipoles, sim)[0] < 1
    assert_allclose(abs(dipoles[0].amplitude.mean()), sim.dipoles.amplitude[0], 0.05)


def test_count_and_scan_share_channels_and_window(sim, forward, evoked):
    names = evoked.ch_names
    # Neither a bad channel, one outside the model nor one not picked may matter.
    evoked.data[:3] = np.random.default_rng(0).normal(0, 1e-9, (3, 1000))
    evoked.data[:, :100] *= 1e3
    evoked.info["bads"] = names[:1]
    smaller = mne.pick_channels_forward(forward, exclude=names[1:2])
    picks = [*names[:2], *names[3:]]
    dipoles, result = fit_dipoles(
        evoked,
        smaller,
        sim.noise_cov,
        picks=picks,
        tmin=0.1004,
        tmax=5,
        verbose="error",
    )
    assert result.ch_names == names[3:]
    assert_allclose(dipoles[0].times, evoked.times[100:], atol=1e-6)
    assert errors(dipoles, sim).max() < 1


def test_no_source_gives_no_dipoles(sim, forward):
    noise = mne.EvokedArray(sim.simulate_noise(1).get_data(), sim.raw.info)
    assert fit_dipoles(noise, forward, sim.noise_cov, alpha=1e-4) == ([], 0)


def test_a_rotating_dipole_is_explained(sim, forward):
    turn = np.linspace(0, 30, 500)
    rotating = simulate_dipoles(
        sim.raw.info,
        sim.dipoles.pos[[0, 0]],
        5e-8 * np.array([[1, 0, 0], [0, -0.3, 0.5]]),
        [np.sin(turn), np.cos(turn)],
        snr=10,
        sphere=sim.sphere,
    )
    evoked = mne.EvokedArray(rotating.raw.get_data(), sim.raw.info)
    with pytest.raises(ValueError, match="one position"):
        fit_dipoles(evoked, forward, rotating.noise_cov, verbose="error")


def test_bad_input(sim, forward, evoked):
    with pytest.raises(TypeError, match="Evoked or Epochs, not RawArray"):
        fit_dipoles(sim.raw, forward, sim.noise_cov)
    with pytest.raises(TypeError, match="forward must be"):
        fit_dipoles(evoked, sim.noise_cov, forward)
    with pytest.raises(TypeError, match="estimate_noise_cov"):
        fit_dipoles(evoked, forward, "fft")
    with pytest.raises(ValueError, match="Unknown solver 'music'"):
        fit_dipoles(evoked, forward, sim.noise_cov, solver="music")
    with pytest.raises(ValueError, match="none of the picked channels"):
        fit_dipoles(evoked.rename_channels(str.lower), forward, sim.noise_cov)
