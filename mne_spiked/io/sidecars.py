"""Add to a file's content what its BIDS dataset says about it.

``mne_bids.read_raw_bids`` would open the file anew, as one long recording and with the
reader's defaults. It cannot open FIL's files, follows inheritance only in part, and
misses what a table marks in a quoted cell or under a capitalised heading.
"""

from collections import Counter
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..diagnostics import name_some
from . import bids, delimited, electrodes, formats
from .formats import Data, RefusalError, instances, warn

_COUNTED = ("mag", "grad", "eeg", "seeg", "ecog", "dbs")
_SAME_TYPES = "EEG SEEG ECOG DBS EOG ECG EMG RESP"
_SIDE_SIGNALS = "MISC REF AUDIO PD PPG GSR TEMP SYSCLOCK ADC DAC FITERR EYEGAZE PUPIL"
_TYPES = {
    **{kind: kind.lower() for kind in _SAME_TYPES.split()},
    **dict.fromkeys((*_SIDE_SIGNALS.split(), "OTHER"), "misc"),
    **dict.fromkeys(("HEOG", "VEOG"), "eog"),
    "TRIG": "stim",
}
# These have no trials of their own, so the sidecar says how long they are.
_END_TO_END = (".edf", ".bdf", ".vhdr")


def apply_sidecars(path: Path, content: Data) -> Data:
    """Return the content with the dataset's channels, positions and bad segments."""
    if (recording := bids.recording_of(path)) is None:
        return content
    # Epochs or averages in a FIF file are a derivative, saved with its bad channels.
    if recording.suffix == ".fif" and not isinstance(content, mne.io.BaseRaw):
        return content
    for inst in instances(content):
        for table in bids.sidecars(recording, "channels.tsv")[-1:]:  # the nearest
            _apply_channels(table, inst)
        electrodes.apply_sidecars(recording, inst.info)
    return _apply_events(recording, content)


def _apply_channels(table: Path, inst: Any) -> None:
    """Set types and bad channels. A shared table may list channels that are absent."""
    header, _ = delimited.read_table(table, ["name"], loose=True)
    rows = {x.get("name", ""): x for x in bids.read_sidecar(table, "name").values()}
    own = formats.types_of(inst)
    unlisted = [name for name in own if own[name] in _COUNTED and name not in rows]
    if unlisted and (strangers := sorted(rows.keys() - own)):
        raise ValueError(
            f"The recording does not match its sidecars: {table.name} lists "
            f"{name_some(strangers)} but not {name_some(unlisted)}. Correct the table."
        )
    listed = [name for name in own if name in rows]
    types = {n: _type(rows[n].get("type", "").upper(), own[n]) for n in listed}
    types = types if "type" in header else {}
    formats.set_types(inst, {name: kind or "misc" for name, kind in types.items()})
    statuses = dict.fromkeys(inst.info["bads"], "bad")
    if "status" in header:
        statuses |= {n: rows[n].get("status", "good").lower() for n in listed}
    inst.info["bads"] = [name for name in own if statuses.get(name) == "bad"]
    untyped = [name for name in types if not types[name] and own[name] in _COUNTED]
    unsure = [name for name in statuses if statuses[name] not in ("good", "bad")]
    for names, fault in (
        (unlisted, "does not list {}, which were counted as the file describes them"),
        (untyped, "gives {} a type that BIDS does not know, so they were left out"),
        (unsure, "gives {} a status other than good, bad or n/a, so they were counted"),
    ):
        if names:
            warn(f"{table.name} {fault.format(name_some(names))}. Correct the table.")


def _type(stated: str, own: str) -> str | None:
    """Return MNE's type. A MEG file knows its coils better than the table does."""
    if stated.startswith("MEGREF") and own in ("mag", "grad"):
        return "ref_meg"
    return own if stated.startswith(("MEG", "HLU", "NIRS")) else _TYPES.get(stated)


def _apply_events(recording: Path, content: Data) -> Data:
    """Return the content with its bad segments marked, or without its bad trials."""
    table = next(reversed(bids.sidecars(recording, "events.tsv")), None)
    listed = _read_events(table)
    if isinstance(content, mne.io.BaseRaw):
        if table is not None:
            _annotate(content, listed, is_own=table.parent == recording.parent)
        metadata = bids.sidecar_keys(recording, recording.parent.name)
        is_epoched = metadata.get("RecordingType") == "epoched"
        if is_epoched and recording.suffix.lower() in _END_TO_END:
            content = _cut(content, metadata.get("EpochLength"), listed, recording.name)
    elif isinstance(content, mne.BaseEpochs):
        _drop_bad_trials(content, listed[_is_bad(listed.description)])
    if isinstance(content, mne.BaseEpochs) and not len(content):
        raise RefusalError(f"All the trials of {recording.name} are marked as bad.")
    return content


def _read_events(table: Path | None) -> mne.Annotations:
    """Return the events, under the names that mne-bids gives them."""
    rows = bids.read_sidecar(table, "onset", "duration")
    stated = {name for row in rows.values() for name in row}
    key = next((x for x in ("trial_type", "stim_type", "value") if x in stated), "")
    rows = {line: row for line, row in rows.items() if key in row or not key}
    pairs = [(row.get(key, "n/a"), row.get("value", "na")) for row in rows.values()]
    n_values = Counter(name for name, _ in set(pairs))
    names = ["/".join(pair) if n_values[pair[0]] > 1 else pair[0] for pair in pairs]
    onsets, durations = bids.numbers(table, rows, "onset", "duration").T
    if _is_bad(names)[~(kept := np.isfinite(onsets))].any():
        warn(f"{table} has bad segments with no onset, so they were counted.")
    durations = np.nan_to_num(durations[kept])
    return mne.Annotations(onsets[kept], durations, np.array(names, str)[kept])


def _is_bad(names: Any) -> Any:
    return np.array([text[:3].lower() == "bad" for text in names], bool)


def _annotate(raw: mne.io.BaseRaw, listed: mne.Annotations, is_own: bool) -> None:
    """Add the events to the file's marks, which tell of its joins and gaps.

    Which segments are bad is for the recording's own table to say. One that many
    recordings inherit cannot overrule the file.
    """
    marks = raw.annotations
    is_gap = np.array([text == "BAD_ACQ_SKIP" for text in marks.description], bool)
    kept = marks[~_is_bad(marks.description) | is_gap] if is_own else marks
    own = mne.Annotations(kept.onset - raw.first_time, kept.duration, kept.description)
    raw.set_annotations(listed + own, emit_warning=False)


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
    length, events = round(seconds * sfreq), listed[~_is_bad(listed.description)]
    starts = np.round(events.onset * sfreq).astype(int)
    segments = [
        formats.Segment(start, start + length, start, str(condition))
        for start, condition in zip(starts, events.description, strict=True)
    ]
    segments = segments or formats.equal_segments(raw, length, 0)
    return formats.as_epochs(raw, segments, name)


def _drop_bad_trials(epochs: mne.BaseEpochs, bad: mne.Annotations) -> None:
    """Drop the trials that a bad segment touches. Its time runs through them all."""
    sfreq, length = epochs.info["sfreq"], len(epochs.times)
    first = np.round(bad.onset * sfreq)
    last = np.maximum(np.round((bad.onset + bad.duration) * sfreq) - 1, first)
    trials = epochs.selection[:, None]
    touched = (first // length <= trials) & (trials <= last // length)
    epochs.drop(touched.any(axis=1), reason="events.tsv")
