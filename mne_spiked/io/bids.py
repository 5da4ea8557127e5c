"""Find the recordings of a BIDS dataset, their entities, and their sidecars.

``mne_bids.find_matching_paths`` misses 4D/BTi folders, which have no extension, and
tells run 1 from run 01. What it finds would still need most of this file, to leave out
calibration files, empty rooms and the later parts of a split recording.

mne-bids reads only one JSON file where BIDS merges them, takes the table with the most
entities for the nearest, and may take that of another acquisition or run.
"""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..linalg import Array
from . import delimited

# The entities' names, and their keys in a file's name.
_SHOWN = {
    "subject": "sub",
    "session": "ses",
    "task": "task",
    "acquisition": "acq",
    "run": "run",
    "processing": "proc",
}
_KEYS = _SHOWN | {name: name for name in ("space", "recording", "split")}
_KEYS["description"] = "desc"
_KINDS = ("datatype", "suffix", "extension")
#: What recordings can be chosen by, and what a row shows.
FILTERS, ENTITIES = (*_KEYS, *_KINDS), (*_SHOWN, "datatype")
_DATATYPES = ("meg", "eeg", "ieeg")
_NAME = re.compile(r"(sub-[^_.]+(?:_[a-z]+-[^_.]+)*)_([a-z]+)((?:\.\w+)*)")
# A folder of 4D/BTi files has no extension, or .pdf.
_FORMATS = ".fif .ds .con .sqd .raw .pdf .bin .vhdr .edf .bdf .set .mefd .nwb .cdt"
_DERIVED_SUFFIXES = ("raw", "epo", "ave")
_NOTHING = ("", "n/a", "nan")
Filters = dict[str, set[str]]


def entities_of(path: Path) -> dict[str, str]:
    """Return the entities of a file that is named and placed as BIDS asks, or none."""
    for part in (path, path.parent):  # some formats are folders
        name, folder = _NAME.fullmatch(part.name), part.parent
        if name and folder.name in _DATATYPES:
            pairs = dict(pair.split("-", 1) for pair in name[1].split("_"))
            found = {long: pairs[key] for long, key in _KEYS.items() if key in pairs}
            above = folder.parents[1 if "ses" in pairs else 0 :]
            if above and above[0].name == f"sub-{pairs['sub']}":
                kinds = folder.name, name[2], name[3]
                return found | dict(zip(_KINDS, kinds, strict=True))
    return {}


def shown_entities(path: Path) -> dict[str, str]:
    """Return those of a file's entities that a row shows."""
    return {name: x for name, x in entities_of(path).items() if name in ENTITIES}


def recording_of(path: Path) -> Path | None:
    """Return the raw recording that a file is or lies in, if BIDS describes one."""
    entities = entities_of(path)
    if not entities or entities["suffix"] != entities["datatype"]:
        return None
    is_whole = _NAME.fullmatch(path.name) and path.parent.name in _DATATYPES
    return path if is_whole else path.parent


def root_of(recording: Path) -> Path:
    """Return the folder of the dataset that a recording lies in."""
    return recording.parents[3 if "_ses-" in recording.name else 2]


def checked_filters(entities: Mapping[str, Any] | None) -> Filters:
    """Return the labels that each entity may have."""
    if not isinstance(entities, Mapping | None):
        raise TypeError('entities must be a dict, such as {"task": "rest"}.')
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
    own = {name: _label(name, value) for name, value in entities_of(path).items()}
    return all(own.get(name) in labels for name, labels in filters.items())


def is_dataset(folder: Path) -> bool:
    """Tell a dataset's root, or a subject's, session's or datatype's folder in one."""
    return (folder / "dataset_description.json").exists() or any(_data_folders(folder))


