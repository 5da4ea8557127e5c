"""The table of dipoles, their anatomy, and their picture on an MRI."""

import gzip
import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_spiked import estimate_n_sources, fit_dipoles, read_source_count
from mne_spiked.io.mri import find_subject
from mne_spiked.results.table import Fits, as_data_frame
from mne_spiked.results.viz.heads import plot_cluster
from tests.heads import CENTRE, MOMENTS, PLACES, bump, head
from tests.subjects import TO_MNI, TURN, in_mri, write_subject

PLACE, MNI = ["x_mm", "y_mm", "z_mm"], ["mni_x", "mni_y", "mni_z"]
ORIENTATION = ["ori_x", "ori_y", "ori_z"]
MIRROR = np.diag([-1.0, 1, 1, 1])


@pytest.fixture(autouse=True)
def _no_configured_subjects(tmp_path, monkeypatch):
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path))


@pytest.fixture(scope="module")
def mri(tmp_path_factory):
    return write_subject(tmp_path_factory.mktemp("subjects"))


def fitted(inst, n_dipoles, **options):
    meg = head("mag")
    options |= {"forward": meg.forward, "n_dipoles": n_dipoles, "verbose": "error"}
    return estimate_n_sources(inst, meg.cov, **options)


@pytest.fixture(scope="module")
def two():
    """Fit two conditions. In the second, the sources are halved and reversed."""
    meg = head("mag")
    with mne.use_log_level("error"):
        signal = 3 * meg.signal(0.08, 0.12)
        both = [meg.evoked(signal), meg.evoked(-0.5 * signal, seed=1)]
        both[0].comment, both[1].comment = "loud", "soft"
        return fit_dipoles(both, meg.forward, meg.cov, n_dipoles=2, symmetric=False)[1]


@pytest.fixture(scope="module")
def rotating():
    meg = head("mag")
    axes = meg.fields(PLACES[[0, 0]], 4e-8 * np.array([[0, 2, 0], [0.4, 0, 0.9]]))
    with mne.use_log_level("error"):
        return fitted(meg.evoked(axes @ [bump(0.05), bump(0.14)]), 1)


def test_the_table_gives_the_true_dipoles_in_each_condition(two):
    table = two.to_data_frame()
    assert list(table)[:2] == ["dipole", "condition"]
    assert table["dipole"].tolist() == [1, 1, 2, 2]
    assert_allclose(table["radius_mm"][::2], 1e3 * two.position_radii)
    assert_allclose(table["explained"][::2], two.explained)
    assert not table["rotates"].any()
    radial = (PLACES - CENTRE) / np.linalg.norm(PLACES - CENTRE, axis=1)[:, None]
    seen = np.cross(radial, np.cross(MOMENTS, radial))  # MEG is blind to the rest
    for name, scale in (("loud", 3), ("soft", -1.5)):
        rows = table[table["condition"] == name].sort_values("x_mm")
        assert_allclose(rows[PLACE], 1e3 * PLACES[:2], atol=3)
        assert_allclose(rows["peak_time"], [0.08, 0.12], atol=0.01)
        moments = rows[ORIENTATION].to_numpy() * rows[["moment_nAm"]].to_numpy()
        assert_allclose(moments, 1e9 * scale * seen[:2], atol=10)
    assert table.equals(two.in_condition("soft").to_data_frame())
    assert json.loads(json.dumps(two._rows())) == table.to_dict("records")


def test_a_rotating_dipole_is_given_at_its_peak(rotating):
    (row,) = rotating.to_data_frame().to_dict("records")
    assert row["rotates"]
    assert "condition" not in row
    moment = row["moment_nAm"] * np.array([row[name] for name in ORIENTATION])
    assert_allclose(moment, [0, 80, 0], atol=8)


def test_a_covariance_has_no_peak_time():
    meg = head("mag")
    with mne.use_log_level("error"):
        cov = mne.compute_covariance(meg.epochs(3 * meg.signal(0.1)))
    result = fitted(cov, 1, info=meg.info)
    (row,) = result._rows()
    assert np.isnan(row["peak_time"])
    assert row["moment_nAm"] == pytest.approx(3 * 40 * bump(0.1).std(), rel=0.25)


