"""Read what a BIDS dataset says about a recording, through mne-bids."""

import json
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import mne

from ..formats.reading import Data
from . import layout

_INSTALL = "Run: pip install 'mne-spiked[bids]'"
# Warnings about what a count does not use.
_BESIDE_THE_POINT = (
    r"(?s).*(events\.tsv associated|participants\.tsv|scans\.tsv|Unable to map|HED "
    r"|stim_type|Line frequency|cHPI|MaxShield|Active Shielding)"
)


def require_mne_bids() -> None:
    """Raise unless mne-bids is installed."""
    if find_spec("mne_bids") is None:
        raise ImportError(f"Reading a BIDS dataset needs mne-bids. {_INSTALL}")


def apply(path: Path, content: Data) -> Data:
    """Return a file's content with the dataset's bad channels, types and events."""
    recording = layout.recording_of(path)
    tables = [found for found in layout.sidecars_of(path) if found.suffix == ".tsv"]
    # MNE's reader of FIL's .bin files takes the sidecars itself.
    if recording is None or not tables or recording.suffix == ".bin":
        return content
    # Epochs or averages in a FIF file are a derivative, saved with its bad channels.
    if recording.suffix == ".fif" and not isinstance(content, mne.io.BaseRaw):
        return content
    if find_spec("mne_bids") is None:
        _warn(
            f"{recording.name} lies in a BIDS dataset, whose bad channels, channel "
            f"types and bad segments were ignored for lack of mne-bids. {_INSTALL}"
        )
        return content
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _BESIDE_THE_POINT)
            described = _read(recording, isinstance(content, mne.io.BaseRaw))
    except Exception as error:
        raise ValueError(
            f"{recording.name} opens, but mne-bids cannot read it with its sidecars "
            f"({type(error).__name__}: {error}). Check the dataset with the BIDS "
            "validator."
        ) from error
    for table in tables:
        if table.name.endswith("channels.tsv"):
            _check_statuses(table)
    if isinstance(content, mne.io.BaseRaw):
        if isinstance(described, mne.io.BaseRaw):
            _keep_markers(content, described)
        return described
    types = dict(zip(described.ch_names, described.get_channel_types(), strict=True))
    for inst in content if isinstance(content, list) else [content]:
        inst.pick(described.ch_names).set_channel_types(types, on_unit_change="ignore")
        inst.info["bads"] = described.info["bads"]
    return content


def find_empty_room(path: Path) -> Path:
    """Return the empty room that a recording names, or else the nearest in time."""
    recording = layout.recording_of(path)
    if recording is None or recording.parent.name != "meg":
        raise ValueError(
            f"{path.name} is not an MEG recording in a BIDS dataset, so it has no "
            "empty room of its own. Give the noise's file, or auto."
        )
    bids_path = _bids_path(recording)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _BESIDE_THE_POINT)
        if named := _named_rooms(bids_path):
            if len(named) > 1:
                _warn(f"Of {len(named)} associated empty rooms, the first was used.")
            name = named[0].removeprefix("bids::").lstrip("/")
            return layout.on_disk(bids_path.root / name)
        room = bids_path.find_empty_room()
    if room is None:
        raise ValueError(
            f"The dataset has no empty room for {path.name}. Name one as "
            "AssociatedEmptyRoom in its sidecar, or give the noise's file."
        )
    return layout.on_disk(Path(room.fpath))


def _bids_path(recording: Path) -> Any:
    import mne_bids

    bids_path = mne_bids.get_bids_path_from_fname(recording, check=False)
    if recording.is_dir() and not recording.suffix:
        bids_path.update(extension=".pdf")  # mne-bids' name for a 4D/BTi folder
    return bids_path


def _read(recording: Path, continuous: bool) -> mne.io.BaseRaw | mne.BaseEpochs:
    import mne_bids

    bids_path = _bids_path(recording)
    options: dict[str, Any] = {"on_ch_mismatch": "reorder"}
    if not continuous and recording.suffix == ".set":
        return mne_bids.read_epochs_bids(bids_path, **options)
    if recording.suffix == ".fif":
        options["extra_params"] = {"allow_maxshield": "yes"}
    try:
        return mne_bids.read_raw_bids(bids_path, **options)
    except RuntimeError as error:
        if "read_epochs_bids" not in str(error):  # the sidecar says "epoched"
            raise
        return mne_bids.read_epochs_bids(bids_path, **options)


def _keep_markers(original: mne.io.BaseRaw, described: mne.io.BaseRaw) -> None:
    """Keep the file's marks of joins, which mne-bids drops for those of events.tsv.

    Which segments are bad is for the dataset to say.
    """
    marks, listed = original.annotations, set(described.annotations.description)
    lost = [
        text not in listed and not text.lower().startswith("bad")
        for text in marks.description
    ]
    onsets = marks.onset[lost] - original.first_time + described.first_time
    described.annotations.append(onsets, marks.duration[lost], marks.description[lost])


def _named_rooms(bids_path: Any) -> list[str]:
    """BIDS allows a list here, which mne-bids does not."""
    sidecar = bids_path.find_matching_sidecar("meg", ".json", on_error="ignore")
    if sidecar is None:
        return []
    named = json.loads(Path(sidecar).read_bytes()).get("AssociatedEmptyRoom", [])
    return [
        name for name in ([named] if isinstance(named, str) else named) if name != "n/a"
    ]


def _check_statuses(table: Path) -> None:
    """Warn of a status that mne-bids passes over, such as "bad " or "noisy"."""
    data = table.read_bytes().replace(b"\0", b"").lower()  # whatever the encoding
    header, *rows = (line.split(b"\t") for line in data.splitlines() or [b""])
    for k, name in enumerate(header):
        if name.strip(b'" ') == b"status":
            found = {row[k] for row in rows if len(row) > k}
            if found - {b"good", b"bad", b"n/a", b""}:
                _warn(
                    f"{table.name} has a status other than good, bad or n/a. Those "
                    "channels may have been counted as good; correct the table."
                )


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=3)
