"""A second run goes on from the table that the first one left."""

import itertools
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mne
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mne_spiked import __version__, count_files
from mne_spiked.cli import main
from mne_spiked.io.delimited import protected, unprotected
from mne_spiked.io.paths import replacing
from tests.io.datasets import save_meg

from .test_count_files import read_table

FILES = ["s1_raw.fif", "s3-ave.fif", "s2_raw.fif"]
TABLE = Path("table.tsv")


@pytest.fixture(autouse=True)
def _among_copies(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copies"))
    TABLE.unlink(missing_ok=True)


def resume(files=FILES, noise=None, **options):
    options = {"method": "pca", "progress": False} | options
    return count_files(files, noise, output=TABLE, resume=True, **options)


def counted(rows):
    return [row.fname for row in rows if row.result is not None]


def test_an_interrupted_run_ends_as_a_whole_one_does(monkeypatch):
    whole = [row.to_dict() for row in resume()]
    expected, read = TABLE.read_bytes(), mne.io.read_raw_fif
    TABLE.unlink()

    def interrupt(path, **options):
        if path.name == FILES[2]:
            assert len(read_table(TABLE)) == 3
            raise KeyboardInterrupt
        return read(path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(mne.io, "read_raw_fif", interrupt)
        with pytest.raises(KeyboardInterrupt):
            resume()
    rows = resume()
    assert counted(rows) == FILES[2:]
    assert [row.to_dict() for row in rows] == whole
    assert [row.n_sources for row in rows] == [row["n_sources"] for row in whole]
    assert TABLE.read_bytes() == expected


def test_a_table_that_was_cut_anywhere_is_completed():
    resume()
    whole = TABLE.read_bytes()
    ends = [k + 1 for k, byte in enumerate(whole) if byte == ord("\n")]
    for size in (0, *ends[:3], *(ends[3] - back for back in (1, 5, 90))):
        TABLE.write_bytes(whole[:size])
        assert len(resume()) == 4
        assert TABLE.read_bytes().rstrip() == whole.rstrip()


def test_new_failed_and_changed_files_are_counted_and_other_rows_stay():
    resume([*FILES, "late_raw.fif"])
    shutil.copy("s1_raw.fif", "late_raw.fif")
    shutil.copy("s3_raw.fif", "s2_raw.fif")
    again = ["s1_raw.fif", "s2_raw.fif", "late_raw.fif", "s3_raw.fif"]
    assert counted(resume(again)) == again[1:]
    assert [row["file"] for row in read_table(TABLE)] == ["s3-ave.fif"] * 2 + again


def test_a_file_is_known_under_another_spelling_or_when_it_has_gone():
    resume()
    Path(FILES[2]).unlink()
    rows = resume([Path(name).absolute() for name in FILES])
    assert [(row.result, row.error) for row in rows] == [(None, None)] * 4


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"tmin": 0.1}, "other options"),
        ({"rng": 7}, "other options"),
        ({"noise": "fft"}, "another noise"),
    ],
)
def test_counts_made_in_different_ways_are_not_mixed(change, words):
    resume(FILES[:1])
    before = TABLE.read_bytes()
    for files in (FILES, FILES[1:]):
        with pytest.raises(ValueError, match=words):
            resume(files, **change)
    assert TABLE.read_bytes() == before


@pytest.mark.parametrize(
    "make",
    [lambda raw: raw, mne.compute_raw_covariance, mne.make_fixed_length_epochs],
)
def test_noise_in_memory_is_known_by_its_content(make):
    def noise(n):
        return make(mne.io.read_raw(f"room{n}_raw.fif"))

    assert counted(resume(FILES[0], first := noise(1)))
    assert not counted(resume(FILES[0], first))
    assert not counted(resume(FILES[0], noise(1)))
    with pytest.raises(ValueError, match="another noise"):
        resume(FILES[0], noise(2))


def test_tasks_that_each_name_their_own_noise_share_a_table():
    def task(n, room):
        files = f"s{n}_raw.fif", "--noise", f"room{room}_raw.fif"
        return main(["count", *files, "--alpha=0.001", "-o", str(TABLE), "--resume"])

    assert [task(1, room=1), task(2, room=2), task(1, room=1)] == [0, 0, 0]
    before = TABLE.read_bytes()
    rows = sorted((x["file"], x["n_sources"]) for x in read_table(TABLE))
    assert rows == [("s1_raw.fif", "1"), ("s2_raw.fif", "2")]
    assert task(1, room=2) == 1
    assert TABLE.read_bytes() == before


def test_mending_an_option_that_failed_every_file_needs_no_new_table():
    assert not counted(resume(picks="meg"))
    assert len(counted(resume())) == len(read_table(TABLE)) == 4


def test_a_foreign_or_altered_table_is_left_alone():
    resume()
    altered = TABLE.read_text().replace("\tpca\t", "\t", 1)
    for text, words in (("name\tage\nA\t3\n", "columns"), (altered, "line 2")):
        TABLE.write_text(text)
        with pytest.raises(ValueError, match=words):
            resume()
        assert TABLE.read_text() == text


def test_files_of_one_name_in_two_folders_keep_a_row_each(tmp_path, monkeypatch):
    table = TABLE.absolute()
    for n in (1, 2, 1, 2):
        (tmp_path / str(n)).mkdir(exist_ok=True)
        shutil.copy2(table.with_name(f"s{n}_raw.fif"), tmp_path / f"{n}/a_raw.fif")
        monkeypatch.chdir(tmp_path / str(n))
        count_files("a_raw.fif", None, method="pca", output=table, resume=True)
    names = [row["file"] for row in read_table(table)]
    assert names == ["a_raw.fif", str(tmp_path / "2/a_raw.fif")]


