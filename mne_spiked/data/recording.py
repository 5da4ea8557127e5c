"""Describe a window of each kind of input in one form.

Constants, bad channels, bad segments and unused samples never change a result. Beside
the window, an Evoked and the second on each side of a brief window of a Raw are in use:
they show the rank and the noise, as far as they are finite. A field that lasts through
the window is a source, so a response is measured from its baseline, or else from its
spatial median. The rule stops where the samples hold neither: a constant stays in data
whose baseline was cropped away, and in data so brief that they may be a single peak.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np

from ..diagnostics import Diagnostic
from ..linalg import Array
from . import channels, overlap, periods, samples
from .atoms import Framing
from .electrodes import reference_electrode
from .moments import Baseline, Moments
from .periods import FEWEST_SAMPLES, Instance, Periods, Selection, length, pass_band
from .ringing import calm_spans, without_ringing
from .samples import check_finite, trial_moments

_KINDS = {"Raw": mne.io.BaseRaw, "Epochs": mne.BaseEpochs, "Evoked": mne.Evoked}
# In seconds. A shorter piece that lies on one side of zero may be a single peak.
_LONGEST_PEAK = 0.2
_MEDIAN_STEPS = 8


@dataclass(frozen=True)
class Response:
    """One time course of fields: an average, or a brief stretch of a Raw."""

    all_times: Array
    #: All the samples at hand as they were recorded, shape (n_channels, n_all_times).
    average: Array
    #: The trials less their average, if they differ.
    residuals: Array | None
    periods: Periods
    #: Whether the quiet part is all that shows the noise.
    quiet_is_noise: bool
    info: mne.Info
    #: Each channel's.
    types: Array

    def pick(self, keep: Array) -> "Response":
        """Return the response on the channels in a mask."""
        residuals = None if self.residuals is None else self.residuals[:, keep]
        average, types = self.average[keep], self.types[keep]
        return replace(self, average=average, residuals=residuals, types=types)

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
        places, weights = self._zero_level
        return samples - (samples[..., places] @ weights)[..., None]

    @cached_property
    def _zero_level(self) -> tuple[Array, Array] | None:
        """The samples whose weighted mean is each channel's offset, and the weights."""
        if self.periods.baseline is not None:
            return None
        usable = np.flatnonzero(np.isfinite(self.average).all(axis=0))
        places = np.intersect1d(usable, np.r_[self.periods.quiet])
        if self.quiet_is_noise:
            return places, np.full(len(places), 1 / len(places))
        n_peak = _LONGEST_PEAK * self.info["sfreq"]
        # The level of a shorter quiet part would be noisier than the window's own.
        if len(places) < max(len(self.times), n_peak / 2):
            places = usable
            if len(usable) <= n_peak:
                return None
        return places, _spatial_median(self.average[:, places], self.types)


def _spatial_median(fields: Array, types: Array) -> Array:
    """Return the weights of the columns whose mean is their median (Weiszfeld 1937).

    Unlike a mean, it ignores a peak. Unlike each channel's own median, it commutes with
    projectors and with a new reference.
    """
    fields = fields - fields.mean(axis=1, keepdims=True)
    for kind in np.unique(types):
        own = fields[types == kind] - fields[types == kind].mean(axis=0)
        fields[types == kind] = own / (own.std() or 1)
    weights = np.full(fields.shape[1], 1 / fields.shape[1])
    for _ in range(_MEDIAN_STEPS):
        distances = np.linalg.norm(fields - (fields @ weights)[:, None], axis=0) + 1e-6
        weights = 1 / distances / np.sum(1 / distances)
    return weights


@dataclass(frozen=True)
class Recording:
    """The data to count."""

    #: Those of the window or, if it is too brief to have any, of all the samples.
    moments: Moments
    #: Those of all the samples at hand, which show lost rank best.
    support: Moments
    nave: float = 1.0
    #: Those of the quiet part, which holds no evoked source.
    before: Moments | None = None
    #: The noise of an average, from how its trials differ.
    scatter: Moments | None = None
    #: The window of the trials less their average, (n_trials, n_channels, n_times).
    residuals: Array | None = None
    #: Where the residuals share samples, the piece of the recording that each is in.
    pieces: Array | None = None
    tmin: float | None = None
    tmax: float | None = None
    #: The samples of a Raw that were counted, and what was done about its transients.
    spans: Sequence[slice] = ()
    ringing: tuple[Diagnostic, ...] = ()
    #: The samples before the response, if ``support`` is the whole of an Evoked.
    n_before: int | None = None
    #: The samples of one trial or average up to the end of its baseline.
    n_baseline: int = 0
    diagnostics: tuple[Diagnostic, ...] = ()
    #: The samples themselves, if dipoles are to be fitted to one time course.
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
        periods.check_instance(inst)
        if info is not None:
            raise ValueError("info is only for a data Covariance. Leave it out.")
        return next(k for k, cls in _KINDS.items() if isinstance(inst, cls)), inst.info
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
    moments = Moments.bare(samples.covariance_matrix(cov, names), float(cov.nfree))
    moments = replace(moments, band=pass_band(info))
    return Recording(moments, moments)


