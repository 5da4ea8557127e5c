"""Describe a window of each kind of input in one form."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np

from ..diagnostics import Diagnostic
from ..linalg import Array
from . import channels, overlap, periods
from .atoms import Framing
from .moments import Moments
from .periods import (
    FEWEST_SAMPLES,
    KINDS,
    Instance,
    Periods,
    Selection,
    check_instance,
    good_spans,
    length,
    pass_band,
    surroundings,
)
from .ringing import Ringing, calm_spans, without_ringing
from .samples import (
    covariance_matrix,
    live_moments,
    live_trials,
    raw_moments,
    read_samples,
    trial_moments,
)

# A squared mean this many times the variance is an offset. Half a sine wave has 4.3.
_ONE_SIDED = 10.0
# In seconds. A shorter piece that lies on one side of zero may be a single peak.
_LONGEST_PEAK = 0.2


@dataclass(frozen=True)
class Response:
    """One time course of fields: an average, or a brief stretch of a Raw.

    Attributes
    ----------
    all_times : array, shape (n_all_times,)
        In seconds.
    average : array, shape (n_channels, n_all_times)
        All the samples at hand, as they were recorded.
    residuals : array, shape (n_trials, n_channels, n_all_times) | None
        The trials less their average, if they differ.
    periods : Periods
        Where the window and the quiet part lie.
    quiet_is_noise : bool
        Whether the quiet part is all that shows the noise.
    info : Info
        For the filters and the sampling rate.
    """

    all_times: Array
    average: Array
    residuals: Array | None
    periods: Periods
    quiet_is_noise: bool
    info: mne.Info

    def pick(self, keep: Array) -> "Response":
        """Return the response on the channels in a mask."""
        residuals = None if self.residuals is None else self.residuals[:, keep]
        return replace(self, average=self.average[keep], residuals=residuals)

    @property
    def times(self) -> Array:
        """Those of the window."""
        return self.all_times[self.periods.window]

    @cached_property
    def data(self) -> Array:
        """The window, shape (n_channels, n_times)."""
        return self.without_offsets(self.average)[:, self.periods.window]

    @cached_property
    def trials_in_window(self) -> Array:
        """The window of the residuals, shape (n_trials, n_channels, n_times)."""
        assert self.residuals is not None
        return self.without_offsets(self.residuals)[..., self.periods.window]

    @cached_property
    def quiet(self) -> Array:
        """The finite samples of the quiet part, shape (n_channels, n_samples)."""
        samples = self.without_offsets(self.average)[:, self.periods.quiet]
        return samples[:, np.isfinite(samples).all(axis=0)]

    def without_offsets(self, samples: Array) -> Array:
        """Return the average or the trials, less any offsets that they still have."""
        if self._zero_level is None:
            return samples
        return samples - samples[..., self._zero_level].mean(axis=-1, keepdims=True)

    @cached_property
    def _zero_level(self) -> Array | None:
        """A mask of the samples whose mean is each channel's offset."""
        if self.periods.baseline is not None:
            return None
        usable = np.asarray(np.isfinite(self.average).all(axis=0))
        chosen = np.zeros(len(usable), bool)
        if self.quiet_is_noise and length(self.periods.quiet):
            chosen[self.periods.quiet] = True
        elif self._has_offsets(self.average[:, usable]):
            chosen[:] = True
            if 2 * length(self.periods.window) < len(chosen):
                chosen[self.periods.window] = False
        return chosen & usable if (chosen & usable).any() else None

    def _has_offsets(self, samples: Array) -> bool:
        is_brief = samples.shape[1] <= _LONGEST_PEAK * self.info["sfreq"]
        if is_brief or self.info["highpass"]:
            return False
        is_offset = samples.mean(axis=1) ** 2 > _ONE_SIDED * samples.var(axis=1)
        return bool(is_offset.mean() > 0.1)


