"""Many files: rows, failures, the table, and parallel backends."""

import csv
import shutil

import joblib
import mne
import numpy as np
import pytest
from distributed import Client, LocalCluster

from mne_spiked import estimate_n_sources
from mne_spiked.cohort import count_files


def read_table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_a_noise_for_each_file_and_a_bad_file_between(folder, capsys):
    subjects = [folder / f"s{n}_raw.fif" for n in (1, 9, 2, 3)]
    rooms = [folder / f"room{n}_raw.fif" for n in (1, 1, 2, 3)]
    rows = count_files(subjects, rooms, alpha=0.001, output=folder / "table.tsv")
    assert [row.result for row in rows] == [1, None, 2, 3]
    assert [row.fname for row in rows] == list(map(str, subjects))
    assert "no file" in rows[1].error
    table = read_table(folder / "table.tsv")
    assert [row["n_sources"] for row in table] == ["1", "", "2", "3"]
    assert [bool(row["error"]) for row in table] == [False, True, False, False]
    printed = capsys.readouterr()
    assert not printed.out
    assert "/4 " in printed.err


def test_a_row_is_what_the_front_door_gives(folder, capsys):
    epochs, options = folder / "s3-epo.fif", {"tmin": 0.1, "picks": range(15)}
    direct = estimate_n_sources(mne.read_epochs(epochs), rng=5, **options)
    rng = np.random.default_rng(5)
    rows = count_files([epochs] * 2, rng=rng, progress=False, **options)
    assert [row.result.threshold for row in rows] == [direct.threshold] * 2
    assert capsys.readouterr().err == ""


def test_noise_as_an_object_and_warnings_on_the_row(folder):
    cov = mne.compute_raw_covariance(mne.io.read_raw(folder / "room2_raw.fif"))
    cov["data"] /= 10
    (row,) = count_files(folder / "s2_raw.fif", cov)
    assert "noise_level" in row.to_dict()["diagnostics"]
    assert any("noise level" in warning for warning in row.warnings)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"fnames": []}, ValueError, "no files"),
        ({"fnames": [3]}, TypeError, "must be a path"),
        ({"noise_cov": ["fft"] * 3}, ValueError, "3 times for 2 file"),
        ({"noise_cov": "absent-cov.fif"}, FileNotFoundError, "absent-cov.fif"),
        ({"noise_cov": np.eye(2)}, TypeError, "noise_cov must be"),
        ({"method": "guess"}, ValueError, "Unknown method"),
        ({"alpha": 5}, ValueError, "alpha"),
        ({"rank": 0}, ValueError, "rank must be"),
        ({"forward": "absent-fwd.fif"}, FileNotFoundError, "absent-fwd.fif"),
        ({"forward": 3}, TypeError, "forward must be"),
        ({"resume": True}, ValueError, "name the table"),
        ({"output": "a.tsv", "resume": True, "overwrite": True}, ValueError, "one"),
        ({"n_jobs": 0}, ValueError, "n_jobs must be"),
        ({"output": "a_raw.fif", "overwrite": True}, ValueError, r"end in \.tsv"),
    ],
)
def test_a_mistake_for_all_files_is_raised_at_once(options, error, message):
    with pytest.raises(error, match=message):
        count_files(**{"fnames": ["a_raw.fif", "b_raw.fif"]} | options)


def test_names_stay_text_in_a_spreadsheet(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(folder / "s1_raw.fif", "=1+1.fif")
    quoted = ["=1+1.fif", "+a.fif", "-a.fif", "@a.fif", " =a.fif", "007", "1e5", "3-4"]
    plain = ["sujet é.fif", "01_raw.fif", "12", 'a"b.fif']
    count_files([*quoted, *plain, "a\tb\n=c.fif"], output="table.tsv")
    table = read_table(tmp_path / "table.tsv")
    expected = [*(f"'{name}" for name in quoted), *plain, "a b =c.fif"]
    assert [row["file"] for row in table] == expected
    assert table[0]["n_sources"].isdigit()


def test_parallel_backends_give_the_serial_rows(folder, tmp_path, monkeypatch):
    names = ["s1_raw.fif", "s3-epo.fif", "absent.fif", "s2_raw.fif", "s3-epo.fif"]

    def table(**options):
        return [row.to_dict() for row in count_files(names, rng=3, **options)]

    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
        monkeypatch.context() as patch,
    ):
        patch.chdir(folder)  # which is not the worker's folder
        with joblib.parallel_config(backend="dask", client=client, n_jobs=-1):
            on_dask = table()
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert sum(executed.values()) > 0
        with joblib.parallel_config(backend="threading"):
            on_threads = table(n_jobs=2)
        serial = table()
    assert [row["error"] is None for row in serial] == [True, True, False, True, True]
    for rows in (on_dask, on_threads):
        for row, expected in zip(rows, serial, strict=True):
            for name, value in expected.items():
                # Workers' BLAS may add in another order.
                close = pytest.approx(value) if isinstance(value, float) else value
                assert row[name] == close
