"""The command's choice of a number of dipoles, and its table of them."""

import json
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_spiked import count_files
from mne_spiked.cli import main
from mne_spiked.cohort import job, workers
from mne_spiked.cohort.row import RANGES
from tests.cohort.test_count_files import read_table
from tests.heads import PLACES, head
from tests.subjects import TO_MNI, in_mri, write_subject

MODEL = "--forward a-fwd.fif --noise a-cov.fif --tmin 0.09 --tmax 0.11"
TABLES = "-o counts.tsv --dipole-output dipoles.tsv --resume"
ANN = "--trans ann-trans.fif --mri-subject ann --subjects-dir ."
BOB = "--trans bob-trans.fif --mri-subject bob --subjects-dir ."
DIPOLES, COUNTS = Path("dipoles.tsv"), Path("counts.tsv")


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """Write Ann's two dipoles and Bob's one, with an MRI for each."""
    folder, meg = tmp_path_factory.mktemp("dipoles"), head("mag")
    with mne.use_log_level("error"):
        meg.forward.save(folder / "a-fwd.fif")
        meg.cov.save(folder / "a-cov.fif")
        meg.evoked(meg.signal(0.1, 0.1)).save(folder / "ann-ave.fif")
        meg.evoked(meg.signal(0.1)).save(folder / "bob-ave.fif")
    write_subject(folder, "ann")
    write_subject(folder, "bob", to_mni=-TO_MNI, parcels=True)
    return folder


@pytest.fixture
def run(originals, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(originals, tmp_path / "copies"))
    # A worker would take longer to start than these files to count.
    finishing = workers.finishing
    monkeypatch.setattr(
        workers, "finishing", lambda jobs, *_: finishing(jobs, 1, False)
    )

    def run(*words, status=0):
        assert main(["count", *" ".join(words).split()]) == status
        return "".join(capsys.readouterr())

    return run


def test_a_row_gives_the_range_and_says_who_chose(run):
    (free,) = json.loads(run("ann-ave.fif", MODEL, "--json"))
    assert free["plausible_min"] <= free["n_sources"] == 2 <= free["plausible_max"]
    assert free["requested_min"] is free["requested_max"] is None
    args = ("ann-ave.fif", MODEL, "--n-dipoles 1", TABLES)
    line = run(*args).splitlines()[0]
    assert ": 1 dipole at [" in line
    assert f"(chosen by the user; plausible: {free['plausible_min']}" in line
    assert run(*args).splitlines()[0] == line
    assert "other options" in run("ann-ave.fif", MODEL, TABLES, status=1)
    line = run("ann-ave.fif", MODEL, "--n-dipoles 1,3")
    assert ": 2 dipoles at [" in line
    assert "(bounded by the user to 1 to 3; plausible" in line
    (row,) = count_files("bob-ave.fif", "a-cov.fif", forward="a-fwd.fif", n_dipoles=2)
    plausible = row.result.plausible
    assert row.n_sources == 2
    assert [row.to_dict()[name] for name in RANGES] == [
        plausible[0],
        plausible[-1],
        2,
        2,
    ]


@pytest.mark.parametrize("text", ["two", "3,1", "1,2,3", "1.5", "-1"])
def test_a_bad_number_is_a_usage_error(text, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["count", "none.fif", "--forward", "sphere", f"--n-dipoles={text}"])
    assert "such as 1,3" in capsys.readouterr().err


def test_the_number_is_checked_before_any_file():
    with pytest.raises(ValueError, match="n_dipoles must be"):
        count_files("none.fif", "none-cov.fif", forward="sphere", n_dipoles=(3, 1))
    for forward in (None, ["sphere", None]):
        with pytest.raises(ValueError, match="forward model too"):
            count_files(
                ["a.fif", "b.fif"], "none-cov.fif", forward=forward, n_dipoles=2
            )