@dataclass(frozen=True)
class Recording:
    """The data to count.

    Attributes
    ----------
    moments : Moments
        Those of the window or, if it is too brief to have any, of all the samples.
    support : Moments
        Those of all the samples at hand, which show lost rank best.
    nave : float
        The number of trials averaged.
    before : Moments | None
        Those of the quiet part, which holds no evoked source.
    scatter : Moments | None
        The noise of an average, from how its trials differ.
    residuals : array, shape (n_trials, n_channels, n_times) | None
        The trials less their average.
    tmin, tmax : float | None
        The times of the window's first and last samples.
    ringing : Ringing
        What was done about the transients of a Raw.
    n_before : int | None
        The samples before the response, if ``support`` is the whole of an Evoked.
    n_baseline : int
        The samples of one trial or average up to the end of its baseline.
    pieces : array of int, shape (n_trials, n_times) | None
        Where the residuals share samples, the piece of the recording that each is in.
    diagnostics : tuple of Diagnostic
        What reading showed.
    response : Response | None
        The samples themselves, if dipoles are to be fitted to one time course.
    """

    moments: Moments
    support: Moments
    nave: float = 1.0
    before: Moments | None = None
    scatter: Moments | None = None
    residuals: Array | None = None
    tmin: float | None = None
    tmax: float | None = None
    ringing: Ringing = field(default_factory=Ringing)
    n_before: int | None = None
    n_baseline: int = 0
    pieces: Array | None = None
    diagnostics: tuple[Diagnostic, ...] = ()
    response: Response | None = None

    @property
    def has_covariance(self) -> bool:
        """Whether the window has enough samples for ``moments`` to be its own."""
        return self.response is None or len(self.response.times) >= FEWEST_SAMPLES

    def pick(self, keep: Array) -> "Recording":
        """Return the recording on the channels in a mask."""
        if keep.all():
            return self
        return replace(
            self,
            moments=self.moments.pick(keep),
            support=self.support.pick(keep),
            before=self.before and self.before.pick(keep),
            scatter=self.scatter and self.scatter.pick(keep),
            residuals=None if self.residuals is None else self.residuals[:, keep],
            response=self.response and self.response.pick(keep),
        )


def kind_and_info(inst: Any, selection: Selection, info: Any) -> tuple[str, mne.Info]:
    """Return the data's kind and Info. ``info`` is the user's, for a Covariance."""
    if not isinstance(inst, mne.Covariance):
        check_instance(inst)
        if info is not None:
            raise ValueError("info is only for a data Covariance. Leave it out.")
        kind = next(name for name, cls in KINDS.items() if isinstance(inst, cls))
        return kind, inst.info
    if not isinstance(info, mne.Info):
        raise TypeError(
            "A data Covariance needs info=, such as raw.info, for its channel "
            "types and filters."
        )
    if selection.tmin is not None or selection.tmax is not None:
        raise ValueError(
            "A Covariance has no time axis. Pass tmin and tmax when computing it."
        )
    return "Covariance", channels.info_of_covariance(inst, info)


def from_covariance(cov: mne.Covariance, info: mne.Info, names: list[str]) -> Recording:
    """Describe a data covariance."""
    if not cov.nfree >= FEWEST_SAMPLES - 1:
        raise ValueError(
            f"The data covariance has nfree={cov.nfree}, so the number of samples "
            "behind it is unknown or too small. Compute it from data, with "
            "mne.compute_raw_covariance() or mne.compute_covariance()."
        )
    moments = Moments.bare(covariance_matrix(cov, names), float(cov.nfree))
    moments = replace(moments, band=pass_band(info))
    return Recording(moments, moments)


