"""Multiply a long recording's chunks while the next ones are being read."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from threadpoolctl import ThreadpoolController

from ..core.linalg import Array
from ..core.moments import Labelled, Scatters, serial_scatter, sum_by_label

# One reader cannot feed more.
_MOST_THREADS = 4


def threaded_scatter(chunks: Labelled) -> Scatters:
    """Do `serial_scatter` in order, on as many threads as BLAS may use.

    Left to itself, BLAS would idle during each read. Reading stays on the caller's
    thread, since MNE's readers do not promise to be thread-safe.
    """
    blas = ThreadpoolController().select(user_api="blas")
    allowed = min((library["num_threads"] for library in blas.info()), default=1)
    if allowed == 1:
        return serial_scatter(chunks)
    n_threads = min(allowed, _MOST_THREADS)
    with blas.limit(limits=allowed // n_threads), ThreadPoolExecutor(n_threads) as pool:

        def products() -> Labelled:
            pending: deque[Future[tuple[int | None, Array]]] = deque()
            for label, chunk in chunks:
                pending.append(pool.submit(_product, label, chunk))
                if len(pending) > n_threads:
                    yield pending.popleft().result()
            yield from (product.result() for product in pending)

        return sum_by_label(products())


def _product(label: int | None, chunk: Array) -> tuple[int | None, Array]:
    # The caller looks for faulty samples, and its error state is not this thread's.
    with np.errstate(invalid="ignore", over="ignore"):
        return label, chunk @ chunk.T
