"""Work out which samples are the window, and which are quiet.

Nothing else in the package reads time stamps or ``inst.baseline`` for that purpose.
"""

from numbers import Real
from typing import NamedTuple

import mne
import numpy as np

from ..core.linalg import Array
from ..core.moments import Baseline

FEWEST_SAMPLES = 4
# What single precision leaves of a subtracted mean, in standard deviations.
_ROUNDING = 1e-4
# In seconds. A response can rise for this long before the window that holds its peak.
_RISE = 0.05


class Periods(NamedTuple):
    """The parts of a trial, as slices of its samples.

    Attributes
    ----------
    window : slice
        What is counted.
    quiet : slice
        What shows the noise. It never overlaps the window, and may be empty.
    baseline : slice | None
        What the data were baseline-corrected by. It may lie beyond their ends.
    onset : int
        The first sample that may hold the response.
    """

    window: slice
    quiet: slice
    baseline: slice | None
    onset: int

    def kept_baseline(self) -> Baseline | None:
        """Return the baseline that the window's mean is measured from, if it has one.

        A window that holds the whole baseline is centred instead, and loses nothing: a
        sustained response shows there as a step.
        """
        part, base = self.window, self.baseline
        if base is None or (part.start <= base.start and base.stop <= part.stop):
            return None
        lag = (part.start + part.stop - base.start - base.stop) / 2
        return Baseline(length(base), lag)


def length(part: slice) -> int:
    """Return the number of samples in a slice."""
    return int(part.stop - part.start)


def window(
    first: float,
    n_times: int,
    sfreq: float,
    tmin: float | None,
    tmax: float | None,
    fewest: int = FEWEST_SAMPLES,
) -> slice:
    """Return the samples from ``tmin`` to ``tmax``, both included, as MNE crops."""
    for name, value in (("tmin", tmin), ("tmax", tmax)):
        if value is not None and not (isinstance(value, Real) and not np.isnan(value)):
            raise ValueError(
                f"{name} must be a time in seconds or None, not {value!r}."
            )

    def sample(time: float) -> int:
        return round(float(np.clip((time - first) * sfreq, -1, n_times)))

    start = 0 if tmin is None else max(sample(tmin), 0)
    stop = n_times if tmax is None else min(sample(tmax) + 1, n_times)
    if stop - start < fewest:
        held = f"{max(stop - start, 0)} samples and needs at least {fewest}"
        raise ValueError(
            f"The window from tmin={tmin} to tmax={tmax} holds "
            f"{held if fewest > 1 else 'no sample'}. The data run from "
            f"{first:g} to {first + (n_times - 1) / sfreq:g} s; choose within that."
        )
    return slice(start, stop)


def locate(
    inst: mne.BaseEpochs | mne.Evoked,
    tmin: float | None,
    tmax: float | None,
    *,
    needs_noise: bool,
    fewest: int = FEWEST_SAMPLES,
) -> Periods:
    """Return the periods of an Evoked or of each epoch.

    The quiet part ends where the baseline ends. If it has to serve as the noise, as
    ``needs_noise`` says, the window starts there by default, or ends where a
    baseline at the end starts. Only then, and only
    without a baseline, does time zero matter: it stands in for the baseline's end.
    """
    times, sfreq = inst.times, inst.info["sfreq"]
    part = window(times[0], len(times), sfreq, tmin, tmax, fewest)
    baseline, onset = _baseline(inst)
    # To subtract the mean of the whole epoch says nothing of what is quiet.
    if baseline is None or (baseline.start <= 0 and baseline.stop >= len(times)):
        onset = int(np.sum(times < -0.5 / sfreq))
        if not needs_noise:
            onset = _before_rise(part, sfreq)
    onset = int(np.clip(onset, 0, len(times)))
    has_both = min(onset, part.stop - onset) >= FEWEST_SAMPLES
    if needs_noise and tmin is None and has_both:
        part = slice(onset, part.stop)
    elif needs_noise and tmax is None and baseline is not None:
        is_late = baseline.start - part.start >= FEWEST_SAMPLES
        if is_late and baseline.start <= len(times) - FEWEST_SAMPLES <= onset:
            part = slice(part.start, baseline.start)
    quiet = slice(0, min(onset, part.start))
    if baseline is not None and onset > part.stop:
        later = slice(max(baseline.start, part.stop), onset)
        quiet = later if baseline.start >= part.stop else max(quiet, later, key=length)
    if length(quiet) < FEWEST_SAMPLES:
        quiet = slice(0, 0)
    return Periods(part, quiet, baseline, onset)


def in_stretch(part: slice, sfreq: float) -> Periods:
    """Return the periods of a stretch of a Raw: those of an Evoked with no baseline."""
    onset = _before_rise(part, sfreq)
    return Periods(part, slice(0, onset * (onset >= FEWEST_SAMPLES)), None, onset)


def _before_rise(part: slice, sfreq: float) -> int:
    """Return where the quiet part ends if no baseline says so."""
    return max(int(part.start) - round(_RISE * sfreq), 0)


def _baseline(inst: mne.BaseEpochs | mne.Evoked) -> tuple[slice | None, int]:
    """Return the baseline's samples, and the sample at which it ends."""
    if inst.baseline is None:
        return None, 0
    first, last = ((t - inst.times[0]) * inst.info["sfreq"] for t in inst.baseline)
    start, n_steps = int(np.ceil(first - 1e-3)), int(last - first + 1e-3)
    stamped = slice(start, start + n_steps + 1)
    found = None
    if isinstance(inst, mne.Evoked) or (inst.preload and len(inst)):
        trial = inst.data if isinstance(inst, mne.Evoked) else inst[0].get_data()[0]
        found = _where_mean_vanishes(trial.real, stamped)
    baseline = found or stamped
    return baseline, baseline.start + n_steps


def _where_mean_vanishes(trial: Array, stamped: slice) -> slice | None:
    """Find the baseline in the samples: ``shift_time`` leaves its times behind."""
    with np.errstate(all="ignore"):
        scaled = trial / trial.std(axis=1, keepdims=True)
    scaled = scaled[np.isfinite(scaled).all(axis=1)]
    if not len(scaled):
        return None
    sums = np.cumsum(np.c_[np.zeros(len(scaled)), scaled], axis=1)
    # The ends of a baseline need not lie on samples.
    for size in length(stamped) + np.array([0, -1, 1]):
        if not 0 < size < sums.shape[1]:
            continue
        vanishes = np.abs(sums[:, size:] - sums[:, :-size]) < _ROUNDING * size
        starts = np.flatnonzero(vanishes.mean(axis=0) > 0.5)
        # Data without noise vanish in many places, and say nothing.
        if len(starts) == 1:
            return slice(int(starts[0]), int(starts[0] + size))
    return None