def find_recordings(folder: Path, filters: Filters) -> list[Path]:
    """Return each recording under a folder once. Empty rooms must be asked for."""
    is_asked = "emptyroom" in filters.get("subject", ())
    is_asked |= "noise" in filters.get("task", ()) or "sub-emptyroom" in folder.parts
    paths = (path for data in _data_folders(folder) for path in sorted(data.iterdir()))
    return [x for x in paths if _is_recording(x, is_asked) and matches(x, filters)]


def _data_folders(folder: Path) -> list[Path]:
    candidates = [folder]
    for pattern in ("sub-*", "ses-*", "*eg"):
        candidates += [found for parent in candidates for found in parent.glob(pattern)]
    named = (x for x in candidates if x.name in _DATATYPES and x.is_dir())
    return sorted(x for x in named if x.parent.name.startswith(("sub-", "ses-")))


def _is_recording(path: Path, rooms_wanted: bool) -> bool:
    if not (entities := entities_of(path)):
        return False
    suffix, extension = entities["suffix"], entities["extension"].lower()
    if suffix == entities["datatype"]:
        readable = extension in _FORMATS.split() or (path / "config").exists()
    else:
        readable = suffix in _DERIVED_SUFFIXES and extension in (".fif", ".fif.gz")
    is_noise = entities.get("task") == "noise" and entities["datatype"] == "meg"
    if (is_noise or entities["subject"] == "emptyroom") and not rooms_wanted:
        return False
    is_data = entities.get("acquisition") not in ("calibration", "crosstalk")
    return readable and is_data and _label("split", entities.get("split", 1)) == "1"


def _label(name: str, value: Any) -> str:
    """Spell a label one way: "sub-01" is "01", and run "01" is run 1."""
    label = str(value).removeprefix(f"{_KEYS.get(name)}-")
    return label.lstrip("0") if name in ("run", "split") else label


def sidecars(recording: Path, ending: str) -> list[Path]:
    """Return the sidecars that end so, from the dataset's top down to the nearest."""
    own = _pairs(recording)
    depth = recording.parents.index(root_of(recording))
    found = []
    for folder in recording.parents[depth::-1]:
        named = (x for x in folder.glob(f"*{ending}") if _pairs(x) <= own)
        named = (x for x in named if x.name.rpartition("_")[2] == ending)
        found += sorted(named, key=lambda path: (len(_pairs(path)), path))
    return found


def sidecar_keys(recording: Path, *suffixes: str) -> dict[str, Any]:
    """Return the keys of all JSON sidecars, of which the nearer overrule the others."""
    paths = (p for x in suffixes for p in sidecars(recording, f"{x}.json"))
    return {key: value for path in paths for key, value in read_json(path).items()}


def read_json(path: Path) -> dict[str, Any]:
    """Return a JSON sidecar's keys."""
    try:
        return dict(json.loads(delimited.read_text(path)))
    except (ValueError, TypeError) as error:
        raise ValueError(f"Correct {path}: it is no JSON object ({error}).") from None


def read_sidecar(path: Path | None, *needed: str) -> dict[int, dict[str, str]]:
    """Return a table's rows by their lines, without the cells that say n/a."""
    rows = {} if path is None else delimited.read_table(path, needed, loose=True)[1]
    return {
        line: {name: x for name, x in row.items() if x.lower() not in _NOTHING}
        for line, row in rows.items()
    }


def numbers(path: Path | None, rows: dict[int, dict[str, str]], *names: str) -> Array:
    """Return some columns of a table's rows, with NaN for what is not there."""
    found = np.empty((len(rows), len(names)))
    for k, (line, row) in enumerate(rows.items()):
        try:
            found[k] = [delimited.number(row.get(name, "nan")) for name in names]
        except ValueError as error:
            raise ValueError(f"Correct line {line} of {path}: {error}.") from None
    return found


def _pairs(path: Path) -> set[str]:
    """Return a name's entities. Electrodes have a space, which recordings lack."""
    return {pair for pair in path.name.split("_")[:-1] if not pair.startswith("space-")}
