"""A Covariance does not say how it was made."""

import mne
import numpy as np
import pytest

from tests.recordings import (
    Scene,
    codes,
    eeg_info,
    effort,
    quiet_count,
    warning_codes,
)


def _steep(strengths, seed=0):
    """Return a scene whose noise falls off over its components, as real noise does."""
    scene = Scene(strengths, seed=seed)
    turn = np.linalg.qr(scene.rng.standard_normal((60, 60)))[0] / np.arange(1, 61)
    scene.mixing, scene.fields = (
        1e-6 * turn,
        1e-6 * turn @ np.linalg.solve(scene.mixing, scene.fields),
    )
    return scene


@pytest.mark.parametrize("strengths", [(), (3, 2)])
@pytest.mark.parametrize("factor", [0.02, 0.1])
@pytest.mark.parametrize("make", [_steep, lambda s: Scene(s, correlation=0.9, gains=0)])
def test_regularisation_neither_adds_sources_nor_hides_them(make, factor, strengths):
    scene = make(strengths)
    cov = mne.cov.regularize(scene.cov(1000), scene.info, eeg=factor, verbose="error")
    before = cov.data.copy()
    result = quiet_count(scene.raw(), cov, alpha=0.005)
    assert (result, warning_codes(result)) == (len(strengths), set())
    assert factor < 0.1 or "regularised" in codes(result)
    np.testing.assert_array_equal(cov.data, before)


@pytest.mark.parametrize("scale", [0.2, 1, 5])
@pytest.mark.parametrize("n_times", [40, 2500])
def test_a_plain_covariance_is_left_alone_at_any_scale(n_times, scale):
    for seed in range(effort(1, 3)):
        scene = _steep((30, 20), seed)
        cov = scene.cov()
        cov["data"] *= scale
        assert "regularised" not in codes(quiet_count(scene.raw(n_times), cov))


def test_regularisation_after_sss(data_path):
    path = data_path / "sample_audvis_trunc_raw_sss.fif"
    real = mne.io.read_raw(path, verbose="error").pick("meg")
    data, rng = real.get_data(), np.random.default_rng(0)
    data -= data.mean(axis=1, keepdims=True)
    raw, room = (
        mne.io.RawArray(data @ rng.standard_normal((real.n_times, 3000)), real.info)
        for _ in range(2)
    )
    with mne.use_log_level("error"):
        cov = mne.cov.regularize(mne.compute_raw_covariance(room), raw.info)
    result = quiet_count(raw, cov, alpha=0.005)
    assert result == 0
    assert result.noise_level == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("of_data", "of_noise"), [(3, 0), (0, 3), (3, 3), (0, 0)])
def test_a_covariance_of_another_compensation_grade(data_path, of_data, of_noise):
    real = mne.io.read_raw(data_path / "test_ctf_comp_raw.fif", verbose="error")
    info, rng = real.pick(["mag", "ref_meg"]).info, np.random.default_rng(0)
    is_sensor = np.array(info.get_channel_types()) == "mag"
    source = np.outer(
        is_sensor * rng.normal(size=len(is_sensor)), np.sin(np.arange(3000) / 5)
    )
    # At the file's grade, 3, the references' interference is gone from the sensors.
    raw, room = (
        mne.io.RawArray(1e-13 * (rng.standard_normal(source.shape) + added), info)
        for added in (source, 0)
    )
    with mne.use_log_level("error"):
        cov = mne.compute_raw_covariance(room.apply_gradient_compensation(of_noise))
    result = quiet_count(raw.apply_gradient_compensation(of_data), cov, alpha=0.005)
    expected = {"compensation_grade"} if of_data != of_noise else set()
    assert (result, warning_codes(result)) == (1, expected)


def test_a_covariance_without_the_noise_that_eeg_and_meg_share():
    scene = Scene(info=mne.create_info(40, 250.0, ["eeg"] * 20 + ["mag"] * 20))
    cov = scene.cov()
    assert not warning_codes(quiet_count(scene.raw(), cov))
    cov["data"][:20, 20:] = cov["data"][20:, :20] = 0
    assert "no_cross_covariance" in warning_codes(quiet_count(scene.raw(), cov))


@pytest.mark.parametrize("as_covariance", [False, True])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("MEG {:04}", "MEG{:04}"), ("MLC{}", "MLC{}-2908"), ("Fp{}", "FP{}")],
)
def test_channels_match_however_they_are_spelled(ours, theirs, as_covariance):
    scene = Scene(info=eeg_info(20))
    raw, room = scene.raw(1000), scene.noise(1500).set_eeg_reference(projection=True)
    for one, pattern in ((raw, ours), (room, theirs)):
        one.rename_channels({n: pattern.format(k) for k, n in enumerate(one.ch_names)})
    noise = mne.compute_raw_covariance(room) if as_covariance else room
    (noise if as_covariance else noise.info)["bads"] = room.ch_names[:1]
    result = quiet_count(raw, noise, alpha=0.005)
    assert (result, result.rank, warning_codes(result)) == (3, 18, set())
    assert noise.ch_names[-1] == theirs.format(19)
