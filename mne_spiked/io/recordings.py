"""Open a recording, epochs, evoked responses or a covariance, by a file's content."""

import gzip
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any, TypeAlias

import mne
from mne.io.constants import FIFF

Content: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | list[mne.Evoked] | mne.Covariance

_TAG = struct.Struct(">iIii")  # kind, type, size, next
_FIF_START = struct.pack(">iIi", FIFF.FIFF_FILE_ID, FIFF.FIFFT_ID_STRUCT, 20)
_RAW_BLOCKS = {FIFF.FIFFB_RAW_DATA, FIFF.FIFFB_CONTINUOUS_DATA, FIFF.FIFFB_IAS_RAW_DATA}
# These carry a covariance without being one.
_OPERATOR_BLOCKS = {FIFF.FIFFB_MNE_INVERSE_SOLUTION, FIFF.FIFFB_MNE_ICA}
_COPY_AGAIN = "Copy it again from its source."


def read(path: Path) -> Content:
    """Return what a file holds. A Raw is not loaded."""
    blocks = _inspect(path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not conform to MNE naming")
        content = _read_other(path) if blocks is None else _read_fif(path, blocks)
    first = content[0] if isinstance(content, list) else content
    if not isinstance(first, mne.Covariance) and first.info.get("maxshield"):
        warnings.warn(
            f"{path.name} was recorded with MaxShield (internal active shielding), "
            "which may distort the fields. Apply mne.preprocessing.maxwell_filter() "
            "before trusting the count.",
            RuntimeWarning,
            stacklevel=2,
        )
    return content


def read_noise(
    path: Path,
) -> mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked | mne.Covariance:
    """Return the noise reference that a file holds."""
    content = read(path)
    if not isinstance(content, list):
        return content
    if len(content) > 1:
        raise ValueError(
            f"{path.name} holds {len(content)} evoked responses, and the noise must be "
            "one recording. Give a covariance or an empty room."
        )
    return content[0]


def read_info(path: Path) -> mne.Info:
    """Return the channels and filters that a file describes."""
    blocks = _inspect(path)
    if blocks is None:
        return _read_other(path).info
    if FIFF.FIFFB_MEAS_INFO not in blocks:
        raise ValueError(
            f"{path.name} holds no measurement info. Give the recording that the "
            "covariance was computed from."
        )
    return _attempt(mne.io.read_info, path, verbose="error")


def _inspect(path: Path) -> set[int] | None:
    """Return the kinds of block in a whole FIF file, or None for another format."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    if path.is_dir():
        return None
    with path.open("rb") as file:
        start = file.read(len(_FIF_START))
    if not start:
        raise ValueError(f"{path.name} is empty. {_COPY_AGAIN}")
    zipped = start.startswith(b"\x1f\x8b")
    try:
        with gzip.open(path) if zipped else path.open("rb") as stream:
            if stream.read(len(_FIF_START)) != _FIF_START:
                return None
            blocks = _walk_tags(stream)
    except (EOFError, struct.error, zlib.error, gzip.BadGzipFile):
        raise ValueError(
            f"{path.name} is truncated or damaged. {_COPY_AGAIN}"
        ) from None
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


def _read_fif(path: Path, blocks: set[int]) -> Content:
    if blocks & _RAW_BLOCKS:
        raw = _attempt(mne.io.read_raw_fif, path, allow_maxshield="yes")
        for part in raw.filenames[1:]:
            _inspect(Path(part))
        return raw
    if FIFF.FIFFB_MNE_EPOCHS in blocks:
        return _attempt(mne.read_epochs, path)
    if FIFF.FIFFB_EVOKED in blocks:
        evokeds = _attempt(mne.read_evokeds, path, allow_maxshield="yes")
        if averages := [evoked for evoked in evokeds if evoked.kind == "average"]:
            return averages
    elif FIFF.FIFFB_MNE_COV in blocks and not blocks & _OPERATOR_BLOCKS:
        return _attempt(mne.read_cov, path)
    raise ValueError(
        f"{path.name} holds no recording, epochs, average or covariance. Give a file "
        "that holds one."
    )


def _read_other(path: Path) -> mne.io.BaseRaw | mne.BaseEpochs:
    suffix = path.suffix.lower()
    if suffix in (".fif", ".gz"):
        raise ValueError(
            f"{path.name} does not begin as a FIF file does: it is damaged, or of "
            f"another type. {_COPY_AGAIN}"
        )
    pair = [path.with_suffix(other) for other in (".bin", ".txt") if suffix]
    if path in pair and all(part.exists() for part in pair):
        # Locating the head takes digitised points, and the count does not need it.
        raw = _attempt(mne.io.read_raw_artemis123, pair[0], add_head_trans=False)
    else:
        raw = _attempt(_read_eeglab if suffix == ".set" else mne.io.read_raw, path)
    if isinstance(raw, mne.io.BaseRaw):
        _attempt(_check_end, path, raw=raw)
    return raw


def _read_eeglab(path: Path) -> mne.io.BaseRaw | mne.BaseEpochs:
    try:
        return mne.io.read_raw(path)
    except TypeError:  # MNE's way of saying that the file holds trials
        return mne.read_epochs_eeglab(path)


def _check_end(path: Path, raw: mne.io.BaseRaw) -> None:
    """Raise for a file that is shorter than its header says, which MNE may accept."""
    last, suffix = raw.get_data(start=raw.n_times - 1), path.suffix.lower()
    if suffix in (".sqd", ".con") and not last.any():  # MNE pads these with zeros
        raise EOFError("its last samples are missing")
    if suffix in (".edf", ".bdf"):  # and shortens these
        with path.open("rb") as file:
            header = file.read(252).replace(b"\0", b" ")
        n_records, seconds = int(header[236:244]), float(header[244:252])
        found = raw.n_times / raw.info["sfreq"]
        if found < (n_records - 0.5) * seconds:
            raise EOFError(f"it holds {found:g} s of {n_records * seconds:g} s")


def _attempt(reader: Any, path: Path, **options: Any) -> Any:
    """Call a reader, and name the file in whatever it raises."""
    try:
        return reader(path, **options)
    except Exception as error:  # on a damaged file, readers raise almost anything
        if "Unsupported file type" in str(error):
            raise ValueError(
                f"{path.name} is of an unsupported type. Give a FIF file, or one that "
                "mne.io.read_raw() opens (the header, if the format has several files)."
            ) from error
        raise ValueError(
            f"{path.name} cannot be read, and may be truncated or damaged "
            f"({type(error).__name__}: {error})."
        ) from error
