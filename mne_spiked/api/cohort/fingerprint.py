"""Record what a row was counted from, so that a later run can trust it or not."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import mne
import numpy as np

from ...io import recordings

_DIGITS = 10
_INFO_KEYS = ("ch_names", "bads", "sfreq", "highpass", "lowpass")
_PATTERN = re.compile(r"(\d+)of(\d+)" + rf"-([0-9a-f]{{{_DIGITS}}})" * 4)


class Fingerprint(NamedTuple):
    """A row's place among its file's rows, and digests of what it depends on."""

    options: str
    references: str  # the noise, the info and the forward solution
    file: str
    state: str = ""  # the sizes and dates of all the files
    row: int = 1
    n_rows: int = 1

    def __str__(self) -> str:
        digests = (self.options, self.references, self.file, self.state)
        return "-".join((f"{self.row}of{self.n_rows}", *digests))

    @classmethod
    def parsed(cls, text: str | None) -> Self | None:
        """Return the fingerprint that a cell spells in full, or None."""
        if not (found := _PATTERN.fullmatch(text or "")):
            return None
        row, n_rows, options, references, file, state = found.groups()
        return cls(options, references, file, state, int(row), int(n_rows))


def digest(value: Any) -> str:
    """Return a short hash that is the same for an equal value in another process."""
    text = repr(_comparable(value)).encode(errors="backslashreplace")
    return hashlib.sha256(text).hexdigest()[:_DIGITS]


def state_of(paths: Iterable[Path]) -> str:
    """Return a digest that changes when any file of these recordings does."""
    parts = [part for path in paths for part in recordings.members(path)]
    stats = [part.stat() for part in parts if part.exists()]
    return digest([(stat.st_size, stat.st_mtime_ns) for stat in stats])


def _comparable(value: Any) -> Any:
    """Spell alike what means the same: 1 and 1.0, or a list and a tuple."""
    if isinstance(value, np.random.Generator):
        value = value.bit_generator.state
    if isinstance(value, str | slice | None):
        return value
    if isinstance(value, Path):  # a link's target may change; its folder names it
        return str(value.parent.resolve() / value.name)
    if isinstance(value, int | float | np.number):
        return int(value) if float(value).is_integer() else float(value)
    if type(value) is dict:
        return sorted((str(key), _comparable(item)) for key, item in value.items())
    if isinstance(value, list | tuple | range):
        return [_comparable(item) for item in value]
    if isinstance(value, np.ndarray):
        if value.dtype.kind != "f":  # such as picks, which may also be a list
            return _comparable(value.tolist())
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    return _comparable(_content(value))


def _content(value: Any) -> Any:
    """Return what tells an object from another. Its pickle differs from run to run."""
    if isinstance(value, mne.Info | mne.Covariance):
        projectors = [projector["data"]["data"] for projector in value["projs"]]
        if isinstance(value, mne.Covariance):
            return [
                value[key] for key in ("names", "bads", "nfree", "data")
            ], projectors
        return [value[key] for key in _INFO_KEYS], value.get_channel_types(), projectors
    if isinstance(value, mne.Forward):
        return value["sol"]["row_names"], value["sol"]["data"]
    # The start of a recording shows its processing, and spares reading it all.
    if isinstance(value, mne.io.BaseRaw):
        marks = value.annotations
        start = value.get_data(stop=min(value.n_times, 1000), verbose="error")
        return value.info, value.n_times, marks.onset, marks.duration, start
    if isinstance(value, mne.BaseEpochs):
        return value.info, value.events, value[:1].get_data(verbose="error")
    if isinstance(value, mne.Evoked):
        return value.info, value.nave, value.data
    return dict(value) if isinstance(value, Mapping) else repr(value)