def test_each_file_keeps_its_anatomy_however_the_run_is_cut(run):
    run("ann-ave.fif bob-ave.fif", MODEL, TABLES, ANN, BOB)
    rows, whole = read_table(DIPOLES), (DIPOLES.read_text(), COUNTS.read_text())
    assert [row["file"][:3] + row["dipole"] for row in rows] == ["ann1", "ann2", "bob1"]
    places = np.array([[float(row[f"{x}_mm"]) for x in "xyz"] for row in rows])
    assert_allclose(places[2], 1e3 * PLACES[0], atol=4)
    mni = [[float(row[f"mni_{x}"]) for x in "xyz"] for row in rows]
    assert_allclose(mni, in_mri(places / 1e3) + np.outer([1, 1, -1], TO_MNI), atol=0.06)
    assert rows[2]["label"] == "ctx-lh-transversetemporal"
    assert float(rows[2]["moment_nAm"]) == pytest.approx(40, rel=0.2)

    COUNTS.unlink()
    run("ann-ave.fif", MODEL, TABLES)
    assert "mni_x" not in read_table(DIPOLES)[0]
    assert "1 row(s) were resumed" in run("ann-ave.fif", MODEL, TABLES, ANN)
    run("bob-ave.fif", MODEL, TABLES, BOB)
    assert (DIPOLES.read_text(), COUNTS.read_text()) == whole
    DIPOLES.unlink()
    assert "2 row(s) were resumed" in run("ann-ave.fif bob-ave.fif", MODEL, TABLES)
    assert (DIPOLES.read_text(), COUNTS.read_text()) == whole


def test_an_interrupted_run_leaves_the_dipoles_that_it_had(run, monkeypatch):
    def read(path, info, original=job.recordings.read):
        if path.name.startswith("ann"):
            raise KeyboardInterrupt
        return original(path, info)

    monkeypatch.setattr(job.recordings, "read", read)
    run("bob-ave.fif ann-ave.fif", MODEL, "--dipole-output dipoles.tsv", status=130)
    assert [row["file"] for row in read_table(DIPOLES)] == ["bob-ave.fif"]


def test_a_damaged_atlas_costs_no_count_and_can_be_mended(run):
    atlas = Path("ann/mri/aseg.mgz")
    good = atlas.read_bytes()
    atlas.write_bytes(good[:100])
    assert "aseg.mgz is not a readable" in run("bob-ave.fif", MODEL, TABLES, ANN)
    assert [row["label"] for row in read_table(DIPOLES)] == [""]
    atlas.write_bytes(good)
    assert "aseg" not in run("bob-ave.fif", MODEL, TABLES, ANN) + COUNTS.read_text()
    assert [row["label"] for row in read_table(DIPOLES)] == ["Left-Cerebral-Cortex"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--dipole-output dipoles.tsv", "Give --forward"),
        ("--trans fsaverage", "Give --forward"),
        (f"{MODEL} --trans ann-trans.fif --subject ann", "as --mri-subject"),
        (f"{MODEL} --mri-subject ann", "also give trans"),
        (f"{MODEL} {ANN} {BOB}", "given 2 times for 1 file"),
        (f"{MODEL} {ANN.replace('t ann', 't eve')}", "'eve' was not found"),
        (f"{MODEL} -o t.tsv --dipole-output ./t.tsv", "two names"),
        (f"{MODEL} --dipole-output mine.tsv", "--overwrite"),
        (f"{MODEL} -o t.tsv --resume --dipole-output mine.tsv", "no table of dipoles"),
    ],
)
def test_a_mistake_stops_the_run_before_it_starts(run, words, message):
    Path("mine.tsv").write_text("participant_id\n")
    assert message in run("ann-ave.fif", words, status=1)
    assert [path.read_text() for path in Path().glob("*.tsv")] == ["participant_id\n"]


def test_a_table_with_the_released_columns(run):
    def as_released():
        lines = [line.split("\t") for line in COUNTS.read_text().splitlines()]
        assert tuple(lines[0][-5:-1]) == RANGES
        COUNTS.write_text("".join("\t".join(c[:-5] + c[-1:]) + "\n" for c in lines))

    sources = "--noise a-cov.fif -o counts.tsv --resume"
    run("ann-ave.fif", sources)
    as_released()
    assert "1 row(s) were resumed" in run("ann-ave.fif bob-ave.fif", sources)
    assert [row["plausible_min"] for row in read_table(COUNTS)] == ["", "1"]
    COUNTS.unlink()
    run("bob-ave.fif", MODEL, TABLES)
    as_released()
    assert "by an earlier version" in run("bob-ave.fif", MODEL, TABLES, status=1)
