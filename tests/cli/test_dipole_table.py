"""The command's choice of a number of dipoles, and its table of them."""

import json
import shutil
from pathlib import Path

import joblib
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_spiked import count_files
from mne_spiked.cli import main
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
        half = meg.info.ch_names[::2]
        mne.pick_channels_forward(meg.forward, half).save(folder / "a-fwd.fif")
        meg.cov.save(folder / "a-cov.fif")
        meg.evoked(meg.signal(0.1, 0.1)).pick(half).save(folder / "ann-ave.fif")
        meg.evoked(meg.signal(0.1)).pick(half).save(folder / "bob-ave.fif")
    write_subject(folder, "ann")
    write_subject(folder, "bob", to_mni=-TO_MNI, parcels=True)
    return folder


@pytest.fixture
def run(originals, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(originals, tmp_path / "copies"))

    def run(*words, status=0):
        # A worker would take longer to start than these files to count.
        with joblib.parallel_config(backend="threading"):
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
    options = {"forward": "a-fwd.fif", "tmin": 0.09, "tmax": 0.11, "n_dipoles": 2}
    (row,) = count_files("bob-ave.fif", "a-cov.fif", **options)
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
    assert (rows[2]["mirror"], float(rows[2]["sensor_gof"]) > 0.5) == ("0", True)

    COUNTS.unlink()
    DIPOLES.unlink()
    run("ann-ave.fif", MODEL, TABLES)
    assert "mni_x" not in read_table(DIPOLES)[0]
    assert "1 row(s) were resumed" in run("ann-ave.fif", MODEL, TABLES, ANN)
    run("bob-ave.fif", MODEL, TABLES, BOB)
    assert (DIPOLES.read_text(), COUNTS.read_text()) == whole
    DIPOLES.unlink()
    assert "2 row(s) were resumed" in run("ann-ave.fif bob-ave.fif", MODEL, TABLES)
    assert (DIPOLES.read_text(), COUNTS.read_text()) == whole


def test_an_interrupted_run_leaves_the_dipoles_that_it_had(run, monkeypatch):
    def read(path, original=mne.read_evokeds, **options):
        if path.name.startswith("ann"):
            raise KeyboardInterrupt
        return original(path, **options)

    monkeypatch.setattr(mne, "read_evokeds", read)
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
        ("--trans fsaverage", "--forward sphere"),
        ("--symmetric yes", "--forward sphere"),
        (f"{MODEL} --trans ann-trans.fif --subject ann", "as --mri-subject"),
        (f"{MODEL} --mri-subject ann", "also give trans"),
        (f"{MODEL} {ANN} {BOB}", "given 2 times for 1 file"),
        (f"{MODEL} {ANN.replace('t ann', 't eve')}", "'eve' was not found"),
        (f"{MODEL} -o t.tsv --dipole-output ./t.tsv", "two names"),
        (f"{MODEL} --dipole-output mine.tsv", "--overwrite"),
        (
            f"{MODEL} -o t.tsv --resume --dipole-output mine.tsv",
            "columns file, condition, dipole",
        ),
    ],
)
def test_a_mistake_stops_the_run_before_it_starts(run, words, message):
    Path("mine.tsv").write_text("participant_id\n")
    assert message in run("ann-ave.fif", words, status=1)
    assert [path.read_text() for path in Path().glob("*.tsv")] == ["participant_id\n"]


def test_another_runs_dipoles_are_not_replaced(run):
    run("bob-ave.fif", MODEL, TABLES)
    before, later = DIPOLES.read_text(), TABLES.replace("counts", "later")
    for name in ("ann-ave.fif", "bob-ave.fif"):
        assert "other options" in run(name, MODEL, "--tmax 0.12", later, status=1)
    assert DIPOLES.read_text() == before
    run("ann-ave.fif", MODEL, later)
    assert [row["file"][:3] for row in read_table(DIPOLES)] == ["bob", "ann", "ann"]


def test_a_users_notes_on_dipoles_outlive_a_new_count(run):
    run("ann-ave.fif", MODEL, TABLES)
    notes = ["note", "first", "second"]
    lines = zip(notes, DIPOLES.read_text().splitlines(), strict=True)
    DIPOLES.write_text("".join(f"{note}\t{line}\n" for note, line in lines))
    shutil.copy("bob-ave.fif", "ann-ave.fif")
    run("ann-ave.fif", MODEL, TABLES)
    rows = read_table(DIPOLES)
    assert [(x["note"], bool(x["x_mm"])) for x in rows] == [
        ("first", True),
        ("second", False),
    ]


def test_a_real_bem_needs_a_trans_but_no_mri(run, data_path):
    evoked = mne.read_evokeds(data_path / "sample_left_auditory-ave.fif", 0)
    evoked.nave = 55
    evoked.apply_baseline((None, 0)).pick("grad").save("a-ave.fif")
    for name, source in {
        "bem.fif": "sample-1280-bem-sol.fif",
        "trans.fif": "sample_audvis_trunc-trans.fif",
        "cov.fif": "sample_audvis-cov.fif",
    }.items():
        shutil.copy(data_path / source, name)
    args = "a-ave.fif --forward bem.fif --noise cov.fif --tmin 0.08 --tmax 0.1", TABLES
    assert "trans" in run(*args, status=1)
    run(*args, "--trans trans.fif --n-dipoles 2")
    assert sorted(np.sign(float(x["x_mm"])) for x in read_table(DIPOLES)) == [-1, 1]
    assert "resumed" in run(*args, "--trans trans.fif --n-dipoles 2")
    Path("trans.fif").touch()
    assert "resumed" not in run(*args, "--trans trans.fif --n-dipoles 2")
