"""Read the EEG formats that need more than a call: EDF, BrainVision, CNT and EGI."""

import re
import signal
import struct
import subprocess
import sys
import warnings
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import mne
import numpy as np

from ...linalg import Array
from .. import formats
from . import Data, RefusalError, Segment, as_epochs, as_evoked, first_bytes

_BLOCK = 256  # the header has one for the file, and as much for each signal
_VERSIONS = (b"0 ", b"\xffBIOSEMI")
# The widths of the signals' fields, and which of them a `_Signal` holds.
_WIDTHS, _KEPT = (16, 80, 8, 8, 8, 8, 8, 80, 8), (0, 2, 7, 8)
_NOTES = ("edf annotations", "bdf annotations")
_READ_APART = (*_NOTES, "status", "trigger")  # by MNE
# Volts or teslas, with any spelling of a prefix, or no stated unit.
_FIELD_UNIT = re.compile(r".*(v|volts?)|[fpn]?t(/c?m)?|n/a|\W*(?<!%)", re.IGNORECASE)
_TRY_ANT = "import sys, mne; mne.io.read_raw_ant(sys.argv[1])"
_HEADER_BYTES, _CHANNEL_BYTES, _N_CHANNELS_AT = 900, 75, 370  # Neuroscan's
_BINARY_HEADER = struct.Struct(">i18xh6xih")  # version, channels, samples, event codes
_SAMPLE_BYTES = {2: 2, 4: 4, 6: 8}  # by version; the odd ones are segmented
_TIMES = ("{*}beginTime", "{*}endTime", "{*}evtBegin")  # of a segment in an MFF folder
_BAD_CHANNELS = "{*}channelStatus/{*}channels[@exclusion='badChannels'][@signalBin='1']"


class _Signal(NamedTuple):
    label: str
    unit: str
    filters: str
    rate: str  # in samples per record


def read_edf(path: Path) -> mne.io.BaseRaw:
    """Return the recording, with the rate and the filters of its brain signals."""
    header, signals = _read_header(path)
    signals = [signal for signal in signals if signal.label.lower() not in _READ_APART]
    types = _types(signals)
    brain = [signal for signal in signals if types[signal.label] in formats.ELECTRODES]
    settings = {(signal.filters, signal.rate) for signal in brain}
    # MNE would give all signals the highest rate and the narrowest band of any.
    others = [x.label for x in signals if brain and (x.filters, x.rate) not in settings]
    # It resamples slower signals anew in each piece that is read, with false edges.
    preload = len({signal.rate for signal in brain}) > 1
    read = partial(mne.io.read_raw, path, exclude=others, preload=preload)
    if (times := _record_times(path))[0].size:  # the caller restores the filters
        warnings.filterwarnings("ignore", "(Omitted|Limited) .* annotation")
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
    formats.set_types(raw, types)
    if (joins := edf_joins(raw)).size:
        # Notes are timed by the clock, which ran on through the gaps.
        clock, stored = times
        notes = mne.read_annotations(path, encoding="latin1")
        ends = np.array([notes.onset, notes.onset + notes.duration])
        record = np.maximum(np.searchsorted(clock, ends, "right") - 1, 0)
        start, stop = stored[record] + np.minimum(ends - clock[record], seconds)
        marks = mne.Annotations(start, stop - start, notes.description)
        marks.append(joins, 0, "EDGE boundary")
        raw.set_annotations(marks, emit_warning=False)
    return raw


def edf_joins(raw: mne.io.BaseRaw) -> Array:
    """Return the ``raw.times`` of the gaps that MNE closed in a discontinuous EDF+."""
    path = Path(raw.filenames[0] or "") if len(raw.filenames) == 1 else Path()
    if path.suffix.lower() not in (".edf", ".bdf") or not path.is_file():
        return np.empty(0)
    clock, stored = _record_times(path)
    is_late = np.abs(np.diff(clock - stored)) > 0.5 / raw.info["sfreq"]
    times = stored[1:][is_late] - raw.first_time
    return times[(times > 0) & (times <= raw.times[-1])]


