"""What serves as the noise."""

import numpy as np
import pytest

from tests.recordings import N_LIGHT, Scene, light_scene, quiet_count, warning_codes


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (Scene.epochs, "trials"),
        (lambda scene: scene.epochs().average(), "baseline"),
        (Scene.raw, "fft"),
    ],
)
def test_auto_takes_the_best_noise_that_the_data_hold(make, kind):
    assert quiet_count(make(Scene())).settings["noise"] == kind


def test_the_noise_of_an_average_falls_with_its_trials():
    scene = light_scene()
    cov = scene.cov()
    white = quiet_count(scene.epochs(20).average(), cov).whitener
    assert white @ cov.data @ white.T == pytest.approx(20 * np.eye(N_LIGHT), abs=1e-6)


def test_a_standard_error_is_not_taken_for_an_average():
    scene = light_scene()
    result = quiet_count(scene.epochs().standard_error(), scene.cov())
    assert "standard_error" in warning_codes(result)
