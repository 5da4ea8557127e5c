"""What BIDS sidecars add to each kind of file, and which of them apply."""

from pathlib import Path

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from mne_spiked import count_files
from mne_spiked.io import recordings
from mne_spiked.io.sidecars import apply_montage, read_montage
from tests.recordings import eeg_info

from . import writers
from .datasets import place, save_meg, write_json, write_table

DATA = np.random.default_rng(0).standard_normal((8, 1500))
EVENTS = "onset duration trial_type"
TRIALS = "SegmentationType=MARKERBASED\nSegmentDataPoints=250\n"


def save_eeg(root, settings=""):
    path = place(root, "sub-01_task-a_eeg.vhdr")
    return writers.brainvision(path.parent, DATA, path.stem, settings)


def test_the_nearest_channel_table_of_this_recording_applies(tmp_path):
    path = save_meg(tmp_path, "sub-01_ses-1_task-a_run-1_meg.fif")
    for table, marked, expected in (
        ("task-a_channels.tsv", "a", "a"),
        ("sub-01/ses-1/meg/sub-01_ses-1_task-a_acq-x_channels.tsv", "b", "a"),
        ("sub-01/sub-01_task-a_run-1_channels.tsv", "c", "c"),
        ("sub-01/ses-1/sub-01_ses-1_channels.tsv", "d", "d"),
    ):
        rows = [(n, "MEGMAG", "Bad " if n == marked else "good") for n in "gfedcba"]
        write_table(tmp_path / table, "name type status", *rows)
        assert recordings.read(path).info["bads"] == [expected]


def test_the_tables_types(tmp_path):
    path = save_meg(tmp_path, "sub-01_task-a_meg.fif")
    kinds = ["MEGMAG", "MEGREFMAG", "VEOG", "AUDIO", "megmag", "BRAIN"]
    write_table(
        tmp_path / "channels.tsv", "name type", *zip("abcdef", kinds, strict=True)
    )
    with pytest.warns(RuntimeWarning, match="gives f a type"):
        types = recordings.read(path).get_channel_types()
    assert types == ["mag", "ref_meg", "eog", "misc", "mag", "misc"]
    write_table(
        tmp_path / "channels.tsv", "name type", *((n, "MEGMAG") for n in "abcde")
    )
    with pytest.warns(RuntimeWarning, match="does not list f"):
        recordings.read(path)


def test_fil_recordings_lose_their_bad_segments(tmp_path):
    path = place(tmp_path, "sub-01_task-a_meg.bin")
    DATA.T.astype(">f4").tofile(path)
    write_json(path.with_suffix(".json"), SamplingFrequency=250, PowerLineFrequency=50)
    rows = [(name, "MEGMAG", "fT", "good") for name in writers.names(DATA)]
    table = path.with_name("sub-01_task-a_channels.tsv")
    write_table(table, "name type units status", *rows)
    write_table(tmp_path / "task-a_events.tsv", EVENTS, (1, 2, "BAD_x"), (4, 1, "tone"))
    assert count_files(tmp_path)[0].to_dict()["n_samples"] == 1000


def test_only_its_own_events_overrule_a_files_bad_segments(tmp_path):
    path = save_meg(tmp_path, "sub-01_task-a_meg.fif")
    raw = mne.io.read_raw(path, preload=True)
    raw.set_annotations(mne.Annotations([0.6, 1], 0.2, ["BAD_a", "BAD_ACQ_SKIP"]))
    raw.crop(0.4).save(path, overwrite=True, verbose="error")
    for table, expected in (
        (tmp_path / "task-a_events.tsv", [0.2, 0.6, 1.2]),
        (path.with_name("sub-01_task-a_events.tsv"), [0.6, 1.2]),
    ):
        write_table(table, EVENTS, (1.2, 0.1, "BAD_b"))
        found = recordings.read(path)
        assert_allclose(found.annotations.onset - found.first_time, expected, atol=1e-5)


