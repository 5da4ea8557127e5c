"""A progress bar for steps that turn out to be slow."""

import logging
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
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
