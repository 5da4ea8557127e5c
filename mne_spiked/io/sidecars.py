"""Add to a file's content what its BIDS dataset says about it.

``mne_bids.read_raw_bids`` would open the file anew, as one long recording and with the
reader's defaults. It cannot open FIL's files, and follows inheritance only in part.
"""

import warnings
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..diagnostics import name_some
from .bids import (
    applicable_sidecars,
    nearest_sidecar,
    read_json,
    read_table,
    recording_of,
    sidecar_keys,
    sidecars_of,
)
from .formats.reading import (
    Data,
    RefusalError,
    Segment,
    as_epochs,
    equal_segments,
    instances,
    mark_unknown,
    set_types,
    warn,
)

_INSTALL = "Run: pip install 'mne-spiked[bids]'"
_COUNTED = ("mag", "grad", "eeg", "seeg", "ecog", "dbs")
_SIDE_SIGNALS = "MISC REF AUDIO PD PPG GSR TEMP SYSCLOCK ADC DAC FITERR EYEGAZE PUPIL"
_TYPES = {
    **{kind: kind.lower() for kind in ("EEG", "SEEG", "ECOG", "DBS")},
    **{kind: kind.lower() for kind in ("EOG", "ECG", "EMG", "RESP")},
    **dict.fromkeys((*_SIDE_SIGNALS.split(), "OTHER"), "misc"),
    "HEOG": "eog",
    "VEOG": "eog",
    "TRIG": "stim",
}
_ELECTRODES = ("eeg", "seeg", "ecog", "dbs")
_PREFIXES = {"meg": "MEG", "eeg": "EEG", "ieeg": "iEEG"}
# The ears and the nose define these, so mne-bids can turn them into head coordinates.
# It passes others, such as ACPC or a template's, for head coordinates as they are.
_HEAD_SYSTEMS = (
    "CapTrak ElektaNeuromag ChietiItab CTF 4DBti KitYokogawa EEGLAB EEGLAB-HJ"
)
_OPTIONS = {
    ".fif": {"allow_maxshield": "yes"},
    ".edf": {"encoding": "latin1"},
    ".bdf": {"encoding": "latin1"},
}
_NOT_OPENED = (".bin", ".raw")  # by mne-bids
# These have no trials of their own, so the sidecar says how long they are.
_END_TO_END = (".edf", ".bdf", ".vhdr")


def require_mne_bids() -> None:
    """Raise unless mne-bids is installed."""
    if find_spec("mne_bids") is None:
        raise ImportError(f"Reading a BIDS dataset needs mne-bids. {_INSTALL}")


def apply_sidecars(path: Path, content: Data) -> Data:
    """Return the content with the dataset's channels, positions and bad segments."""
    recording = recording_of(path)
    if recording is None:
        return content
    # Epochs or averages in a FIF file are a derivative, saved with its bad channels.
    if recording.suffix == ".fif" and not isinstance(content, mne.io.BaseRaw):
        return content
    tables = [x for x in sidecars_of(path) if x.suffix == ".tsv"]
    if tables and find_spec("mne_bids") is None:
        warn(
            f"{recording.name} lies in a BIDS dataset, whose sidecars were ignored for "
            f"lack of mne-bids. They may mark bad channels and segments. {_INSTALL}"
        )
        return content
    if table := nearest_sidecar(recording, "channels.tsv"):
        _apply_channels(table, content)
    _apply_electrodes(recording, content)
    return _apply_events(recording, content)


