"""Read the samples of a Raw, Epochs or Evoked into moments."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import mne
import numpy as np

from ..diagnostics import Diagnostic
from ..linalg import Array
from . import dead, overlap, periods
from .atoms import Framing
from .channels import indices
from .moments import Baseline, Moments, accumulate
from .periods import FEWEST_SAMPLES, Instance, Periods, length, pass_band

# Below this many values, threads cost more to start than they save.
_LONG = 2**23
_CHUNK = 20_000


def read_samples(inst: Instance, names: list[str], part: slice = slice(None)) -> Array:
    """Return shape (n_trials, n_channels, n_times), perhaps as a view: do not write.

    A Raw, which need not be loaded, and an Evoked have one trial.
    """
    picks = indices(inst.info, names)
    if isinstance(inst, mne.io.BaseRaw):
        return inst[picks, part][0][None]
    if isinstance(inst, mne.Evoked):
        return inst.data[picks, part][None]
    epochs = _without_rejected(inst)
    everything = np.array_equal(picks, np.arange(len(inst.ch_names)))
    trials = epochs.get_data(None if everything else picks, copy=False, verbose="error")
    return trials[..., part]


def in_chunks(part: slice, size: int = _CHUNK) -> list[slice]:
    """Cut some samples into parts that can be read one at a time."""
    starts = range(part.start, part.stop, size)
    return [slice(start, min(start + size, part.stop)) for start in starts]


def from_baseline(trials: Array, baseline: slice | None) -> Array:
    """Return trials whose baseline has the mean 0, if they still hold all of it."""
    if baseline is None or baseline.start < 0 or baseline.stop > trials.shape[2]:
        return trials
    if not np.isfinite(quiet := trials[..., baseline]).all():
        return trials
    offsets = quiet.mean(axis=2, keepdims=True)
    # What rounding leaves is not worth a copy.
    is_zero = np.abs(offsets) <= 1e-6 * np.abs(quiet).max(axis=2, keepdims=True)
    return trials if is_zero.all() else trials - offsets


def centred_stretches(
    inst: Instance, names: list[str], where: Periods, spans: Sequence[slice]
) -> Iterator[Array]:
    """Yield `read_samples` of a long window without its offsets, a Raw's in chunks.

    Each of a Raw's ``spans`` is centred by itself, and zeros stand between them.
    """
    if not isinstance(inst, mne.io.BaseRaw):
        trials = from_baseline(read_samples(inst, names), where.baseline)
        trials = trials[..., where.window]
        yield trials if where.baseline else trials - trials.mean(axis=2, keepdims=True)
        return
    position = where.window.start
    for span in [*spans, slice(where.window.stop, where.window.stop)]:
        for gap in in_chunks(slice(position, span.start)):
            yield np.zeros((1, len(names), length(gap)))
        parts, position = in_chunks(span), span.stop
        total = sum(read_samples(inst, names, x).sum(2, keepdims=True) for x in parts)
        yield from (read_samples(inst, names, x) - total / length(span) for x in parts)


def live_moments(
    raw: mne.io.BaseRaw, names: list[str], spans: list[slice], frames: Framing | None
) -> tuple[Moments, list[slice], tuple[Diagnostic, ...]]:
    """Do `raw_moments` on the spans that are not dead. A channel given up is flat."""
    sfreq = raw.info["sfreq"]
    watch = dead.Watch(len(names), sfreq)
    moments = raw_moments(raw, names, spans, frames, watch)
    cuts, is_dead = found = watch.verdict(int(moments.n_samples))
    live = [x for span in spans for x in periods.without_stretches(span, cuts)]
    if cuts.size and live:
        moments, spans = raw_moments(raw, names, live, frames), live
    places = [f"{start:.1f} to {stop:.1f} s" for start, stop in cuts / sfreq]
    cov = moments.cov * np.outer(~is_dead, ~is_dead)
    return replace(moments, cov=cov), spans, found.describe(names, places)


def raw_moments(
    raw: mne.io.BaseRaw,
    names: list[str],
    spans: list[slice],
    frames: Framing | None = None,
    watch: dead.Watch | None = None,
) -> Moments:
    """Accumulate spans of a Raw, which need not be loaded."""
    if not spans:
        raise ValueError(
            "Bad annotations cover the whole window. Choose another window, or pass "
            "reject_by_annotation=False."
        )

    def read(span: int, start: int, stop: int) -> Array:
        first = spans[span].start
        chunk = read_samples(raw, names, slice(first + start, first + stop))[0]
        if watch and stop - start > 1:
            watch.add(first + start, chunk.real)
        return chunk

    lengths = [length(span) for span in spans]
    try:
        return _moments(read, lengths, len(names), raw.info, None, frames)
    except ValueError:
        # A faulty sample is looked for only now, which saves a pass over sound data.
        for part in (part for span in spans for part in in_chunks(span)):
            times = np.r_[part] / raw.info["sfreq"]
            check_finite(read_samples(raw, names, part), names, times)
        raise


def live_trials(
    inst: mne.BaseEpochs | mne.Evoked, names: list[str]
) -> tuple[Array, Array | None, tuple[Diagnostic, ...]]:
    """Return the trials without dead ones, and the onsets of any that overlap."""
    events = np.zeros(1, int)
    if isinstance(inst, mne.BaseEpochs):
        inst = _without_rejected(inst)
        events = inst.events[:, 0].astype(np.int64)
    trials = read_samples(inst, names)
    found = dead.in_trials(trials)
    if (lost := found.stretches[:, 0]).size:
        trials, events = np.delete(trials, lost, axis=0), np.delete(events, lost)
    if found.channels.any():
        trials = np.where(found.channels[:, None], 0, trials)
    notes = found.describe(names, [f"epoch {k}" for k in lost])
    return trials, overlap.onsets(events, trials), notes


def _without_rejected(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    # Loading drops bad epochs, which must not happen to the caller's object.
    epochs = epochs if epochs.preload else epochs.copy().drop_bad(verbose="error")
    if not len(epochs):
        raise ValueError(
            "The Epochs are empty: all were dropped. See epochs.drop_log, and relax "
            "the rejection limits."
        )
    return epochs


def trial_moments(
    trials: Array,
    info: mne.Info,
    baseline: Baseline | None = None,
    frames: Framing | None = None,
    starts: Array | None = None,
) -> Moments:
    """Pool some trials. A sample that they share, by their ``starts``, is used once."""
    parts = list(overlap.distinct(starts, trials, FEWEST_SAMPLES).items())

    def read(part: int, start: int, stop: int) -> Array:
        trial, first = parts[part]
        return trials[trial, :, first + start : first + stop]

    lengths = [trials.shape[2] - first for _, first in parts]
    return _moments(read, lengths, trials.shape[1], info, baseline, frames)


def check_finite(trials: Array, names: list[str], times: Array) -> None:
    """Name the first faulty sample of some trials."""
    if (is_finite := np.isfinite(trials)).all():
        return
    trial, sample, channel = np.argwhere(~is_finite.swapaxes(1, 2))[0]
    kind = "NaN" if np.isnan(trials[trial, channel, sample]) else "infinity"
    epoch = f" of epoch {trial}" * (len(trials) > 1)
    raise ValueError(
        f"Channel {names[channel]} holds {kind} at {times[sample]:.3f} s{epoch}. Mark "
        "the channel as bad, cover the time with a BAD annotation, or drop the epoch."
    ) from None


def covariance_matrix(cov: mne.Covariance, names: list[str]) -> Array:
    """Return a Covariance's full matrix on the named channels."""
    position = {name: k for k, name in enumerate(cov.ch_names)}
    picks = [position[name] for name in names]
    data = np.asarray(cov.data, float)
    matrix = np.diag(data[picks]) if data.ndim == 1 else data[np.ix_(picks, picks)]
    faults = (~np.isfinite(matrix)).sum(axis=1) + (np.diag(matrix) < 0)
    if faults.any():
        raise ValueError(
            f"The covariance has NaN, infinity or a negative variance at channel "
            f"{names[faults.argmax()]}. Compute it again from finite data, or mark "
            "that channel as bad."
        )
    return (matrix + matrix.T) / 2