@pytest.mark.parametrize("settings", [TRIALS, ""])
def test_trials_that_a_bad_segment_touches_are_dropped(tmp_path, settings):
    path = save_eeg(tmp_path, settings)
    write_json(tmp_path / "task-a_eeg.json", RecordingType="epoched", EpochLength=1)
    write_json(path.with_suffix(".json"), SamplingFrequency=250)
    table = path.with_name("sub-01_task-a_events.tsv")
    write_table(table, EVENTS, (1, 1, "BAD_a"), (3.9, 0.2, "bad"))
    kept = np.array(np.hsplit(DATA, 6))[[0, 2, 5]]
    assert_allclose(1e6 * recordings.read(path).get_data(), kept, atol=1e-4)
    write_table(table, EVENTS, (0, 6, "BAD"))
    assert "marked as bad" in count_files(path)[0].error


def test_an_epoched_recording_is_cut_at_its_events(tmp_path):
    path = save_eeg(tmp_path)
    write_table(tmp_path / "task-a_events.tsv", EVENTS, (0, 0, "a"), (2, 0, "b"))
    write_json(path.with_suffix(".json"), RecordingType="epoched")
    assert "EpochLength" in count_files(path)[0].error
    write_json(tmp_path / "task-a_eeg.json", EpochLength=2)
    found = 1e6 * recordings.read(path)["b"].get_data()
    assert_allclose(found, [DATA[:, 500:1000]], atol=1e-4)


