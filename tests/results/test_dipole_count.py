"""What a count of dipoles can do: text, figures, residuals and files."""

import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_spiked import estimate_n_sources, read_source_count
from tests.heads import PLACES, bump, head
from tests.results.test_count import assert_same_count


@pytest.fixture(scope="module")
def cases():
    meg = head("mag")
    axes = meg.fields(PLACES[[0, 0]], 4e-8 * np.array([[0, 1, 0], [0.4, 0, 0.9]]))
    with mne.use_log_level("error"):
        epochs, quiet = meg.epochs(3 * meg.signal(0.1, 0.1)), meg.epochs(meg.signal())
        inputs = {
            "two": (epochs.average(), {}),
            "none": (quiet.average(), {}),
            "one sample": (epochs, {"tmin": 0.1, "tmax": 0.1}),
            "rotating": (meg.evoked(axes @ [bump(0.07), bump(0.13)]), {}),
            "pooled": (epochs, {"average": False}),
            "raw": (mne.io.RawArray(np.hstack(epochs.get_data()), meg.info), {}),
            "quiet raw": (mne.io.RawArray(np.hstack(quiet.get_data()), meg.info), {}),
        }
        return {
            name: (inst, estimate_n_sources(inst, meg.cov, forward=meg.forward, **more))
            for name, (inst, more) in inputs.items()
        }


KINDS = ["two", "none", "one sample", "rotating", "pooled", "raw", "quiet raw"]


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_saved_and_pickled_whole(cases, kind, tmp_path):
    result = cases[kind][1]
    result.save(tmp_path / "count.h5")
    assert_same_count(result, read_source_count(tmp_path / "count.h5"))
    assert_same_count(result, pickle.loads(pickle.dumps(result)))


def test_an_altered_position_is_noticed(cases, tmp_path):
    result, path = cases["two"][1], tmp_path / "count.h5"
    result.save(path)
    path.write_bytes(path.read_bytes().replace(result.positions.tobytes(), bytes(48)))
    with pytest.raises(ValueError, match="is damaged"):
        read_source_count(path)


@pytest.mark.parametrize("kind", KINDS)
def test_text_and_figures_give_the_number_of_dipoles(cases, kind):
    inst, result = cases[kind]
    words = f"{int(result)} dipole"
    assert words in repr(result)
    assert words in result.methods_paragraph()
    assert result._repr_html_().count(" nAm") == result
    assert words in result.plot_dipoles().get_suptitle()
    assert words in result.plot().axes[0].get_title()
    assert words in result.plot_residual(inst).axes[0].get_title()


def test_the_figure_shows_the_positions_and_one_scale(cases):
    result = cases["two"][1]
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
        cases["raw"][1].plot_dipoles(0.1)


def test_the_report_has_the_dipoles(cases):
    report = mne.Report(verbose="error")
    cases["two"][1].add_to_report(report)
    section = "".join(report.html)
    assert all(text in section for text in ("Dipole 2", "Eigenvalues", "Ziskind"))
    assert section.count("<img") == 3


def test_the_residual_is_noise_and_the_sources_are_the_moments(cases):
    evoked, result = cases["two"]
    left = result.get_residual(evoked)
    assert_allclose(left.data.std(), 1e-13 / np.sqrt(evoked.nave), rtol=0.1)
    assert_allclose(result.residual.data, left.data, rtol=0, atol=1e-20)
    sources = result.get_sources(evoked)
    assert sources.ch_names == ["DIP1", "DIP2"]
    assert_allclose(sources.data, result.moments, rtol=0, atol=1e-15)
    evoked, result = cases["rotating"]
    assert result.get_sources(evoked).ch_names == ["DIP1a", "DIP1b"]
    assert cases["raw"][1].residual is None


def test_mne_takes_the_dipoles(cases, tmp_path):
    dipole = cases["two"][1].dipoles[0]
    dipole.save(tmp_path / "a.bdip")
    assert_allclose(mne.read_dipole(tmp_path / "a.bdip").pos, dipole.pos, atol=1e-6)