def read_recording(
    inst: Instance,
    names: list[str],
    selection: Selection,
    *,
    want_baseline: bool = False,
    frames: Framing | None = None,
    calm: list[slice] | None = None,
) -> Recording:
    """Describe a window of a Raw, Epochs or Evoked.

    With ``want_baseline``, the quiet part is set apart as noise unless the trials give
    a better one. ``calm`` has a Raw's `calm_spans`, if they are known already.
    """
    where = selection.locate(inst, needs_noise=want_baseline)
    if isinstance(inst, mne.io.BaseRaw):
        if calm is None:
            calm = calm_spans(inst, names, selection.reject_by_annotation)
        return _of_raw(
            inst, names, selection, where.window, calm, frames, want_baseline
        )

    trials, starts, of_dead = live_trials(inst, names)
    averaging = selection.average and len(trials) > 1
    use_baseline = want_baseline and not averaging and length(where.quiet) > 0
    found = overlap.sharing_notes(starts, where.window, where.quiet.stop * use_baseline)
    if isinstance(inst, mne.Evoked):
        (low, high), sfreq = pass_band(inst.info), inst.info["sfreq"]
        part, found = overlap.one_period(
            trials[0], where.window, 2 * (high - low), sfreq
        )
        where = where._replace(window=part)
        if inst.kind != "average":
            message = "A standard error has no sources. Count on the average."
            found += (Diagnostic(message, "standard_error"),)
    if len(inst.times) < FEWEST_SAMPLES:
        moments = _about_zero(trials.mean(axis=0), names, inst.info)
        data = Recording(moments, moments, _nave(inst) * len(trials))
    elif averaging:
        data = _averaged(trials, inst, names, _with_covariance(where), starts)
    else:
        # Beside another reference, the quiet part of one trial shows the noise's level.
        shows_level = len(trials) == 1 and not want_baseline
        shows_level &= bool(np.isfinite(trials[:1, :, where.quiet]).all())
        quiet = where.quiet if use_baseline or shows_level else slice(0, 0)
        used = _with_covariance(where)._replace(quiet=quiet)
        data = _pooled(trials, inst, names, used, frames, starts)
    response = None
    if selection.fewest(inst) == 1:
        average = trials.mean(axis=0)
        residuals = None if data.scatter is None else np.nan_to_num(trials - average)
        response = Response(
            inst.times, average, residuals, where, use_baseline, inst.info
        )
        _check_finite(response.data, names)
    tmin, tmax = map(float, inst.times[where.window][[0, -1]])
    found += of_dead
    return replace(data, tmin=tmin, tmax=tmax, diagnostics=found, response=response)


def _with_covariance(where: Periods) -> Periods:
    """Let all the samples stand in for a window that is too brief for a covariance."""
    is_short = length(where.window) < FEWEST_SAMPLES
    return where._replace(window=slice(None), baseline=None) if is_short else where


def _check_finite(samples: Array, names: list[str]) -> None:
    if not (is_finite := np.isfinite(samples).all(axis=1)).all():
        raise ValueError(
            f"Channel {names[is_finite.argmin()]} holds NaN or infinity in the window "
            "or the baseline. Mark the channel as bad, or drop the epoch."
        )


def _about_zero(samples: Array, names: list[str], info: mne.Info) -> Moments:
    """Return the moments of samples that are too few to be centred."""
    _check_finite(samples, names)
    n_times = samples.shape[1]
    moments = Moments.bare(samples @ samples.T / n_times, n_times)
    return replace(moments, n_samples=n_times, band=pass_band(info))