def positions(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


CAP = positions(eeg_info(8))


def write_electrodes(path, system, places, space="", unit="m", **keys):
    rows = [(name, *xyz) for name, xyz in zip(writers.names(DATA), places, strict=True)]
    write_table(path.with_name(f"sub-01{space}_electrodes.tsv"), "name x y z", *rows)
    keys |= {"EEGCoordinateSystem": system, "EEGCoordinateUnits": unit}
    write_json(path.with_name(f"sub-01{space}_coordsystem.json"), **keys)


def placed(root, system, places, settings=""):
    write_electrodes(path := save_eeg(root, settings), system, places)
    info = recordings.read(path).info
    return positions(info), {x["coord_frame"] for x in (*info["chs"], *info["dig"])}


@pytest.mark.parametrize("settings", [TRIALS, ""])
@pytest.mark.parametrize("system", ["CapTrak", "EEGLAB", "Other"])
def test_electrodes_are_in_head_coordinates_or_say_not(tmp_path, system, settings):
    turned = CAP if system == "CapTrak" else CAP[:, [1, 0, 2]] * [1, -1, 1]
    places, frames = placed(tmp_path, system, turned, settings)
    if system == "Other":
        assert frames == {FIFF.FIFFV_COORD_UNKNOWN}
    else:
        assert frames == {FIFF.FIFFV_COORD_HEAD}
        assert_allclose(places, CAP, atol=1e-6)


@pytest.mark.parametrize(
    "system", ["fsaverage", "MNI152NLin2009bAsym", "MNIColin27", "Talairach"]
)
def test_electrodes_on_a_template_are_moved_to_its_head(tmp_path, system):
    shipped = Path(mne.__file__).parent / "data/fsaverage/fsaverage-trans.fif"
    on_mri = mne.transforms.apply_trans(mne.read_trans(shipped), CAP)
    places, frames = placed(tmp_path, system, on_mri)
    assert frames == {FIFF.FIFFV_COORD_HEAD}
    assert_allclose(places, CAP, atol=1e-6)


def test_another_templates_transform_serves_unless_it_mirrors(tmp_path):
    pytest.importorskip("mne_bids")
    places, frames = placed(tmp_path / "a", "ICBM452AirSpace", CAP)
    assert frames == {FIFF.FIFFV_COORD_HEAD}
    assert_allclose(pdist(places), pdist(CAP), atol=1e-5)
    assert (places[:, 2] > CAP[:, 2]).all()  # its ears lie below its origin
    assert placed(tmp_path / "b", "UNCInfant", CAP)[1] == {FIFF.FIFFV_COORD_UNKNOWN}


@pytest.mark.parametrize(("unit", "scale"), [("m", 1), ("cm", 100), ("n/a", 1000)])
def test_the_best_of_several_spaces_is_used(tmp_path, unit, scale):
    path = save_eeg(tmp_path)
    for space, places in (("ACPC", -CAP), ("CapTrak", CAP), ("MNI305", CAP + 0.01)):
        write_electrodes(path, space, scale * places, f"_space-{space}", unit)
    assert_allclose(positions(recordings.read(path).info), CAP, atol=1e-6)


def test_electrodes_leave_a_meg_head_shape_and_have_their_own_unit(tmp_path):
    info = mne.create_info([*writers.names(DATA), "a"], 250.0, ["eeg"] * 8 + ["mag"])
    scalp = mne.channels.make_dig_montage(hsp=1.1 * CAP, coord_frame="head")
    raw = mne.io.RawArray(
        np.zeros((9, 50)), info.set_montage(scalp, on_missing="ignore")
    )
    raw.save(path := place(tmp_path, "sub-01_task-a_meg.fif"), verbose="error")
    before = recordings.read(path).info["dig"]
    meg = {"MEGCoordinateSystem": "CTF", "MEGCoordinateUnits": "m"}
    write_electrodes(path, "CapTrak", 1000 * CAP, unit="mm", **meg)
    info = recordings.read(path).info
    assert info["dig"] == before
    assert_allclose(positions(info)[:8], CAP, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        'onset\tduration\ttrial_type\n0.5\t0.25\t"BAD_move,\tjaw"\n',
        '"Onset"\t"Duration"\t"Trial Type"\r\n\r\n"0.5"\t "0.25" \t"BAD"\t\r\n',
        "Marks of day 1\n\nONSET;DURATION;TRIAL_TYPE\n0,5;0,25;BAD_é\n;;\n",
        'onset,duration,trial_type\r0.1,n/a,"5 inch\r0.5,0.25,BAD\rn/a,1,tone\r',
        "onset\tduration\ttrial_type\tvalue\n0.5\t0.25\tn/a\tBAD\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_marks_are_found_however_the_table_was_saved(tmp_path, text, encoding):
    path = save_meg(tmp_path, "sub-01_task-a_meg.fif")
    (tmp_path / "events.tsv").write_bytes(text.encode(encoding))
    rows = ((f'"{n}"', "BAD" if n == "c" else "n/a") for n in "abcdef")
    write_table(tmp_path / "channels.tsv", "Name Status", *rows)
    raw = recordings.read(path)
    bad = [x for x in raw.annotations if x["description"].startswith("BAD")]
    assert [(x["onset"], x["duration"]) for x in bad] == [(0.5, 0.25)]
    assert raw.info["bads"] == ["c"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("start\tlength\n1\t1\n", "columns onset, duration"),
        ("onset\tduration\n1\t1\n1:30\t1\n", "line 3"),
        ("onset,duration\n0,5,1\n", "Line 2"),
    ],
)
def test_marks_that_cannot_be_read_are_not_passed_over(tmp_path, text, words):
    path = save_meg(tmp_path, "sub-01_task-a_meg.fif")
    (tmp_path / "events.tsv").write_text(text)
    with pytest.raises(ValueError, match=words):
        recordings.read(path)


def test_a_bad_segment_with_no_onset_and_an_empty_table_are_named(tmp_path):
    path = save_meg(tmp_path, "sub-01_task-a_meg.fif")
    write_table(tmp_path / "events.tsv", EVENTS, ("n/a", 1, "BAD"), ("inf", 1, "a"))
    (tmp_path / "channels.tsv").touch()
    with pytest.warns(RuntimeWarning, match="no onset|does not list") as caught:
        assert not recordings.read(path).annotations
    assert len(caught) == 2


@pytest.mark.parametrize("name", ["cap.sfp", "cap-dig.fif"])
def test_a_montage_from_a_file(tmp_path, name):
    names, path = writers.names(DATA), tmp_path / name
    lines = (f"{n} {x} {y} {z}\n" for n, (x, y, z) in zip(names, CAP, strict=True))
    if name.endswith(".sfp"):
        path.write_text("".join(lines))
    else:
        places = dict(zip(names, CAP, strict=True))
        mne.channels.make_dig_montage(places, coord_frame="head").save(path)
    with mne.use_log_level("error"):  # it has no fiducials
        info = mne.create_info(names, 250.0, "eeg")
        apply_montage(read_montage(path), info)
    found = positions(info)  # MNE scales a text file's to a usual head
    assert_allclose(found / np.abs(found).max(), CAP / np.abs(CAP).max(), atol=1e-5)
