"""A worker that dies costs only its own file."""

import os

import joblib
import mne
import numpy as np
import pytest

from mne_spiked import count_files
from mne_spiked.progress import results_of

from .test_count_files import read_table


class Fatal(mne.Covariance):
    """Ends the process that receives it, as the system does for lack of memory."""

    def __init__(self):
        super().__init__(np.eye(1), ["Fp1"], [], [], nfree=1)

    def __reduce__(self):
        return os._exit, (1,)


def test_the_other_files_are_counted(folder, tmp_path):
    files = [folder / f"s{n}_raw.fif" for n in (1, 2)]
    rooms = [Fatal(), folder / "room2_raw.fif"]
    table = tmp_path / "table.tsv"
    # On this backend, joblib itself would wait for the dead worker for ever.
    with joblib.parallel_config(backend="multiprocessing"):
        rows = count_files(files, rooms, alpha=0.001, n_jobs=2, output=table)
    assert [row.result for row in rows] == [None, 2]
    assert "died" in rows[0].error
    assert [row["n_sources"] for row in read_table(table)] == ["", "2"]


class KilledWorker(Exception):  # noqa: N818 (Dask's name)
    pass


class Cluster(joblib.parallel.ThreadingBackend):
    """Gives up on any task that holds the second subject, as Dask does on a crash."""

    def submit(self, tasks, callback=None):
        def run():
            if any("s2_raw" in str(arguments) for _, arguments, _ in tasks.items):
                raise KilledWorker
            return tasks()

        return super().submit(run, callback)


def test_a_cluster_that_gives_up_on_a_file(folder):
    files = [folder / f"s{n}_raw.fif" for n in (1, 3, 1, 2, 3, 2, 1)]
    with joblib.parallel_config(backend=Cluster(nesting_level=0), n_jobs=2):
        rows = count_files(files, None, method="pca")
    assert ["died" in (row.error or "") for row in rows] == [
        file.name == "s2_raw.fif" for file in files
    ]


class ListsOnly(joblib.parallel.ThreadingBackend):
    supports_return_generator = False


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_backend_that_returns_only_lists(folder, n_jobs):
    tasks = (joblib.delayed(abs)(-k) for k in range(5))
    files = [folder / f"s{n}_raw.fif" for n in (1, 2, 3)]
    rooms = [folder / f"room{n}_raw.fif" for n in (1, 2, 3)]
    with joblib.parallel_config(backend=ListsOnly(nesting_level=0), n_jobs=n_jobs):
        assert list(results_of(tasks, None)) == [0, 1, 2, 3, 4]
        assert [r.result for r in count_files(files, rooms, alpha=0.001)] == [1, 2, 3]
