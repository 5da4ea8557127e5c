"""Each kind of data gets the test that assumes least of its noise."""

import pytest

from tests.recordings import Scene, quiet_count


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
    assert quiet_count(make(scene), scene.cov()).settings["test"] == name