def read_recording(
    inst: Instance,
    names: list[str],
    selection: Selection,
    frames: Framing | None = None,
    want_baseline: bool = False,
    calm: list[slice] | None = None,
) -> Recording:
    """Describe a window of a Raw, Epochs or Evoked.

    With ``want_baseline``, the quiet part is set apart as noise unless the trials give
    a better one. ``calm`` has a Raw's `calm_spans`, if they are known already.
    """
    if isinstance(inst, mne.io.BaseRaw):
        return _of_raw(inst, names, selection, frames, want_baseline, calm)
    where, info = selection.locate(inst, needs_noise=want_baseline), inst.info
    trials, starts, of_dead = samples.live_trials(inst, names)
    trials = recorded = samples.from_baseline(trials, where.baseline)
    types = channels.channel_types(info, names)
    if selection.for_dipoles and reference_electrode(trials, types, info) is not None:
        # It tells as much of a dipole as any other, and must not be dropped as flat.
        is_eeg = types[:, None] == "eeg"
        trials = trials - is_eeg * trials[:, types == "eeg"].mean(axis=1, keepdims=True)
    averaging = selection.average and len(trials) > 1
    use_baseline = want_baseline and not averaging and length(where.quiet) > 0
    found = overlap.sharing_notes(starts, where.window, where.quiet.stop * use_baseline)
    nave = float(getattr(inst, "nave", 1))
    if isinstance(inst, mne.Evoked):
        if not 0 < nave < np.inf:
            raise ValueError(
                f"The Evoked has nave={inst.nave}. Set evoked.nave to the number of "
                "trials that were averaged."
            )
        part, found = overlap.one_period(trials[0], where.window, info)
        where = where._replace(window=part)
        if inst.kind != "average":
            message = "A standard error has no sources. Count on the average."
            found += (Diagnostic(message, "standard_error"),)
    for part in [where.window, where.quiet][: 1 + use_baseline]:
        check_finite(trials[..., part], names, inst.times[part])
    used, finite = where, _finite_around(trials, where.window)
    if length(where.window) < FEWEST_SAMPLES:  # All the samples give the covariance.
        used = where._replace(window=finite, baseline=None)

    if (n_times := length(finite)) < FEWEST_SAMPLES:  # They are too few to be centred.
        mean = trials[..., finite].mean(axis=0)
        moments = Moments.bare(mean @ mean.T / n_times, n_times)
        moments = replace(moments, n_samples=n_times, band=pass_band(info))
        data = Recording(moments, moments, nave * len(trials))
    elif averaging:
        data = _averaged(trials[..., used.window], info, used.kept_baseline(), starts)
    else:
        # Beside another reference, the quiet part of one trial shows the noise's level.
        shows_level = len(trials) == 1 and not want_baseline
        if not use_baseline:
            quiet = periods.shared(where.quiet, finite)
            used = used._replace(quiet=quiet if shows_level else slice(0, 0))
        data = replace(_pooled(trials, inst, used, finite, frames, starts), nave=nave)
    response = None
    if selection.fewest(inst) == 1:
        with np.errstate(invalid="ignore"):
            average = recorded.mean(axis=0)
            residuals = None if data.scatter is None else recorded - average
        if residuals is not None:
            residuals[..., ~np.isfinite(average).all(axis=0)] = 0
        how = where, use_baseline, info, types
        response = Response(inst.times, average, residuals, *how)
    tmin, tmax = map(float, inst.times[where.window][[0, -1]])
    found += of_dead
    return replace(data, tmin=tmin, tmax=tmax, diagnostics=found, response=response)


def _finite_around(trials: Array, window: slice) -> slice:
    """Return the window, widened up to the nearest samples that are not finite."""
    faults = np.flatnonzero(~np.isfinite(trials).all(axis=(0, 1)))
    start = faults[faults < window.start].max(initial=-1) + 1
    return slice(start, faults[faults >= window.stop].min(initial=trials.shape[2]))


