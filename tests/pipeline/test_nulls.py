"""Each kind of data gets the test that assumes least of its noise."""

import numpy as np
import pytest

from mne_spiked.inputs.recording import Selection
from mne_spiked.pipeline import nulls, run
from mne_spiked.pipeline.prepare import pose, set_up
from tests.recordings import Scene


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda scene: scene.epochs(10), "sign flips"),
        (lambda scene: scene.epochs(9), "noise edge"),
        (lambda scene: scene.raw(1000), "louder atoms"),
        (lambda scene: scene.raw(100), "noise edge"),
    ],
)
def test_the_null_follows_the_data(make, name):
    scene = Scene()
    inst = make(scene)
    setup = set_up(inst, scene.cov(), Selection(average=True), None, None)
    problem = pose(setup, run.read(setup, inst), np.random.default_rng(0))
    assert nulls.choose(problem).name == name
