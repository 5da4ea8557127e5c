"""Give a recording the bad segments and the trials that its BIDS dataset states."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..formats.reading import Data, RefusalError
from ..formats.segments import Segment, as_epochs, equal_segments
from . import inheritance

# These have no trials of their own, so the sidecar says how long they are.
_END_TO_END = (".edf", ".bdf", ".vhdr")


def apply(recording: Path, content: Data) -> Data:
    """Return the content with its bad segments marked, or without its bad trials."""
    table = inheritance.nearest(recording, "events.tsv")
    listed = _read(table)
    if isinstance(content, mne.io.BaseRaw):
        if table is not None:
            _annotate(content, listed, is_own=table.parent == recording.parent)
        metadata = inheritance.metadata(recording, recording.parent.name)
        is_epoched = metadata.get("RecordingType") == "epoched"
        if is_epoched and recording.suffix.lower() in _END_TO_END:
            content = _cut(content, metadata.get("EpochLength"), listed, recording.name)
    elif isinstance(content, mne.BaseEpochs):
        _drop_bad_trials(content, listed[_is_bad(listed)])
    if isinstance(content, mne.BaseEpochs) and not len(content):
        raise RefusalError(f"All the trials of {recording.name} are marked as bad.")
    return content


def _read(table: Path | None) -> mne.Annotations:
    if table is None or not inheritance.read_table(table):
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
