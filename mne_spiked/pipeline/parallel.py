"""Run joblib's tasks on any of its backends, and hand on the results as they come."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any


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
