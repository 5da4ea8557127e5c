"""Keep arrays between calls, within a fixed amount of memory."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ...core.linalg import Array


class ArrayCache:
    """Read-only arrays, found by the values that they were computed from.

    Beyond ``max_bytes``, those that have gone unused for longest are forgotten.
    """

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self._arrays: OrderedDict[bytes, Array] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, inputs: Iterable[Any], compute: Callable[[], Array]) -> Array:
        """Return ``compute()``, which must depend on nothing but the ``inputs``."""
        key = _digest(inputs)
        with self._lock:
            if (array := self._arrays.get(key)) is not None:
                self._arrays.move_to_end(key)
        if array is None:
            array = compute()
            array.flags.writeable = False
            if array.nbytes <= self.max_bytes:
                self._keep(key, array)
        # Unlike the array itself, a view of it cannot be made writeable again.
        return array.view()

    def _keep(self, key: bytes, array: Array) -> None:
        with self._lock:
            self._arrays[key] = array
            size = sum(kept.nbytes for kept in self._arrays.values())
            while size > self.max_bytes:
                size -= self._arrays.popitem(last=False)[1].nbytes


def _digest(inputs: Iterable[Any]) -> bytes:
    digest = hashlib.sha256()
    for array in map(np.asarray, inputs):
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.digest()