def _of_raw(
    raw: mne.io.BaseRaw,
    names: list[str],
    selection: Selection,
    frames: Framing | None,
    want_baseline: bool,
    calm: list[slice] | None,
) -> Recording:
    """Describe the good spans of a window, as far as they lie within the calm ones."""
    sfreq, reject = raw.info["sfreq"], selection.reject_by_annotation
    part = selection.locate(raw).window
    around = None if frames else periods.surroundings(raw, part, reject)
    if around:
        inside = slice(part.start - around.start, part.stop - around.start)
        finite = _finite_around(samples.read_samples(raw, names, around), inside)
        around = slice(around.start + finite.start, around.start + finite.stop)
    calm = calm_spans(raw, names, reject) if calm is None else calm
    # The whole recording says how far a filter rings, but the window whether it does.
    used, whole = around or part, slice(0, raw.n_times)
    is_cut = used != whole and used not in (periods.shared(used, x) for x in calm)
    if is_cut and calm_spans(raw, names, reject, used) == [used]:
        calm = [whole]
    if around and length(part) < FEWEST_SAMPLES:
        spans, ringing = without_ringing([around], calm)
    else:
        spans, ringing = without_ringing(periods.good_spans(raw, part, reject), calm)
        part = slice(spans[0].start, spans[-1].stop) if spans else part
    if around is None:
        moments, spans, found = samples.live_moments(raw, names, spans, frames)
    else:
        moments, found = samples.raw_moments(raw, names, spans), ()
    data = Recording(moments, moments, spans=spans, ringing=ringing, diagnostics=found)
    data = replace(data, tmin=part.start / sfreq, tmax=(part.stop - 1) / sfreq)
    if around is None or (want_baseline and not selection.for_dipoles):
        return data

    inner = without_ringing([around], calm)[0][0]
    around = slice(min(inner.start, part.start), max(inner.stop, part.stop))
    trial = samples.read_samples(raw, names, around)
    inside = slice(part.start - around.start, part.stop - around.start)
    where = periods.in_stretch(inside, sfreq)
    data = replace(data, support=trial_moments(trial, raw.info))
    if not want_baseline:
        data = replace(data, before=_of_quiet(trial[..., where.quiet], raw.info))
    how = where, False, raw.info, channels.channel_types(raw.info, names)
    response = Response(np.r_[around] / sfreq, trial[0], None, *how)
    return replace(data, response=response if selection.for_dipoles else None)


def _of_quiet(trials: Array, info: mne.Info, *how: Any) -> Moments | None:
    """Return the `trial_moments` of a quiet part, if it shows any noise."""
    if trials.shape[2] < FEWEST_SAMPLES:
        return None
    moments = trial_moments(trials, info, None, *how)
    return moments if moments.cov.any() else None


def _pooled(
    trials: Array,
    inst: Instance,
    where: Periods,
    finite: slice,
    frames: Framing | None,
    starts: Array | None,
) -> Recording:
    info, baseline = inst.info, where.kept_baseline()
    moments = trial_moments(trials[..., where.window], info, baseline, frames, starts)
    before = _of_quiet(trials[..., where.quiet], info, frames, starts)
    data = Recording(moments, moments, before=before)
    if len(trials) > 1:
        return data
    if isinstance(inst, mne.Evoked):
        # Without a baseline, only time zero says that the start holds no response.
        onset = where.onset if where.baseline else int(np.sum(inst.times < 0))
        data = replace(data, n_before=max(onset - finite.start, 0))
    support = trial_moments(trials[..., finite], info)
    return replace(data, support=support, n_baseline=where.onset * bool(where.baseline))


def _averaged(
    trials: Array, info: mne.Info, baseline: Baseline | None, starts: Array | None
) -> Recording:
    (n_trials, _, n_times), mean = trials.shape, trials.mean(axis=0, keepdims=True)
    moments, residuals = trial_moments(mean, info, baseline), trials - mean
    if baseline is None:
        residuals -= residuals.mean(axis=2, keepdims=True)
    scatter = trial_moments(residuals, info, baseline).scaled(1 / (n_trials - 1))
    n_distinct = n_trials if starts is None else overlap.n_distinct(starts, n_times)
    n_free = scatter.n_free * (n_trials - 1) / n_trials * n_distinct / n_trials
    scatter = replace(scatter, n_free=n_free, offset=moments.offset)
    if (np.diag(scatter.cov) <= 1e-20 * np.diag(moments.cov)).all():
        # Identical trials tell nothing of the noise.
        return Recording(moments, moments, n_trials)
    support = replace(scatter, cov=scatter.cov + moments.cov / n_trials)
    pieces = overlap.pieces(starts, n_times)
    return Recording(moments, support, n_trials, None, scatter, residuals, pieces)
