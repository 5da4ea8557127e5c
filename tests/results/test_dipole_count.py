"""What a count of dipoles can do: text, figures, residuals and files."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_spiked import estimate_n_sources, read_source_count
from tests.heads import CENTRE, PLACES, bump, head
from tests.results.test_count import assert_same_count

MIRRORED = np.array([[-50, 5, 60], [50, 5, 60]]) / 1e3


@cache
def case(kind):
    """Return data on a third of the magnetometers, and their count."""
    meg, options = head("mag"), {"symmetric": False}
    with mne.use_log_level("error"):
        signal = 3 * meg.signal(0.1, 0.1)
        if kind in ("none", "quiet raw"):
            signal = meg.signal()
        elif kind == "rotating":
            axes = meg.fields(PLACES[[0, 0]], [[0, 8e-8, 0], [3e-8, 0, 7e-8]])
            signal = axes @ [bump(0.07), bump(0.13)]
        elif kind == "pair and held":
            fields = meg.fields([*MIRRORED, PLACES[2]])
            signal = 3 * fields @ [bump(0.08), bump(0.1), bump(0.14)]
            options = {"symmetric": True, "fixed": PLACES[2:], "n_dipoles": 3}
        inst = meg.epochs(signal).pick(meg.info.ch_names[::3])
        if kind == "one sample":
            options |= {"tmin": 0.1, "tmax": 0.1}
        elif kind == "pooled":
            inst, options["average"] = inst[:10], False
        elif kind.endswith("raw"):
            inst = mne.io.RawArray(np.hstack(inst.get_data()[:10]), inst.info)
        else:
            inst = inst.average()
        return inst, estimate_n_sources(inst, meg.cov, forward=meg.forward, **options)


KINDS = ["two", "none", "one sample", "rotating", "pooled", "raw", "quiet raw"]
KINDS += ["pair and held"]


@pytest.mark.parametrize("kind", KINDS[1:])
def test_it_is_saved_and_pickled_whole(kind, tmp_path):
    result = case(kind)[1]
    result.save(tmp_path / "count.h5")
    assert_same_count(result, read_source_count(tmp_path / "count.h5"))
    assert_same_count(result, pickle.loads(pickle.dumps(result)))


def test_an_altered_position_is_noticed(tmp_path):
    result, path = case("two")[1], tmp_path / "count.h5"
    result.save(path)
    path.write_bytes(path.read_bytes().replace(result.positions.tobytes(), bytes(48)))
    with pytest.raises(ValueError, match="is damaged"):
        read_source_count(path)


@pytest.mark.parametrize("kind", KINDS[1:-1])
def test_text_and_figures_give_the_number_of_dipoles(kind):
    inst, result = case(kind)
    words = f"{int(result)} dipole"
    assert words in repr(result)
    assert words in result.methods_paragraph()
    assert result._repr_html_().count(" nAm") == result
    assert words in result.plot_dipoles().get_suptitle()
    axes = plt.subplots(3)[1]
    result.plot(axes=axes[0])
    result.plot_residual(inst, axes=axes[1:])
    assert words in axes[0].get_title()
    assert words in axes[1].get_title()


def test_the_figure_shows_the_positions_and_one_scale():
    result = case("two")[1]
    figure = result.plot_dipoles(0.08)
    dots = [
        line.get_xydata() for line in figure.axes[2].lines if line.get_marker() == "o"
    ]
    assert_allclose(np.vstack(dots), 1e3 * result.positions[:, :2])
    maps = [axes for axes in figure.axes if axes.images]
    assert [m.get_title() for m in maps] == ["Measured, 80 ms", "Fitted", "Residual"]
    assert len({axes.images[0].get_clim() for axes in maps}) == 1
    with pytest.raises(ValueError, match="fitted window"):
        result.plot_dipoles(80)
    with pytest.raises(ValueError, match="Leave time out"):
        case("raw")[1].plot_dipoles(0.1)


def test_the_report_has_the_dipoles():
    report = mne.Report(image_format="svg", verbose="error")
    case("rotating")[1].add_to_report(report)
    section = "".join(report.html)
    assert all(
        text in section for text in ("Dipole 1", "Ladder", "Eigenvalues", "Ziskind")
    )
    assert len(report) == 5


def test_the_residual_is_noise_and_the_sources_are_the_moments():
    evoked, result = case("two")
    left = result.get_residual(evoked)
    assert_allclose(left.data.std(), 1e-13 / np.sqrt(evoked.nave), rtol=0.1)
    assert_allclose(result.residual.data, left.data, rtol=0, atol=1e-20)
    sources = result.get_sources(evoked)
    assert sources.ch_names == ["DIP1", "DIP2"]
    assert_allclose(sources.data, result.moments, rtol=0, atol=1e-15)
    evoked, result = case("rotating")
    assert result.get_sources(evoked).ch_names == ["DIP1a", "DIP1b"]
    assert case("raw")[1].residual is None


def test_mne_takes_the_dipoles(tmp_path):
    dipole = case("two")[1].dipoles[0]
    dipole.save(tmp_path / "a.bdip")
    assert_allclose(mne.read_dipole(tmp_path / "a.bdip").pos, dipole.pos, atol=1e-6)
    # MNE before 1.13 cannot write the file without every one of these.
    assert set(dipole.conf) == {"depth", "long", "trans", "vol", "qlong", "qtrans"}


@pytest.mark.parametrize("kind", ["two", "rotating"])
def test_the_moments_limits_hold_what_noise_gives(kind):
    evoked, result = case(kind)
    noise = np.random.default_rng(1).standard_normal((len(evoked.data), 5000))
    moments = result.dipole_filters @ noise * 1e-13 / np.sqrt(evoked.nave)
    limits = np.quantile(np.abs(moments[result.owners == 0]), 0.95, axis=1)
    conf = result.dipoles[0].conf
    assert_allclose([conf["qlong"][0], conf["qtrans"][0]], limits[[0, -1]], rtol=0.05)


def test_pairs_and_held_dipoles_are_named_everywhere():
    result = case("pair and held")[1]
    ((one, other),), (held,) = result.pairs, np.flatnonzero(result.fixed)
    assert {type(one), type(other)} == {int}
    assert_allclose(result.positions[held], PLACES[2], atol=1e-6)
    assert result.positions[one, 0] * result.positions[other, 0] < 0
    table = result.to_data_frame()
    assert table["mirror"][[one, other, held]].tolist() == [other + 1, one + 1, 0]
    assert table["fixed"].tolist() == result.fixed.tolist()
    assert "(1 mirrored pair; 1 held;" in repr(result)
    text, html = result.methods_paragraph(), result._repr_html_()
    assert f"Dipoles {one + 1} and {other + 1} were a mirrored pair" in text
    assert f"place of dipole {held + 1}, which was held" in text
    assert "Scherg M, von Cramon D." in text
    assert "Scherg" not in case("two")[1].methods_paragraph()
    assert f"; mirrors {one + 1}<" in html
    assert "; held<" in html
    labels = result.plot_dipoles().axes[3].get_legend_handles_labels()[1]
    assert labels[one] == f"{one + 1} (mirrors {other + 1})"
    assert labels[held] == f"{held + 1} (held)"


def test_sensor_gof_is_the_fit_to_the_map_at_the_peak():
    evoked, result = case("two")
    for row in result.to_data_frame().itertuples():
        at = np.searchsorted(result.times, row.peak_time)
        left, whole = result.residual.data[:, at], evoked.data[:, at]
        assert row.sensor_gof == pytest.approx(1 - left @ left / (whole @ whole), 1e-3)


def test_the_head_has_a_nose_and_ears_and_no_radius_floods_it():
    result = case("two")[1]
    rungs = list(result._ladder.rungs)
    rungs[2] = rungs[2]._replace(position_radii=np.array([0.01, 0.2]))
    ladder = result._ladder._replace(rungs=tuple(rungs))
    figure = type(result)(2, **vars(result) | {"_ladder": ladder}).plot_dipoles()
    nose, left, right, scalp, small, large = figure.axes[2].patches
    distances = np.linalg.norm(scalp.get_xy() - 1e3 * CENTRE[:2], axis=1)
    assert 75 < distances.min() < distances.max() < 115
    assert nose.get_xy()[:, 1].max() > scalp.get_xy()[:, 1].max()
    assert (
        left.get_xy().min() < -distances.min() < distances.min() < right.get_xy().max()
    )
    assert large.get_facecolor()[3] < 0.01 < 0.2 < small.get_facecolor()[3]
    assert figure.axes[2].texts[1].get_text() == "2\n±200 mm"
    assert max(figure.axes[2].get_xlim()) < 140
