"""Read the MEG systems whose files are not FIF: CTF, KIT and 4D/BTi."""

import os
import struct
from pathlib import Path

import mne
import numpy as np

from .reading import Data, RefusalError
from .segments import Segment, as_epochs, as_evoked, equal_segments

# MNE reads these numbers too, but keeps them to itself.
_CTF_COUNTS_AT, _CTF_COUNTS = 776, ">h510xi24xi"  # averaged, per trial, before zero
_KIT_SETTINGS_POINTER_AT = 128
_KIT_SETTINGS = "<i8x4xi4xi"  # kind, samples before zero, trials
_KIT_AVERAGE, _KIT_TRIALS = 2, 3
_BTI_TRIALS_AFTER_HEADER = 12


def read_ctf(path: Path) -> Data:
    """Return the recording, trials or average of a .ds folder."""
    raw = mne.io.read_raw_ctf(path)
    resources = path / f"{path.stem}.res4"
    nave, length, n_before = _unpack(resources, _CTF_COUNTS_AT, _CTF_COUNTS)
    # A continuous recording is stored as trials too, but they have no trigger.
    if not 0 < n_before < length <= raw.n_times:
        return raw
    if nave > 1:  # the trials after an average are its plus-minus and its deviation
        return [as_evoked(raw, Segment(0, length, n_before, "average"), nave)]
    segments = equal_segments(raw, length, n_before)
    return raw if len(segments) == 1 else as_epochs(raw, segments, path.name)


def read_kit(path: Path) -> Data:
    """Return the recording or trials of a .sqd or .con file."""
    (settings_at,) = _unpack(path, _KIT_SETTINGS_POINTER_AT, "<I")
    kind, n_before, n_trials = _unpack(path, settings_at, _KIT_SETTINGS)
    if kind == _KIT_AVERAGE:
        raise RefusalError(
            f"{path.name} holds a KIT average or marker measurement, which MNE cannot "
            "read as data. Give the continuous recording or the trials."
        )
    if kind == _KIT_TRIALS:
        # The file has no events. These are far enough apart for no trials to overlap.
        onsets = np.arange(n_trials) * (path.stat().st_size // n_trials)
        events = np.column_stack([onsets, 0 * onsets, np.ones_like(onsets)])
        epochs = mne.read_epochs_kit(path, events).drop_bad()
        return epochs.shift_time(-n_before / epochs.info["sfreq"], relative=False)
    raw = mne.io.read_raw_kit(path)
    if not raw.get_data(start=raw.n_times - 1).any():  # MNE pads a cut file with zeros
        raise EOFError("its last samples are missing")
    return raw


def read_bti(path: Path) -> Data:
    """Return the recording or trials of a 4D/BTi data file."""
    config, head_shape = path.with_name("config"), path.with_name("hs_file")
    if not config.exists():
        raise RefusalError(
            f"{path.name} is a 4D/BTi recording, and needs its file named config in "
            "the same folder."
        )
    # Given no whole paths, MNE would prefer the files of the current folder.
    raw = mne.io.read_raw_bti(path, config, head_shape if head_shape.exists() else None)
    (header_at,) = _unpack(path, -8, ">Q")
    if path.stat().st_size - header_at % 2**31 < 2**31:  # the upper half may be junk
        header_at %= 2**31
    header_at += -header_at % 8
    (n_trials,) = _unpack(path, header_at + _BTI_TRIALS_AFTER_HEADER, ">i")
    if n_trials < 2 or raw.n_times % n_trials:
        return raw
    return as_epochs(raw, equal_segments(raw, raw.n_times // n_trials, 0), path.name)


def _unpack(path: Path, position: int, layout: str) -> tuple[int, ...]:
    with path.open("rb") as file:
        file.seek(position, os.SEEK_END if position < 0 else os.SEEK_SET)
        return struct.unpack(layout, file.read(struct.calcsize(layout)))
