"""A stronger source never makes the count worse."""

import mne
import numpy as np
import pytest

from mne_spiked import estimate_noise_cov
from tests.benchmarks.strengths import BROADBAND
from tests.recordings import (
    Scene,
    eeg_info,
    effort,
    light_scene,
    quiet_count,
    warning_codes,
)

ESTIMATORS = ["fft", "residual", "threshold"]


def count(*arguments, **options):
    """Count at a level at which chance adds nothing to this many cases."""
    return quiet_count(*arguments, **options, alpha=1e-4)


def broadband(scene, n_times=2000):
    courses = scene.rng.standard_normal((scene.fields.shape[1], n_times))
    samples = scene.noise(n_times).get_data() + scene.fields @ courses
    return mne.io.RawArray(samples, scene.info.copy())


def unequal(strengths=(1e6, 1e3, 3), info=None):
    return Scene(strengths, info=info, correlation=0, gains=0.5)


@pytest.mark.parametrize("case", BROADBAND, ids=lambda case: case.name)
@pytest.mark.parametrize("strength", effort([1e6], [1e2, 1e6]))
def test_every_reference(case, strength):
    with mne.use_log_level("error"):
        trial = case.draw_at(2, strength, np.random.default_rng(0))
    result = count(trial.inst, trial.noise_cov, **trial.options)
    assert (result, warning_codes(result)) == (2, set())


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(("n_channels", "n_sources"), [(8, 3), (16, 6), (60, 20)])
def test_many_sources_for_the_channels(estimator, n_channels, n_sources):
    scene = unequal(np.geomspace(1e2, 1e6, n_sources), eeg_info(n_channels))
    assert count(broadband(scene), estimator) == n_sources


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_eight_channels(estimator):
    info, seeds = eeg_info(8), range(effort(4, 12))
    scenes = (Scene((1e6, 1e2), info=info, seed=k, correlation=0) for k in seeds)
    assert {int(count(broadband(scene), estimator)) for scene in scenes} == {2}


def test_fewer_samples_than_channels():
    assert count(broadband(unequal((1e6, 1e3)), 40)) == 2


def test_a_long_recording_shows_the_bias_of_even_a_weak_source():
    scene = unequal((1e4, 0.4, 0.3), eeg_info(12))
    assert count(broadband(scene, 200_000)) == 3


@pytest.mark.parametrize("rereferenced", [False, True])
def test_interpolated_channels(rereferenced):
    raw = broadband(unequal(info=light_scene().info))
    raw = raw.set_eeg_reference() if rereferenced else raw
    raw.info["bads"] = ["C3", "P4", "Fz"]
    assert count(raw.interpolate_bads(origin=(0, 0, 0.04))) == 3


def test_a_field_that_is_even_but_spares_a_few_channels():
    scene = Scene((1,), correlation=0, gains=0)
    scene.fields[:, 0] = 1e-4 * (np.arange(60) > 2)
    assert count(broadband(scene)) == 1


def test_a_rhythm_on_one_channel_is_that_sensors_own_unless_the_noise_is_known():
    scene = unequal((1e6,))
    raw = broadband(scene)
    raw[5] = raw[5][0] + 5e-6 * np.sin(70 * raw.times)
    assert (count(raw), count(raw, scene.cov().as_diag())) == (1, 2)


def test_a_source_that_only_one_small_channel_type_sees():
    info = mne.create_info(70, 250.0, ["eeg"] * 10 + ["grad"] * 60)
    scene = Scene((1e6, 3), info=info, correlation=0, gains=0)
    scene.fields[10:, 0] = 0
    assert count(broadband(scene), None) == 2


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_estimated_covariance_is_the_sensors_own(estimator):
    scene = unequal(info=light_scene().info)
    variances = np.diag(estimate_noise_cov(broadband(scene), estimator).data)
    assert variances / np.diag(scene.mixing) ** 2 == pytest.approx(1, abs=0.3)


def test_two_interferences_give_two_projectors():
    scene = unequal((1e6, 1e4), mne.create_info(60, 250.0, "mag"))
    raw = broadband(scene)
    projs = count(raw).get_projs()
    assert len(projs) == 2
    assert count(raw.add_proj(projs).apply_proj()) == 0