def _moments(
    read: Callable[[int, int, int], Array],
    lengths: Sequence[int],
    n_channels: int,
    info: mne.Info,
    baseline: Baseline | None,
    frames: Framing | None,
) -> Moments:
    """Do `accumulate` on the samples and in the band that the frames ask for."""
    stride = frames.stride if frames else 1

    def read_real(span: int, start: int, stop: int) -> Array:
        chunk = read(span, start * stride, min(stop * stride, lengths[span]))
        if np.iscomplexobj(chunk):
            raise ValueError(
                "The data are complex. Count sources before apply_hilbert(), or on "
                "the real part."
            )
        return np.ascontiguousarray(chunk[:, ::stride], float)

    strided = [-(-n // stride) for n in lengths]
    is_long = sum(lengths) * n_channels > _LONG
    with np.errstate(invalid="ignore", over="ignore"):
        moments = accumulate(read_real, strided, baseline, frames, threaded=is_long)
    if not np.isfinite(moments.cov).all():
        raise ValueError(
            "The data are too large to square. Scale them to volts or tesla."
        )
    low, high = (edge * stride for edge in pass_band(info))
    moments = replace(moments, n_samples=sum(lengths), band=(low, high))
    if not (frames and frames.is_chosen):
        return moments
    if moments.atoms is None:
        raise ValueError(
            "The data hold too little of the band from fmin to fmax. Widen it, or "
            "use longer data and noise."
        )
    return moments.in_band(frames.band)
