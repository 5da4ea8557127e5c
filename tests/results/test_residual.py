"""The data without the counted components."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_spiked import SourceCount
from tests.recordings import quiet_count
from tests.results.scenes import small_scene


def make(kind, scene):
    return scene.epochs().average() if kind == "evoked" else getattr(scene, kind)()


def curves(figure):
    return {line.get_label(): line.get_ydata() for line in figure.axes[1].lines}


@pytest.mark.parametrize("kind", ["raw", "epochs", "evoked"])
def test_the_residual_is_a_copy_without_the_sources(kind):
    scene = small_scene()
    inst = make(kind, scene)
    inst.info["bads"] = ["C3"]
    before = inst.get_data().copy()
    result = quiet_count(inst, scene.cov(), alpha=1e-3)
    residual = result.get_residual(inst)
    assert (result, type(residual)) == (3, type(inst))
    assert_array_equal(inst.get_data(), before)
    assert_array_equal(residual.get_data(["C3"]), inst.get_data(["C3"]))
    data = inst.get_data(result.ch_names)
    expected = data - result.patterns @ result.filters @ data
    assert_allclose(residual.get_data(result.ch_names), expected, atol=1e-18)


def test_channels_may_come_in_another_order_and_from_disk(tmp_path):
    scene = small_scene()
    raw = scene.raw()
    result = quiet_count(raw, scene.cov())
    raw.copy().reorder_channels(raw.ch_names[::-1]).save(tmp_path / "a_raw.fif")
    lazy = mne.io.read_raw(tmp_path / "a_raw.fif")
    residual = result.get_residual(lazy).get_data(raw.ch_names)
    assert_allclose(residual, result.get_residual(raw).get_data(), atol=1e-11)
    assert not lazy.preload
    with pytest.raises(ValueError, match="lacks 1 of the channels"):
        result.get_residual(raw.drop_channels("C3"))


def test_a_count_of_zero_removes_nothing():
    scene = small_scene(())
    raw = scene.raw()
    result = quiet_count(raw, scene.cov(), alpha=1e-4)
    assert_array_equal(result.get_residual(raw).get_data(), raw.get_data())
    drawn = curves(result.plot_residual(raw))
    assert_allclose(drawn["Residual"], drawn["Data"])


@pytest.mark.parametrize(
    ("kind", "average"),
    [("raw", True), ("evoked", True), ("epochs", True), ("epochs", False)],
)
def test_the_plotted_residual_falls_to_the_noise(kind, average):
    scene = small_scene((90, 60, 30))
    inst = make(kind, scene)
    result = quiet_count(inst, scene.cov(), average=average, alpha=1e-3)
    drawn = curves(result.plot_residual(inst))
    assert np.mean(drawn["Residual"]) == pytest.approx(1, abs=0.1)
    assert np.mean(drawn["Data"]) > 2


def test_a_missed_source_shows_in_the_plot():
    scene = small_scene((300, 200, 100))
    raw = scene.raw()
    result = quiet_count(raw, scene.cov(), method="pca")
    two = {
        "components": result.components[:2],
        "patterns": result.patterns[:, :2],
        "filters": result.filters[:2],
    }
    drawn = curves(SourceCount(2, **vars(result) | two).plot_residual(raw))
    assert np.mean(drawn["Residual"]) == pytest.approx(1 + 100 / 18, rel=0.1)


def test_a_count_without_its_whitener_says_what_to_do():
    scene = small_scene()
    raw = scene.raw()
    old = SourceCount(3, **vars(quiet_count(raw, scene.cov())) | {"whitener": None})
    assert old.get_residual(raw).n_times == raw.n_times
    with pytest.raises(ValueError, match="Count again"):
        old.plot_residual(raw)