def _record_times(path: Path) -> tuple[Array, Array]:
    """Return when each record of an EDF+D file starts, by the clock and as stored."""
    header, signals = _read_header(path)
    notes = [k for k, signal in enumerate(signals) if signal.label.lower() in _NOTES]
    if header[195:197] != b"+D" or not notes:
        return np.empty(0), np.empty(0)
    width = 3 if header.startswith(b"\xff") else 2
    edges = width * np.cumsum([0, *(int(x.rate) for x in signals)])
    data = np.memmap(path, "u1", "r", _BLOCK * (len(signals) + 1))
    records = data[: len(data) // edges[-1] * edges[-1]].reshape(-1, edges[-1])
    # A record's notes begin with its time. One that was never filled follows the last.
    clock, seconds = [0.0], float(header[244:252])
    for note in records[:, edges[notes[0]] : edges[notes[0] + 1]]:
        stamp = re.match(rb"[+-]\d+\.?\d*", note.tobytes())
        clock.append(float(stamp[0]) if stamp else clock[-1] + seconds)
    return np.array(clock[1:]) - clock[1], seconds * np.arange(len(records))


def _read_header(path: Path) -> tuple[bytes, list[_Signal]]:
    header = first_bytes(path, _BLOCK).replace(b"\0", b" ")
    if not header.startswith(_VERSIONS):
        return header, []
    n_signals = int(header[252:]) if len(header) == _BLOCK else 0
    size = _BLOCK * (n_signals + 1)
    if path.stat().st_size <= size:
        raise EOFError("it ends before its first sample")
    text, fields = first_bytes(path, size)[_BLOCK:], []
    for k in _KEPT:
        start, width = n_signals * sum(_WIDTHS[:k]), _WIDTHS[k]
        cells = (text[start + j * width :][:width] for j in range(n_signals))
        fields.append([cell.strip().decode("latin-1") for cell in cells])
    return header, list(map(_Signal._make, zip(*fields, strict=True)))


def _types(signals: list[_Signal]) -> dict[str, str]:
    """Go by the labels, and then by units such as % or mmHg."""
    types = {signal.label: formats.type_of(signal.label) for signal in signals}
    unnamed = [signal for signal in signals if types[signal.label] == "eeg"]
    foreign = [s for s in unnamed if not _FIELD_UNIT.fullmatch(s.unit.strip("\0"))]
    if len(foreign) < len(unnamed):  # or else the EEG itself is in some odd unit
        types |= {signal.label: "misc" for signal in foreign}
    return types


def read_vhdr(path: Path) -> Data:
    """Return the recording, trials or average."""
    raw = mne.io.read_raw_brainvision(path)
    text = path.read_text(encoding="latin-1").partition("[Comment]")[0].lower()
    header = dict(re.findall(r"^(\w+)\s*=\s*(\w+)", text, re.MULTILINE))
    averaged = header.get("averaged") == "yes"
    length = int(header.get("segmentdatapoints", 0)) or raw.n_times
    # Segments of fixed length are pieces of one recording, and share no time zero.
    trials = header.get("segmentationtype") == "markerbased" and length < raw.n_times
    if not (averaged or trials):
        return raw
    zeros = (x["onset"] for x in raw.annotations if x["description"][:6] == "Time 0")
    n_before = round(next(zeros, 0) * raw.info["sfreq"]) % length
    segments = formats.equal_segments(raw, length, n_before)
    if not averaged:
        return as_epochs(raw, segments, path.name)
    nave = int(header.get("averagedsegments", 1))
    numbered = (x._replace(condition=str(k)) for k, x in enumerate(segments, start=1))
    return [as_evoked(raw, segment, nave) for segment in numbered]


def read_cnt(path: Path) -> mne.io.BaseRaw:
    """Return ANT's or Neuroscan's recording."""
    start = first_bytes(path)
    if not start.startswith((b"RIFF", b"RF64")):
        return _read_neuroscan(path)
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
    read = partial(mne.io.read_raw_cnt, path)
    try:
        return read()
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
            return read(data_format=width, recompute_n_samples=True)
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


def read_simple_binary(path: Path) -> Data:
    """Return the recording of EGI's .raw or .egi file, or of another named so."""
    header = first_bytes(path, _BINARY_HEADER.size).ljust(_BINARY_HEADER.size, b"\0")
    version, n_channels, n_times, n_codes = _BINARY_HEADER.unpack(header)
    if not 2 <= version <= 7:
        return mne.io.read_raw(path)
    size = _SAMPLE_BYTES.get(version, 0) * (n_channels + n_codes) * n_times
    if path.stat().st_size < _BINARY_HEADER.size + size:
        raise EOFError("it is shorter than its header says")
    return mne.io.read_raw_egi(path)


def read_mff(path: Path) -> Data:
    """Return what the folder's categories say that it holds.

    MNE's ``read_evokeds_mff`` takes a segmented file's trials for averages too, and
    puts time zero at the first sample, so that the baseline would be counted.
    """
    with suppress(ImportError):  # MNE 1.10's reader uses this without importing it
        import_module("defusedxml.ElementTree")
    raw = mne.io.read_raw_egi(path)
    categories = _parse(path / "categories.xml").findall("{*}cat")
    entries = {
        entry: category.findtext("{*}name", "")
        for category in categories
        for entry in category.iterfind("{*}segments/{*}seg")
    }
    if not entries:
        return raw
    # Times are in microseconds, or in nanoseconds in older files.
    last = max(int(entry.findtext("{*}endTime", "")) for entry in entries)
    rate = raw.info["sfreq"] / 1e6
    rate /= 1e3 if last * rate > 2 * raw.n_times else 1

    def segment(entry: Element) -> Segment:
        start, stop, zero = (round(int(entry.findtext(x, "")) * rate) for x in _TIMES)
        zero = zero if start <= zero < stop else start
        return Segment(start, stop, zero, condition=entries[entry])

    history = _parse(path / "history.xml").iterfind(".//{*}method")
    averaged = (
        any((method.text or "").lower() == "averaging" for method in history)
        or all(map(_n_averaged, entries))
        or len(entries) == len(categories)
    )
    if not averaged:
        good = [segment(entry) for entry in entries if entry.get("status") != "bad"]
        # The gaps between segments are annotated, to half a sample into the trials.
        raw.set_annotations(None)
        return as_epochs(raw, sorted(good, key=lambda s: s.start), path.name)
    evokeds = [as_evoked(raw, segment(entry), _n_averaged(entry)) for entry in entries]
    for evoked, entry in zip(evokeds, entries, strict=True):
        lists = (found.text or "" for found in entry.iterfind(_BAD_CHANNELS))
        numbers = sorted(set(map(int, " ".join(lists).split())))
        evoked.info["bads"] = [raw.ch_names[k - 1] for k in numbers]
    return evokeds


def _parse(path: Path) -> Element:
    return ElementTree.parse(path).getroot() if path.exists() else Element("absent")


def _n_averaged(entry: Element) -> int:
    return int(entry.findtext("{*}keys/{*}key[{*}keyCode='#seg']/{*}data", "0"))
