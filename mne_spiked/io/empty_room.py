"""Find the empty room of a MEG recording in a BIDS dataset.

``BIDSPath.find_empty_room`` fails on BIDS URIs, lists, inherited keys and derivatives,
and misses a session's noise unless it has all of the recording's entities.
"""

import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from . import bids, recordings
from .bids import entities_of, find_recordings, root_of
from .formats import warn
from .paths import absolute

# What a room should share with the recording, the weightiest first.
_SHARED = ("processing", "description", "acquisition", "extension", "run")
_IDENTITY = ("subject", "session", "task", "acquisition", "run")
_NAME_ONE = "Name one as AssociatedEmptyRoom in its sidecar, or give the noise's file."


def find(path: Path) -> Path:
    """Return the room that a recording names, its session's, or the nearest in time."""
    if entities_of(path).get("datatype") != "meg":
        raise ValueError(
            f"{path.name} is not an MEG recording in a BIDS dataset, so it has no "
            "empty room of its own. Give the noise's file, or auto."
        )
    recording = bids.recording_of(path) or path
    for rooms in _candidates(recording):
        if rooms := [room for room in rooms if room != recording]:
            return _best(rooms, recording)
    raise ValueError(f"The dataset has no empty room for {path.name}. {_NAME_ONE}")


def _candidates(recording: Path) -> Iterator[list[Path]]:
    """Yield groups of rooms, the most fitting first.

    A derivative falls back on its raw dataset, but on processed rooms where it has any.
    """
    root = root_of(recording)
    yield _named(recording)
    yield _rooms_in(recording.parent, task="noise")
    if source := _source_dataset(root):
        original = source / recording.relative_to(root)
        originals = _versions(recording, original.parent) or [original]
        named = _named(originals[0])
        yield [x for room in filter(entities_of, named) for x in _versions(room, root)]
        yield named
        yield _rooms_in(original.parent, task="noise")
    yield _rooms_in(root / "sub-emptyroom")
    if source:
        yield _rooms_in(source / "sub-emptyroom")


def _named(recording: Path) -> list[Path]:
    """Return the room of AssociatedEmptyRoom, which may be a list, null or "n/a"."""
    keys = bids.sidecar_keys(recording, "meg", entities_of(recording)["suffix"])
    stated = keys.get("AssociatedEmptyRoom")
    listed = stated if isinstance(stated, list) else [stated]
    if not (names := [str(name) for name in listed if name and name != "n/a"]):
        return []
    if (room := _resolve_link(names[0], root_of(recording))) is None:
        raise FileNotFoundError(
            f"There is no file {names[0]}, which {recording.name} names as its "
            "AssociatedEmptyRoom. Fetch it, correct that key or the DatasetLinks of "
            "dataset_description.json, or give the noise's file."
        )
    if (n_rooms := len({re.sub(r"_split-\d+", "", name) for name in names})) > 1:
        warn(f"Of {n_rooms} associated empty rooms, the first was used.")
    return [room]


def _rooms_in(folder: Path, **wanted: str) -> list[Path]:
    filters = {"datatype": "meg", "suffix": ("meg", "raw")} | wanted
    return find_recordings(folder, bids.checked_filters(filters))


def _versions(recording: Path, folder: Path) -> list[Path]:
    """Return the continuous recordings in a folder that stem from the same one."""
    entities = entities_of(recording)
    return _rooms_in(folder, **{k: entities[k] for k in _IDENTITY if k in entities})


