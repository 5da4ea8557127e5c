"""Find and parse the sidecars that apply to a recording, as BIDS lets it inherit them.

mne-bids reads only one JSON file where BIDS merges them, takes the table with the most
entities for the nearest, and may take that of another acquisition or run.
"""

import codecs
import json
from pathlib import Path
from typing import Any

from . import layout

_READ = ("channels.tsv", "events.tsv", "electrodes.tsv", "coordsystem.json")


def applicable(recording: Path, ending: str) -> list[Path]:
    """Return the sidecars that end so, from the dataset's top down to the nearest."""
    own = _pairs(recording)
    depth = recording.parents.index(layout.root_of(recording))
    found = []
    for folder in recording.parents[depth::-1]:
        named = (
            path
            for path in folder.glob(f"*{ending}")
            if path.name.rpartition("_")[2] == ending and _pairs(path) <= own
        )
        found += sorted(named, key=lambda path: (len(_pairs(path)), path))
    return found


def nearest(recording: Path, ending: str) -> Path | None:
    """Return the one table that applies. Tables are not merged."""
    return next(reversed(applicable(recording, ending)), None)


def metadata(recording: Path, suffix: str) -> dict[str, Any]:
    """Return the keys of all JSON sidecars, of which the nearer overrule the others."""
    merged: dict[str, Any] = {}
    for path in applicable(recording, f"{suffix}.json"):
        merged |= read_json(path)
    return merged


def sidecars_of(path: Path) -> list[Path]:
    """Return every sidecar that bears on how a file is read."""
    if (recording := layout.recording_of(path)) is None:
        return []
    endings = (*_READ, f"{recording.parent.name}.json")
    return [found for ending in endings for found in applicable(recording, ending)]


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
