"""Read the MEG systems whose files are not FIF: CTF, KIT and 4D/BTi."""

import os
import struct
from pathlib import Path

import mne
import numpy as np

from .. import formats
from . import Data, RefusalError, Segment, as_epochs, as_evoked, equal_segments

# MNE reads these numbers too, but keeps them to itself.
_CTF_COUNTS_AT, _CTF_COUNTS = 776, ">h510xi24xi"  # averaged, per trial, before zero
# A KIT file begins with a directory, of which each entry locates one kind of item.
_KIT_ENTRY, _KIT_ENTRY_BYTES = "<Ii4xi", 16  # position, an item's size, their number
_KIT_CHANNELS_AT, _KIT_SETTINGS_AT, _KIT_SAMPLES_AT = 4 * 16, 8 * 16, 9 * 16
_KIT_COUNTS = "<i8xii4xi"  # kind, per trial, before zero (or all samples), trials
_KIT_AVERAGE, _KIT_TRIALS = 2, 3
_BTI_TRIALS_AFTER_HEADER = 12


def read_ctf(path: Path) -> Data:
    """Return the recording, trials or average of a .ds folder."""
    try:
        raw = mne.io.read_raw_ctf(path)
    except RuntimeError as error:
        if "not an even multiple of the trial size" not in str(error):
            raise
        raise EOFError("it ends within a trial") from error
    resources = path / f"{path.stem}.res4"
    nave, length, n_before = _unpack(resources, _CTF_COUNTS_AT, _CTF_COUNTS)
    # A continuous recording is stored as trials too, but they have no trigger.
    if not 0 < n_before < length <= raw.n_times:
        return raw
    if nave > 1:  # the trials after an average are its plus-minus and its deviation
        return [as_evoked(raw, Segment(0, length, n_before, "average"), nave)]
    segments = equal_segments(raw, length, n_before)
    return raw if len(segments) == 1 else as_epochs(raw, segments, path.name)


def is_kit(path: Path) -> bool:
    """Tell a KIT file by its directory, whose first entry locates the directory."""
    return formats.first_bytes(path, 8) == struct.pack("<Ii", 0, _KIT_ENTRY_BYTES)


def read_kit(path: Path) -> Data:
    """Return the recording or trials of a KIT file."""
    try:
        _, _, n_channels = _unpack(path, _KIT_CHANNELS_AT, _KIT_ENTRY)
        settings_at, _, _ = _unpack(path, _KIT_SETTINGS_AT, _KIT_ENTRY)
        samples_at, width, _ = _unpack(path, _KIT_SAMPLES_AT, _KIT_ENTRY)
        kind, length, n_before, n_trials = _unpack(path, settings_at, _KIT_COUNTS)
    except struct.error:
        if is_kit(path):
            raise EOFError("it ends within its header") from None
        raise ValueError("it does not begin as a KIT file does") from None
    if kind == _KIT_AVERAGE:
        raise RefusalError(
            f"{path.name} holds a KIT average or marker measurement, which MNE cannot "
            "read as data. Give the continuous recording or the trials."
        )
    n_times = length * n_trials if kind == _KIT_TRIALS else n_before
    # MNE would pad a cut file with zeros.
    if is_kit(path) and path.stat().st_size < samples_at + width * n_channels * n_times:
        raise EOFError("its last samples are missing")
    if kind == _KIT_TRIALS:
        # The file has no events. These are far enough apart for no trials to overlap.
        onsets = np.arange(n_trials) * (path.stat().st_size // n_trials)
        events = np.column_stack([onsets, 0 * onsets, np.ones_like(onsets)])
        epochs = mne.read_epochs_kit(path, events).drop_bad()
        return epochs.shift_time(-n_before / epochs.info["sfreq"], relative=False)
    return mne.io.read_raw_kit(path)


def read_bti(path: Path) -> Data:
    """Return the recording or trials of a 4D/BTi data file."""
    config, head_shape = path.with_name("config"), path.with_name("hs_file")
    if not config.exists():
        raise RefusalError(f"{path.name} needs its 4D/BTi file named config beside it.")
    (header_at,) = _unpack(path, -8, ">Q")
    if path.stat().st_size - header_at % 2**31 < 2**31:  # the upper half may be junk
        header_at %= 2**31
    header_at += -header_at % 8
    if header_at >= path.stat().st_size:
        raise EOFError("the header that should follow its samples is missing")
    # Given no whole paths, MNE would prefer the files of the current folder.
    raw = mne.io.read_raw_bti(path, config, head_shape if head_shape.exists() else None)
    (n_trials,) = _unpack(path, header_at + _BTI_TRIALS_AFTER_HEADER, ">i")
    if n_trials < 2 or raw.n_times % n_trials:
        return raw
    return as_epochs(raw, equal_segments(raw, raw.n_times // n_trials, 0), path.name)


def _unpack(path: Path, position: int, layout: str) -> tuple[int, ...]:
    with path.open("rb") as file:
        file.seek(position, os.SEEK_END if position < 0 else os.SEEK_SET)
        return struct.unpack(layout, file.read(struct.calcsize(layout)))
