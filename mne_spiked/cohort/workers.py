"""Share jobs among processes, so that one that dies costs only its own file.

In ``joblib.Parallel`` one death ends the call and the jobs beside it, and does not tell
whose it was; on the "multiprocessing" backend the call waits for ever. With one job it
starts no process at all. So it serves here only for threads and clusters.
"""

import os
import signal
import threading
import time
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from typing import Any

import joblib
from joblib.externals.loky import ProcessPoolExecutor

from ..progress import results_of
from .job import Job, count_file
from .row import FileCount

Finished = tuple[int, list[FileCount]]

_DIED = (
    "The process that was counting this file died, for lack of memory or because a "
    "reader crashed. Use fewer jobs, or check that MNE opens the file."
)
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "BLIS")
_ORPHAN_CHECK_SECONDS = 0.5
_HANDING_ON_SECONDS = 1.0


def finishing(
    jobs: Mapping[int, Job], n_jobs: int | None, isolate: bool
) -> Generator[Finished, None, None]:
    """Yield each job's number and rows as it ends."""
    backend, _ = joblib.parallel.get_active_backend()
    n_workers = joblib.effective_n_jobs(n_jobs)
    local = (joblib.parallel.LokyBackend, joblib.parallel.MultiprocessingBackend)
    if not jobs or (n_workers == 1 and not isolate):
        yield from map(_numbered, jobs, jobs.values())
    elif isinstance(backend, local):
        yield from _on_own_processes(jobs, min(n_workers, len(jobs)))
    else:
        yield from _on_backend(dict(jobs), n_jobs, n_workers)


def _numbered(index: int, job: Job) -> Finished:
    return index, count_file(job)


def _on_own_processes(jobs: Mapping[int, Job], n_workers: int) -> Iterator[Finished]:
    """Give each worker a pool of its own, since a death breaks a whole pool."""
    waiting, idle = list(jobs)[::-1], list(range(n_workers))
    pools = [_new_pool(n_workers) for _ in idle]
    running: dict[Any, tuple[int, int]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                slot, index = idle.pop(), waiting.pop()
                try:
                    future = pools[slot].submit(count_file, jobs[index])
                except BrokenExecutor:
                    pools[slot].shutdown()
                    pools[slot] = _new_pool(n_workers)
                    future = pools[slot].submit(count_file, jobs[index])
                running[future] = slot, index
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                slot, index = running.pop(future)
                idle.append(slot)
                if (error := future.exception()) is None:
                    yield index, future.result()
                else:  # it died, or a reader called sys.exit
                    died = isinstance(error, BrokenExecutor)
                    yield index, jobs[index].failed(_DIED if died else error)
    finally:
        # A pool that is killed before it has handed on its job prints a traceback.
        end = time.monotonic() + _HANDING_ON_SECONDS
        for future in running:
            while not (future.running() or future.done() or time.monotonic() > end):
                wait([future], timeout=0.01)
        for pool in pools:
            pool.shutdown(kill_workers=bool(running))


def _new_pool(n_workers: int) -> Any:
    # Workers that each took every core would slow one another down.
    share = str(max(joblib.cpu_count() // n_workers, 1))
    names = (f"{library}_NUM_THREADS" for library in _THREAD_LIMITS)
    env = {name: os.environ.get(name, share) for name in names}
    return ProcessPoolExecutor(1, initializer=_settle, initargs=(os.getpid(),), env=env)


def _settle(parent: int) -> None:
    """Leave Ctrl-C and the terminal to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_ORPHAN_CHECK_SECONDS)
        os._exit(1)

    if os.name == "posix":  # elsewhere the parent's number tells nothing
        threading.Thread(target=watch, daemon=True).start()


def _on_backend(
    jobs: dict[int, Job], n_jobs: int | None, n_workers: int
) -> Iterator[Finished]:
    """Use joblib's backend. After a death, try alone each job that may have run."""

    def survives(indices: list[int]) -> Generator[Finished, None, bool]:
        tasks = [joblib.delayed(_numbered)(index, jobs[index]) for index in indices]
        try:
            for index, rows in results_of(tasks, n_jobs, ordered=False):
                del jobs[index]
                yield index, rows
        except Exception as error:
            # Dask is not ours to import, so its error is known by name.
            if type(error).__name__ != "KilledWorker":
                raise
            return False
        return True

    while jobs and not (yield from survives(list(jobs))):
        for index in list(jobs)[:n_workers]:
            if not (yield from survives([index])):
                yield index, jobs.pop(index).failed(_DIED)