def _apply_channels(table: Path, content: Data) -> None:
    """Change the content in place. A shared table may list channels that it lacks."""
    if not (rows := {row.get("name", ""): row for row in read_table(table)}):
        return
    for inst in instances(content):
        own = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
        _check_names(table, own, set(rows))
        listed = {name: rows[name] for name in own if name in rows}
        stated = {n: row["type"].upper() for n, row in listed.items() if "type" in row}
        types = {name: _type(kind, own[name]) for name, kind in stated.items()}
        if odd := [name for name in types if not types[name] and own[name] in _COUNTED]:
            warn(
                f"{table.name} gives {name_some(odd)} a type that BIDS does not know, "
                "so they were left out. Correct the table."
            )
        set_types(inst, {name: kind or "misc" for name, kind in types.items()})
        statuses = {n: r["status"].lower() for n, r in listed.items() if "status" in r}
        inst.info["bads"] = [
            name
            for name in own
            if statuses.get(name) == "bad"
            or (name not in statuses and name in inst.info["bads"])
        ]
        if set(statuses.values()) - {"good", "bad", "n/a", ""}:
            warn(
                f"{table.name} has a status other than good, bad or n/a. Those "
                "channels were counted as good; correct the table."
            )


def _type(stated: str, own: str) -> str | None:
    """Return MNE's type. A MEG file knows its coils better than the table does."""
    if stated.startswith("MEGREF") and own in ("mag", "grad"):
        return "ref_meg"
    return own if stated.startswith(("MEG", "HLU", "NIRS")) else _TYPES.get(stated)


def _check_names(table: Path, own: dict[str, str], listed: set[str]) -> None:
    unlisted = [name for name in own if own[name] in _COUNTED and name not in listed]
    if unlisted and (strangers := sorted(listed - set(own))):
        raise ValueError(
            f"The recording does not match its sidecars: {table.name} lists "
            f"{name_some(strangers)} but not {name_some(unlisted)}. Check the dataset "
            "with the BIDS validator."
        )
    if unlisted:
        warn(
            f"{table.name} does not list {name_some(unlisted)}, which were counted as "
            "the recording describes them. Add them to the table."
        )


def _apply_electrodes(recording: Path, content: Data) -> None:
    """Set the positions of ``electrodes.tsv``, in place."""
    datatype, info = recording.parent.name, instances(content)[0].info
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    names = [name for name in types if types[name] in _ELECTRODES]
    # A MEG file that has placed its electrodes has done so with its sensors and scalp.
    if datatype == "meg" and (_places(info, names) or recording.suffix in _NOT_OPENED):
        return
    if not names or not applicable_sidecars(recording, "electrodes.tsv"):
        return
    import mne_bids

    bids_path = mne_bids.get_bids_path_from_fname(recording, check=False)
    if recording.is_dir() and not recording.suffix:
        bids_path.update(extension=".pdf")  # mne-bids' name for a 4D/BTi folder
    found = bids_path.find_matching_sidecar("coordsystem", ".json", on_error="ignore")
    if found is None:
        return
    stated = read_json(Path(found))
    system = stated.get(f"{_PREFIXES[datatype]}CoordinateSystem")
    with warnings.catch_warnings():
        # They are about positions, which the count checks itself if it needs them.
        warnings.simplefilter("ignore")
        places = _places(_described(bids_path, recording, content), names)
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        for inst in instances(content):
            if places:
                inst.set_montage(montage, on_missing="ignore")
            if system not in _HEAD_SYSTEMS.split():
                mark_unknown(inst.info, names)
                if places:
                    with suppress(ValueError):  # unless it is a standard template's
                        mne_bids.template_to_head(inst.info, system, "ras", "m")


def _places(info: mne.Info, names: list[str]) -> dict[str, Any]:
    places = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    return {
        name: place
        for name, place in places.items()
        if name in names and np.isfinite(place).all() and place.any()
    }


def _described(bids_path: Any, recording: Path, content: Data) -> mne.Info:
    import mne_bids

    options = {
        "extra_params": dict(_OPTIONS.get(recording.suffix.lower(), {})),
        "on_ch_mismatch": "warn",
    }
    try:
        if recording.suffix != ".set" or isinstance(content, mne.io.BaseRaw):
            try:
                return mne_bids.read_raw_bids(bids_path, **options).info
            except RuntimeError as error:
                if "read_epochs_bids" not in str(error):  # the sidecar says "epoched"
                    raise
        return mne_bids.read_epochs_bids(bids_path, **options).info
    except Exception as error:
        raise ValueError(
            f"{recording.name} opens, but mne-bids cannot read it with its sidecars "
            f"({type(error).__name__}: {error}). Check the dataset with the BIDS "
            "validator."
        ) from error


