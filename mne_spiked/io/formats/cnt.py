"""Read a .cnt file, which is Neuroscan's or ANT's as its first bytes say."""

import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import mne
import numpy as np

from .reading import RefusalError, first_bytes

_TRY_ANT = "import sys, mne; mne.io.read_raw_ant(sys.argv[1])"
_HEADER_BYTES, _CHANNEL_BYTES, _N_CHANNELS_AT = 900, 75, 370  # Neuroscan's


def read_cnt(path: Path) -> mne.io.BaseRaw:
    """Return the recording."""
    is_ant = first_bytes(path).startswith((b"RIFF", b"RF64"))
    return _read_ant(path) if is_ant else _read_neuroscan(path)


def _read_ant(path: Path) -> mne.io.BaseRaw:
    start = first_bytes(path)
    width = 4 if start.startswith(b"RIFF") else 8
    if start[4 + width : 8 + width] != b"CNT ":
        raise ValueError("it is a RIFF file, but not ANT's")
    if int.from_bytes(start[4 : 4 + width], "little") > path.stat().st_size:
        raise EOFError("it is shorter than its header says")
    # The reader is compiled, and ends its process on a header that it does not expect.
    command = [sys.executable, "-P", "-c", _TRY_ANT, str(path)]
    status = subprocess.run(command, capture_output=True, check=False).returncode
    if status not in (0, 1, -signal.SIGINT):  # 1 is an exception, raised again below
        raise RefusalError(
            f"{path.name} is an ANT file that makes MNE's reader crash. Its header may "
            "lack the recording's details. Export it again, or in another format."
        )
    return mne.io.read_raw_ant(path)


def _read_neuroscan(path: Path) -> mne.io.BaseRaw:
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError as error:
        if not first_bytes(path).startswith(b"Version"):
            raise ValueError("it begins as neither Neuroscan's nor ANT's") from error
        if "larger than file size" in str(error):
            raise EOFError("it is shorter than its header says") from error
        if "data_format" not in str(error):
            raise
    # Many headers have a wrong number of samples, from which MNE tells their width.
    if width := _sample_width(path):
        with suppress(ValueError, TypeError):  # MNE cannot measure 2 GB or more
            return mne.io.read_raw_cnt(
                path, data_format=width, recompute_n_samples=True
            )
    raise RefusalError(
        f"{path.name} is a Neuroscan file whose header does not tell the length and "
        "width of its samples. Open it with mne.io.read_raw_cnt() and the right "
        "data_format, save it as a FIF file, and count that."
    )


def _sample_width(path: Path) -> str | None:
    """Tell 32-bit samples, whose upper halves are nearly empty, from 16-bit ones."""
    start = first_bytes(path, _N_CHANNELS_AT + 2)
    n_channels = int.from_bytes(start[_N_CHANNELS_AT:], "little")
    offset = _HEADER_BYTES + _CHANNEL_BYTES * n_channels
    words = np.abs(np.fromfile(path, "<i2", 2**18, offset=offset).astype(float))
    lower, upper = np.median(words[::2]), np.median(words[1::2])
    # Alternate 16-bit samples are about equal; 24 bits of 32 differ up to 256 times.
    if lower > 16 * max(upper, 1):
        return "int32"
    return "int16" if upper > 1 and lower < 4 * upper else None
