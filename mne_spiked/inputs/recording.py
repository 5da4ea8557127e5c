"""Describe each kind of input in one form."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np

from ..core.blocks import Cut
from ..core.linalg import Array
from ..core.moments import Moments
from ..diagnostics import Diagnostic
from . import channels, overlap
from . import samples as sampling
from .transients import Ringing, calm_spans, without_ringing

Instance: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked
_KINDS = {"Raw": mne.io.BaseRaw, "Epochs": mne.BaseEpochs, "Evoked": mne.Evoked}


class Selection(NamedTuple):
    """Which samples the user asked for, as in `estimate_n_sources`."""

    tmin: float | None = None
    tmax: float | None = None
    average: bool = False
    reject_by_annotation: bool = True


@dataclass(frozen=True)
class Recording:
    """The data to count.

    Attributes
    ----------
    moments : Moments
        Those of the window.
    support : Moments
        Those of all the samples at hand, which show lost rank best.
    nave : float
        The number of trials averaged.
    before : Moments | None
        Those of the part before time zero, which holds no evoked source.
    scatter : Moments | None
        The noise of an average, from how its trials differ.
    residuals : array, shape (n_trials, n_channels, n_times) | None
        The trials less their average.
    tmin, tmax : float | None
        The times of the window's first and last samples.
    ringing : Ringing
        What was done about the transients of a Raw.
    n_before : int | None
        The samples before time zero, if ``support`` is the whole of an Evoked.
    pieces : array of int, shape (n_trials, n_times) | None
        Where the residuals share samples, the piece of the recording that each is in.
    diagnostics : tuple of Diagnostic
        What reading showed.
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
    pieces: Array | None = None
    diagnostics: tuple[Diagnostic, ...] = ()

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
        )


def check_instance(inst: Any) -> None:
    """Refuse data that are not a Raw, Epochs or Evoked."""
    if not isinstance(inst, Instance):
        raise TypeError(
            f"The data must be a Raw, Epochs or Evoked, not {type(inst).__name__}. "
            "Read a file with mne.io.read_raw(), take one Evoked from a list, or wrap "
            "an array in mne.io.RawArray."
        )


def describe(inst: Any, selection: Selection, info: Any) -> tuple[str, mne.Info]:
    """Return the data's kind and Info. ``info`` is the user's, for a Covariance."""
    if not isinstance(inst, mne.Covariance):
        check_instance(inst)
        if info is not None:
            raise ValueError("info is only for a data Covariance. Leave it out.")
        kind = next(name for name, cls in _KINDS.items() if isinstance(inst, cls))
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
    if not cov.nfree >= sampling.FEWEST_SAMPLES - 1:
        raise ValueError(
            f"The data covariance has nfree={cov.nfree}, so the number of samples "
            "behind it is unknown or too small. Compute it from data, with "
            "mne.compute_raw_covariance() or mne.compute_covariance()."
        )
    moments = Moments.bare(sampling.covariance_matrix(cov, names), float(cov.nfree))
    moments = replace(moments, band=sampling.pass_band(info))
    return Recording(moments, moments)


def from_spans(
    raw: mne.io.BaseRaw,
    names: list[str],
    spans: list[slice],
    calm: list[slice],
    cut: Cut | None = None,
) -> Recording:
    """Describe good spans of a Raw, as far as they lie within the calm ones."""
    spans, ringing = without_ringing(spans, calm)
    moments, sfreq = sampling.raw_moments(raw, names, spans, cut), raw.info["sfreq"]
    tmin, tmax = spans[0].start / sfreq, (spans[-1].stop - 1) / sfreq
    return Recording(moments, moments, tmin=tmin, tmax=tmax, ringing=ringing)


def read(
    inst: Instance,
    names: list[str],
    selection: Selection,
    *,
    want_baseline: bool = False,
    cut: Cut | None = None,
) -> Recording:
    """Describe a window of a Raw, Epochs or Evoked.

    With ``want_baseline``, the part before time zero is set apart as noise unless
    the trials give a better one, and the window then starts at zero by default.
    """
    tmin, tmax, average, reject_by_annotation = selection
    sfreq = inst.info["sfreq"]
    if isinstance(inst, mne.io.BaseRaw):
        window = sampling.window(0.0, inst.n_times, sfreq, tmin, tmax)
        spans = sampling.good_spans(inst, window, reject_by_annotation)
        calm = calm_spans(inst, names, reject_by_annotation)
        return from_spans(inst, names, spans, calm, cut)

    window = sampling.window(inst.times[0], len(inst.times), sfreq, tmin, tmax)
    trials, starts = sampling.placed_trials(inst, names)
    averaging = average and len(trials) > 1
    n_before = int(np.sum(inst.times < -0.5 / sfreq))
    enough = min(n_before, window.stop - n_before) >= sampling.FEWEST_SAMPLES
    use_baseline = want_baseline and enough and not averaging
    if use_baseline and tmin is None:
        window = slice(n_before, window.stop)
    found = overlap.describe(starts, window, n_before if use_baseline else 0)
    if isinstance(inst, mne.Evoked):
        low, high = sampling.pass_band(inst.info)
        window, found = overlap.one_period(trials[0], window, 2 * (high - low), sfreq)
        if inst.kind != "average":
            message = "A standard error has no sources. Count on the average."
            found += (Diagnostic(message, "standard_error"),)
    tmin, tmax = map(float, inst.times[window][[0, -1]])
    if averaging:
        averaged = _averaged(trials[..., window], inst, names, window, starts)
        return replace(averaged, tmin=tmin, tmax=tmax, diagnostics=found)

    baseline = sampling.kept_baseline(inst, window)
    moments = sampling.trial_moments(
        trials[..., window], inst, names, window, baseline, cut, starts
    )
    support, before = moments, None
    if len(trials) == 1 and np.isfinite(trials).all():
        support = sampling.trial_moments(trials, inst, names, slice(None))
    early = slice(n_before)
    # Beside another reference, the part before zero shows the noise's level.
    is_quiet = len(trials) == 1 and n_before >= sampling.FEWEST_SAMPLES
    is_quiet &= not want_baseline and bool(np.isfinite(trials[:1, :, early]).all())
    if use_baseline or is_quiet:
        before = sampling.trial_moments(
            trials[..., early], inst, names, early, None, cut, starts
        )
        before = before if before.cov.any() else None
    is_whole = support is not moments and isinstance(inst, mne.Evoked)
    n_early = n_before if is_whole else None
    return Recording(
        moments,
        support,
        _nave(inst),
        before,
        tmin=tmin,
        tmax=tmax,
        n_before=n_early,
        diagnostics=found,
    )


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
    window: slice,
    starts: Array | None,
) -> Recording:
    n_trials, baseline = len(trials), sampling.kept_baseline(epochs, window)
    with np.errstate(invalid="ignore"):
        mean = trials.mean(axis=0, keepdims=True)
    if not np.isfinite(mean).all():
        sampling.trial_moments(trials, epochs, names, window)  # names the fault
    moments = sampling.trial_moments(mean, epochs, names, window, baseline)
    residuals = trials - mean
    if baseline is None:
        residuals -= residuals.mean(axis=2, keepdims=True)
    scatter = sampling.trial_moments(residuals, epochs, names, window, baseline)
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
