"""Tell what a FIF file holds from its content, and whether it is whole."""

import gzip
import struct
import zlib
from pathlib import Path
from typing import Any

import mne
from mne.io.constants import FIFF

from .reading import COPY_AGAIN, Content, attempt, first_bytes

_TAG = struct.Struct(">iIii")  # kind, type, size, next
_FIF_START = struct.pack(">iIi", FIFF.FIFF_FILE_ID, FIFF.FIFFT_ID_STRUCT, 20)
_RAW_BLOCKS = {FIFF.FIFFB_RAW_DATA, FIFF.FIFFB_CONTINUOUS_DATA, FIFF.FIFFB_IAS_RAW_DATA}
# These carry a covariance without being one.
_OPERATOR_BLOCKS = {FIFF.FIFFB_MNE_INVERSE_SOLUTION, FIFF.FIFFB_MNE_ICA}


def inspect(path: Path) -> set[int] | None:
    """Return the kinds of block in a whole FIF file, or None for another format."""
    if path.is_dir():
        return None
    zipped = first_bytes(path).startswith(b"\x1f\x8b")
    try:
        with gzip.open(path) if zipped else path.open("rb") as stream:
            if stream.read(len(_FIF_START)) != _FIF_START:
                return None
            blocks = _walk_tags(stream)
    except (EOFError, struct.error, zlib.error, gzip.BadGzipFile):
        raise ValueError(f"{path.name} is truncated or damaged. {COPY_AGAIN}") from None
    if not path.suffix or zipped != (path.suffix == ".gz"):
        raise ValueError(
            f"{path.name} is a FIF file, which MNE opens only under a fitting name. "
            f"Rename it to end in .fif{'.gz' * zipped}."
        )
    return blocks


def _walk_tags(stream: Any) -> set[int]:
    """List the blocks, and raise EOFError unless each is closed.

    MNE reads what is left of a cut FIF file, and the count would be of that part.
    """
    blocks, depth, position, seen = set(), 0, 0, set()
    while position not in seen:
        seen.add(position)
        stream.seek(position)
        header = stream.read(_TAG.size)
        if len(header) < _TAG.size:
            break
        kind, _, size, following = _TAG.unpack(header)
        if kind == FIFF.FIFF_BLOCK_START:
            blocks.add(struct.unpack(">i", stream.read(4))[0])
            depth += 1
        elif kind == FIFF.FIFF_BLOCK_END:
            depth -= 1
        if following < 0 or size < 0:
            break
        position = following or position + _TAG.size + size
    if depth > 0 or not blocks:
        raise EOFError
    return blocks


def read(path: Path, blocks: set[int]) -> Content:
    """Return what a FIF file with these blocks holds."""
    if blocks & _RAW_BLOCKS:
        raw = attempt(mne.io.read_raw_fif, path, allow_maxshield="yes")
        for part in raw.filenames[1:]:
            inspect(Path(part))
        return raw
    if FIFF.FIFFB_MNE_EPOCHS in blocks:
        return attempt(mne.read_epochs, path)
    if FIFF.FIFFB_EVOKED in blocks:
        evokeds = attempt(mne.read_evokeds, path, allow_maxshield="yes")
        if averages := [evoked for evoked in evokeds if evoked.kind == "average"]:
            return averages
    elif FIFF.FIFFB_MNE_COV in blocks and not blocks & _OPERATOR_BLOCKS:
        return attempt(mne.read_cov, path)
    raise ValueError(
        f"{path.name} holds no recording, epochs, average or covariance. Give a file "
        "that holds one."
    )
