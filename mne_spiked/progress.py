"""Run long work: show its progress, and hand on workers' results as they come."""

import logging
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from mne.utils import logger

# In seconds.
_DELAY = 2.0


def progress(
    items: Iterable[Any] | None = None,
    label: str | None = None,
    *,
    total: int | None = None,
    unit: str = "it",
) -> Any:
    """Return a tqdm bar that shows after a delay, and never above MNE's info level.

    Iterate over it or, without ``items``, enter it and call its ``update``.
    """
    from tqdm.auto import tqdm

    silent = logger.getEffectiveLevel() > logging.INFO
    return tqdm(
        items, label, total, unit=unit, delay=_DELAY, disable=silent, leave=False
    )


@contextmanager
def clock(label: str) -> Iterator[None]:
    """Show the time that a block has taken, where it has no steps to count."""
    done = threading.Event()
    with progress(label=label) as bar:
        bar.bar_format = "{desc}: {elapsed}"

        def tick() -> None:
            while not done.wait(_DELAY / 2):
                bar.update(0)

        thread = threading.Thread(target=tick, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def results_of(
    tasks: Iterable[Any], n_jobs: int | None, ordered: bool = True
) -> Iterator[Any]:
    """Yield what each ``joblib.delayed`` task returns. Tasks are drawn as needed."""
    import joblib

    backend, _ = joblib.parallel.get_active_backend()
    if backend.supports_return_generator:
        kind = "generator" if ordered else "generator_unordered"
        yield from joblib.Parallel(n_jobs, batch_size=1, return_as=kind)(tasks)
        return
    # The others, such as "multiprocessing", return only whole lists.
    waiting, n_workers = iter(tasks), joblib.effective_n_jobs(n_jobs)
    with joblib.Parallel(n_jobs, batch_size=1) as parallel:
        while one_each := list(islice(waiting, n_workers)):
            yield from parallel(one_each)
