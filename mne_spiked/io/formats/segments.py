"""Recover the trials or averages of a file that MNE reads as one long recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from .reading import RefusalError


@dataclass(frozen=True)
class Segment:
    """A trial or an average, by its samples in the long recording."""

    start: int
    stop: int
    zero: int
    condition: str = "1"


def equal_segments(raw: mne.io.BaseRaw, length: int, n_before: int) -> list[Segment]:
    """Return the segments of a recording that is nothing but trials, end to end."""
    starts = range(0, raw.n_times - length + 1, length)
    return [Segment(start, start + length, start + n_before) for start in starts]


def as_epochs(
    raw: mne.io.BaseRaw, segments: Sequence[Segment], name: str
) -> mne.BaseEpochs:
    """Return the trials, over the time that all of them cover."""
    if not segments:
        raise RefusalError(f"All the trials of {name} are marked as bad.")
    n_before = min(segment.zero - segment.start for segment in segments)
    n_after = min(segment.stop - segment.zero for segment in segments)
    conditions = dict.fromkeys(segment.condition for segment in segments)
    event_id = {condition: k for k, condition in enumerate(conditions, start=1)}
    events = np.array([(s.zero, 0, event_id[s.condition]) for s in segments])
    sfreq = raw.info["sfreq"]
    return mne.Epochs(
        raw,
        events,
        event_id,
        tmin=-n_before / sfreq,
        tmax=(n_after - 1) / sfreq,
        baseline=None,
        preload=True,
        event_repeated="drop",
    )


def as_evoked(raw: mne.io.BaseRaw, segment: Segment, nave: int) -> mne.Evoked:
    """Return one average."""
    return mne.EvokedArray(
        raw.get_data(start=segment.start, stop=segment.stop),
        raw.info,
        tmin=(segment.start - segment.zero) / raw.info["sfreq"],
        comment=segment.condition,
        nave=max(nave, 1),
    )
