"""What BIDS sidecars add to each kind of file, and which of them apply."""

from pathlib import Path

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose

from mne_spiked import count_files
from mne_spiked.io import recordings
from tests.recordings import eeg_info

from . import writers
from .datasets import place, save_meg, write_json, write_table

pytest.importorskip("mne_bids")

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


def placed(root, system, places, settings=""):
    path = save_eeg(root, settings)
    rows = [(name, *xyz) for name, xyz in zip(writers.names(DATA), places, strict=True)]
    write_table(path.with_name("sub-01_electrodes.tsv"), "name x y z", *rows)
    units = {"EEGCoordinateSystem": system, "EEGCoordinateUnits": "m"}
    write_json(path.with_name("sub-01_coordsystem.json"), **units)
    info = recordings.read(path).info
    frames = {item["coord_frame"] for item in (*info["chs"], *info["dig"])}
    return np.array([channel["loc"][:3] for channel in info["chs"]]), frames


@pytest.mark.parametrize("settings", [TRIALS, ""])
@pytest.mark.parametrize("system", ["CapTrak", "EEGLAB", "Other"])
def test_electrodes_are_in_head_coordinates_or_say_not(tmp_path, system, settings):
    true = np.array([channel["loc"][:3] for channel in eeg_info(8)["chs"]])
    turned = true if system == "CapTrak" else true[:, [1, 0, 2]] * [1, -1, 1]
    places, frames = placed(tmp_path, system, turned, settings)
    if system == "Other":
        assert frames == {FIFF.FIFFV_COORD_UNKNOWN}
    else:
        assert frames == {FIFF.FIFFV_COORD_HEAD}
        assert_allclose(places, true, atol=1e-6)


def test_electrodes_on_a_template_are_moved_to_its_head(tmp_path):
    on_mri = np.array([channel["loc"][:3] for channel in eeg_info(8)["chs"]])
    shipped = Path(mne.__file__).parent / "data/fsaverage/fsaverage-trans.fif"
    to_head = np.linalg.inv(mne.read_trans(shipped)["trans"])
    places, frames = placed(tmp_path, "fsaverage", on_mri)
    assert frames == {FIFF.FIFFV_COORD_HEAD}
    assert_allclose(places, mne.transforms.apply_trans(to_head, on_mri), atol=1e-3)
