"""Work out which samples are the window, which are quiet, and which are bad.

Nothing else in the package reads time stamps or ``inst.baseline`` for that purpose.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np

from ..io.formats.eeg import edf_joins
from ..linalg import Array
from .moments import Baseline

FEWEST_SAMPLES = 4
# What single precision leaves of a subtracted mean, in standard deviations.
_ROUNDING = 1e-4
# In seconds. A response can rise for this long before the window that holds its peak.
_RISE = 0.05
Instance: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked
# In seconds. A window of a Raw up to the first length is one event, and is read as an
# Evoked would be, with the second on each side of it.
_BRIEF, _REACH = 0.5, 1.0
# A join as MNE, EEGLAB, ERPLAB, GDF, BrainVision and ANT name it. A file that was
# exported to BrainVision keeps the others' names as comments.
_JOIN = re.compile(
    r"(comment/)?(edge|bad.boundary|(boundary|-99|32766)$|"
    r"new segment|dc correction|impedance)",
    re.IGNORECASE,
)
_JOINS_IN_FILES: dict[Any, Array] = {}


class Periods(NamedTuple):
    """The parts of a trial, as slices of its samples."""

    window: slice
    #: What shows the noise. It never overlaps the window, and may be empty.
    quiet: slice = slice(0, 0)
    #: What the data were baseline-corrected by. It may lie beyond their ends.
    baseline: slice | None = None
    #: The first sample that may hold the response.
    onset: int = 0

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


def shared(one: slice, other: slice) -> slice:
    """Return the samples that two slices have in common."""
    start = max(one.start, other.start)
    return slice(start, max(min(one.stop, other.stop), start))


def check_limits(meaning: str, lowest: float, **limits: Any) -> None:
    """Refuse arguments that are neither None nor a number from ``lowest`` up."""
    for name, value in limits.items():
        if not (value is None or (isinstance(value, Real) and float(value) >= lowest)):
            raise ValueError(f"{name} must be {meaning} or None, not {value!r}.")


def _window(inst: Instance, tmin: Any, tmax: Any, fewest: int) -> slice:
    """Return the samples from ``tmin`` to ``tmax``, both included, as MNE crops."""
    # A Raw computes all its times whenever it is asked for one.
    is_raw, sfreq = isinstance(inst, mne.io.BaseRaw), inst.info["sfreq"]
    first, n_times = (0.0, inst.n_times) if is_raw else (inst.times[0], len(inst.times))
    check_limits("a time in seconds", -np.inf, tmin=tmin, tmax=tmax)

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


def _of_trial(
    inst: Instance, part: slice, asked: "Selection", needs_noise: bool
) -> Periods:
    """Return the periods of an Evoked or of each epoch.

    The quiet part ends where the baseline ends. If it has to serve as the noise, the
    window starts there by default, or ends where a baseline at the end starts. Only
    then, and only without a baseline, does time zero stand in for the baseline's end.
    """
    times, sfreq, tmin, tmax = inst.times, inst.info["sfreq"], asked.tmin, asked.tmax
    baseline, onset = _baseline(inst)
    # To subtract the mean of the whole epoch says nothing of what is quiet.
    if baseline is None or (baseline.start <= 0 and baseline.stop >= len(times)):
        onset = int(np.sum(times < -0.5 / sfreq))
        if not needs_noise:
            onset = in_stretch(part, sfreq).onset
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
    onset = max(int(part.start) - round(_RISE * sfreq), 0)
    return Periods(part, slice(0, onset * (onset >= FEWEST_SAMPLES)), None, onset)


def _baseline(inst: mne.BaseEpochs | mne.Evoked) -> tuple[slice | None, int]:
    """Return the baseline's samples, and the sample at which it ends."""
    if inst.baseline is None:
        return None, 0
    first, last = ((t - inst.times[0]) * inst.info["sfreq"] for t in inst.baseline)
    start, n_steps = int(np.ceil(first - 1e-3)), int(last - first + 1e-3)
    baseline = slice(start, max(int(np.floor(last + 1e-3)), start) + 1)
    if isinstance(inst, mne.Evoked) or (inst.preload and len(inst)):
        trial = inst.data if isinstance(inst, mne.Evoked) else inst[0].get_data()[0]
        baseline = _where_mean_vanishes(trial.real, baseline) or baseline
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


