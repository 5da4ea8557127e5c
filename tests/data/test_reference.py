"""What serves as the noise."""

import pytest
from numpy.testing import assert_allclose

from mne_spiked.data import recording, reference
from mne_spiked.data.periods import Selection
from tests.recordings import Scene, quiet_count, warning_codes


def candidates(inst, noise_cov):
    source, names, _ = reference.open_source(noise_cov, inst.info, inst.ch_names)
    selection = Selection(average=True)
    data = recording.read_recording(inst, names, selection, want_baseline=True)
    return reference.candidates(source, data)


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (Scene.epochs, "trials"),
        (lambda scene: scene.epochs().average(), "baseline"),
        (Scene.raw, "fft"),
    ],
)
def test_auto_takes_the_best_noise_that_the_data_hold(make, kind):
    best = candidates(make(Scene()), "auto")[0]
    assert getattr(best, "kind", best) == kind


def test_the_noise_of_an_average_falls_with_its_trials():
    scene = Scene()
    cov = scene.cov()
    (noise,) = candidates(scene.epochs(20).average(), cov)
    assert_allclose(noise.moments.cov, cov.data / 20)


def test_a_standard_error_is_not_taken_for_an_average():
    scene = Scene()
    result = quiet_count(scene.epochs().standard_error(), scene.cov())
    assert "standard_error" in warning_codes(result)
