"""Read an EDF or BDF file, whose signals each have their own type, rate and filters."""

import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

import mne

from .reading import first_bytes
from .signal_types import set_types, type_of

_BLOCK = 256  # the header has one for the file, and as much for each signal
_VERSIONS = (b"0 ", b"\xffBIOSEMI")
# The widths of the signals' fields, and which of them a `_Signal` holds.
_WIDTHS, _KEPT = (16, 80, 8, 8, 8, 8, 8, 80, 8), (0, 2, 7, 8)
_READ_APART = ("edf annotations", "bdf annotations", "status", "trigger")  # by MNE
_BRAIN = ("eeg", "seeg", "ecog", "dbs")
# Volts or teslas, with any spelling of a prefix, or no stated unit.
_FIELD_UNIT = re.compile(r".*(v|volts?)|[fpn]?t(/c?m)?|n/a|\W*(?<!%)", re.IGNORECASE)


class _Signal(NamedTuple):
    label: str
    unit: str
    filters: str
    samples_per_record: str


def read_edf(path: Path) -> mne.io.BaseRaw:
    """Return the recording, with the rate and the filters of its brain signals."""
    header = first_bytes(path, _BLOCK).replace(b"\0", b" ")
    signals = _signals(path, header) if header.startswith(_VERSIONS) else []
    types = _types(signals)
    brain = [signal for signal in signals if types[signal.label] in _BRAIN]
    settings = {(signal.filters, signal.samples_per_record) for signal in brain}
    # MNE would give all signals the highest rate and the narrowest band of any.
    others = [
        signal.label
        for signal in signals
        if brain and (signal.filters, signal.samples_per_record) not in settings
    ]
    # It resamples slower signals anew in each piece that is read, with false edges.
    preload = len({signal.samples_per_record for signal in brain}) > 1
    read = partial(mne.io.read_raw, path, exclude=others, preload=preload)
    try:
        raw = read()
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        raw = read(encoding="latin1")  # as many clinical systems write annotations
    n_records, seconds = int(header[236:244]), float(header[244:252])
    found = raw.n_times / raw.info["sfreq"]
    if found < (n_records - 0.5) * seconds:  # MNE reads what is left of a cut file
        raise EOFError(f"it holds {found:g} s of {n_records * seconds:g} s")
    set_types(raw, types)
    return raw


def _signals(path: Path, header: bytes) -> list[_Signal]:
    n_signals = int(header[252:]) if len(header) == _BLOCK else 0
    size = _BLOCK * (n_signals + 1)
    if path.stat().st_size <= size:
        raise EOFError("it ends before its first sample")
    text, fields = first_bytes(path, size)[_BLOCK:], []
    for k in _KEPT:
        start, width = n_signals * sum(_WIDTHS[:k]), _WIDTHS[k]
        cells = (text[start + j * width :][:width] for j in range(n_signals))
        fields.append([cell.strip().decode("latin-1") for cell in cells])
    signals = map(_Signal._make, zip(*fields, strict=True))
    return [signal for signal in signals if signal.label.lower() not in _READ_APART]


def _types(signals: list[_Signal]) -> dict[str, str]:
    """Go by the labels, and then by units such as % or mmHg."""
    types = {signal.label: type_of(signal.label) for signal in signals}
    unnamed = [signal for signal in signals if types[signal.label] == "eeg"]
    foreign = [s for s in unnamed if not _FIELD_UNIT.fullmatch(s.unit.strip("\0"))]
    if len(foreign) < len(unnamed):  # or else the EEG itself is in some odd unit
        types |= {signal.label: "misc" for signal in foreign}
    return types
