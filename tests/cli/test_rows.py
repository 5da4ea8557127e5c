"""What a row says: dipoles or sources, and whether the data could tell."""

import json
import re

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_spiked import count_files
from mne_spiked.cli import main
from mne_spiked.cli.terminal import print_rows
from mne_spiked.cohort.row import FileCount
from tests.cohort.test_count_files import read_table
from tests.recordings import eeg_info

POSITIONS_MM = np.array([[-45, 0, 60], [45, 15, 60]])
WINDOW = ["--noise", "a-cov.fif", "--tmin", "0", "--alpha", "0.005"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Write two dipoles of 40 nAm that fire together, their noise and their model."""
    folder, info = tmp_path_factory.mktemp("dipoles"), eeg_info(64)
    with mne.use_log_level("error"):
        head = mne.make_sphere_model("auto", "auto", info)
        grid = mne.setup_volume_source_space(pos=15, sphere=head)
        forward = mne.make_forward_solution(info, None, grid, head)
        forward.save(folder / "a-fwd.fif")
        distances = 1e3 * forward["source_rr"] - POSITIONS_MM[:, None]
        nearest = np.linalg.norm(distances, axis=2).argmin(axis=1)
        field = 40e-9 * forward["sol"]["data"][:, 3 * nearest + 2].sum(axis=1)
        t = np.linspace(-5, 5, 51)
        wave = (1 - t**2) * np.exp(-(t**2) / 2)  # one peak, and no offset
        noise = 1e-7 * np.random.default_rng(0).standard_normal((2, 64, 51))
        evokeds = [
            mne.EvokedArray(data, info, comment=name)
            for name, data in (
                ("two", np.outer(field, wave) + noise[0]),
                ("none", noise[1]),
            )
        ]
        mne.write_evokeds(folder / "a-ave.fif", evokeds)
        cov = mne.Covariance(1e-14 * np.eye(64), info["ch_names"], [], [], 10**5)
        cov.save(folder / "a-cov.fif")
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(*args):
        window = WINDOW[2:] if "--noise=none" in args else WINDOW
        assert main(["count", "a-ave.fif", *window, *map(str, args)]) == 0
        return capsys.readouterr().out

    return run


def test_a_row_says_what_was_counted(run):
    assert "[two]: 1 source (" in run()
    two, none = run("--forward", "sphere").splitlines()[:2]
    assert two.startswith("a-ave.fif [two]: 2 dipoles at [")
    assert re.search(r"; 95% radius: [\d.]+, [\d.]+ mm; ", two)
    assert none.startswith("a-ave.fif [none]: 0 dipoles (")


def test_the_json_and_the_table_carry_the_dipoles(run, tmp_path):
    args = ("--forward", "a-fwd.fif", "--json", "-o", tmp_path / "t.tsv", "--resume")
    args += ("--symmetric=no",)  # these two would pass for a mirrored pair
    two, none = rows = json.loads(run(*args))
    assert (two["n_sources"], two["counted"], none["dipoles"]) == (2, "dipoles", [])
    positions = sorted(dipole["position_mm"] for dipole in two["dipoles"])
    assert_allclose(positions, POSITIONS_MM, atol=3)
    for dipole in two["dipoles"]:
        moment = dipole["amplitude_nAm"] * np.array(dipole["orientation"])
        assert_allclose(moment, [0, 0, 40], atol=5)
        assert dipole["time"] == pytest.approx(0.1, abs=0.02)
    assert json.loads(read_table(tmp_path / "t.tsv")[0]["dipoles"]) == two["dipoles"]
    assert json.loads(run(*args)) == rows


def test_a_forward_for_each_file(folder):
    files, cov = [folder / "a-ave.fif"] * 2, folder / "a-cov.fif"
    forward = mne.read_forward_solution(folder / "a-fwd.fif")
    rows = count_files(
        files, cov, forward=[forward, None], condition="two", alpha=0.005
    )
    assert [(row.n_sources, row.to_dict()["counted"]) for row in rows] == [
        (2, "dipoles"),
        (1, "sources"),
    ]
    with pytest.raises(ValueError, match="test of their own"):
        count_files(files, forward="sphere", method="pca")


def test_none_and_cannot_tell_are_different_rows(run, tmp_path):
    table = tmp_path / "t.tsv"
    args = ("--condition", "none", "-o", table)
    assert ": 0 sources (" in run(*args)
    assert read_table(table)[0]["conclusive"] == "True"
    args += ("--noise=none", "--tmax", 0.016)
    assert ": 0 sources, but these data cannot tell (" in run(*args, "--overwrite")
    assert read_table(table)[0]["conclusive"] == "False"
    assert json.loads(run(*args, "--resume", "--json"))[0]["conclusive"] is False


def test_a_montage_places_the_electrodes_of_a_file_that_has_none(folder, tmp_path):
    evoked = mne.read_evokeds(folder / "a-ave.fif", "two")
    cov = mne.read_cov(folder / "a-cov.fif")
    names = {name: f"EEG {name.upper()}-REF" for name in evoked.ch_names}
    cov["names"] = list(names.values())
    evoked.set_montage(None).rename_channels(names).save(path := tmp_path / "a-ave.fif")
    options = {"forward": "sphere", "tmin": 0, "alpha": 0.005, "symmetric": False}
    assert "--montage" in count_files(path, cov, **options)[0].error
    assert "none of the" in count_files(path, cov, montage="mgh60", **options)[0].error
    options |= {"output": tmp_path / "t.tsv", "resume": True}
    (row,) = count_files(path, cov, montage="biosemi64", **options)
    positions = sorted(dipole["position_mm"] for dipole in row.to_dict()["dipoles"])
    assert_allclose(positions, POSITIONS_MM, atol=6)
    assert count_files(path, cov, montage="biosemi64", **options)[0].result is None
    with pytest.raises(ValueError, match="another noise, info or model"):
        count_files(path, cov, montage="easycap-M1", **options)
    with pytest.raises(FileNotFoundError, match="biosemi64"):
        count_files(path, cov, montage="biosemi63")


def test_a_sphere_model_and_the_choice_of_pairs(run):
    args = ("--condition=two", "--forward=a-fwd.fif", "--symmetric=yes", "--json")
    one, other = json.loads(run(*args, "--n-dipoles=2"))[0]["dipoles"]
    assert_allclose(one["position_mm"][1:], other["position_mm"][1:], atol=8)
    sphere = mne.make_sphere_model("auto", "auto", eeg_info(64))
    options = {"condition": "two", "symmetric": True, "n_dipoles": 2}
    (row,) = count_files("a-ave.fif", "a-cov.fif", forward=sphere, **options)
    assert [dipole["mirror"] for dipole in row.to_dict()["dipoles"]] == [2, 1]


def test_a_program_gets_the_rows_in_the_files_order(capsys):
    order = (1, 3, 0)  # the third never finishes
    rows = ((k, [FileCount(str(k), None, None, "It failed.", ())]) for k in order)
    assert print_rows(rows, as_json=True)
    assert [row["file"] for row in json.loads(capsys.readouterr().out)] == list("013")
