"""Each format is opened from any of its files, and as what it holds."""

import shutil
import struct
import subprocess
import sys

import mne
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from mne_spiked import count_files
from mne_spiked.io import recordings
from tests.recordings import Scene, eeg_info, quiet_count

from . import writers

SCENE = Scene(info=eeg_info(33), correlation=0)
DATA = 1e6 * SCENE.raw(1500).get_data()
TRIALS = 1e6 * SCENE.epochs(12, n_before=50, n_after=100).get_data()
END_TO_END = np.hstack(TRIALS)
LABELS, TIMES = writers.names(DATA), np.arange(-50, 100) / 250

# Readers remark on what these bare files lack, and some leave files open.
pytestmark = [
    pytest.mark.filterwarnings(f"ignore::{kind}")
    for kind in ("RuntimeWarning", "ResourceWarning", "DeprecationWarning")
]


recent_mne = pytest.mark.skipif(
    not mne.utils.check_version("mne", "1.13"), reason="older MNE reads this otherwise"
)


def assert_holds(inst, expected, unit=1e-6):
    assert_allclose(inst.get_data() / unit, expected, atol=0.02)


def error_of(path, **options):
    (row,) = count_files(path, **options)
    return row.error


@pytest.mark.parametrize(
    ("write", "files"),
    [
        (writers.brainvision, ["a.vhdr", "a.eeg", "a.vmrk"]),
        (writers.persyst, ["a.lay", "a.dat"]),
        (lambda *args: writers.persyst(*args, "other.dat"), ["other.dat"]),
        (writers.neuroscan, ["a.cnt"]),
        (writers.ant, ["a.cnt"]),
        (lambda *args: writers.ant(*args, rf64=1), ["a.cnt"]),
        pytest.param(lambda *a: writers.neuroscan(*a, 0), ["a.cnt"], marks=recent_mne),
        (lambda *args: writers.neuroscan(*args, 7, "<i2"), ["a.cnt"]),
        (writers.nicolet, ["a.data", "a.head"]),
        (writers.egi_binary, ["a.raw"]),
        (writers.eeglab, ["a.set", "a.fdt"]),
        (lambda folder, data: writers.mff(folder, [data]), ["a.mff", "a.mff/info.xml"]),
        (
            lambda folder, data: writers.ctf(folder, np.array(np.hsplit(data, 3))),
            ["a.ds", "a.ds/a.meg4", "a.ds/a.res4"],
        ),
    ],
)
def test_a_recording_opens_from_each_of_its_files(tmp_path, write, files):
    write(tmp_path, DATA)
    for name in files:
        raw = recordings.read(tmp_path / name)
        assert isinstance(raw, mne.io.BaseRaw)
        assert_holds(raw, DATA)
    assert quiet_count(raw, alpha=0.001) == 3


@pytest.mark.skipif(not hasattr(mne.io, "read_raw_bci2k"), reason="MNE is too old")
def test_bci2000_is_not_taken_for_the_data_of_a_header_beside_it(tmp_path):
    writers.brainvision(tmp_path, DATA[:5])
    assert len(recordings.read(writers.bci2000(tmp_path, DATA)).ch_names) == 33


def test_a_header_of_the_same_stem_that_names_other_data_is_passed_over(tmp_path):
    writers.brainvision(tmp_path, DATA[:5], "a")
    header = writers.brainvision(tmp_path, DATA, "b")
    (tmp_path / "b.eeg").rename(tmp_path / "a.dat")
    header.write_bytes(header.read_bytes().replace(b"b.eeg", b"a.dat"))
    assert_holds(recordings.read(tmp_path / "a.dat"), DATA)


@pytest.mark.parametrize("name", ["c,rfDC", "c,rfhp0.1Hz", "0"])
def test_bti_takes_its_own_config(tmp_path, monkeypatch, name):
    path = writers.bti(tmp_path / "run", DATA, name)
    monkeypatch.chdir(writers.bti(tmp_path / "another", DATA[:4]).parent)
    for given in (path, path.parent, path.with_name("config")):
        assert_holds(recordings.read(given), DATA, 1e-15)
    writers.bti(path.parent, DATA, "c,rfDC,n")
    assert "several 4D/BTi" in error_of(path.parent)


@pytest.mark.parametrize(
    ("write", "tmin", "unit"),
    [
        (lambda f: writers.mff(f, TRIALS, "ab" * 6, 50), -0.2, 1e-6),
        (lambda f: writers.ctf(f, TRIALS, 50), -0.2, 1e-6),
        (lambda f: writers.bti(f, END_TO_END, "e,rfDC", 12), 0, 1e-15),
        (
            lambda f: writers.brainvision(
                f,
                END_TO_END,
                settings="SegmentationType=MARKERBASED\nSegmentDataPoints=150\n",
                markers="Mk2=Time 0,,51,1,0\n",
            ),
            -0.2,
            1e-6,
        ),
    ],
)
def test_trials_are_not_one_recording(tmp_path, write, tmin, unit):
    epochs = recordings.read(write(tmp_path))
    assert isinstance(epochs, mne.BaseEpochs)
    assert epochs.tmin == pytest.approx(tmin)
    assert_holds(epochs, TRIALS, unit)


