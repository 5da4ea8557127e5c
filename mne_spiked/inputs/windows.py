"""Lay the windows of a track over a recording."""

import bisect
import itertools
from numbers import Integral, Real
from typing import Any

import mne
import numpy as np

from . import samples
from .periods import FEWEST_SAMPLES
from .recording import Instance, Selection

# A window's length and spacing in seconds: the paper's for a Raw, and for a response
# about the width of one peak.
_CONTINUOUS, _RESPONSE = (2.0, 0.6), (0.05, 0.01)
# A test needs a bulk beside the sources, so at low sampling rates the window grows.
_FEWEST_BY_DEFAULT = 8


def extent(inst: Instance, selection: Selection, *, has_noise: bool) -> slice:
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


def plan(
    inst: Instance, extent: slice, duration: Any, step: Any, n_windows: Any
) -> list[slice]:
    """Return the windows that the user asked for, as samples within ``extent``."""
    n_times, fewest = extent.stop - extent.start, FEWEST_SAMPLES
    if n_windows is None:
        size, hop = _in_samples(inst, n_times, duration, step)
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


def usable(
    inst: Instance, windows: list[slice], extent: slice, reject_by_annotation: bool
) -> list[slice]:
    """Return the windows that touch no bad segment and no join."""
    if not isinstance(inst, mne.io.BaseRaw):
        return windows
    is_good = are_good(inst, windows, extent, reject_by_annotation)
    kept = list(itertools.compress(windows, is_good))
    if not kept:
        raise ValueError(
            "Every window touches a bad segment or a join. Use shorter windows, or "
            "reject_by_annotation=False."
        )
    return kept


def are_good(
    raw: mne.io.BaseRaw, windows: list[slice], extent: slice, reject_by_annotation: bool
) -> list[bool]:
    """Say of each window whether it lies within one good span of ``extent``."""
    spans = samples.good_spans(raw, extent, reject_by_annotation)
    firsts = [span.start for span in spans]
    return [
        (k := bisect.bisect_right(firsts, window.start)) > 0
        and window.stop <= spans[k - 1].stop
        for window in windows
    ]


def size_at_event(raw: mne.io.BaseRaw, duration: Any, fewest: int) -> int:
    """Return the samples of an event's window, which by default holds one peak."""
    return _size(raw, raw.n_times, duration, _RESPONSE[0], fewest)


def select(inst: Instance, selection: Selection, window: slice) -> Selection:
    """Return the selection that a user would make to count one window."""
    tmin, tmax = (time_of(inst, k) for k in (window.start, window.stop - 1))
    return selection._replace(tmin=tmin, tmax=tmax)


def time_of(inst: Instance, sample: int) -> float:
    """Return ``inst.times[sample]``, without making a long Raw build all its times."""
    first = 0.0 if isinstance(inst, mne.io.BaseRaw) else inst.times[0]
    return float(first + sample / inst.info["sfreq"])


def _in_samples(
    inst: Instance, n_times: int, duration: Any, step: Any
) -> tuple[int, float]:
    sfreq = inst.info["sfreq"]
    usual = _CONTINUOUS if isinstance(inst, mne.io.BaseRaw) else _RESPONSE
    size = _size(inst, n_times, duration, usual[0], FEWEST_SAMPLES)
    hop = _samples(max(usual[1], 1 / sfreq) if step is None else step, sfreq)
    if not 1 <= hop < np.inf:
        raise ValueError(f"step must be at least {1 / sfreq:g} s, not {step!r}.")
    return size, hop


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
