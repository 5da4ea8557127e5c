"""Find the recordings of a BIDS dataset, their entities, and their sidecars.

``mne_bids.find_matching_paths`` misses 4D/BTi folders, which have no extension, and
tells run 1 from run 01. What it finds would still need most of this file, to leave out
calibration files, empty rooms and the later parts of a split recording.

mne-bids reads only one JSON file where BIDS merges them, takes the table with the most
entities for the nearest, and may take that of another acquisition or run.
"""

import codecs
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

_KEYS = {
    "subject": "sub",
    "session": "ses",
    "task": "task",
    "acquisition": "acq",
    "run": "run",
    "processing": "proc",
    "space": "space",
    "recording": "recording",
    "split": "split",
    "description": "desc",
}
#: What recordings can be chosen by.
FILTERS = (*_KEYS, "datatype", "suffix", "extension")
#: What a row shows.
ENTITIES = (
    "subject",
    "session",
    "task",
    "acquisition",
    "run",
    "processing",
    "datatype",
)
_DATATYPES = ("meg", "eeg", "ieeg")
_NAME = re.compile(r"(sub-[^_.]+(?:_[a-z]+-[^_.]+)*)_([a-z]+)((?:\.\w+)*)")
# A folder of 4D/BTi files has no extension, or .pdf.
_RAW_EXTENSIONS = (
    ".fif .ds .con .sqd .raw .pdf .bin .vhdr .edf .bdf .set .mefd .nwb .cdt"
)
_DERIVED_SUFFIXES = ("raw", "epo", "ave")
Filters = dict[str, set[str]]
_READ = ("channels.tsv", "events.tsv", "electrodes.tsv", "coordsystem.json")


def entities_of(path: Path) -> dict[str, str]:
    """Return the entities of a file that is named and placed as BIDS asks, or none."""
    for part in (path, path.parent):  # some formats are folders
        name, folder = _NAME.fullmatch(part.name), part.parent
        if name and folder.name in _DATATYPES:
            pairs = dict(pair.split("-", 1) for pair in name[1].split("_"))
            found = {long: pairs[key] for long, key in _KEYS.items() if key in pairs}
            above = folder.parents[1 if "ses" in pairs else 0 :]
            if above and above[0].name == f"sub-{pairs['sub']}":
                kind = {
                    "datatype": folder.name,
                    "suffix": name[2],
                    "extension": name[3],
                }
                return found | kind
    return {}


def recording_of(path: Path) -> Path | None:
    """Return the raw recording that a file is or lies in, if BIDS describes one."""
    entities = entities_of(path)
    if not entities or entities["suffix"] != entities["datatype"]:
        return None
    return (
        path
        if _NAME.fullmatch(path.name) and path.parent.name in _DATATYPES
        else path.parent
    )


def on_disk(path: Path) -> Path:
    """Return the first part of a split recording, or the folder of a 4D/BTi one."""
    start, _, end = path.name.rpartition("_")
    names = (f"{start}_split-01_{end}", f"{start}_split-1_{end}")
    options = (path, *map(path.with_name, (*names, path.name.removesuffix(".pdf"))))
    return next((option for option in options if option.exists()), path)


def root_of(recording: Path) -> Path:
    """Return the folder of the dataset that a recording lies in."""
    return recording.parents[3 if "_ses-" in recording.name else 2]


def checked_filters(entities: Mapping[str, Any] | None) -> Filters:
    """Return the labels that each entity may have."""
    if not isinstance(entities, Mapping | None):
        raise TypeError(
            f'entities must be a dict such as {{"task": "rest"}}, not {entities!r}.'
        )
    filters = {}
    for name, wanted in (entities or {}).items():
        if name not in FILTERS:
            raise ValueError(f"Unknown entity {name!r}. Use {', '.join(FILTERS)}.")
        if wanted is not None:
            many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
            filters[name] = {_label(name, x) for x in (wanted if many else [wanted])}
    return filters


def matches(path: Path, filters: Filters) -> bool:
    """Tell whether a file has one of the wanted labels for each entity."""
    entities = entities_of(path)
    return all(
        name in entities and _label(name, entities[name]) in labels
        for name, labels in filters.items()
    )


def is_dataset(folder: Path) -> bool:
    """Tell a dataset's root, or a subject's, session's or datatype's folder in one."""
    return folder.is_dir() and bool(
        (folder / "dataset_description.json").exists() or _data_folders(folder)
    )


