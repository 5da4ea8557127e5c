"""Leave out the transients that a filter makes at the ends of a recording.

A filter pads the data from their first sample, whose unfiltered noise then rings on in
every channel at once. That is one fixed pattern with a time course, so each end would
count as a source. Headers cannot say whether the ends were cropped since; the samples
can.
"""

from collections.abc import Callable
from typing import NamedTuple

import mne
import numpy as np

from ..core.linalg import Array
from .channels import indices
from .samples import FEWEST_SAMPLES, good_spans, pass_band

_INSPECTED = 256
# Squares at the very end, over those further in. A high-pass pins the end sample to
# zero, and a low-pass that removed much noise leaves it by a steep step.
_PINNED, _STEEP = 0.01, 2.5
# A low-pass above this many cycles a sample removes too little to ring.
_HIGHEST_RINGING = 0.25


class Ringing(NamedTuple):
    """How many samples were left out, and whether too many ring to leave them out."""

    n_left_out: int = 0
    remains: bool = False


def calm_spans(inst: mne.io.BaseRaw | mne.Evoked, names: list[str]) -> list[slice]:
    """Return the stretches between the ends and joins at which a filter rings."""
    picks = indices(inst.info, names)
    if isinstance(inst, mne.Evoked):
        whole = slice(0, len(inst.times))
        return [_settled(lambda part: inst.data[picks, part], whole, inst.info)]
    return [
        _settled(lambda part: inst[picks, part][0], span, inst.info)
        for span in good_spans(inst, slice(0, inst.n_times), reject=False)
    ]


def without_ringing(
    spans: list[slice], calm: list[slice]
) -> tuple[list[slice], Ringing]:
    """Cut spans down to their calm parts, unless under a quarter would be left."""
    shared = (
        slice(max(span.start, part.start), min(span.stop, part.stop))
        for span in spans
        for part in calm
    )
    kept = [span for span in shared if span.stop - span.start >= FEWEST_SAMPLES]
    before, after = (sum(s.stop - s.start for s in some) for some in (spans, kept))
    if after < before / 4:
        return spans, Ringing(remains=True)
    return kept, Ringing(int(before - after))


def _settled(read: Callable[[slice], Array], span: slice, info: mne.Info) -> slice:
    low, high = pass_band(info)
    length = span.stop - span.start
    if (not low and high >= _HIGHEST_RINGING) or length < 4 * FEWEST_SAMPLES:
        return span
    size = min(_INSPECTED, length)
    ends = (
        read(slice(span.start, span.start + size)).real,
        read(slice(span.stop - size, span.stop)).real[:, ::-1],
    )
    if not np.isfinite(ends).all():
        return span
    ringing = 0.0
    if high < _HIGHEST_RINGING and max(_first(np.diff(end)) for end in ends) > _STEEP:
        ringing = 2 / high
    if low and min(map(_first, ends)) < _PINNED:
        # The width of MNE's default transition band sets the transient's length.
        ringing = max(ringing, 1 / min(max(low / 4, 2 / info["sfreq"]), low))
    return slice(span.start + int(ringing), span.stop - int(ringing))


def _first(samples: Array) -> float:
    """Return the first sample's square over the usual one, in the median channel."""
    usual = np.median(np.abs(samples), axis=1)
    ratios = np.abs(samples[usual > 0, 0]) / usual[usual > 0]
    return float(np.median(ratios)) ** 2 if ratios.size else 1.0
