import re

import mne
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

from mne_spiked import studies
from mne_spiked.cli import main
from mne_spiked.simulation import simulate_helmet
from mne_spiked.studies.report import Counts, Share
from tests.recordings import Scene, eeg_info

ESTIMATORS = ("fft", "residual", "threshold")


def peaks(study, stage):
    text = study.tables["components"][stage, "peaks (Hz)"]
    return [round(float(number)) for number in re.findall(r"[\d.]+", text)]


@pytest.mark.slow
def test_spikes():
    study = studies.run_spikes(n_seeds=4)
    levels = study.tables["levels"]
    assert levels["4 levels, spe", "within 5%"].hits >= 3
    # A false alarm adds a level.
    assert levels["8 levels, spe", "levels"][0] in (8, 9)
    assert len(study.tables["epsilon"].rows) == 9
    assert study.tables["epsilon"]["10%, gaussian", "paper"].startswith("20.4, 16.9")
    chosen = [axes.get_title("left") for axes in study.figures["epsilon"].axes]
    assert sum("chosen" in title for title in chosen) == 1


@pytest.mark.slow
def test_four_dipoles():
    study = studies.run_four_dipoles(n_seeds=3)
    counts = study.tables["counts"]
    truth = {"no noise": 4, "SNR 1": 4, "SNR 0.1": 3, "SNR 0.0001": 0, "no dipoles": 0}
    for case, detectable in truth.items():
        assert counts["detectable", case] == (detectable,) * 3
        for estimator in ESTIMATORS:
            assert np.median(counts[f"spe, {estimator}", case]) == detectable
    assert study.tables["dipoles"]["dipoles", "SNR 10"] == (4, 4, 4)
    assert np.median(study.tables["dipoles"]["dipoles", "no dipoles"]) == 0
    assert counts["paper's SPE", "SNR 0.0001"] == "4"
    assert min(counts["pca 0.9", "no dipoles"]) > 50
    assert len(study.figures["eigenvalues"].axes) == 16


@pytest.mark.parametrize("n_seeds", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_the_simulated_room_loses_its_mains(n_seeds):
    study = studies.run_empty_room(n_seeds=n_seeds)
    counts = study.tables["counts"]
    for stage, truth in {"before": 3, "after": 2}.items():
        assert counts["truth", stage] == truth
        for estimator in ESTIMATORS:
            assert np.median(counts[f"spe, {estimator}", stage]) == truth
    assert peaks(study, "before")[:3] == [60, 3, 11]
    assert peaks(study, "after")[:2] == [3, 11]
    assert min(counts["mdl", "after"]) > 3


def test_the_real_room_loses_its_mains(data_path):
    raw = mne.io.read_raw_fif(
        data_path / "test_move_anon_erm_raw.fif", allow_maxshield="yes"
    )
    before = raw.get_data(), len(raw.info["projs"]), raw.info["lowpass"]
    study = studies.run_empty_room(raw)
    assert_array_equal(raw.get_data(), before[0])
    assert (len(raw.info["projs"]), raw.info["lowpass"]) == before[1:]
    assert max(peaks(study, "after")) <= 50
    assert peaks(study, "before")[:4] == [60, 60, 180, 180]


def test_a_room_with_nothing_above_the_cut(data_path):
    raw = mne.io.read_raw_fif(data_path / "141027_cropped_90Hz_raw.fif")
    raw.pick(raw.ch_names[:60])
    rows = studies.run_empty_room(raw).tables["counts"].rows
    assert all(before == after for before, after, *_ in rows.values())


@pytest.mark.slow
def test_tracks_follow_sources_that_switch():
    table = studies.run_bci(n_seeds=1).tables["counts"]
    for noise in ("fft", "empty room"):
        hits, total = np.add(table[noise, "moving"], table[noise, "partition"])
        assert total > 30
        assert hits >= 0.9 * total


def test_a_recordings_counts_are_split_by_annotation(tmp_path, capsys):
    scene = Scene((30, 20), info=eeg_info(16), correlation=0)
    raw = mne.concatenate_raws([scene.noise(750), scene.raw(750)])
    raw.set_annotations(mne.Annotations([0, 3], [3, 3], ["rest", "task"]))
    raw.save(tmp_path / "task_raw.fif")
    command = ["study", "bci", "--recording", str(tmp_path / "task_raw.fif")]
    command += ["-o", str(tmp_path / "new folder")]
    assert main(command) == 0
    lines = [re.split(r"  +", line) for line in capsys.readouterr().out.splitlines()]
    assert lines[1][-2:] == ["in rest", "in task"]
    (fft,) = (cells for cells in lines if cells[0] == "fft")
    # Of the four windows centred in the rest, two reach into the task. One of them
    # does so only where it fades out.
    assert 0.5 <= float(fft[-2]) <= 1
    assert float(fft[-1]) == 2
    assert (tmp_path / "new folder" / "bci_counts.png").stat().st_size > 10_000
    assert main(command) == 1
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["spikes", "--n-seeds", "0"], "n_seeds"),
        (["bci", "--recording", "missing.fif"], "missing.fif"),
        (["bci", "--recording", "noise-cov.fif"], "continuous recording"),
        (["spikes", "-o", "noise-cov.fif"], "another --output"),
    ],
)
def test_a_bad_command_gives_one_line(
    tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    Scene().cov().save("noise-cov.fif")
    assert main(["study", *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_unfit_recordings_are_refused():
    for run in (studies.run_empty_room, studies.run_bci):
        with pytest.raises(TypeError, match="read_raw"):
            run("room.fif")
    with pytest.raises(ValueError, match="needs magnetometers"):
        studies.run_empty_room(Scene().raw())
    raw = simulate_helmet(0, duration=2).raw
    with pytest.raises(ValueError, match="Crop"):
        studies.run_empty_room(raw.set_annotations(mne.Annotations(1, 0.1, "bad")))


@pytest.mark.parametrize(
    ("counts", "text"),
    [
        ([4, 4], "4"),
        ([3, 4, 4, 6], "4 (3-6)"),
        ([None], "no gap"),
        ([None, None, 1], "no gap (1)"),
        ([None, 1, 1], "1 (or no gap)"),
    ],
)
def test_counts_in_words(counts, text):
    assert str(Counts(counts)) == text


def test_a_study_prints_and_saves(tmp_path):
    table = studies.Table("Title", ("a", "b"), {"row": [Share(1, 2), 1 / 3]}, "Note.")
    study = studies.Study("toy", {"only": table}, {"empty": Figure()})
    assert str(study).splitlines() == [
        "Title",
        "     a    b",
        "---  ---  -----",
        "row  1/2  0.333",
        "Note.",
    ]
    assert study.save_figures(tmp_path) == [tmp_path / "toy_empty.png"]
    with pytest.raises(FileExistsError, match="overwrite=True"):
        study.save_figures(tmp_path)
    assert study.save_figures(tmp_path, overwrite=True)[0].is_file()
