"""Choose the reader of a file that is not FIF.

``mne.io.read_raw`` knows a suffix only. Where formats share one it tries their readers
in turn, which hides the true error and lets a compiled reader crash on a foreign file.
"""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne

from . import companions, fieldtrip, meg
from .eeg import (
    is_simple_binary,
    read_cnt,
    read_edf,
    read_mff,
    read_simple_binary,
    read_vhdr,
)
from .reading import Data, RefusalError, attempt, first_bytes, follow_labels

Reader = Callable[[Path], Data]

_PLACEHOLDERS = (b"/annex/objects/", b"version https://git-lfs")


def read_vendor_file(path: Path, info: mne.Info | None = None) -> Data:
    """Return what a vendor's file holds. ``info`` serves formats with no channels."""
    if path.is_file() and first_bytes(path).startswith(_PLACEHOLDERS):
        raise RefusalError(
            f"{path.name} only stands in for a file that was not fetched. Fetch it "
            "with datalad get or git lfs pull."
        )
    if path.suffix.lower() in (".fif", ".gz"):
        raise RefusalError(
            f"{path.name} does not begin as a FIF file does. If it is of another "
            "format, unpack it if need be and give it that format's extension."
        )
    content = attempt(_choose(path, info), path)
    if isinstance(content, mne.io.BaseRaw):
        attempt(lambda _: _check_length(content), path)
    if info is None:
        follow_labels(content)
    return content


def _check_length(raw: mne.io.BaseRaw) -> None:
    """Raise if the header promises more samples than there are."""
    try:
        raw.get_data(start=raw.n_times - 1)
    except Exception:  # the fault may be the reader's, with a read of one sample
        _load(raw)


def _load(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    try:
        return raw.load_data()
    except (AssertionError, IndexError, RuntimeError, ValueError) as error:
        raw.get_data(stop=1)  # if this fails too, the length is not the cause
        raise EOFError("its first samples can be read, but not its last") from error


def _choose(path: Path, info: mne.Info | None) -> Reader:
    suffix = path.suffix.lower()
    if suffix in _READERS:
        return _READERS[suffix]
    if suffix == ".mat":
        return partial(fieldtrip.read_mat, info=info)
    if re.fullmatch(r"\.ns\d", suffix):
        return mne.io.read_raw_nsx
    if companions.is_bti(path):
        return meg.read_bti
    if path.is_dir() and any(path.glob("*.ncs")):
        return mne.io.read_raw_neuralynx
    if path.is_dir() and any(path.glob("*.wl1")):
        return mne.io.read_raw_nirx
    if path.is_dir() and suffix != ".mefd":
        raise RefusalError(
            f"{path} is a folder of an unsupported type: neither a recording nor a "
            "BIDS dataset. Name the files in it, with a pattern such as *_raw.fif."
        )
    if suffix == ".csv" and first_bytes(path).startswith(b"Header"):
        return mne.io.read_raw_hitachi
    return mne.io.read_raw


def _read_dat(path: Path) -> Data:
    if not companions.is_bci2000(path):
        return mne.io.read_raw_curry(path)
    if not hasattr(mne.io, "read_raw_bci2k"):
        raise RefusalError(f"{path.name} is a BCI2000 file. Update MNE to read it.")
    return mne.io.read_raw_bci2k(path, preload=True)  # it has no other way


def _read_bin(path: Path) -> Data:
    if path.with_suffix(".txt").exists():
        # Locating the head takes digitised points, and the count does not need it.
        return mne.io.read_raw_artemis123(path, add_head_trans=False)
    if path.stem.endswith("_meg"):
        return mne.io.read_raw_fil(path)
    raise RefusalError(
        f"{path.name} needs its header beside it: {path.stem}.txt for Artemis, or the "
        "files that go with a FIL recording whose name ends in _meg.bin."
    )


def _read_nedf(path: Path) -> Data:
    # MNE's reader fails on most pieces that start inside a record of five samples.
    return _load(mne.io.read_raw_nedf(path))


def _read_eeglab(path: Path) -> Data:
    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError:  # MNE's way of saying that the file holds trials
        return mne.read_epochs_eeglab(path)


def _read_nicolet(path: Path) -> Data:
    # The file does not say whether it is EEG or sEEG. MNE takes EDF's for EEG too.
    return mne.io.read_raw_nicolet(path, "eeg", eog="auto", ecg="auto", emg="auto")


def _read_besa(path: Path) -> Data:
    return [mne.read_evoked_besa(path)]


def _read_kit_or_egi(path: Path) -> Data:
    if meg.is_kit(path):
        return meg.read_kit(path)
    reader = read_simple_binary if is_simple_binary(path) else mne.io.read_raw
    return reader(path)


_READERS: dict[str, Reader] = {
    ".ahdr": read_vhdr,
    ".ave": _read_kit_or_egi,
    ".avr": _read_besa,
    ".bdf": read_edf,
    ".bin": _read_bin,
    ".cnt": read_cnt,
    ".con": meg.read_kit,
    ".dat": _read_dat,
    ".data": _read_nicolet,
    ".ds": meg.read_ctf,
    ".edf": read_edf,
    ".egi": _read_kit_or_egi,
    ".mff": read_mff,
    ".mrk": _read_kit_or_egi,
    ".mul": _read_besa,
    ".nedf": _read_nedf,
    ".raw": _read_kit_or_egi,
    ".set": _read_eeglab,
    ".sqd": meg.read_kit,
    ".vhdr": read_vhdr,
}