def _best(rooms: list[Path], recording: Path) -> Path:
    """Return the room of the nearest day; of those the most alike, then the nearest."""
    if len(rooms) == 1:
        return rooms[0]
    own, when = entities_of(recording), _time_of(recording)
    # Rooms of sub-emptyroom are filed by day, which spares opening them all.
    days = {room: _day_of(room) or _time_of(room) for room in rooms}
    if when and any(days.values()):
        apart = {r: abs(day.date() - when.date()) for r, day in days.items() if day}
        rooms = [room for room in apart if apart[room] == min(apart.values())]
    elif len({room.parent for room in rooms}) > 1:
        raise ValueError(f"{recording.name} or its rooms have no date. {_NAME_ONE}")

    def unlikeness(room: Path) -> tuple[float, ...]:
        other, time = entities_of(room), _time_of(room)
        # A room without a label serves all; one with another label serves last.
        labels = [(other.get(k) != own.get(k)) * (1 + (k in other)) for k in _SHARED]
        return *labels, abs(time - when).total_seconds() if time and when else math.inf

    ranks = {room: unlikeness(room) for room in rooms}
    best, *equals = (room for room in rooms if ranks[room] == min(ranks.values()))
    if equals:
        warn(f"{best.name} was used, but other rooms fit equally well. {_NAME_ONE}")
    return best


def _day_of(recording: Path) -> datetime | None:
    """Return the date that a session is named after, if it is."""
    session = entities_of(recording).get("session", "")
    with suppress(ValueError):
        if len(session) == len("YYYYMMDD"):
            return datetime.strptime(session, "%Y%m%d").replace(tzinfo=UTC)
    return None


def _time_of(recording: Path) -> datetime | None:
    """Return when it was recorded. Anonymising a dataset shifts ``scans.tsv`` first."""
    for table in bids.sidecars(recording, "scans.tsv")[::-1]:
        for row in bids.read_sidecar(table, "filename").values():
            if row.get("filename", "").rpartition("/")[2] == recording.name:
                with suppress(ValueError):
                    time = datetime.fromisoformat(row.get("acq_time", ""))
                    return time if time.tzinfo else time.replace(tzinfo=UTC)
    # One room that cannot be opened need not fail the recordings of other days.
    with suppress(ValueError, OSError), warnings.catch_warnings(action="ignore"):
        if time := recordings.read_info(recording)["meas_date"]:
            return time
    return _day_of(recording)


def _source_dataset(root: Path) -> Path | None:
    """Return the raw dataset that a derivative was made from, if it is on this disk."""
    above = [x.parent for x in (root, *root.parents[:2]) if x.name == "derivatives"]
    linked = _folder(_description(root, "DatasetLinks").get("raw"), root)
    sources = _description(root, "SourceDatasets")
    stated = [_folder(x.get("URL"), root) for x in sources if isinstance(x, dict)]
    options = (linked, *above, *stated, root / "sourcedata" / "raw")
    return next((x for x in options if x and bids.is_dataset(x)), None)


def _resolve_link(link: str, root: Path) -> Path | None:
    """Return the recording that a BIDS URI or a path in the dataset names, or None."""
    dataset, name = "", link.replace("\\", "/")
    if name.startswith("bids:"):
        dataset, _, name = name.removeprefix("bids:").partition(":")
    # A derivative's sidecars are often copies, which speak of the raw dataset.
    roots = [root, _source_dataset(root)]
    if dataset:
        linked = _folder(_description(root, "DatasetLinks").get(dataset), root)
        roots = [linked, *(roots[::-1] if dataset == "raw" else ())]
    for folder in filter(None, roots):
        path = absolute(folder / name.lstrip("/"))
        # It may be split, or be the folder of a 4D/BTi recording.
        start, _, end = path.name.rpartition("_")
        names = (f"{start}_split-01_{end}", f"{start}_split-1_{end}")
        options = [path, *map(path.with_name, (*names, path.name.removesuffix(".pdf")))]
        if "/" not in name:  # older datasets give the bare name
            rooms = find_recordings(folder, {"task": {"noise"}})
            options += [room for room in rooms if room.name == name]
        if found := next(filter(os.path.lexists, options), None):
            return found
    return None


def _description(root: Path, key: str) -> Any:
    path = root / "dataset_description.json"
    return (bids.read_json(path).get(key) if path.exists() else None) or {}


def _folder(link: Any, root: Path) -> Path | None:
    """Return the folder of a path or a file URI. A DOI or a web address has none."""
    if not isinstance(link, str):
        return None
    if link.startswith("file:"):
        parts = urlsplit(link)
        link = url2pathname(parts.netloc.removeprefix("localhost") + parts.path)
    return folder if (folder := absolute(root / link)).is_dir() else None
