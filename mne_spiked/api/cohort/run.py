"""Count a cohort's jobs, and hand on each row once it is safe on disk."""

from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from ...io.paths import PathLike, as_path, check_target
from ...results.file_count import FileCount
from . import dipole_table, workers
from .locate import located
from .one_file import Job
from .table import Table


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
            self._dipoles = dipole_table.checked_target(
                dipole_output, overwrite, resume
            )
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
            dipole_table.write(self._dipoles, [*others, *ours], with_anatomy)
