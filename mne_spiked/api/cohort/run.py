"""Count a cohort's jobs, and hand on each row once it is safe on disk."""

from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing

import numpy as np

from ...io.paths import PathLike, check_target
from . import workers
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
        self._resume, self._n_jobs, self._progress = resume, n_jobs, progress

    def finishing(
        self, jobs: Sequence[Job], isolate: bool = False
    ) -> Generator[workers.Finished, None, None]:
        """Yield each job's number and rows: those resumed, then others as they end."""
        from tqdm import tqdm

        table = (
            None if self._target is None else Table(self._target, jobs, self._resume)
        )
        resumed = {} if table is None else dict(table.finished)
        yield from resumed.items()
        left = {k: job for k, job in enumerate(jobs) if k not in resumed}
        if not left:
            return
        with ExitStack() as stack:
            if table is not None:
                stack.callback(table.close)
            bar = tqdm(
                total=len(jobs),
                initial=len(resumed),
                unit="file",
                disable=not self._progress or len(jobs) == 1,
                leave=False,
            )
            stack.enter_context(bar)
            done = workers.finishing(left, self._n_jobs, isolate)
            for index, rows in stack.enter_context(closing(done)):
                if table is not None:
                    table.add(index, rows)
                bar.update()
                bar.clear()  # the caller may print
                yield index, rows
                bar.refresh()
