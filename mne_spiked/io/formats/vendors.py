"""Choose the reader of a file that is not FIF.

``mne.io.read_raw`` knows a suffix only. Where formats share one it tries their readers
in turn, which hides the true error and lets a compiled reader crash on a foreign file.
"""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne

from . import brainvision, cnt, companions, egi, fieldtrip, meg
from .reading import COPY_AGAIN, Data, RefusalError, attempt, first_bytes

Reader = Callable[[Path], Data]


def read(path: Path, info: mne.Info | None = None) -> Data:
    """Return what a vendor's file holds. ``info`` serves formats with no channels."""
    if path.suffix.lower() in (".fif", ".gz"):
        raise ValueError(
            f"{path.name} does not begin as a FIF file does: it is damaged, or of "
            f"another type. {COPY_AGAIN}"
        )
    content = attempt(_choose(path, info), path)
    if isinstance(content, mne.io.BaseRaw):
        # A header may promise more samples than there are.
        attempt(lambda _: content.get_data(start=content.n_times - 1), path)
    return content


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


def _read_edf(path: Path) -> Data:
    raw = mne.io.read_raw(path)
    header = first_bytes(path, 252).replace(b"\0", b" ")
    n_records, seconds = int(header[236:244]), float(header[244:252])
    found = raw.n_times / raw.info["sfreq"]
    if found < (n_records - 0.5) * seconds:  # MNE reads what is left of a cut file
        raise EOFError(f"it holds {found:g} s of {n_records * seconds:g} s")
    return raw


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


def _read_simple_binary(path: Path) -> Data:
    if not 2 <= int.from_bytes(first_bytes(path, 4), "big") <= 7:  # EGI's version
        return mne.io.read_raw(path)
    return mne.io.read_raw_egi(path)


_READERS: dict[str, Reader] = {
    ".ahdr": brainvision.read_vhdr,
    ".avr": _read_besa,
    ".bdf": _read_edf,
    ".bin": _read_bin,
    ".cnt": cnt.read_cnt,
    ".con": meg.read_kit,
    ".dat": _read_dat,
    ".data": _read_nicolet,
    ".ds": meg.read_ctf,
    ".edf": _read_edf,
    ".egi": _read_simple_binary,
    ".mff": egi.read_mff,
    ".mul": _read_besa,
    ".raw": _read_simple_binary,
    ".set": _read_eeglab,
    ".sqd": meg.read_kit,
    ".vhdr": brainvision.read_vhdr,
}
