"""Count the sources of many files."""

from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from ..data.reference import NoiseCov
from ..draws import Seed
from ..head import ForwardLike
from ..io.paths import PathLike, as_path, check_target
from . import plan, workers
from .job import Job, located
from .row import FileCount
from .table import Table, checked_dipole_target, write_dipole_table

__all__ = ["count_files"]


def count_files(
    fnames: PathLike | Iterable[PathLike],
    noise_cov: NoiseCov | PathLike | Sequence[NoiseCov | PathLike] = "auto",
    *,
    info: mne.Info | PathLike | Sequence[mne.Info | PathLike | None] | None = None,
    forward: "ForwardLike | Sequence[ForwardLike | None] | None" = None,
    n_dipoles: int | tuple[int, int] | None = None,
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
    forward : Forward | path-like | "sphere" | list | None
        As in `estimate_n_sources`: count dipoles with this head model. A list gives
        one for each file.
    n_dipoles : int | tuple of int | None
        With ``forward``, the number of dipoles for every file, or the fewest and the
        most. None leaves it to the data.
    entities : dict | None
        The BIDS recordings to keep, such as ``{"subject": ["01", "02"], "task":
        "rest"}``.
    condition : str | None
        The comment of one evoked response, or the event name of some epochs. None
        takes each evoked response in turn, and all epochs together.
    method, picks, tmin, tmax, fmin, fmax, rank, alpha, average, reject_by_annotation
        As in `estimate_n_sources`.
    method_params, rng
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

    References
    ----------
    Yao, Zhang, Bai and Eddy, Estimating the Number of Sources in
    Magnetoencephalography Using Spiked Population Eigenvalues, arXiv:1707.04225.

    Examples
    --------
    >>> import mne_spiked
    >>> sim = mne_spiked.simulation.simulate_helmet(3, duration=4)
    >>> _ = sim.raw.save("subject_raw.fif")
    >>> (row,) = mne_spiked.count_files("subject_raw.fif", sim.noise_cov)
    >>> int(row.result)
    3
    """
    options = plan.checked_options(
        condition,
        n_dipoles,
        method=method,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        fmin=fmin,
        fmax=fmax,
        rank=rank,
        alpha=alpha,
        average=average,
        reject_by_annotation=reject_by_annotation,
        method_params=method_params,
        rng=rng,
    )
    run = Run(output, overwrite, resume, n_jobs, progress)
    jobs = plan.jobs(fnames, entities, noise_cov, info, forward, options)
    with closing(run.finishing(jobs)) as finishing:
        done = dict(finishing)
    return [row for k in sorted(done) for row in done[k]]


class Run:
    """How a cohort is counted and recorded, by the arguments of `count_files`."""

    def __init__(
        self,
        output: PathLike | None,
        overwrite: bool,
        resume: bool,
        n_jobs: int | None,
        progress: bool,
        dipole_output: PathLike | None = None,
    ) -> None:
        if n_jobs is not None and (
            not isinstance(n_jobs, int | np.integer) or n_jobs == 0
        ):
            raise ValueError(
                f"n_jobs must be 1 or more, or -1 for all cores, not {n_jobs!r}."
            )
        if resume and output is None:
            raise ValueError("To resume, name the table as output (--output).")
        if resume and overwrite:
            raise ValueError(
                "resume keeps the table's rows and overwrite discards them. Choose one."
            )
        self._target = None
        if output is not None:
            try:
                target = check_target(output, (".tsv",), overwrite or resume)
            except FileExistsError as error:
                raise FileExistsError(
                    f"{error} To go on with it, use resume=True (--resume)."
                ) from None
            self._target = target.absolute()
        self._dipoles = None
        if dipole_output is not None:
            if (
                self._target
                and self._target.resolve() == as_path(dipole_output).resolve()
            ):
                raise ValueError(
                    "The counts and the dipoles are two tables. Give them two names."
                )
            self._dipoles = checked_dipole_target(dipole_output, overwrite, resume)
        self._resume, self._n_jobs, self._progress = resume, n_jobs, progress

    def finishing(
        self, jobs: Sequence[Job], isolate: bool = False
    ) -> Generator[workers.Finished, None, None]:
        """Yield each job's number and rows: those resumed, then others as they end."""
        from tqdm import tqdm

        table = (
            None if self._target is None else Table(self._target, jobs, self._resume)
        )
        finished = {} if table is None else dict(table.finished)
        with ExitStack() as stack:
            stack.callback(self._write_dipoles, jobs, table, finished)
            if table is not None:
                stack.callback(table.close)
            yield from finished.items()
            left = {k: job for k, job in enumerate(jobs) if k not in finished}
            if not left:
                return
            bar = tqdm(
                total=len(jobs),
                initial=len(finished),
                unit="file",
                disable=not self._progress or len(jobs) == 1,
                leave=False,
            )
            stack.enter_context(bar)
            done = workers.finishing(left, self._n_jobs, isolate)
            for index, counted in stack.enter_context(closing(done)):
                rows = located(counted, jobs[index].subject)
                if table is not None:
                    table.add(index, rows)
                if self._dipoles is not None:  # the results would only fill memory
                    finished[index] = [
                        replace(row, result=None, recorded=row.to_dict())
                        for row in rows
                    ]
                bar.update()
                bar.clear()  # the caller may print
                yield index, rows
                bar.refresh()

    def _write_dipoles(
        self,
        jobs: Sequence[Job],
        table: Table | None,
        finished: dict[int, list[FileCount]],
    ) -> None:
        """Write the dipoles of every row that the table of counts now has."""
        if self._dipoles is not None and finished:
            others = [] if table is None else table.others
            ours = [row for k in sorted(finished) for row in finished[k]]
            with_anatomy = any(job.subject for job in jobs)
            write_dipole_table(self._dipoles, [*others, *ours], with_anatomy)
