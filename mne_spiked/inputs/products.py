"""Multiply a long recording's chunks while the next ones are being read."""

import operator
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import reduce

import numpy as np
from threadpoolctl import ThreadpoolController

from ..core.linalg import Array
from ..core.moments import serial_scatter

# One reader cannot feed more.
_MOST_THREADS = 4


def threaded_scatter(chunks: Iterable[Array]) -> Array:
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

        def products() -> Iterable[Array]:
            pending: deque[Future[Array]] = deque()
            for chunk in chunks:
                pending.append(pool.submit(_product, chunk))
                if len(pending) > n_threads:
                    yield pending.popleft().result()
            yield from (product.result() for product in pending)

        return reduce(operator.iadd, products())


def _product(chunk: Array) -> Array:
    # The caller looks for faulty samples, and its error state is not this thread's.
    with np.errstate(invalid="ignore", over="ignore"):
        return chunk @ chunk.T
