"""Tell what a FIF file holds from its content, and whether it is whole.

``mne.what`` tries one reader after another. It calls a MaxShield recording "evoked",
passes a file that is cut short, and hides why one could not be read.
"""

import gzip
import re
import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import mne
from mne.io.constants import FIFF

from . import COPY_AGAIN, Content, attempt, first_bytes

_TAG = struct.Struct(">iIii")  # kind, type, size, next
_FIF_START = struct.pack(">iIi", FIFF.FIFF_FILE_ID, FIFF.FIFFT_ID_STRUCT, 20)
_RAW_BLOCKS = {FIFF.FIFFB_RAW_DATA, FIFF.FIFFB_CONTINUOUS_DATA, FIFF.FIFFB_IAS_RAW_DATA}
# These carry a covariance without being one.
_OPERATOR_BLOCKS = {FIFF.FIFFB_MNE_INVERSE_SOLUTION, FIFF.FIFFB_MNE_ICA}
_LINK_TAGS = (FIFF.FIFF_REF_ROLE, FIFF.FIFF_REF_FILE_NAME, FIFF.FIFF_REF_FILE_NUM)


def later_parts(path: Path) -> list[Path]:
    """Return the files that a split recording or split epochs go on in."""
    if not path.is_file():  # opening a pipe would wait for its writer
        return []
    parts = [path]
    with suppress(ValueError, OSError):  # a cut or missing part is the last known
        while (part := outline(parts[-1])[1]) and part not in parts:
            parts.append(part)
    return parts[1:]


def outline(path: Path) -> tuple[set[int] | None, Path | None]:
    """Return a whole FIF file's kinds of block and next part; others have neither."""
    if path.is_dir():
        return None, None
    zipped = first_bytes(path).startswith(b"\x1f\x8b")
    try:
        with gzip.open(path) if zipped else path.open("rb") as stream:
            if stream.read(len(_FIF_START)) != _FIF_START:
                return None, None
            blocks, link = _walk_tags(stream)
    except (EOFError, struct.error, zlib.error, gzip.BadGzipFile):
        raise ValueError(f"{path.name} is truncated or damaged. {COPY_AGAIN}") from None
    if not path.suffix or zipped != (path.suffix == ".gz"):
        raise ValueError(
            f"{path.name} is a FIF file, which MNE opens only under a fitting name. "
            f"Rename it to end in .fif{'.gz' * zipped}."
        )
    if name := link.get(FIFF.FIFF_REF_FILE_NAME):
        return blocks, path.parent / name.decode("latin-1")
    if number := link.get(FIFF.FIFF_REF_FILE_NUM):  # Neuromag's files give only this
        stem, _, extension = path.name.partition(".")
        first = re.sub(r"-\d+$", "", stem)
        return blocks, path.with_name(f"{first}-{int.from_bytes(number)}.{extension}")
    return blocks, None


def _walk_tags(stream: Any) -> tuple[set[int], dict[int, bytes]]:
    """Return the blocks and the tags that name the next part, or raise EOFError.

    MNE reads what is left of a cut FIF file, and the count would be of that part.
    """
    blocks, depth, position, seen = set(), 0, 0, set()
    links: list[dict[int, bytes]] = [{}]
    is_ended = False
    while position >= 0 and position not in seen:
        seen.add(position)
        stream.seek(position)
        if len(header := stream.read(_TAG.size)) < _TAG.size:
            break
        kind, _, size, following = _TAG.unpack(header)
        if size < 0:
            break
        if kind == FIFF.FIFF_BLOCK_START:
            blocks.add(struct.unpack(">i", stream.read(4))[0])
            links.append({})
            depth += 1
        elif kind == FIFF.FIFF_BLOCK_END:
            depth -= 1
        elif kind in _LINK_TAGS:
            links[-1][kind] = stream.read(size)
        is_ended = following == FIFF.FIFFV_NEXT_NONE
        position = following or position + _TAG.size + size
    # A file of a transform has no block, and ends with a tag that says it is the last.
    if depth > 0 or not (blocks or is_ended):
        raise EOFError
    onward = struct.pack(">i", FIFF.FIFFV_ROLE_NEXT_FILE)
    return blocks, next((x for x in links if x.get(FIFF.FIFF_REF_ROLE) == onward), {})


def read(path: Path, blocks: set[int]) -> Content:
    """Return what a FIF file with these blocks holds."""
    for part in later_parts(path) if FIFF.FIFFB_REF in blocks else ():
        if part.exists():  # MNE names one that is missing
            outline(part)
    if blocks & _RAW_BLOCKS:
        return attempt(mne.io.read_raw_fif, path, allow_maxshield="yes")
    if FIFF.FIFFB_MNE_EPOCHS in blocks:
        return attempt(mne.read_epochs, path)
    if FIFF.FIFFB_EVOKED in blocks:
        evokeds = attempt(mne.read_evokeds, path, allow_maxshield="yes")
        if averages := [evoked for evoked in evokeds if evoked.kind == "average"]:
            return averages
    elif FIFF.FIFFB_MNE_COV in blocks and not blocks & _OPERATOR_BLOCKS:
        return attempt(mne.read_cov, path)
    raise ValueError(f"{path.name} holds no recording, epochs, average or covariance.")
