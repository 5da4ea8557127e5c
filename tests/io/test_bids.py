"""BIDS datasets: their sidecars, their layout and their empty rooms."""

import json
import shutil
import sys
from datetime import UTC, datetime

import mne
import numpy as np
import pytest

from mne_spiked import count_files
from mne_spiked.cli import main
from mne_spiked.io import recordings
from tests.cohort.test_count_files import read_table
from tests.recordings import Scene, eeg_info

from . import writers

mne_bids = pytest.importorskip("mne_bids")
BIDSPath = mne_bids.BIDSPath

# mne-bids remarks on what these bare recordings lack.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def meg_info(n_channels=16):
    info = mne.create_info([f"MEG {k:03}" for k in range(n_channels)], 250.0, "mag")
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    return info


def write(raw, root, day=1, room=None, **entities):
    raw.set_meas_date(datetime(2020, 1, day, tzinfo=UTC))
    is_meg = "mag" in raw
    return mne_bids.write_raw_bids(
        raw,
        BIDSPath(root=root, datatype="meg" if is_meg else "eeg", **entities),
        format="FIF" if is_meg else "BrainVision",
        allow_preload=True,
        empty_room=room,
        verbose="error",
    )


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Subject n has n sources, its own room, and a loud channel that is marked bad."""
    pytest.importorskip("pybv")
    root = tmp_path_factory.mktemp("bids")
    for n in (1, 2):
        scene = Scene((30, 20)[:n], info=meg_info(), seed=n)
        names = {"subject": "emptyroom", "session": f"202001{n}0", "task": "noise"}
        room = write(scene.noise(), root, 10 * n, **names)
        for task in ("rest", "tone")[:n]:
            raw = scene.raw().apply_function(lambda x: 30 * x, ["MEG 003"])
            # Subject 1 names its room. Subject 2's is the nearest in time.
            path = write(
                raw, root, 19, room if n == 1 else None, subject=f"0{n}", task=task
            )
            mne_bids.mark_channels(
                path, ch_names="MEG 003", status="bad", verbose="error"
            )
    raw = Scene(info=eeg_info(20)).raw()
    raw.set_annotations(mne.Annotations(2, 4, "BAD_chewing"))
    write(raw, root, subject="03", session="a", task="rest", run=1)
    return root


@pytest.fixture
def root(original, tmp_path):
    return shutil.copytree(original, tmp_path / "study")


def table(*args, **options):
    rows = count_files(*args, alpha=0.001, progress=False, **options)
    return [row.to_dict() for row in rows]


def columns(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_the_sidecars_bad_channel_is_left_out_however_the_file_is_named(root, tmp_path):
    path = BIDSPath(root=root, subject="01", task="rest")
    whole = path.copy().update(datatype="meg", suffix="meg", extension=".fif")
    room = BIDSPath(root=root, subject="emptyroom", session="20200110")
    bare = shutil.copy(whole.fpath, tmp_path / "bare_raw.fif")
    rows = table([path, whole, whole.fpath, root / "sub-01", bare], room)
    assert columns(rows, "n_sources", "n_channels", "subject") == [
        *[(1, 15, "01")] * 4,
        (2, 16, None),
    ]
    assert not rows[0]["warnings"]


def test_each_recording_takes_its_own_empty_room(root):
    rows = table(root, "emptyroom", output=root / "counts.tsv")
    assert columns(rows, "subject", "task", "datatype", "n_sources") == [
        ("01", "rest", "meg", 1),
        ("02", "rest", "meg", 2),
        ("02", "tone", "meg", 2),
        ("03", "rest", "eeg", None),
    ]
    assert "ses-20200110" in rows[0]["noise_file"]
    assert "ses-20200120" in rows[1]["noise_file"]
    assert "not an MEG recording" in rows[3]["error"]
    written = read_table(root / "counts.tsv")
    assert columns(written, "subject", "session", "run")[-1] == ("03", "a", "1")


def test_a_resumed_run_notices_a_changed_sidecar_or_room(root):
    options = {
        "entities": {"datatype": "meg"},
        "output": root / "t.tsv",
        "resume": True,
    }

    def recounted():
        rows = count_files(root, "emptyroom", **options)
        return [row.result is not None for row in rows]

    assert recounted() == [True] * 3
    edit(root / "sub-02/meg/sub-02_task-tone_channels.tsv", "\tbad", "\tgood")
    assert recounted() == [False, False, True]
    next(root.glob("sub-emptyroom/ses-20200110/meg/*.fif")).touch()
    assert recounted() == [True, False, False]


@pytest.mark.parametrize(
    ("entities", "subjects"),
    [
        ({"task": "rest"}, ["01", "02", "03"]),
        ({"subject": ["sub-01", "02"], "task": "tone"}, ["02"]),
        ({"run": "01"}, ["03"]),
        ({"subject": "emptyroom"}, ["emptyroom"] * 2),
    ],
)
def test_entities_choose_the_recordings(original, entities, subjects):
    rows = table(original, entities=entities, method="pca")
    assert [row["subject"] for row in rows] == subjects


def test_a_bids_path_that_leaves_entities_open(original):
    assert len(table(BIDSPath(root=original), method="pca")) == 4
    assert len(table(BIDSPath(root=original, task="rest"), method="pca")) == 3
    (missing,) = table(BIDSPath(root=original, subject="09", task="rest"))
    assert "sub-09_task-rest" in missing["error"]
    for options, words in (
        ({"entities": {"task": "sleep"}}, "no recording with these entities"),
        ({"entities": {"tusk": "rest"}}, "Unknown entity"),
        ({"noise_cov": BIDSPath(root=original, subject="02")}, "matches 2 recordings"),
        ({"info": BIDSPath(subject="01")}, "no root"),
    ):
        with pytest.raises(ValueError, match=words):
            count_files(original, **options)


def test_the_command(original, capsys):
    choice = ["--subject", "02,03", "--task", "tone", "--alpha", "0.001"]
    status = main(["count", str(original), "--noise", "emptyroom", "--json", *choice])
    (row,) = json.loads(capsys.readouterr().out)
    assert (status, row["subject"], row["n_sources"]) == (0, "02", 2)


def test_types_and_bad_segments_come_from_the_dataset(root):
    folder = root / "sub-03/ses-a/eeg"
    edit(next(folder.glob("*channels.tsv")), "Fp1\tEEG", "Fp1\tEOG")
    edit(next(folder.glob("*events.tsv")), "\t4.0\t", "\t2.0\t")
    (row,) = table(next(folder.glob("*.eeg")))
    assert (row["n_channels"], row["n_samples"]) == (19, 2000)


def test_a_join_that_only_the_file_knows_is_kept(root):
    header = next(root.glob("sub-03/*/eeg/*.vhdr"))
    with header.with_suffix(".vmrk").open("a") as file:
        file.write("Mk9=New Segment,,2001,1,0\n")
    marks = recordings.read(header).annotations
    assert (8.0, "New Segment/") in zip(marks.onset, marks.description, strict=True)


def test_only_recordings_are_found_and_a_split_one_once(root):
    folder, scene = root / "sub-01/meg", Scene((30,), info=meg_info(), seed=1)
    split = {"split_size": "2MB", "split_naming": "bids", "verbose": "error"}
    room = next(root.glob("sub-emptyroom/ses-20200110/meg/*.fif"))
    for path, raw in (
        (folder / "sub-01_task-rest_meg.fif", scene.raw(20_000)),
        (room, scene.noise(20_000)),
    ):
        path.unlink()
        assert len(raw.save(path, **split)) > 1
    for scans in root.rglob("*scans.tsv"):
        scans.unlink()
    (folder / "sub-01_acq-crosstalk_meg.fif").touch()
    (folder / "sub-01_acq-calibration_meg.dat").touch()
    shutil.copytree(root / "sub-01", root / "derivatives/clean/sub-01")
    rows = table(root, "emptyroom", entities={"subject": "01"})
    assert columns(rows, "error", "n_sources", "n_samples") == [(None, 1, 20_000)]


def test_derivatives_and_their_covariance(tmp_path):
    scene = Scene(info=eeg_info(20))
    path = BIDSPath(root=tmp_path, subject="01", task="a", datatype="eeg", check=False)
    path.mkdir()
    average, cov = (path.copy().update(suffix=suffix) for suffix in ("ave", "cov"))
    scene.epochs().average().save(path.directory / f"{average.basename}.fif")
    scene.cov().save(path.directory / f"{cov.basename}.fif")
    rows = table([average, tmp_path], cov)
    assert columns(rows, "data", "n_sources", "task") == [("Evoked", 3, "a")] * 2
    (path.directory / "sub-01_task-a_channels.tsv").write_text("name\ttype\n")
    trials = path.directory / "sub-01_task-a_eeg.fif"
    scene.epochs().save(trials)
    assert columns(table(trials), "data", "error") == [("Epochs", None)]


@pytest.mark.parametrize("ending", ["", ".pdf"])
def test_a_bti_folder(tmp_path, ending):
    folder = tmp_path / "sub-01/meg"
    data = np.random.default_rng(0).standard_normal((8, 500))
    writers.bti(folder / f"sub-01_task-a_meg{ending}", data)
    lines = (f"MEG {k:03}\tMEGMAG\t{'bad' if k < 3 else 'good'}\n" for k in range(1, 9))
    (folder / "sub-01_task-a_channels.tsv").write_text(
        "name\ttype\tstatus\n" + "".join(lines)
    )
    assert columns(table(tmp_path), "error", "n_channels") == [(None, 6)]


def test_faulty_sidecars_are_named(root):
    channels = root / "sub-01/meg/sub-01_task-rest_channels.tsv"
    edit(channels, "\tbad", "\tnoisy")
    assert "status other than" in table(root / "sub-01")[0]["warnings"][0]
    edit(channels, "MEG 003", "MEG 999")
    assert "sidecars" in table(root / "sub-01")[0]["error"]
    shutil.rmtree(root / "sub-emptyroom")
    assert "no empty room" in table(root / "sub-02", "emptyroom")[0]["error"]


def test_without_mne_bids(original, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne_bids", None)
    rows = table(original / "sub-01", "emptyroom")
    assert columns(rows, "n_sources", "n_channels", "warnings") == [(1, 15, [])]
