"""The samples that dipoles are fitted to, in a window that may be a single one."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import mne
import numpy as np

from ..core.linalg import Array
from ..core.moments import Moments
from . import recording
from .channels import indices
from .recording import Instance, Recording, Selection
from .samples import FEWEST_SAMPLES, pass_band, trial_data

_CHUNK = 20_000
# A squared mean this many times the variance is an offset. Half a sine wave has 4.3.
_ONE_SIDED = 10.0


class Response(NamedTuple):
    """An average, measured from its baseline.

    Attributes
    ----------
    times : array, shape (n_times,)
        Those of the window.
    data : array, shape (n_channels, n_times)
        The average in the window.
    before, after : array, shape (n_channels, n_samples)
        The average before time zero, and from then on. Either may be empty.
    residuals : array, shape (n_trials, n_channels, n_all_times) | None
        Whole trials less their average, if there are several.
    window : slice
        The window's place in those.
    """

    times: Array
    data: Array
    before: Array
    after: Array
    residuals: Array | None
    window: slice


def is_average(inst: Instance | mne.Covariance, selection: Selection) -> bool:
    """Say whether the data are one response, with a time course to fit."""
    is_averaged = isinstance(inst, mne.BaseEpochs) and selection.average
    return isinstance(inst, mne.Evoked) or bool(is_averaged)


def window(inst: Instance, tmin: float | None, tmax: float | None) -> slice:
    """Return the samples from ``tmin`` to ``tmax``, of which there may be just one."""
    first, last, sfreq = inst.times[0], inst.times[-1], inst.info["sfreq"]
    for name, value in (("tmin", tmin), ("tmax", tmax)):
        if value is not None and not (isinstance(value, Real) and not np.isnan(value)):
            raise ValueError(
                f"{name} must be a time in seconds or None, not {value!r}."
            )
    n_times = len(inst.times)
    start, stop = (
        round(float(np.clip((time - first) * sfreq, -1, n_times)))
        for time in (first if tmin is None else tmin, last if tmax is None else tmax)
    )
    start, stop = max(start, 0), min(stop + 1, n_times)
    if stop <= start:
        raise ValueError(
            f"The window from tmin={tmin} to tmax={tmax} holds no sample. The data "
            f"run from {first:g} to {last:g} s; choose within that."
        )
    return slice(start, stop)


def read(inst: mne.BaseEpochs | mne.Evoked, names: list[str], part: slice) -> Response:
    """Return a window of the average, and what shows its noise."""
    trials, n_before = trial_data(inst, names), _n_before(inst)
    if (zero := _zero_level(inst, trials, n_before)) is not None:
        trials = trials - trials[..., zero].mean(axis=2, keepdims=True)
    average = trials.mean(axis=0)
    if not (is_finite := np.isfinite(average[:, part]).all(axis=1)).all():
        raise ValueError(
            f"Channel {names[is_finite.argmin()]} holds NaN or infinity in the window "
            "or the baseline. Mark the channel as bad, or drop the epoch."
        )
    before, after = (
        side[:, np.isfinite(side).all(axis=0)]
        for side in np.split(average, [n_before], axis=1)
    )
    residuals = np.nan_to_num(trials - average) if len(trials) > 1 else None
    return Response(inst.times[part], average[:, part], before, after, residuals, part)


def surroundings(
    inst: mne.BaseEpochs | mne.Evoked, names: list[str], want_baseline: bool
) -> Recording:
    """Describe all the samples at hand, which show the rank and the noise.

    They stand in for a window that has too few samples for `recording.read`.
    """
    if len(inst.times) >= FEWEST_SAMPLES:
        everything = Selection(average=True)
        return recording.read(inst, names, everything, want_baseline=want_baseline)
    response = read(inst, names, slice(None))
    n_trials = 1 if response.residuals is None else len(response.residuals)
    moments = replace(moments_of(response.data), band=pass_band(inst.info))
    return Recording(moments, moments, float(getattr(inst, "nave", n_trials)))


def moments_of(samples: Array) -> Moments:
    """Return the moments of a few samples about zero."""
    n_times = samples.shape[1]
    moments = Moments.bare(samples @ samples.T / n_times, n_times)
    return replace(moments, n_samples=n_times)


def stretches(inst: Instance, names: list[str], part: slice) -> Iterator[Array]:
    """Yield a window without its offsets, as (n_trials, n_channels, n_times).

    A Raw comes in pieces, so that it need not be loaded.
    """
    if not isinstance(inst, mne.io.BaseRaw):
        trials = trial_data(inst, names)[..., part]
        is_centred = inst.baseline is None
        yield trials - trials.mean(axis=2, keepdims=True) if is_centred else trials
        return
    picks = indices(inst.info, names)

    def pieces() -> Iterator[Array]:
        for start in range(part.start, part.stop, _CHUNK):
            # Segments that are annotated as bad may hold anything.
            piece = inst[picks, start : min(start + _CHUNK, part.stop)][0]
            yield np.nan_to_num(piece, posinf=0, neginf=0)

    mean = sum(piece.sum(axis=1) for piece in pieces()) / (part.stop - part.start)
    for piece in pieces():
        yield (piece - np.reshape(mean, (-1, 1)))[None]


def _n_before(inst: mne.BaseEpochs | mne.Evoked) -> int:
    return int(np.sum(inst.times < -0.5 / inst.info["sfreq"]))


def _zero_level(
    inst: mne.BaseEpochs | mne.Evoked, trials: Array, n_before: int
) -> slice | None:
    """Return the samples whose mean is the channels' offset, if they still have one."""
    if inst.baseline is not None:
        return None
    if n_before >= FEWEST_SAMPLES:
        return slice(n_before)
    # Centring a piece that was cut out around a peak would remove the response.
    is_cut_out = inst.times[0] > 0 or len(inst.times) < FEWEST_SAMPLES
    if is_cut_out or inst.info["highpass"]:
        return None
    average = trials.mean(axis=0)
    is_offset = average.mean(axis=1) ** 2 > _ONE_SIDED * average.var(axis=1)
    return slice(None) if is_offset.mean() > 0.1 else None