def _of_raw(
    raw: mne.io.BaseRaw,
    names: list[str],
    selection: Selection,
    part: slice,
    calm: list[slice],
    frames: Framing | None,
    want_baseline: bool,
) -> Recording:
    """Describe the good spans of a window, as far as they lie within the calm ones."""
    sfreq, reject = raw.info["sfreq"], selection.reject_by_annotation
    around = None if frames else surroundings(raw, part, reject)
    has_covariance = length(part) >= FEWEST_SAMPLES or around is None
    spans = [around or part]
    if has_covariance:
        spans = good_spans(raw, part, reject)
    spans, ringing = without_ringing(spans, calm)
    if around is None:
        moments, found = live_moments(raw, names, spans, frames)
    else:
        moments, found = raw_moments(raw, names, spans), ()
    if has_covariance:
        part = slice(spans[0].start, spans[-1].stop)
    tmin, tmax = part.start / sfreq, (part.stop - 1) / sfreq
    data = Recording(
        moments, moments, tmin=tmin, tmax=tmax, ringing=ringing, diagnostics=found
    )
    if around is None or (want_baseline and not selection.for_dipoles):
        return data

    (inner,) = without_ringing([around], calm)[0][:1]
    around = slice(min(inner.start, part.start), max(inner.stop, part.stop))
    samples = read_samples(raw, names, around)[0]
    inside = slice(part.start - around.start, part.stop - around.start)
    where = periods.in_stretch(inside, sfreq)
    if np.isfinite(samples).all():
        data = replace(data, support=raw_moments(raw, names, [around]))
        if length(where.quiet) and not want_baseline:
            quiet = slice(around.start, around.start + where.quiet.stop)
            before = raw_moments(raw, names, [quiet])
            data = replace(data, before=before if before.cov.any() else None)
    if not selection.for_dipoles:
        return data
    times = np.arange(around.start, around.stop) / sfreq
    response = Response(times, samples, None, where, False, raw.info)
    return replace(data, response=response)


def _pooled(
    trials: Array,
    inst: mne.BaseEpochs | mne.Evoked,
    names: list[str],
    where: Periods,
    frames: Framing | None,
    starts: Array | None,
) -> Recording:
    part, quiet = where.window, where.quiet
    moments = trial_moments(
        trials[..., part], inst, names, part, where.kept_baseline(), frames, starts
    )
    support, before = moments, None
    if len(trials) == 1 and np.isfinite(trials).all():
        support = trial_moments(trials, inst, names, slice(None))
    if length(quiet):
        before = trial_moments(
            trials[..., quiet], inst, names, quiet, None, frames, starts
        )
        before = before if before.cov.any() else None
    is_whole = support is not moments and isinstance(inst, mne.Evoked)
    # Without a baseline, only time zero says that nothing at the start is a response.
    onset = where.onset if where.baseline else int(np.sum(inst.times < 0))
    n_before = onset if is_whole else None
    data = Recording(moments, support, _nave(inst), before, n_before=n_before)
    has_baseline = where.baseline is not None and len(trials) == 1
    return replace(data, n_baseline=where.onset * has_baseline)


def _nave(inst: mne.BaseEpochs | mne.Evoked) -> float:
    if not isinstance(inst, mne.Evoked):
        return 1.0
    if not 0 < inst.nave < np.inf:
        raise ValueError(
            f"The Evoked has nave={inst.nave}. Set evoked.nave to the number of "
            "trials that were averaged."
        )
    return float(inst.nave)


def _averaged(
    trials: Array,
    epochs: mne.BaseEpochs,
    names: list[str],
    where: Periods,
    starts: Array | None,
) -> Recording:
    window, baseline = where.window, where.kept_baseline()
    n_trials, trials = len(trials), trials[..., window]
    with np.errstate(invalid="ignore"):
        mean = trials.mean(axis=0, keepdims=True)
    if not np.isfinite(mean).all():
        trial_moments(trials, epochs, names, window)  # names the fault
    moments = trial_moments(mean, epochs, names, window, baseline)
    residuals = trials - mean
    if baseline is None:
        residuals -= residuals.mean(axis=2, keepdims=True)
    scatter = trial_moments(residuals, epochs, names, window, baseline)
    pieces, n_distinct = overlap.pieces(starts, trials.shape[2]), float(n_trials)
    if starts is not None:
        n_distinct = overlap.n_distinct(starts, trials.shape[2])
    scatter = replace(
        scatter.scaled(1 / (n_trials - 1)),
        n_free=scatter.n_free * (n_trials - 1) / n_trials * n_distinct / n_trials,
        offset=moments.offset,
    )
    if (np.diag(scatter.cov) <= 1e-20 * np.diag(moments.cov)).all():
        # Identical trials tell nothing of the noise.
        return Recording(moments, moments, n_trials)
    support = replace(scatter, cov=scatter.cov + moments.cov / n_trials)
    return Recording(
        moments, support, n_trials, None, scatter, residuals, pieces=pieces
    )
