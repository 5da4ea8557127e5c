"""Choose the frequencies to count: the frames of continuous data, or a filter."""

from typing import Any

import mne
import numpy as np

from ..diagnostics import Diagnostic
from ..linalg import Array
from . import periods
from .atoms import SHORTEST_FRAME, Framing
from .periods import Instance, Selection, good_spans, length, pass_band

# In seconds. Atoms half a hertz apart resolve rhythms, and a blink fills few of them.
_LONGEST_FRAME = 1.0
# The ends of a recording fade out over one frame, and its frames are compared with each
# other. A short span, such as an epoch, keeps two thirds of its samples.
_FRAMES_IN_ALL, _FRAMES_IN_A_SPAN = 12, 3
# In seconds. In shorter spans, whole rhythms would lie in a lapped frame's first atom.
_SHORTEST_LAPPED = 0.5
# With more values than this, samples that a low-pass has made redundant are skipped.
_LONG = 2**24
_SAMPLES_A_CYCLE = 3


def is_continuous(inst: Any, noise_cov: Any, selection: Selection) -> bool:
    """Say whether data are ongoing activity, as opposed to one response."""
    if isinstance(inst, mne.BaseEpochs):
        return not selection.average
    if not isinstance(inst, mne.io.BaseRaw):
        return False
    has_noise = selection.at_events or isinstance(noise_cov, mne.Covariance | Instance)
    is_event = periods.is_brief(inst, selection.locate(inst).window)
    return not (is_event and (has_noise or selection.for_dipoles))


def plan_frames(
    inst: Any, noise_cov: Any, selection: Selection, n_channels: int, may_thin: bool
) -> Framing | None:
    """Return the framing, or None for a response and for data too short for one."""
    if not is_continuous(inst, noise_cov, selection):
        return None
    is_auto = isinstance(noise_cov, str) and noise_cov == "auto"
    where = selection.locate(inst, needs_noise=is_auto)
    sfreq, band = inst.info["sfreq"], _band(inst.info, selection)
    sides = [_spans(inst, where.window, selection.reject_by_annotation)]
    if isinstance(noise_cov, Instance):
        whole = _spans(noise_cov, slice(0, len(noise_cov.times)), reject=True)
        sides.append(whole * sfreq / noise_cov.info["sfreq"])
    elif is_auto and length(where.quiet):
        sides.append(_spans(inst, where.quiet, reject=False))
    usual, total = min(map(_usual, sides)), min(spans.sum() for spans in sides)
    is_lapped = usual >= min(_SHORTEST_LAPPED * sfreq, total / 4)
    frame = usual / _FRAMES_IN_A_SPAN if is_lapped else usual
    frame = min(frame, total / _FRAMES_IN_ALL, _LONGEST_FRAME * sfreq)

    stride = 1
    if may_thin and sides[0].sum() * n_channels > _LONG:
        highest = pass_band(inst.info)[1]
        stride = max(int(min(1 / (_SAMPLES_A_CYCLE * highest), frame / 32)), 1)
    n_freqs = int(frame / stride)
    n_freqs -= n_freqs % 2 * int(is_lapped)  # A lapped frame is folded in quarters.
    strided = band[0] * stride, band[1] * stride
    framing = Framing(n_freqs, strided, selection.has_band, stride, bool(is_lapped))
    if framing.length >= SHORTEST_FRAME and framing.n_freqs:
        return framing
    if selection.has_band:
        raise ValueError(
            f"These data resolve frequencies only {sfreq / 2 / max(frame, 1):.3g} Hz "
            f"apart, and none lies from {band[0] * sfreq:g} to {band[1] * sfreq:g} Hz. "
            "Widen fmin and fmax, or use longer data and noise."
        )
    return None


def _spans(inst: Instance, part: slice, reject: bool) -> Array:
    """Return the lengths of the unbroken stretches in some samples."""
    n_trials = len(inst.events) if isinstance(inst, mne.BaseEpochs) else 1
    return np.array(
        [length(span) for span in good_spans(inst, part, reject)] * n_trials
    )


def _usual(spans: Array) -> float:
    """Return a length that the spans of three quarters of the samples reach."""
    if not spans.size:
        return 0.0  # Reading says why.
    ordered = np.sort(spans)
    return float(ordered[np.searchsorted(np.cumsum(ordered), spans.sum() / 4)])


def _band(info: mne.Info, selection: Selection) -> tuple[float, float]:
    """Return the frequencies to count, in cycles a sample."""
    sfreq = info["sfreq"]
    low, high = (sfreq * edge for edge in pass_band(info))
    # A header names the flat part of MNE's filters. They pass a quarter of the power
    # halfway along their default slopes.
    low, high = low - min(max(low / 4, 2), low) / 2, high + max(high / 4, 2) / 2
    low, high = max(low, selection.fmin or 0), min(high, selection.fmax or high)
    return low / sfreq, min(high / sfreq, 0.5)


def check_band(fmin: Any, fmax: Any) -> None:
    """Refuse limits that are no band."""
    periods.check_limits("a frequency in Hz", 0, fmin=fmin, fmax=fmax)
    if (fmin or 0) >= (np.inf if fmax is None else fmax):
        raise ValueError(f"fmax={fmax} must lie above fmin={fmin}.")


def narrowed(inst: Any, noise_cov: Any, selection: Selection) -> tuple[Any, Any]:
    """Return the data and the noise: for a response, copies filtered to the band."""
    if not selection.has_band:
        return inst, noise_cov
    check_band(selection.fmin, selection.fmax)
    if isinstance(inst, mne.Covariance):
        raise ValueError(
            "A Covariance has no frequencies. Pass the Raw, or filter it before "
            "computing the covariance, and leave fmin and fmax out."
        )
    periods.check_instance(inst)
    low, high = (inst.info["sfreq"] * edge for edge in pass_band(inst.info))
    if (selection.fmin or 0) >= high or (selection.fmax or high) <= low:
        raise ValueError(
            f"The data hold only {low:g} to {high:g} Hz. Choose fmin and fmax within "
            "that."
        )
    if is_continuous(inst, noise_cov, selection):
        return inst, noise_cov
    return _filtered(inst, selection), _filtered(noise_cov, selection)


def _filtered(side: Any, selection: Selection) -> Any:
    if not isinstance(side, Instance):
        return side
    low, high = (side.info["sfreq"] * edge for edge in pass_band(side.info))
    fmin, fmax = selection.fmin or low, selection.fmax or high
    side = side.copy() if isinstance(side, mne.Evoked) else side.copy().load_data()
    edges = (edge if low < edge < high else None for edge in (fmin, fmax))
    # A bad segment may hold NaN, which would spread.
    return side.filter(*edges, skip_by_annotation=("edge", "bad"), verbose="error")


def warn_of_covariance(noise_cov: Any, selection: Selection) -> list[Diagnostic]:
    """Warn that a measured Covariance cannot be narrowed as the data are."""
    is_measured = isinstance(noise_cov, mne.Covariance) and noise_cov.nfree > 1
    message = (
        "fmin and fmax cannot narrow a noise Covariance, so the count is right only if "
        "it comes from noise that was filtered to that band. Give the noise recording "
        "itself instead."
    )
    return [Diagnostic(message, "noise_filter")] * (is_measured and selection.has_band)