def find_recordings(folder: Path, filters: Filters) -> list[Path]:
    """Return each recording under a folder once. Empty rooms must be asked for."""
    rooms_wanted = "emptyroom" in filters.get("subject", ()) or (
        "noise" in filters.get("task", ()) or "sub-emptyroom" in folder.parts
    )
    return [
        path
        for data_folder in _data_folders(folder)
        for path in sorted(data_folder.iterdir())
        if _is_recording(path, rooms_wanted) and matches(path, filters)
    ]


def _data_folders(folder: Path) -> list[Path]:
    candidates = [folder]
    for pattern in ("sub-*", "ses-*", "*eg"):
        candidates += [found for parent in candidates for found in parent.glob(pattern)]
    return sorted(
        found
        for found in candidates
        if found.name in _DATATYPES
        and found.is_dir()
        and found.parent.name.startswith(("sub-", "ses-"))
    )


def _is_recording(path: Path, rooms_wanted: bool) -> bool:
    entities = entities_of(path)
    if not entities:
        return False
    suffix, extension = entities["suffix"], entities["extension"].lower()
    if suffix == entities["datatype"]:
        readable = extension in _RAW_EXTENSIONS.split() or (path / "config").exists()
    else:
        readable = suffix in _DERIVED_SUFFIXES and extension in (".fif", ".fif.gz")
    is_room = entities["subject"] == "emptyroom" or (
        entities.get("task") == "noise" and entities["datatype"] == "meg"
    )
    return (
        readable
        and (rooms_wanted or not is_room)
        and entities.get("acquisition") not in ("calibration", "crosstalk")
        and _label("split", entities.get("split", 1)) == "1"
    )


def _label(name: str, value: Any) -> str:
    """Spell a label one way: "sub-01" is "01", and run "01" is run 1."""
    label = str(value).removeprefix(f"{_KEYS.get(name)}-")
    return label.lstrip("0") if name in ("run", "split") else label


def applicable_sidecars(recording: Path, ending: str) -> list[Path]:
    """Return the sidecars that end so, from the dataset's top down to the nearest."""
    own = _pairs(recording)
    depth = recording.parents.index(root_of(recording))
    found = []
    for folder in recording.parents[depth::-1]:
        named = (
            path
            for path in folder.glob(f"*{ending}")
            if path.name.rpartition("_")[2] == ending and _pairs(path) <= own
        )
        found += sorted(named, key=lambda path: (len(_pairs(path)), path))
    return found


def nearest_sidecar(recording: Path, ending: str) -> Path | None:
    """Return the one table that applies. Tables are not merged."""
    return next(reversed(applicable_sidecars(recording, ending)), None)


def sidecar_keys(recording: Path, suffix: str) -> dict[str, Any]:
    """Return the keys of all JSON sidecars, of which the nearer overrule the others."""
    merged: dict[str, Any] = {}
    for path in applicable_sidecars(recording, f"{suffix}.json"):
        merged |= read_json(path)
    return merged


def sidecars_of(path: Path) -> list[Path]:
    """Return every sidecar that bears on how a file is read."""
    if (recording := recording_of(path)) is None:
        return []
    endings = (*_READ, f"{recording.parent.name}.json")
    return [
        found for ending in endings for found in applicable_sidecars(recording, ending)
    ]


def read_json(path: Path) -> dict[str, Any]:
    """Return a JSON sidecar's keys."""
    try:
        return dict(json.loads(_text(path)))
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"{path.name} is not a JSON object ({error}). Check the dataset with the "
            "BIDS validator."
        ) from None


def read_table(path: Path) -> list[dict[str, str]]:
    """Return a TSV sidecar's rows, by the names of its columns."""
    header, *rows = [
        [cell.strip().strip('"') for cell in line.split("\t")]
        for line in _text(path).splitlines()
        if line.strip()
    ] or [[]]
    return [dict(zip(header, row, strict=False)) for row in rows]


def _text(path: Path) -> str:
    data = path.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:  # as a spreadsheet saves µV
        return data.decode("latin-1")


def _pairs(path: Path) -> set[str]:
    """Return a name's entities. Electrodes have a space, which recordings lack."""
    return {pair for pair in path.name.split("_")[:-1] if not pair.startswith("space-")}