def test_no_dipole_gives_the_same_columns(rotating, two, mri):
    for result in (rotating, two):
        none = result.with_n_dipoles(0)
        table, whole = none.to_data_frame(**mri), result.to_data_frame(**mri)
        assert table.empty
        assert list(table) == list(whole)
        assert table["mni_x"].dtype == float
    assert "0 dipoles" in none.plot_dipoles(**mri).get_suptitle()


def test_a_count_of_version_0_2_has_a_table_and_slices(mri):
    old = read_source_count(Path(__file__).parents[1] / "released" / "dipoles-v2.h5")
    assert_allclose(old.to_data_frame()[PLACE], 1e3 * old.positions)
    assert (old.to_data_frame()["radius_mm"] > 0).all()
    assert old.plot_dipoles(**mri).axes[0].get_title() == "Coronal"


def test_every_form_of_trans_gives_the_same_anatomy(two, mri, monkeypatch):
    monkeypatch.setenv("SUBJECTS_DIR", str(mri["subjects_dir"]))
    before = mri["trans"]["trans"].copy()
    inverse = mne.transforms.invert_transform(mri["trans"])
    for trans in (mri["trans"], inverse, mri["subjects_dir"] / "made-trans.fif"):
        table = two.to_data_frame(trans=trans, subject="made")[::2]
        assert_allclose(table[MNI], in_mri(two.positions) + TO_MNI, atol=1e-3)
        labels = table.sort_values("x_mm")["label"].tolist()
        assert labels == ["Left-Cerebral-Cortex", "Right-Cerebral-Cortex"]
    assert_array_equal(mri["trans"]["trans"], before)


def test_parcels_come_first_and_a_far_place_has_no_label(tmp_path):
    mri = write_subject(tmp_path, parcels=True)
    places = ([-55, 10, 40], [55, 10, 40], [100, 10, 40])
    rows = [dict(zip(PLACE, place, strict=True), window=7) for place in places]
    table = as_data_frame(rows, ["window"], find_subject(**mri))
    labels = ["ctx-lh-transversetemporal", "ctx-rh-superiortemporal", ""]
    assert table["label"].fillna("").tolist() == labels
    assert table.iloc[:, 0].tolist() == [7] * 3
    assert "label" not in rows[0]


@pytest.mark.parametrize("name", ["aseg", "T1"])
def test_an_image_on_another_grid_gives_the_same_anatomy(two, tmp_path, name):
    mri = write_subject(tmp_path)
    before, path = two.to_data_frame(**mri), tmp_path / f"made/mri/{name}.mgz"
    image = nibabel.MGHImage.from_bytes(gzip.decompress(path.read_bytes()))
    data, affine = np.asarray(image.dataobj), image.affine
    if name == "aseg":  # cropped to one corner, and then coarser
        data = data[10::2, 4::2, 12::2]
        affine = affine @ mne.transforms.translation(10, 4, 12) @ np.diag([2, 2, 2, 1])
    nibabel.MGHImage(data.transpose(2, 0, 1), affine[:, [2, 0, 1, 3]]).to_filename(path)
    assert two.to_data_frame(**mri).equals(before)


@pytest.mark.filterwarnings("ignore:.*fitted to fsaverage")
def test_the_template_needs_no_files_for_mni(two, tmp_path, monkeypatch):
    # This scene has no head shape, so the template's transform stays as it is.
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "nibabel", None)
        with pytest.warns(RuntimeWarning, match="centimetres off"):
            table = two.to_data_frame(trans="fsaverage")
    assert table["label"].isna().all()
    # The head's origin lies between the ears, some 4 cm below MNI's.
    shifts = table[MNI].to_numpy() - table[PLACE].to_numpy()
    assert_allclose(shifts, [[2, -32, -41]] * 4, atol=3)
    with pytest.raises(FileNotFoundError, match="fetch_fsaverage"):
        two.plot_dipoles(trans="fsaverage")
    write_subject(tmp_path, "fsaverage", to_mni=[0, 0, 0])
    labelled = two.to_data_frame(trans="fsaverage")
    assert labelled[MNI].equals(table[MNI])
    assert labelled["label"].str.endswith("Cortex").all()


