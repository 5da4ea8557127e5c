"""Count the sources of many files."""

from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any

import mne
import numpy as np

from ..data.reference import NoiseCov
from ..draws import Seed
from ..head import ForwardLike
from ..io.mri import Trans
from ..io.paths import PathLike
from . import plan
from .row import FileCount
from .table import Tables

_OF_TABLES = ("output", "overwrite", "resume", "dipole_output", "notify")


def count_files(
    fnames: PathLike | Iterable[PathLike],
    noise_cov: NoiseCov | PathLike | Sequence[NoiseCov | PathLike] = "auto",
    *,
    info: mne.Info | PathLike | Sequence[mne.Info | PathLike | None] | None = None,
    forward: "ForwardLike | Sequence[ForwardLike | None] | None" = None,
    trans: "Trans | Sequence[Trans]" = None,
    montage: Any = None,
    n_dipoles: int | tuple[int, int] | None = None,
    symmetric: bool | str = "auto",
    entities: Mapping[str, Any] | None = None,
    condition: str | None = None,
    method: str = "spe",
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    rank: int | str | dict[str, int] | None = None,
    alpha: float = 0.05,
    average: bool = True,
    reject_by_annotation: bool = True,
    method_params: Mapping[str, Any] | None = None,
    rng: Seed = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    n_jobs: int | None = None,
    progress: bool = True,
) -> list[FileCount]:
    """Count the sources of each file. One that fails costs only its own row.

    Warnings are not raised but kept on the rows.

    Parameters
    ----------
    fnames : path-like | BIDSPath | iterable of these
        Recordings in any format that MNE reads, or files of epochs, evoked responses
        or a data covariance. A BIDS dataset's folder, or a ``BIDSPath`` that leaves
        entities open, stands for its recordings; this needs the ``bids`` extra.
    noise_cov : path-like | Covariance | Raw | Epochs | str | None | list
        As in `estimate_n_sources`, or a file that holds the noise.
        ``"emptyroom"`` takes each BIDS recording's own. A list gives one for each file.
    info : Info | path-like | list | None
        The channels and filters of data covariances and FieldTrip structures, or a
        file that has them. A list gives one for each file. Other data have their own.
    forward, trans
        As in `estimate_n_sources`: count dipoles with this head model, and place a BEM
        with this transform. A list gives one for each file.
    montage : str | path-like | DigMontage | list | None
        The electrodes' positions, in place of the files' own: the name of one of MNE's
        montages, or a file that MNE reads. A list gives one for each file.
    entities : dict | None
        The BIDS recordings to keep, such as ``{"subject": ["01", "02"], "task":
        "rest"}``.
    condition : str | None
        The name or the tags, such as ``"auditory/left"``, of the evoked responses or
        epochs to count. None takes each response in turn, and all epochs together.
    method, picks, tmin, tmax, fmin, fmax, rank, alpha, average, reject_by_annotation
        As in `estimate_n_sources`.
    method_params, n_dipoles, symmetric, rng
        Likewise. Every count starts from the same state of ``rng``, so none depends
        on the other files or on ``n_jobs``.
    output : path-like | None
        A ``.tsv`` file that gets each row as soon as it is counted.
    overwrite : bool
        Whether to replace that file.
    resume : bool
        Whether to keep the counts that it holds, and count only the files that are
        new, failed or have changed. The options must be the same. The rows that were
        kept have their ``n_sources`` and ``to_dict()``, but no ``result``.
    n_jobs : int | None
        The number of files counted at once; -1 uses every core. None leaves it to
        ``joblib.parallel_config``, which can also choose a Dask cluster. A worker that
        dies costs only its file; with one job there is no worker.
    progress : bool
        Whether to show a progress bar on standard error, for several files.

    Returns
    -------
    list of FileCount
        A row for each file, in the order given; a file of evoked responses has one
        for each response.

    See Also
    --------
    estimate_n_sources : Count one object in memory.

    Examples
    --------
    >>> import mne_spiked
    >>> sim = mne_spiked.simulation.simulate_helmet(3, duration=4)
    >>> _ = sim.raw.save("subject_raw.fif")
    >>> (row,) = mne_spiked.count_files("subject_raw.fif", sim.noise_cov, picks="mag")
    >>> int(row.result)
    3
    """
    done = dict(finishing(**locals()))
    return [row for k in sorted(done) for row in done[k]]


def finishing(
    n_jobs: int | None, progress: bool, isolate: bool = False, **arguments: Any
) -> Generator[tuple[int, list[FileCount]], None, None]:
    """Yield each file's number and rows: those resumed, then others as they end.

    The arguments are those of `count_files`, and the command's own. ``isolate`` gives
    several files a worker even where one job at a time needs none.
    """
    from tqdm import tqdm

    from . import workers  # joblib is slow to import

    if not isinstance(n_jobs, int | np.integer | None) or n_jobs == 0:
        raise ValueError(f"n_jobs must be 1 or more, or -1 for all, not {n_jobs!r}.")
    output = {key: arguments.pop(key) for key in _OF_TABLES if key in arguments}
    jobs = plan.jobs(**arguments)
    tables = Tables(jobs, **output)
    yield from (resumed := tables.take_up()).items()
    left = {k: job for k, job in enumerate(jobs) if k not in resumed}
    is_one = len(jobs) == 1
    style = {"unit": "file", "leave": False, "disable": is_one or not progress}
    with (
        tqdm(total=len(jobs), initial=len(resumed), **style) as bar,
        closing(workers.finishing(left, n_jobs, isolate and not is_one)) as done,
    ):
        for index, rows in done:
            tables.add({index: rows})
            bar.update()
            bar.clear()  # the caller may print
            yield index, rows
            bar.refresh()
