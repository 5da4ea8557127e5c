"""A progress bar for steps that turn out to be slow."""

import logging
from collections.abc import Iterable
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