@pytest.mark.parametrize(
    ("change", "error", "match"),
    [
        ({"trans": None}, ValueError, "also give trans"),
        ({"subject": None}, ValueError, "also give subject"),
        ({"subject": 1}, TypeError, "must be a name"),
        ({"subject": "other"}, FileNotFoundError, "'other' was not found"),
        ({"subjects_dir": None}, FileNotFoundError, "as subjects_dir"),
        ({"trans": "fsaverage"}, ValueError, "only the template"),
        ({"trans": "no-trans.fif"}, FileNotFoundError, "does not exist"),
        ({"trans": __file__}, ValueError, "holds no transform"),
        ({"trans": np.eye(4)}, TypeError, "must be a Transform"),
        ({"trans": mne.Transform("meg", "head")}, ValueError, "join the head and"),
        ({"trans": mne.Transform("mri", "head", MIRROR)}, ValueError, "reflection"),
    ],
)
def test_a_bad_mri_argument_is_named(two, mri, change, error, match):
    for method in (two.to_data_frame, two.plot_dipoles):
        with pytest.raises(error, match=match):
            method(**mri | change)
    assert not plt.get_fignums()


def test_a_missing_or_damaged_file_is_named(two, tmp_path):
    mri, folder = write_subject(tmp_path), tmp_path / "made" / "mri"
    (folder / "aseg.mgz").unlink()
    with pytest.warns(RuntimeWarning, match="no mri/aseg.mgz"):
        assert two.to_data_frame(**mri)["label"].isna().all()
    talairach = folder / "transforms" / "talairach.xfm"
    talairach.write_text(talairach.read_text().replace("=\n1", "=\n-1"))
    with pytest.raises(ValueError, match="swaps left and right"):
        two.to_data_frame(**mri)
    talairach.unlink()
    with pytest.raises(FileNotFoundError, match=r"talairach\.xfm"):
        two.to_data_frame(**mri)
    (folder / "T1.mgz").write_bytes(b"no image")
    report = mne.Report(verbose="error")
    with pytest.raises(ValueError, match=r"T1\.mgz is not a readable"):
        two.add_to_report(report, **mri)
    assert not len(report)
    assert not plt.get_fignums()


@pytest.mark.parametrize(("module", "extra"), [("nibabel", "mri"), ("pandas",) * 2])
def test_a_missing_extra_is_named(two, mri, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"mne-spiked\[{extra}\]"):
        two.to_data_frame(**mri)


def dots(axes):
    return np.vstack([m.get_xydata() for m in axes.lines if m.get_marker() == "o"])


def bars(axes):
    return [line.get_xydata() for line in axes.lines if len(line.get_xdata()) == 2]


def test_each_dipole_is_on_its_slices_with_left_on_the_left(two, mri):
    figure = two.plot_dipoles(**mri)
    for k, place in enumerate(in_mri(two.positions)):
        panels = figure.axes[3 * k : 3 * k + 3]
        for axes, plane in zip(panels, ([0, 2], [1, 2], [0, 1]), strict=True):
            assert_allclose(dots(axes)[0], place[plane])
            ring = axes.patches[0].get_xy() - place[plane]
            assert_allclose(np.hypot(*ring.T), 1e3 * two.position_radii[k])
            ((start, end),) = bars(axes)
            assert_allclose(end - start, 16 * (TURN @ two.orientations[k])[plane])
        white = panels[1].images[0].get_array().max()
        assert white == pytest.approx(200 if place[0] < 0 else 100)
        for axes in panels[::2]:
            left, right = np.array_split(axes.images[0].get_array(), 2, axis=1)
            assert left.sum() > 1.5 * right.sum()
            marks = sorted(axes.texts, key=lambda text: text.get_position())
            assert [mark.get_text() for mark in marks] == ["L", "R"]


