"""Read EGI's simple binary files, and .mff folders of data, trials or averages."""

import struct
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import mne

from .reading import Data, first_bytes
from .segments import Segment, as_epochs, as_evoked

_BINARY_HEADER = struct.Struct(">i18xh6xih")  # version, channels, samples, event codes
_SAMPLE_BYTES = {2: 2, 4: 4, 6: 8}  # by version; the odd ones are segmented


def is_simple_binary(path: Path) -> bool:
    """Tell EGI's file from others that end in .raw, by its version."""
    return 2 <= int.from_bytes(first_bytes(path, 4), "big") <= 7


def read_simple_binary(path: Path) -> Data:
    """Return the recording of a .raw or .egi file."""
    header = first_bytes(path, _BINARY_HEADER.size).ljust(_BINARY_HEADER.size, b"\0")
    version, n_channels, n_times, n_codes = _BINARY_HEADER.unpack(header)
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
    entries = [
        (category.findtext("{*}name", ""), entry)
        for category in categories
        for entry in category.iterfind("{*}segments/{*}seg")
    ]
    if not entries:
        return raw
    # Times are in microseconds, or in nanoseconds in older files.
    last = max(int(entry.findtext("{*}endTime", "")) for _, entry in entries)
    rate = raw.info["sfreq"] / 1e6
    rate /= 1e3 if last * rate > 2 * raw.n_times else 1

    def segment(condition: str, entry: Element) -> Segment:
        start, stop, zero = (
            round(int(entry.findtext(f"{{*}}{tag}", "")) * rate)
            for tag in ("beginTime", "endTime", "evtBegin")
        )
        return Segment(start, stop, zero if start <= zero < stop else start, condition)

    history = _parse(path / "history.xml").iterfind(".//{*}method")
    averaged = (
        any((method.text or "").lower() == "averaging" for method in history)
        or all(_n_averaged(entry) for _, entry in entries)
        or len(entries) == len(categories)
    )
    if not averaged:
        good = [segment(*pair) for pair in entries if pair[1].get("status") != "bad"]
        # The gaps between segments are annotated, to half a sample into the trials.
        raw.set_annotations(None)
        return as_epochs(raw, sorted(good, key=lambda s: s.start), path.name)
    evokeds = [as_evoked(raw, segment(*pair), _n_averaged(pair[1])) for pair in entries]
    for evoked, (_, entry) in zip(evokeds, entries, strict=True):
        evoked.info["bads"] = [raw.ch_names[k - 1] for k in _bad_channels(entry)]
    return evokeds


def _parse(path: Path) -> Element:
    return ElementTree.parse(path).getroot() if path.exists() else Element("absent")


def _n_averaged(entry: Element) -> int:
    for key in entry.iterfind("{*}keys/{*}key"):
        if key.findtext("{*}keyCode") == "#seg":
            return int(key.findtext("{*}data", "0"))
    return 0


def _bad_channels(entry: Element) -> list[int]:
    """Return the numbers, from 1, of the EEG channels that an average marks as bad."""
    lists = entry.iterfind(
        "{*}channelStatus/{*}channels[@exclusion='badChannels'][@signalBin='1']"
    )
    return sorted({int(k) for found in lists for k in (found.text or "").split()})
