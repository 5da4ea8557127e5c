"""A second run goes on from the table that the first one left."""

import shutil
from pathlib import Path

import mne
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mne_spiked import count_files
from mne_spiked.cohort import job
from mne_spiked.io.paths import protected, unprotected

from .test_count_files import read_table

FILES = ["s1_raw.fif", "s3-ave.fif", "s2_raw.fif"]
TABLE = Path("table.tsv")


@pytest.fixture(autouse=True)
def _among_copies(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copies"))
    TABLE.unlink(missing_ok=True)


def resume(files=FILES, noise="auto", **options):
    options = {"method": "pca", "progress": False} | options
    return count_files(files, noise, output=TABLE, resume=True, **options)


def counted(rows):
    return [row.fname for row in rows if row.result is not None]


def test_an_interrupted_run_ends_as_a_whole_one_does(monkeypatch):
    whole = [row.to_dict() for row in resume(method="spe")]
    expected, read = TABLE.read_bytes(), job.recordings.read
    TABLE.unlink()

    def interrupt(path, info):
        if path.name == FILES[2]:
            assert len(read_table(TABLE)) == 3
            raise KeyboardInterrupt
        return read(path, info)

    with monkeypatch.context() as patch:
        patch.setattr(job.recordings, "read", interrupt)
        with pytest.raises(KeyboardInterrupt):
            resume(method="spe")
    rows = resume(method="spe")
    assert counted(rows) == FILES[2:]
    assert [row.to_dict() for row in rows] == whole
    assert [row.n_sources for row in rows] == [row["n_sources"] for row in whole]
    assert TABLE.read_bytes() == expected


def test_a_table_that_was_cut_anywhere_is_completed():
    resume()
    whole = TABLE.read_bytes()
    ends = [k + 1 for k, byte in enumerate(whole) if byte == ord("\n")]
    for size in (0, *ends, *(end - back for end in ends[1:] for back in (1, 5, 90))):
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


@given(st.text('=+-@0123456789./e ab"é'))
def test_a_cells_protection_can_be_undone(text):
    assert unprotected(protected(text)) == text