def test_a_rotating_dipole_is_drawn_by_its_axes(rotating, mri):
    for options in ({}, mri):
        sagittal = rotating.plot_dipoles(**options).axes[1]
        assert_allclose(np.mean(bars(sagittal), axis=1), [dots(sagittal)[0]] * 2)


def test_each_condition_has_its_time_courses(two):
    panels = two.plot_dipoles().axes[3:5]
    for axes, name in zip(panels, two.conditions, strict=True):
        assert axes.get_title("left") == name
        drawn = [m.get_ydata() for m in axes.lines if m.get_label() in ("1", "2")]
        assert_allclose(drawn, 1e9 * two.in_condition(name).moments)
    assert panels[0].get_ylim() == panels[1].get_ylim()


@pytest.mark.parametrize("n", [0, 3])
def test_a_cluster_is_drawn_whole(two, mri, n):
    rows = two._rows()[:n]
    fits = Fits((rows,), two.outline, two.info)
    figure = plot_cluster(fits, np.zeros(1), None, find_subject(**mri), "Spikes", False)
    assert [len(axes.patches) for axes in figure.axes] == [n] * 3
    assert all(axes.images[0].get_array().any() for axes in figure.axes)


def test_the_report_has_the_slices_and_the_anatomy(rotating, mri, monkeypatch):
    report, titles = mne.Report(verbose="error"), {}

    def add_figure(figure, name, **_):
        titles[name] = figure.axes[0].get_title()

    monkeypatch.setattr(report, "add_figure", add_figure)
    rotating.add_to_report(report, **mri)
    assert titles["Dipoles"] == "Coronal"
    assert "nearest grey matter: Left-Cerebral-Cortex" in "".join(report.html)


@pytest.mark.parametrize("suffix", [".dip", ".bdip"])
def test_mne_saves_the_dipoles_with_their_chi_square(rotating, two, suffix, tmp_path):
    for k, dipole in enumerate([*rotating.dipoles, *two.dipoles, two.combined_dipole]):
        assert np.mean(dipole.khi2 / dipole.nfree) == pytest.approx(1, abs=0.15)
        dipole.save(tmp_path / f"{k}{suffix}")
        read = mne.read_dipole(tmp_path / f"{k}{suffix}")
        assert_allclose(read.khi2, dipole.khi2, atol=0.06)
        if suffix == ".dip":  # the binary format has no field for it
            assert_array_equal(read.nfree, dipole.nfree)
        assert_allclose(read.pos, dipole.pos, rtol=0, atol=1e-5)
        assert_allclose(read.times, dipole.times, rtol=0, atol=1e-4)
        moments = [d.amplitude[:, None] * d.ori for d in (read, dipole)]
        assert_allclose(*moments, rtol=0, atol=1e-11)
        assert_allclose(read.conf["depth"], dipole.conf["depth"], rtol=0, atol=1e-4)


def test_the_auditory_dipoles_lie_in_the_cortex_of_each_side(data_path):
    with mne.use_log_level("error"):
        (evoked,) = mne.read_evokeds(data_path / "sample_left_auditory-ave.fif")
        evoked.apply_baseline((None, 0)).pick("grad").nave = 55
        cov = mne.read_cov(data_path / "sample_audvis-cov.fif")
        window = {"tmin": 0.08, "tmax": 0.1}
        result = evoked.estimate_n_sources(cov, forward="sphere", n_dipoles=2, **window)
    trans = mne.read_trans(data_path / "sample_audvis_trunc-trans.fif")
    folder = data_path / "subjects"
    table = result.to_data_frame(trans=trans, subject="sample", subjects_dir=folder)
    expected = mne.head_to_mni(result.positions, "sample", trans, folder)
    assert_allclose(table[MNI], expected, atol=1e-4)
    labels = table.sort_values("mni_x")["label"].tolist()
    assert labels == ["Left-Cerebral-Cortex", "Right-Cerebral-Cortex"]
