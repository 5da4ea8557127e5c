"""Leave out the transients at the ends and joins of a recording.

Headers do not name every filter, nor say whether the ends were cropped since, so the
samples decide. A Raw loses the samples that ring. An Evoked has none to spare, and
loses the transients' patterns.
"""

from typing import NamedTuple

import mne
import numpy as np

from ..core import ends
from ..core.linalg import Array, split_space
from ..core.nulls.noise_edge import by_edge
from ..core.whitening.decomposition import Decomposition
from ..diagnostics import Diagnostic
from .channels import indices
from .samples import FEWEST_SAMPLES, good_spans

# In samples. These bound what is read beside the one pass over the data.
_STRETCH, _SHORTEST_STRETCH = 2048, 64
_SHORTEST_SPAN = 8 * FEWEST_SAMPLES
# The two ends of a zero-phase filter's output ring alike, beneath their noise.
_MIRRORED = 0.7
# With fewer effective samples for each, some mix of slow components is always confined.
_SAMPLES_A_SPIKE = 8


class Ringing(NamedTuple):
    """How many samples were left out, and whether too many ring to leave them out."""

    n_left_out: int = 0
    remains: bool = False


def calm_spans(
    raw: mne.io.BaseRaw, names: list[str], reject: bool = True
) -> list[slice]:
    """Return the stretches between the transients of a Raw.

    Both ends of each good span are inspected, since a filter can restart at a bad
    segment, or spread what it holds.
    """
    picks, whole = indices(raw.info, names), slice(0, raw.n_times)
    spans = [s for s in good_spans(raw, whole, reject) if _size(s) >= _SHORTEST_SPAN]

    def read(span: slice, side: int, start: int, n_times: int) -> Array:
        """Read inward from a span's start (1) or stop (-1)."""
        first = span.start + start if side == 1 else span.stop - start - n_times
        samples = raw[picks, first : first + n_times][0].real[:, ::side]
        # The pass over the data names a faulty sample.
        return samples if np.abs(samples).max() < 1e100 else np.zeros_like(samples)

    def around(span: slice, side: int, place: float) -> Array:
        n_times = min(_size(span) // 4, _STRETCH)
        return read(span, side, int(place * _size(span)) - n_times // 2, n_times)

    longest = sorted(spans, key=_size, reverse=True)[:16]
    longest = [span for span in longest if 2 * _size(span) > _size(longest[0])]
    if not longest:
        return [whole]
    longest = longest[: max(4 * _STRETCH // _size(longest[0]), 1)]
    interior = ends.Interior.measure(
        [around(span, 1, 0.5) for span in longest],
        [around(span, side, 0.25) for span in longest for side in (1, -1)],
    )
    allowed = max(raw.n_times // 32, 8 * _STRETCH) // len(spans)

    def ringing(span: slice, side: int) -> int:
        n_times = min(_size(span) // 4, _STRETCH, max(allowed, _SHORTEST_STRETCH))
        end = read(span, side, 0, n_times)
        if (found := interior.odd_filter(end)) is None:
            return 0
        weights, course = found[0], np.zeros(0)

        def first(n_times: int) -> Array:
            nonlocal course
            while (missing := min(n_times - len(course), _STRETCH)) > 0:
                course = np.r_[course, weights @ read(span, side, len(course), missing)]
            return course[:n_times]

        far = np.array([weights @ around(span, 1, at) for at in (0.3, 0.5, 0.7)])
        most, pinned = _size(span) // 2, ends.is_pinned(end)
        return ends.settling_time(first, far, found[1], most, pinned=pinned)

    calm, position = [], 0
    for span in spans:
        early, late = ringing(span, 1), ringing(span, -1)
        for start, stop in (
            (span.start, span.start + early),
            (span.stop - late, span.stop),
        ):
            if start < stop:
                calm.append(slice(position, start))
                position = stop
    return [span for span in [*calm, slice(position, raw.n_times)] if _size(span) > 0]


def _size(span: slice) -> int:
    return int(span.stop - span.start)


def without_ringing(
    spans: list[slice], calm: list[slice]
) -> tuple[list[slice], Ringing]:
    """Cut spans down to their calm parts, unless under a quarter would be left."""
    shared = (
        slice(max(span.start, part.start), min(span.stop, part.stop))
        for span in spans
        for part in calm
    )
    kept = [span for span in shared if _size(span) >= FEWEST_SAMPLES]
    before, after = (sum(map(_size, some)) for some in (spans, kept))
    if after < before / 4:
        return spans, Ringing(remains=True)
    return kept, Ringing(before - after)


def of_evoked(
    whole: Decomposition, basis: Array, n_before: int, *, measured: bool
) -> tuple[Array, list[Diagnostic]]:
    """Return the filters of ``basis`` that are blind to an Evoked's transients.

    Parameters
    ----------
    whole : Decomposition
        That of all its samples.
    basis : array, shape (n_channels, K)
        The usable filters.
    n_before : int
        The number of samples before the response can start.
    measured : bool
        Whether the noise is a measurement.
    """
    samples = whole.data.segments[0]
    if len(whole.data.segments) > 1 or samples.shape[1] < _SHORTEST_SPAN:
        return basis, []
    n_spikes = by_edge(whole, 0.05, measured=measured).detection.n_above
    if not 0 < n_spikes <= whole.model.data.n_effective / _SAMPLES_A_SPIKE:
        return basis, []
    courses, noise = whole.filters[:n_spikes] @ samples, whole.eigenvalues[n_spikes:]
    early, late = (ends.confined(courses[:, ::s], noise.mean()) for s in (1, -1))
    # A response can lie at one end too, but not mirrored, nor before the stimulus.
    artefacts = []
    if early and late and _are_mirrored(early, late):
        artefacts, early, late = [early[0], late[0][::-1]], None, None
    elif slow := ends.below_the_band(courses, noise.mean(), whole.data.band[0]):
        artefacts, early, late = slow, None, None
    elif early and _precedes(*early, n_before):
        artefacts, early = [early[0]], None
    found = {}
    remedy = "Filter the Raw before epoching, or use longer epochs and crop them."
    if artefacts:
        found["edge_component"] = (
            f"{len(artefacts)} component(s) that die away from the ends of the Evoked "
            f"were taken for a filter's transients, and left out. {remedy}"
        )
        kept = split_space(basis.T @ samples @ np.transpose(artefacts))[1]
        basis = basis @ kept if kept.shape[1] > 1 else basis
    # No filter rings at the last end alone.
    if early or (late and artefacts):
        found["filter_ringing"] = (
            f"A component lives only at the {'start' if early else 'end'} of the "
            "Evoked, and was kept. It is a response that the epoch cuts off or, if the "
            f"Epochs or the Evoked were filtered, a transient. {remedy}"
        )
    return basis, [Diagnostic(message, code) for code, message in found.items()]


def _precedes(course: Array, length: int, n_before: int) -> bool:
    """Say whether an early component is louder before time zero than after."""
    before, after = course[:n_before], course[n_before : max(length, n_before + 1)]
    return bool(before.size and after.size and np.mean(before**2) > np.mean(after**2))


def _are_mirrored(early: tuple[Array, int], late: tuple[Array, int]) -> bool:
    """Say whether two courses agree in shape and in size."""
    one, other = (end[0][: max(early[1], late[1])] for end in (early, late))
    return bool(2 * abs(one @ other) > _MIRRORED * (one @ one + other @ other))