class Selection(NamedTuple):
    """Which samples the user asked for, as in `estimate_n_sources`.

    Dipoles are fitted to the samples themselves, and need only one of them.
    """

    tmin: float | None = None
    tmax: float | None = None
    average: bool = False
    reject_by_annotation: bool = True
    for_dipoles: bool = False
    fmin: float | None = None
    fmax: float | None = None
    at_events: bool = False

    @property
    def has_band(self) -> bool:
        """Whether only some frequencies were asked for."""
        return self.fmin is not None or self.fmax is not None

    def fewest(self, inst: Instance) -> int:
        """Return how many samples a window needs."""
        is_pooled = isinstance(inst, mne.BaseEpochs) and not self.average
        return 1 if self.for_dipoles and not is_pooled else FEWEST_SAMPLES

    def locate(self, inst: Instance, *, needs_noise: bool = False) -> Periods:
        """Return the window and the quiet part; a Raw has only the first."""
        part = _window(inst, self.tmin, self.tmax, self.fewest(inst))
        if isinstance(inst, mne.io.BaseRaw):
            return Periods(part)
        # Trials that are averaged show the noise themselves.
        if isinstance(inst, mne.BaseEpochs) and self.average and len(inst.events) > 1:
            needs_noise = False
        return _of_trial(inst, part, self, needs_noise)


def check_instance(inst: Any) -> None:
    """Refuse data that are not a Raw, Epochs or Evoked."""
    if not isinstance(inst, Instance):
        raise TypeError(
            f"The data must be a Raw, Epochs or Evoked, not {type(inst).__name__}. "
            "Read a file with mne.io.read_raw(), take one Evoked from a list, or wrap "
            "an array in mne.io.RawArray."
        )


def is_brief(raw: mne.io.BaseRaw, part: slice) -> bool:
    """Say whether a window is so short that it holds one event."""
    return bool(length(part) <= round(_BRIEF * raw.info["sfreq"]) + 1)


def surroundings(raw: mne.io.BaseRaw, part: slice, reject: bool) -> slice | None:
    """Return the good stretch around a brief window; None for any other window."""
    reach = round(_REACH * raw.info["sfreq"])
    if not is_brief(raw, part):
        return None
    wide = slice(max(part.start - reach, 0), min(part.stop + reach, raw.n_times))
    spans = good_spans(raw, wide, reject)
    return next((span for span in spans if shared(part, span) == part), None)


def pass_band(info: mne.Info) -> tuple[float, float]:
    """Return the filters' pass band, in cycles a sample."""
    high = min((info["lowpass"] or np.inf) / info["sfreq"], 0.5)
    low = (info["highpass"] or 0.0) / info["sfreq"]
    return (low, high) if 0 <= low < high else (0.0, 0.5)


def _unmarked_joins(raw: mne.io.BaseRaw) -> Array:
    """Return the times at which MNE closed the gaps of a discontinuous EDF+ file."""
    # The file may be gone or replaced. It is read once, since every window asks.
    with suppress(OSError, EOFError, ValueError):
        files = tuple((x, Path(x).stat().st_mtime_ns) for x in raw.filenames if x)
        key = files, raw.first_samp, raw.n_times, raw.info["sfreq"]
        if (joins := _JOINS_IN_FILES.get(key)) is None:
            joins = _JOINS_IN_FILES[key] = edf_joins(raw)
        return joins
    return np.zeros(0)


def good_spans(inst: Instance, samples: slice, reject: bool) -> list[slice]:
    """Split a Raw's samples at its joins and, if ``reject``, at bad segments."""
    if not isinstance(inst, mne.io.BaseRaw):
        return [samples]
    marks, sfreq = inst.annotations, inst.info["sfreq"]
    cuts = [(round(time * sfreq),) * 2 for time in _unmarked_joins(inst)]
    rows = marks.onset - inst.first_time, marks.duration, marks.description
    for onset, duration, description in zip(*rows, strict=True):
        start, stop = round(onset * sfreq), round((onset + duration) * sfreq)
        if reject and description.lower().startswith("bad"):
            cuts.append((start, stop))
        elif description.lower().startswith("bad_acq_skip"):
            cuts += [(start, start), (stop, stop)]
        elif _JOIN.match(description):
            # EEGLAB's duration is that of the data which were cut out.
            cuts.append((start, start))
    return without_stretches(samples, sorted(cuts))


def without_stretches(samples: slice, cuts: Iterable[Sequence[int]]) -> list[slice]:
    """Return what some stretches, in order, leave of the samples."""
    spans, position = [], samples.start
    for start, stop in [*cuts, (samples.stop, samples.stop)]:
        if min(start, samples.stop) - position >= FEWEST_SAMPLES:
            spans.append(slice(position, min(start, samples.stop)))
        position = max(position, stop)
    return spans