@pytest.mark.parametrize(
    ("write", "nave"),
    [
        (lambda f: writers.mff(f, TRIALS[:1], "a", 50), 1),
        (lambda f: writers.ctf(f, TRIALS[:2], 50, nave=40), 40),
        (lambda f: writers.besa(f, TRIALS[0], 50), 1),
        (
            lambda f: writers.brainvision(
                f,
                TRIALS[0],
                settings="Averaged=YES\nAveragedSegments=40\n",
                markers="Mk2=Time 0,,51,1,0\n",
            ),
            40,
        ),
    ],
)
def test_an_average_keeps_its_time_zero_and_trials(tmp_path, write, nave):
    (evoked,) = recordings.read(write(tmp_path))
    assert (evoked.tmin, evoked.nave) == (pytest.approx(-0.2), nave)
    assert_holds(evoked, TRIALS[0])


def test_mff_averages_get_a_row_each(tmp_path):
    bad = [{"signalBin": 1, "exclusion": "badChannels", "channels": [2, 5]}]
    path = writers.mff(
        tmp_path,
        [TRIALS[:6].mean(axis=0), TRIALS[6:].mean(axis=0)],
        ["left", "right"],
        50,
        keys=[{"#seg": {"type": "long", "data": 6}}] * 2,
        channelStatus=[bad, None],
    )
    for ours, theirs in zip(
        recordings.read(path), mne.read_evokeds_mff(path), strict=True
    ):
        assert_holds(ours, 1e6 * theirs.data)
        assert (ours.nave, ours.info["bads"]) == (theirs.nave, theirs.info["bads"])
    rows = [row.to_dict() for row in count_files(path, alpha=0.005)]
    assert [
        (r["data"], r["condition"], r["n_channels"], r["n_sources"]) for r in rows
    ] == [
        ("Evoked", "left", 31, 3),
        ("Evoked", "right", 33, 3),
    ]


def test_mff_trials_keep_their_conditions_and_lose_the_bad(tmp_path):
    path = writers.mff(tmp_path, TRIALS, "ab" * 6, 50, status=["bad"] + ["good"] * 11)
    assert_holds(recordings.read(path)["a"], TRIALS[2::2])