def test_a_run_keeps_the_rows_that_another_adds_meanwhile(monkeypatch):
    resume(FILES[2])
    theirs = TABLE.read_bytes()
    TABLE.unlink()

    def read(*args, original=mne.read_evokeds, **options):
        TABLE.write_bytes(theirs)
        return original(*args, **options)

    monkeypatch.setattr(mne, "read_evokeds", read)
    resume(FILES[:2])
    assert {row["file"] for row in read_table(TABLE)} == set(FILES)
    TABLE.unlink()
    with pytest.raises(ValueError, match="other options"):
        resume(FILES[:2], tmax=0.5)
    assert TABLE.read_bytes() == theirs


def test_writers_take_turns():
    def add_one(_):
        with replacing(TABLE) as draft:
            draft.write_text(str(int(TABLE.read_text()) + 1))

    TABLE.write_text("0")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_one, range(40)))
    assert TABLE.read_text() == "40"
    assert not list(Path().glob(".*"))


def test_a_stalled_writer_neither_blocks_the_next_nor_undoes_its_work(monkeypatch):
    stalled = replacing(TABLE)
    stalled.__enter__().write_text("stale")
    monkeypatch.setattr(time, "monotonic", itertools.count(step=8).__next__)
    resume(FILES[0])
    with pytest.raises(FileNotFoundError):
        stalled.__exit__(None, None, None)
    assert [row["file"] for row in read_table(TABLE)] == FILES[:1]


@pytest.mark.parametrize(
    "style",
    [
        {"sep": "\t", "index": False},
        {"sep": "\t", "na_rep": "NA", "quoting": 2, "encoding": "utf-16"},
        {"sep": ";", "decimal": ",", "lineterminator": "\r\n", "encoding": "cp1252"},
        {},
    ],
)
def test_a_table_that_was_saved_again_keeps_its_values_and_added_columns(style):
    subjects = [save_meg(Path(), f"sub-0{n}_task-a_run-01_meg.fif") for n in (1, 2)]
    files = [*subjects, "s1_raw.fif", "late-ave.fif"]
    before = [row.to_dict() for row in resume(files)]
    frame = pandas.read_csv(TABLE, sep="\t")
    frame["Note"] = notes = ['a "b",\tc', "two\nlines", " née; 1.0", "007"]
    frame.to_csv(TABLE, **style)
    shutil.copy("s3-ave.fif", "late-ave.fif")
    Path("s1_raw.fif").touch()
    rows = resume(files[1:])
    assert counted(rows) == ["s1_raw.fif", *["late-ave.fif"] * 2]
    assert rows[0].to_dict() == before[1]
    table = read_table(TABLE)
    assert [row["Note"] for row in table] == [*notes, "007"]
    assert [row["subject"] + row["run"] for row in table[:2]] == ["0101", "0201"]
    assert table[0]["n_sources"] == str(before[0]["n_sources"])


def test_notes_on_responses_outlive_a_run_in_which_their_file_fails():
    resume(FILES[1])
    frame = pandas.read_csv(TABLE, sep="\t").assign(note=["a", "b"])
    frame.to_csv(TABLE, sep="\t", index=False)
    whole = Path(FILES[1]).read_bytes()
    for data, n_counts in ((whole[:500], 0), (whole, 2)):
        Path(FILES[1]).write_bytes(data)
        resume(FILES[1])
        table = read_table(TABLE)
        assert [row["note"] for row in table if row["note"]] == ["a", "b"]
        assert sum(bool(row["n_sources"]) for row in table) == n_counts
    assert len(table) == 2


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_table_keeps_its_permissions():
    resume(FILES[0])
    TABLE.chmod(0o640)
    resume(FILES[1])
    assert TABLE.stat().st_mode & 0o777 == 0o640
    TABLE.chmod(0o440)
    with pytest.raises(PermissionError, match="read-only"):
        resume(FILES[2])


@pytest.mark.parametrize(
    "absent",
    [r"^$", r"plausible|requested", r"(?:plaus|reque|conc|count|dip|noise_f|fing)"],
    ids=["0.3", "0.2", "0.1"],
)
def test_the_rows_of_an_earlier_release_are_counted_again(absent, capsys):
    rows = resume()
    frame = pandas.read_csv(TABLE, sep="\t").assign(n_sources=99, note=list("abcd"))
    frame["fingerprint"] = frame["fingerprint"].str.removeprefix(f"v{__version__}-")
    frame.loc[:, ~frame.columns.str.contains(absent)].to_csv(
        TABLE, sep="\t", index=False
    )
    options = ["--method=pca", "--noise=none", "-o", str(TABLE), "--resume"]
    assert main(["count", FILES[1], *options]) == 0
    said = capsys.readouterr().err
    assert "2 row(s) from another version are counted again" in said
    assert "2 row(s) from another version stay" in said
    Path(FILES[0]).rename("away.fif")
    assert counted(resume()) == FILES[2:]
    assert [row["n_sources"] for row in read_table(TABLE)[:2]] == ["99", ""]
    Path("away.fif").rename(FILES[0])
    assert counted(resume()) == FILES[:1]
    found = [(row["note"], int(row["n_sources"])) for row in read_table(TABLE)]
    assert found == [(note, x.n_sources) for note, x in zip("abcd", rows, strict=True)]


@given(st.text('=+-@0123456789./e ab"é'))
def test_a_cells_protection_can_be_undone(text):
    assert unprotected(protected(text)) == text
