"""Lay the windows of a track over a recording: moving ones, or one on each event."""

import bisect
import itertools
from collections import defaultdict
from numbers import Integral, Real
from typing import Any

import mne
import numpy as np
from mne.utils import logger

from ..diagnostics import Diagnostic, announce, name_some
from ..linalg import Array
from . import periods, samples
from .atoms import Framing
from .periods import FEWEST_SAMPLES, Instance, Selection, good_spans, length
from .reference import Reference
from .ringing import calm_spans, without_ringing

# A window's length and spacing in seconds: the paper's for a Raw, and for a response
# about the width of one peak.
_CONTINUOUS, _RESPONSE = (2.0, 0.6), (0.05, 0.01)
# A test needs a bulk beside the sources, so at low sampling rates the window grows.
_FEWEST_BY_DEFAULT = 8
# In seconds beyond its window, how far an event may reach: a spike has a slow wave.
# Where events are dense, the noise has to come closer.
_MARGINS = (0.5, 0.25, 0.1)
_LEAST_SHARE = 0.25
_OUTSIDE, _NOT_ASKED = "outside the data", "not within tmin and tmax"


def tracked_extent(inst: Instance, selection: Selection, *, has_noise: bool) -> slice:
    """Return the samples to track, less a baseline that has to serve as the noise."""
    asked = selection.locate(inst).window
    whole = selection._replace(tmin=None, tmax=None)
    onset = whole.locate(inst, needs_noise=not has_noise).window.start
    if onset and asked.stop - onset < FEWEST_SAMPLES:
        raise ValueError(
            "Without noise_cov, the baseline, or else the part before time zero, is "
            "the noise and cannot be tracked itself. Give a noise covariance, or a "
            "later tmax."
        )
    return slice(max(asked.start, onset), asked.stop)


def moving_windows(
    inst: Instance, extent: slice, duration: Any, step: Any, n_windows: Any
) -> list[slice]:
    """Return the windows that the user asked for, as samples within ``extent``."""
    n_times, fewest = length(extent), FEWEST_SAMPLES
    if n_windows is None:
        sfreq = inst.info["sfreq"]
        usual = _CONTINUOUS if isinstance(inst, mne.io.BaseRaw) else _RESPONSE
        size = _size(inst, n_times, duration, usual[0], fewest)
        hop = _samples(max(usual[1], 1 / sfreq) if step is None else step, sfreq)
        if not 1 <= hop < np.inf:
            raise ValueError(f"step must be at least {1 / sfreq:g} s, not {step!r}.")
        starts = np.round(np.arange(0, n_times - size + 0.5, hop)).astype(int)
    elif isinstance(n_windows, Integral) and 0 < int(n_windows) <= n_times / fewest:
        size = n_times // int(n_windows)
        starts = np.arange(int(n_windows)) * size
    else:
        raise ValueError(
            f"n_windows must be an integer from 1 to {n_times // fewest} for these "
            f"data, not {n_windows!r}."
        )
    return [slice(start, start + size) for start in (extent.start + starts).tolist()]


def good_windows(
    inst: Instance, windows: list[slice], extent: slice, reject_by_annotation: bool
) -> list[slice]:
    """Return the windows that touch no bad segment and no join."""
    is_good = _are_good(inst, windows, extent, reject_by_annotation)
    if not any(is_good):
        raise ValueError(
            "Every window touches a bad segment or a join. Use shorter windows, or "
            "reject_by_annotation=False."
        )
    return list(itertools.compress(windows, is_good))


def _are_good(
    inst: Instance, windows: list[slice], extent: slice, reject_by_annotation: bool
) -> list[bool]:
    """Say of each window whether it lies within one good span of ``extent``."""
    spans = good_spans(inst, extent, reject_by_annotation)
    firsts = [span.start for span in spans]
    return [
        (k := bisect.bisect_right(firsts, window.start)) > 0
        and window.stop <= spans[k - 1].stop
        for window in windows
    ]


def selection_of(inst: Instance, selection: Selection, window: slice) -> Selection:
    """Return the selection that a user would make to count one window."""
    tmin, tmax = (time_of(inst, k) for k in (window.start, window.stop - 1))
    return selection._replace(tmin=tmin, tmax=tmax)


def time_of(inst: Instance, sample: int) -> float:
    """Return ``inst.times[sample]``, without making a long Raw build all its times."""
    first = 0.0 if isinstance(inst, mne.io.BaseRaw) else inst.times[0]
    return float(first + sample / inst.info["sfreq"])