@pytest.mark.parametrize("name", ["a.sqd", "a.raw"])
def test_kit_trials_and_averages(data_path, tmp_path, name):
    raw = mne.io.read_raw_kit(data_path / "test.sqd")
    data, path = bytearray((data_path / "test.sqd").read_bytes()), tmp_path / name
    path.write_bytes(data)
    assert recordings.read(path).n_times == raw.n_times
    (settings,) = struct.unpack_from("<I", data, 128)
    struct.pack_into("<id4i", data, settings, 3, 1000, 200, 50, 0, 10)
    path.write_bytes(data)
    epochs = recordings.read(path)
    assert (len(epochs), epochs.tmin) == (10, pytest.approx(-0.05))
    assert_allclose(np.hstack(epochs.get_data("meg")), raw.get_data("meg"))
    path.write_bytes(data[: len(data) // 2])
    assert "truncated" in error_of(path)
    struct.pack_into("<i", data, settings, 2)
    path.write_bytes(data)
    assert "KIT average" in error_of(path)


def test_fieldtrip_under_any_name(tmp_path):
    def read(**variables):
        scipy.io.savemat(tmp_path / "a.mat", variables)
        return recordings.read(tmp_path / "a.mat")

    def make(**fields):
        return writers.fieldtrip_struct(LABELS, fsample=250.0, **fields)

    whole = make(trial=[DATA], time=[np.arange(1500) / 250])
    assert_holds(read(cleaned=whole, cfg={"a": 1}), DATA, 1)
    trials = make(trial=list(TRIALS), time=[TIMES] * 12)
    assert_holds(read(data=trials, cleaned=whole), TRIALS, 1)
    average = make(avg=TRIALS[0], time=TIMES, dof=np.full((33, 150), 12))
    assert [(e.comment, e.nave, e.tmin) for e in read(left=average, right=average)] == [
        (name, 12, pytest.approx(-0.2)) for name in ("left", "right")
    ]
    uneven = make(trial=list(TRIALS[:2]), time=[TIMES, TIMES + 1])
    for variables, words in (
        ({"x": np.eye(3)}, "no FieldTrip structure"),
        ({"a": whole, "b": trials}, r"several FieldTrip structures \(a, b\)"),
        ({"data": uneven}, "one time axis"),
    ):
        with pytest.raises(ValueError, match=words):
            read(**variables)


def test_fieldtrip_without_sensors_takes_them_from_info(tmp_path):
    fields = {"trial": [DATA], "time": [np.arange(1500) / 250], "fsample": 250.0}
    bare = writers.fieldtrip_struct(SCENE.info["ch_names"], False, **fields)
    scipy.io.savemat(tmp_path / "a.mat", {"data": bare})
    assert "--info" in error_of(tmp_path / "a.mat")
    mne.io.write_info(tmp_path / "info.fif", SCENE.info)
    (row,) = count_files(tmp_path / "a.mat", info=tmp_path / "info.fif", alpha=0.001)
    assert row.result == 3


@pytest.mark.parametrize(
    ("write", "removed", "given", "words"),
    [
        (writers.brainvision, "a.vhdr", "a.eeg", "needs its header"),
        (writers.brainvision, "a.eeg", "a.vhdr", "needs another file"),
        (writers.persyst, "a.lay", "a.dat", "needs its header"),
        (writers.nicolet, "a.head", "a.data", "a.head"),
        (writers.eeglab, "a.set", "a.fdt", "needs a.set"),
        (writers.bti, "config", "c,rfDC", "named config"),
    ],
)
def test_a_missing_half_is_named(tmp_path, write, removed, given, words):
    write(tmp_path, DATA)
    (tmp_path / removed).unlink()
    error = error_of(tmp_path / given)
    assert words in error
    assert "damaged" not in error


@pytest.mark.parametrize(
    ("write", "package"),
    [
        (writers.ant, "antio"),
        pytest.param(lambda f, data: writers.mff(f, [data]), "mffpy", marks=recent_mne),
        (lambda f, _: shutil.copy(__file__, f / "a.mat"), "pymatreader"),
    ],
)
def test_a_missing_package_is_named(tmp_path, monkeypatch, write, package):
    path = write(tmp_path, DATA)
    monkeypatch.setitem(sys.modules, package, None)
    assert error_of(path).endswith(f"pip install -U {package}")


@recent_mne
def test_ants_reader_sees_only_whole_ant_files(tmp_path, monkeypatch):
    monkeypatch.setattr(mne.io, "read_raw_ant", lambda _: pytest.fail("It would crash"))
    flat = writers.neuroscan(tmp_path, 0 * DATA, n_samples=0)
    assert "data_format" in error_of(flat)
    for write in (writers.neuroscan, writers.ant):
        path = write(tmp_path, DATA)
        path.write_bytes(path.read_bytes()[:9000])
        assert "truncated" in error_of(path)
    for start in (b"RIFF\0\0\0\0WAVE", b"some words"):
        path.write_bytes(start)
        assert "ANT's" in error_of(path)


def test_a_file_that_crashes_ants_reader_costs_only_its_row(tmp_path, monkeypatch):
    crashed = subprocess.CompletedProcess([], returncode=-11)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: crashed)
    assert "crash" in error_of(writers.ant(tmp_path, DATA))


def test_the_averages_that_mne_exports_as_mff(tmp_path):
    pytest.importorskip("mffpy")
    evokeds = recordings.read(writers.mff(tmp_path, TRIALS[:2], "ab", 50))
    for evoked in evokeds:
        evoked.pick("eeg").info["device_info"] = {"type": "HydroCel GSN 32 1.0"}
        evoked.nave = 9
    mne.export.export_evokeds(tmp_path / "b.mff", evokeds)
    found = recordings.read(tmp_path / "b.mff")
    assert [(e.comment, e.nave) for e in found] == [("a", 9), ("b", 9)]
    assert_holds(found[1], TRIALS[1])


def test_a_link_to_nothing(tmp_path):
    (tmp_path / "a.fif").symlink_to(tmp_path / "gone.fif")
    assert "datalad get" in error_of(tmp_path / "a.fif")


def test_nedf_can_be_read_from_any_sample(tmp_path):
    raw = recordings.read(writers.nedf(tmp_path, DATA[:8, :1498]))
    assert_allclose(1e6 * raw.get_data("eeg", 3, 13), DATA[:8, 3:13], atol=0.03)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (writers.nedf, "a.nedf"),
        (writers.nicolet, "a.data"),
        (writers.egi_binary, "a.raw"),
        (writers.eeglab, "a.fdt"),
        (writers.bti, "c,rfDC"),
        (lambda folder, data: writers.ctf(folder, data[None]), "a.ds/a.meg4"),
    ],
)
def test_a_cut_file_is_called_truncated(tmp_path, write, name):
    path, part = write(tmp_path, DATA[:8]), tmp_path / name
    part.write_bytes(part.read_bytes()[: part.stat().st_size * 6 // 10])
    assert "is truncated" in error_of(path)


def test_a_whole_file_is_not_called_damaged(tmp_path):
    header = writers.brainvision(tmp_path, DATA)
    header.write_bytes(header.read_bytes().replace(b"IEEE_FLOAT_32", b"INT_8"))
    mne.write_trans(tmp_path / "a-trans.fif", mne.transforms.Transform("head", "mri"))
    (tmp_path / "a.edf").write_text("Some words. " * 50)
    (tmp_path / "a.fif").write_text("version https://git-lfs.github.com/spec/v1")
    old = writers.eeglab(tmp_path, DATA)
    scipy.io.savemat(old, {"x": 1}, appendmat=False)
    for name, words in {
        "a.vhdr": "INT_8",
        "a-trans.fif": "holds no recording",
        "a.edf": "Its reader says: ValueError",
        "a.fif": "git lfs pull",
        "a.set": "Its reader says",
    }.items():
        error = error_of(tmp_path / name)
        assert words in error
        assert "damaged" not in error
