"""The figures show what the result holds."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mne_spiked import SourceCount, estimate_n_sources
from mne_spiked.simulation import simulate_helmet
from mne_spiked.time_courses.methods import METHODS
from tests.results.scenes import counted, small_scene


def count_on(info, strengths=(30, 20, 10), **options):
    scene = small_scene(strengths, info=info)
    return estimate_n_sources(scene.raw(), scene.cov(), verbose="error", **options)


def drawn(figure):
    """Return the first axes' artists by label."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    return {
        label.split(" (")[0]: handle
        for label, handle in zip(labels, handles, strict=True)
    }


@pytest.mark.parametrize("method", METHODS)
def test_eigenvalues_of_every_method(method):
    result = counted(method=method)
    artists = drawn(result.plot())
    n_spikes, tested = len(result.components), result.tested_eigenvalues
    assert (tested is None) == (method != "spe")
    tested = result.eigenvalues if tested is None else tested
    assert_array_equal(artists["Spikes"].get_ydata(), tested[:n_spikes])
    assert_array_equal(artists["Bulk"].get_ydata(), tested[n_spikes:])
    line = artists["Noise threshold" if method == "spe" else "Threshold"]
    assert set(line.get_ydata()) == {result.threshold}
    assert ("Population estimate" in artists) == (method == "spe-paper")


def test_a_level_spans_its_spikes():
    scene = small_scene((3, 1, 1))
    result = estimate_n_sources(scene.epochs(10, 10, 1000), scene.cov(50_000))
    _, pair = drawn(result.plot())["Population estimate"].get_segments()
    assert 1 < pair[0, 0] < 2 < 3 < pair[1, 0] < 4
    assert pair[0, 1] == result.population_eigenvalues[1]


def test_no_sources():
    result = counted((), alpha=1e-4)
    figure = result.plot()
    assert drawn(figure).keys() == {"Bulk", "Noise threshold"}
    assert figure.axes[0].get_ylim()[1] > result.threshold
    assert result.plot_patterns().axes[0].texts[0].get_text() == "No sources"


def test_zero_eigenvalues_are_marked_but_do_not_set_the_scale():
    scene = small_scene()
    result = estimate_n_sources(scene.raw(15), scene.cov(), verbose="error")
    figure = result.plot()
    assert len(drawn(figure)["Zero or off the scale"].get_xdata()) == 20 - 14
    assert figure.axes[0].get_ylim()[0] > 1e-3
    figure.canvas.draw()


def test_components_that_were_set_aside():
    whole = counted()
    kept = {
        "components": np.array([0, 2]),
        "tested_eigenvalues": None,
        "multiplicities": np.array([1, 1]),
        "population_eigenvalues": whole.eigenvalues[[0, 2]],
        "patterns": whole.patterns[:, [0, 2]],
    }
    result = SourceCount(2, **vars(whole) | kept)
    artists = drawn(result.plot())
    assert list(artists["Spikes"].get_xdata()) == [1, 3]
    assert list(artists["Set aside"].get_xdata()) == [2]
    assert result.plot_patterns().axes[1].get_title().startswith("Component 3")


def test_drawing_into_given_axes():
    result, figure = counted(), plt.figure()
    left, right = figure.subfigures(1, 2)
    maps = right.subplots(1, 2)
    assert result.plot(axes=left.subplots()) is figure
    assert result.plot_patterns([2, 0], axes=maps) is figure
    assert maps[0].get_title().startswith("Component 3")
    assert plt.get_fignums() == [figure.number]
    with pytest.raises(ValueError, match="1 x 3"):
        result.plot_patterns(axes=maps)
    with pytest.raises(TypeError, match="one Matplotlib Axes"):
        result.plot(axes=maps)


@pytest.mark.parametrize("picks", [3, -1, [], "eeg", 0.5])
def test_bad_picks(picks):
    with pytest.raises(ValueError, match="indices of the 3 spike"):
        counted().plot_patterns(picks)


def test_a_row_of_maps_for_each_type_even_with_a_bad_gradiometer():
    sim = simulate_helmet(2, duration=4)
    sim.raw.pick([name for k, name in enumerate(sim.raw.ch_names) if k % 9 < 3])
    sim.raw.info["bads"] = [sim.raw.ch_names[1]]
    result = estimate_n_sources(sim.raw, sim.noise_cov, alpha=1e-4, verbose="error")
    panels = result.plot_patterns().axes
    labels = ["Magnetometers", "", "Gradiometers", ""]
    assert [panel.get_ylabel() for panel in panels] == labels
    assert [len(panel.images) for panel in panels] == [1] * 4
    bars = [panel.images[0].colorbar for panel in panels]
    assert [bar.ax.get_xlabel() for bar in bars] == ["fT", "fT", "fT/cm", "fT/cm"]
    is_mag = np.array(result.info.get_channel_types()) == "mag"
    field = result.patterns[is_mag, 0] * np.sqrt(result.eigenvalues[0])
    assert bars[0].vmax == pytest.approx(1e15 * np.abs(field).max())


def test_channels_that_allow_no_map_are_bars():
    info = mne.create_info(36, 250.0, ["eeg"] * 12 + ["mag"] * 12 + ["seeg"] * 12)
    for k, channel in enumerate(info["chs"][12:]):
        channel["loc"][:3] = (0.01, 0.02, 0.09) if k < 12 else (0.001 * k, 0, 0.04)
    result = count_on(info, (30,), alpha=1e-4)
    panels = result.plot_patterns().axes
    assert [len(panel.images) for panel in panels] == [0, 0, 0]
    expected = 1e6 * result.patterns[:12, 0] * np.sqrt(result.eigenvalues[0])
    np.testing.assert_allclose(panels[0].patches[0].get_data().values, expected)


def test_a_map_leaves_out_channels_without_positions():
    info = small_scene().info
    info["chs"][5]["loc"][:] = np.nan
    assert len(count_on(info).plot_patterns(0).axes[0].images) == 1


def test_many_spikes_are_cut_short_with_a_heading():
    result = count_on(mne.create_info(40, 250.0, "eeg"), method="pca")
    figure = result.plot_patterns()
    assert len(figure.axes) == 8
    assert figure.get_suptitle() == f"The first 8 of {int(result)} spikes"