def _size(
    inst: Instance, n_times: int, duration: Any, usual: float, fewest: int
) -> int:
    sfreq = inst.info["sfreq"]
    if duration is None:
        duration = max(usual, _FEWEST_BY_DEFAULT / sfreq)
    if not fewest <= (length := _samples(duration, sfreq)) <= n_times:
        raise ValueError(
            f"duration must lie between {fewest / sfreq:g} s and the data's "
            f"length, {n_times / sfreq:g} s, not {duration!r}."
        )
    return round(length)


def _samples(seconds: Any, sfreq: float) -> float:
    # Rounding forgives a whole number of samples that was written in seconds.
    return round(float(seconds) * sfreq, 9) if isinstance(seconds, Real) else np.nan


def checked_events(events: Any, inst: Instance, step: Any, n_windows: Any) -> Array:
    """Return a copy of the events in the order of time, or raise for a wrong call."""
    if isinstance(inst, mne.Evoked):
        raise ValueError(
            "events are for a Raw or Epochs. An Evoked has no single ones."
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


def place_events(
    raw: mne.io.BaseRaw, events: Array, selection: Selection, duration: Any
) -> tuple[list[int], list[slice]]:
    """Return the `checked_events` that can be counted, and the windows of them all.

    The others are announced: by a warning, unless the user asked for that.
    """
    extent, whole = selection.locate(raw).window, slice(0, raw.n_times)
    half = _size(raw, raw.n_times, duration, _RESPONSE[0], selection.fewest(raw)) // 2
    centres = (events[:, 0] - raw.first_samp).tolist()
    covered = [slice(centre - half, centre + half + 1) for centre in centres]
    is_good = _are_good(raw, covered, whole, selection.reject_by_annotation)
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
    reasons = "; ".join(
        f"{len(found)} {why} (sample {name_some(map(str, found))})"
        for why, found in skipped.items()
    )
    if not kept:
        raise ValueError(
            f"No event can be counted: {reasons}. The data run from sample "
            f"{raw.first_samp} to {raw.last_samp}, since events include "
            "raw.first_samp. Check the events, or use a shorter duration."
        )
    said = f"{len(events) - len(kept)} of {len(events)} events were skipped: {reasons}."
    if set(skipped) - {_NOT_ASKED}:
        remedy = "Events must include raw.first_samp. " * (_OUTSIDE in skipped)
        remedy += "track.events has those that were counted."
        announce([Diagnostic(f"{said} {remedy}", "skipped_events")])
    elif skipped:
        logger.info(said)
    return list(kept.values()), covered


def place_in_epochs(
    epochs: mne.BaseEpochs, events: Array, selection: Selection, duration: Any
) -> tuple[Array, slice]:
    """Return the indices of the epochs that have those events, and their window."""
    if len(unknown := np.setdiff1d(events[:, 0], epochs.events[:, 0])) == len(events):
        raise ValueError("No epoch has any of these events. Give events=epochs.events.")
    if len(unknown):
        said = (
            f"{len(unknown)} of {len(events)} events were skipped, as they have no "
            f"epoch (sample {name_some(map(str, unknown))}). See epochs.drop_log."
        )
        announce([Diagnostic(said, "skipped_events")])
    if selection.tmin is None and selection.tmax is None:
        n_times, fewest = len(epochs.times), selection.fewest(epochs)
        half = _size(epochs, n_times, duration, _RESPONSE[0], fewest) // 2
        reach = half / epochs.info["sfreq"]
        selection = selection._replace(tmin=-reach, tmax=reach)
    elif duration is not None:
        raise ValueError("Give each epoch's window by duration, or by tmin and tmax.")
    is_chosen = np.isin(epochs.events[:, 0], events[:, 0])
    return np.flatnonzero(is_chosen), selection.locate(epochs).window


def noise_between(
    raw: mne.io.BaseRaw,
    names: list[str],
    covered: list[slice],
    reject: bool,
    frames: Framing | None,
) -> Reference:
    """Measure the noise on the good parts of a Raw that are far from any event."""
    good = good_spans(raw, slice(0, raw.n_times), reject)
    good = without_ringing(good, calm_spans(raw, names, reject))[0]
    for margin in _MARGINS:
        reach = round(margin * raw.info["sfreq"])
        cuts = sorted((part.start - reach, part.stop + reach) for part in covered)
        spans = [x for span in good for x in periods.without_stretches(span, cuts)]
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