def _apply_events(recording: Path, content: Data) -> Data:
    """Return the content with its bad segments marked, or without its bad trials."""
    table = nearest_sidecar(recording, "events.tsv")
    listed = _read_events(table)
    if isinstance(content, mne.io.BaseRaw):
        if table is not None:
            _annotate(content, listed, is_own=table.parent == recording.parent)
        metadata = sidecar_keys(recording, recording.parent.name)
        is_epoched = metadata.get("RecordingType") == "epoched"
        if is_epoched and recording.suffix.lower() in _END_TO_END:
            content = _cut(content, metadata.get("EpochLength"), listed, recording.name)
    elif isinstance(content, mne.BaseEpochs):
        _drop_bad_trials(content, listed[_is_bad(listed)])
    if isinstance(content, mne.BaseEpochs) and not len(content):
        raise RefusalError(f"All the trials of {recording.name} are marked as bad.")
    return content


def _read_events(table: Path | None) -> mne.Annotations:
    if table is None or not read_table(table):
        return mne.Annotations([], [], [])
    from mne_bids import events_file_to_annotation_kwargs

    try:
        found = events_file_to_annotation_kwargs(table, verbose="error")
        return mne.Annotations(found["onset"], found["duration"], found["description"])
    except Exception as error:
        raise ValueError(
            f"mne-bids cannot read {table.name} ({type(error).__name__}: {error}). "
            "Check the dataset's sidecars with the BIDS validator."
        ) from error


def _is_bad(marks: mne.Annotations) -> Any:
    return np.array([text[:3].lower() == "bad" for text in marks.description], bool)


def _annotate(raw: mne.io.BaseRaw, listed: mne.Annotations, is_own: bool) -> None:
    """Add the events to the file's marks, which tell of its joins and gaps.

    Which segments are bad is for the recording's own table to say. One that many
    recordings inherit cannot overrule the file.
    """
    marks = raw.annotations
    is_gap = np.array([text == "BAD_ACQ_SKIP" for text in marks.description], bool)
    kept = marks[~_is_bad(marks) | is_gap] if is_own else marks
    merged = listed.copy()
    merged.append(kept.onset - raw.first_time, kept.duration, kept.description)
    raw.set_annotations(merged, emit_warning=False)


def _cut(
    raw: mne.io.BaseRaw, seconds: Any, listed: mne.Annotations, name: str
) -> mne.BaseEpochs:
    """Return the trials, which start at the events if there are any."""
    sfreq = raw.info["sfreq"]
    if not isinstance(seconds, int | float) or not 1 <= seconds * sfreq <= raw.n_times:
        raise RefusalError(
            f'The sidecars of {name} call it "epoched", but give no EpochLength that '
            "fits in it. Add the length of a trial, in seconds."
        )
    length, events = round(seconds * sfreq), listed[~_is_bad(listed)]
    starts = np.round(events.onset * sfreq).astype(int)
    segments = [
        Segment(start, start + length, start, str(condition))
        for start, condition in zip(starts, events.description, strict=True)
    ]
    return as_epochs(raw, segments or equal_segments(raw, length, 0), name)


def _drop_bad_trials(epochs: mne.BaseEpochs, bad: mne.Annotations) -> None:
    """Drop the trials that a bad segment touches. Its time runs through them all."""
    sfreq, length = epochs.info["sfreq"], len(epochs.times)
    first = np.round(bad.onset * sfreq)
    last = np.maximum(np.round((bad.onset + bad.duration) * sfreq) - 1, first)
    trials = epochs.selection[:, None]
    touched = (first // length <= trials) & (trials <= last // length)
    epochs.drop(touched.any(axis=1), reason="events.tsv")
