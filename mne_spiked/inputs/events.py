"""Lay a window on each event of a Raw, and find the noise between the events."""

from collections import defaultdict
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.utils import logger

from ..core.atoms import Framing
from ..core.linalg import Array
from ..diagnostics import Diagnostic, announce, name_some
from . import samples, windows
from .periods import FEWEST_SAMPLES, length
from .recording import Instance, Selection
from .reference import Reference
from .transients import calm_spans, without_ringing

# In seconds beyond its window, how far an event may reach: a spike has a slow wave.
# Where events are dense, the noise has to come closer.
_MARGINS = (0.5, 0.25, 0.1)
_LEAST_SHARE = 0.25
_OUTSIDE, _NOT_ASKED = "outside the data", "not within tmin and tmax"


class Placed(NamedTuple):
    """The events that can be counted, in the order of time, and their windows.

    ``skipped`` has the sample numbers of the others, by reason, and ``covered`` the
    window of every event, counted or not.
    """

    events: Array
    windows: list[slice]
    skipped: dict[str, list[int]]
    covered: list[slice]

    def announce(self) -> None:
        """Say which events were skipped: as a warning, unless the user asked for it."""
        message = (
            f"{len(self.covered) - len(self.events)} of {len(self.covered)} events "
            f"were skipped: {self.reasons()}."
        )
        if set(self.skipped) - {_NOT_ASKED}:
            remedy = "Events must include raw.first_samp. " * (_OUTSIDE in self.skipped)
            remedy += "track.events has those that were counted."
            announce([Diagnostic(f"{message} {remedy}", "skipped_events")])
        elif self.skipped:
            logger.info(message)

    def reasons(self) -> str:
        """Say how many events were skipped for each reason, and which."""
        return "; ".join(
            f"{len(found)} {why} (sample {name_some(map(str, found))})"
            for why, found in self.skipped.items()
        )


def checked(events: Any, inst: Instance, step: Any, n_windows: Any) -> Array:
    """Return a copy of the events in the order of time, or raise for a wrong call."""
    if not isinstance(inst, mne.io.BaseRaw):
        raise ValueError(
            "events are for a Raw; Epochs and an Evoked are already cut at theirs. "
            "Pass the Raw, or count one epoch with epochs[k].estimate_n_sources()."
        )
    if step is not None or n_windows is not None:
        name = "n_windows" if step is None else "step"
        raise ValueError(
            f"events and {name} both say where the windows lie. Leave one of them out."
        )
    try:
        array = np.array(events)
    except ValueError:  # such as the pair that events_from_annotations returns
        array = np.array(None)
    if not array.size:
        raise ValueError("events is empty. Give at least one event, or leave it out.")
    if array.shape[1:] != (3,) or array.dtype.kind not in "iu":
        raise ValueError(
            "events must be an array of integers of shape (n_events, 3), as from "
            "mne.find_events(raw) or mne.events_from_annotations(raw)[0]. Its columns "
            "are the sample, with raw.first_samp included, any number, and the id."
        )
    return array[np.argsort(array[:, 0], kind="stable")].astype(np.int64)


def place(
    raw: mne.io.BaseRaw, events: Array, selection: Selection, duration: Any
) -> Placed:
    """Centre a window on each of the `checked` events that has room for one."""
    extent, whole = selection.locate(raw).window, slice(0, raw.n_times)
    half = windows.size_at_event(raw, duration, selection.fewest(raw)) // 2
    centres = (events[:, 0] - raw.first_samp).tolist()
    covered = [slice(centre - half, centre + half + 1) for centre in centres]
    is_good = windows.are_good(raw, covered, whole, selection.reject_by_annotation)
    kept: dict[tuple[int, int], int] = {}
    skipped = defaultdict(list)
    for k, (sample, _, code) in enumerate(events.tolist()):
        faults = {
            _OUTSIDE: not 0 <= centres[k] < raw.n_times,
            _NOT_ASKED: not extent.start <= centres[k] < extent.stop,
            "too near an end of the data": not half <= centres[k] < raw.n_times - half,
            "at a bad segment or a join": not is_good[k],
            "repeated": (sample, code) in kept,
        }
        if any(faults.values()):
            skipped[next(filter(faults.get, faults))].append(sample)
        else:
            kept[sample, code] = k
    rows = list(kept.values())
    placed = Placed(events[rows], [covered[k] for k in rows], dict(skipped), covered)
    if not rows:
        raise ValueError(
            f"No event can be counted: {placed.reasons()}. The data run from sample "
            f"{raw.first_samp} to {raw.last_samp}, since events include "
            "raw.first_samp. Check the events, or use a shorter duration."
        )
    return placed


def noise_between(
    raw: mne.io.BaseRaw,
    names: list[str],
    covered: list[slice],
    reject: bool,
    frames: Framing | None,
) -> Reference:
    """Measure the noise on the good parts of a Raw that are far from any event."""
    good = samples.good_spans(raw, slice(0, raw.n_times), reject)
    good = without_ringing(good, calm_spans(raw, names, reject))[0]
    for margin in _MARGINS:
        spans = _apart(good, covered, round(margin * raw.info["sfreq"]))
        if sum(map(length, spans)) >= _LEAST_SHARE * sum(map(length, good)):
            break
    if not spans:
        raise ValueError(
            f"No part of the recording lies {margin:g} s from every event's window, so "
            "none shows the noise. Give a noise covariance."
        )
    try:
        moments = samples.live_moments(raw, names, spans, frames)[0]
    except ValueError as error:
        raise ValueError(f"In the noise between the events: {error}") from None
    return Reference("recording", moments, raw.info, raw.info["projs"])


def _apart(spans: list[slice], covered: list[slice], margin: int) -> list[slice]:
    """Return the parts of the spans that lie a margin away from all that is covered."""
    is_free = np.zeros(spans[-1].stop, bool)
    for span in spans:
        is_free[span] = True
    for part in covered:
        is_free[max(part.start - margin, 0) : max(part.stop + margin, 0)] = False
    found = []
    # Span by span, since two of them can meet at a join.
    for span in spans:
        changes = np.diff(is_free[span], prepend=False, append=False)
        ends = span.start + np.flatnonzero(changes).reshape(-1, 2)
        found += [slice(*pair) for pair in ends.tolist()]
    return [span for span in found if length(span) >= FEWEST_SAMPLES]
