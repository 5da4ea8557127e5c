"""Read the samples of a Raw, Epochs or Evoked into moments."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import mne
import numpy as np

from ..core.blocks import Cut
from ..core.linalg import Array
from ..core.moments import Baseline, Moments, accumulate, serial_scatter
from . import overlap
from .channels import indices
from .periods import FEWEST_SAMPLES
from .products import threaded_scatter

# Below this many values, threads cost more to start than they save.
_LONG = 2**23
# A join as MNE, EEGLAB, ERPLAB, GDF, BrainVision and ANT name it. A file that was
# exported to BrainVision keeps the others' names as comments.
_JOIN = re.compile(
    r"(comment/)?(edge|bad.boundary|(boundary|-99|32766)$|"
    r"new segment|dc correction|impedance)",
    re.IGNORECASE,
)


def pass_band(info: mne.Info) -> tuple[float, float]:
    """Return the filters' pass band, in cycles a sample."""
    high = min((info["lowpass"] or np.inf) / info["sfreq"], 0.5)
    low = (info["highpass"] or 0.0) / info["sfreq"]
    return (low, high) if 0 <= low < high else (0.0, 0.5)


def good_spans(raw: mne.io.BaseRaw, samples: slice, reject: bool) -> list[slice]:
    """Split samples at the joins of recordings and, if ``reject``, at bad segments."""
    annotations, sfreq = raw.annotations, raw.info["sfreq"]
    cuts = []
    for onset, duration, description in zip(
        annotations.onset - raw.first_time,
        annotations.duration,
        annotations.description,
        strict=True,
    ):
        start, stop = round(onset * sfreq), round((onset + duration) * sfreq)
        if reject and description.lower().startswith("bad"):
            cuts.append((start, stop))
        elif description.lower().startswith("bad_acq_skip"):
            cuts += [(start, start), (stop, stop)]
        elif _JOIN.match(description):
            # EEGLAB's duration is that of the data which were cut out.
            cuts.append((start, start))
    spans, position = [], samples.start
    for start, stop in [*sorted(cuts), (samples.stop, samples.stop)]:
        if min(start, samples.stop) - position >= FEWEST_SAMPLES:
            spans.append(slice(position, min(start, samples.stop)))
        position = max(position, stop)
    return spans


def raw_moments(
    raw: mne.io.BaseRaw, names: list[str], spans: list[slice], cut: Cut | None = None
) -> Moments:
    """Accumulate spans of a Raw, which need not be loaded."""
    if not spans:
        raise ValueError(
            "Bad annotations cover the whole window. Choose another window, or pass "
            "reject_by_annotation=False."
        )
    picks = indices(raw.info, names)

    def read(span: int, start: int, stop: int) -> Array:
        first = spans[span].start
        return raw[picks, first + start : first + stop][0]

    def place(span: int, sample: int) -> str:
        return f"{(spans[span].start + sample) / raw.info['sfreq']:.3f} s"

    lengths = [span.stop - span.start for span in spans]
    return _checked(read, lengths, None, names, raw.info, place, cut)


def trial_data(inst: mne.BaseEpochs | mne.Evoked, names: list[str]) -> Array:
    """Return shape (n_trials, n_channels, n_times), perhaps as a view: do not write."""
    return _trials_and_events(inst, names)[0]


def placed_trials(
    inst: mne.BaseEpochs | mne.Evoked, names: list[str]
) -> tuple[Array, Array | None]:
    """Return `trial_data`, and each trial's first sample if any share samples."""
    trials, events = _trials_and_events(inst, names)
    return trials, overlap.onsets(events, trials)


def _trials_and_events(
    inst: mne.BaseEpochs | mne.Evoked, names: list[str]
) -> tuple[Array, Array]:
    picks = indices(inst.info, names)
    if isinstance(inst, mne.Evoked):
        return inst.data[picks][None], np.zeros(1, int)
    # Loading drops bad epochs, which must not happen to the caller's object.
    epochs = inst if inst.preload else inst.copy().drop_bad(verbose="error")
    if not len(epochs):
        raise ValueError(
            "The Epochs are empty: all were dropped. See epochs.drop_log, and relax "
            "the rejection limits."
        )
    everything = np.array_equal(picks, np.arange(len(inst.ch_names)))
    trials = epochs.get_data(None if everything else picks, copy=False, verbose="error")
    return trials, epochs.events[:, 0].astype(np.int64)


def trial_moments(
    trials: Array,
    inst: mne.BaseEpochs | mne.Evoked,
    names: list[str],
    samples: slice,
    baseline: Baseline | None = None,
    cut: Cut | None = None,
    starts: Array | None = None,
) -> Moments:
    """Pool ``trials``, which hold those ``samples`` of ``inst``.

    ``starts`` are those of `placed_trials`. A sample that they share is used once.
    """
    parts = list(overlap.distinct(starts, trials, FEWEST_SAMPLES).items())

    def read(part: int, start: int, stop: int) -> Array:
        trial, first = parts[part]
        return trials[trial, :, first + start : first + stop]

    def place(part: int, sample: int) -> str:
        trial, first = parts[part]
        epoch = f" of epoch {trial}" if isinstance(inst, mne.BaseEpochs) else ""
        return f"{inst.times[samples][first + sample]:.3f} s{epoch}"

    lengths = [trials.shape[2] - first for _, first in parts]
    return _checked(read, lengths, baseline, names, inst.info, place, cut)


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


def _checked(
    read: Callable[[int, int, int], Array],
    lengths: Sequence[int],
    baseline: Baseline | None,
    names: list[str],
    info: mne.Info,
    place: Callable[[int, int], str],
    cut: Cut | None,
) -> Moments:
    """Accumulate, and look for the faulty sample only if the sums show one."""

    def read_real(span: int, start: int, stop: int) -> Array:
        chunk = read(span, start, stop)
        if np.iscomplexobj(chunk):
            raise ValueError(
                "The data are complex. Count sources before apply_hilbert(), or on "
                "the real part."
            )
        return chunk.astype(float, copy=False)

    scatter = threaded_scatter if sum(lengths) * len(names) > _LONG else serial_scatter
    with np.errstate(invalid="ignore", over="ignore"):
        moments = accumulate(read_real, lengths, baseline, scatter, cut)
    if np.isfinite(moments.cov).all():
        return replace(moments, band=pass_band(info))
    for span, length in enumerate(lengths):
        for start in range(0, length, 4096):
            chunk = read(span, start, min(start + 4096, length))
            for sample, channel in np.argwhere(~np.isfinite(chunk.T))[:1]:
                kind = "NaN" if np.isnan(chunk[channel, sample]) else "infinity"
                raise ValueError(
                    f"Channel {names[channel]} holds {kind} at "
                    f"{place(span, start + sample)}. Mark the channel as bad, cover "
                    "the time with a BAD annotation, or drop the epoch."
                )
    raise ValueError("The data are too large to square. Scale them to volts or tesla.")
