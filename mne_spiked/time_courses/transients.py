"""Leave out the patterns of a filter's transients at the ends of an Evoked.

A Raw loses the samples that ring; see `data.ringing`. An Evoked has none to spare.
"""

from dataclasses import replace

import numpy as np
import scipy

from ..data import Prepared
from ..data.moments import Moments
from ..data.ringing import SHORTEST_SPAN, decays, growing_lengths
from ..diagnostics import Diagnostic
from ..linalg import Array, eigh_relative, split_space
from .spikes import by_edge
from .whitening import decompose

# The two ends of a zero-phase filter's output ring alike, beneath their noise.
_MIRRORED = 0.7
# With fewer effective samples for each, some mix of slow components is always confined.
_SAMPLES_A_SPIKE = 8
# The most of a confined component's power above the noise that lies outside its end.
_OUTSIDE = 0.2


def without_transients(prepared: Prepared) -> Prepared:
    """Keep only the filters that are blind to an Evoked's transients."""
    data, noise, subspace = prepared.recording, prepared.reference, prepared.subspace
    if data.n_before is None or subspace.noise_free_rank is not None:
        return prepared
    if len(data.support.segments) > 1 or data.support.n_samples < SHORTEST_SPAN:
        return prepared
    # A baseline holds the first transient, and whitening by it would hide that.
    is_own, moments = noise.kind == "baseline", noise.moments
    if is_own:
        moments = Moments.bare(np.diag(np.diag(moments.cov)), np.inf)
    whole, basis = decompose(data.support, moments, subspace.basis), subspace.basis
    edge = by_edge(whole, 0.05, measured=noise.measured and not is_own)
    n_spikes, samples = edge.detection.n_above, data.support.segments[0]
    if not 0 < n_spikes <= whole.model.data.n_effective / _SAMPLES_A_SPIKE:
        return prepared
    courses = whole.filters[:n_spikes] @ samples
    level = whole.eigenvalues[n_spikes:].mean()
    early, late = (_confined(courses[:, ::side], level) for side in (1, -1))
    # A response can lie at one end too, but not mirrored, nor before the stimulus.
    artefacts = []
    if early and late and _are_mirrored(early, late):
        artefacts, early, late = [early[0], late[0][::-1]], None, None
    elif slow := _below_the_band(courses, level, whole.data.band[0]):
        artefacts, early, late = slow, None, None
    elif early and _precedes(*early, data.n_before):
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
    findings = *prepared.findings, *(Diagnostic(x, code) for code, x in found.items())
    return replace(prepared, subspace=replace(subspace, basis=basis), findings=findings)


def _precedes(course: Array, length: int, n_before: int) -> bool:
    """Say whether an early component is louder before time zero than after."""
    before, after = course[:n_before], course[n_before : max(length, n_before + 1)]
    return bool(before.size and after.size and np.mean(before**2) > np.mean(after**2))


def _are_mirrored(early: tuple[Array, int], late: tuple[Array, int]) -> bool:
    """Say whether two courses agree in shape and in size."""
    one, other = (end[0][: max(early[1], late[1])] for end in (early, late))
    return bool(2 * abs(one @ other) > _MIRRORED * (one @ one + other @ other))


def _confined(courses: Array, noise: float) -> tuple[Array, int] | None:
    """Return a mix of components that lives at the end alone, and its length.

    ``courses`` are centred and independent rows, and ``noise`` is their noise's level.
    """
    n_times = courses.shape[1]
    total = courses @ courses.T / n_times
    for length in growing_lengths(1, n_times // 3):
        outside = np.atleast_2d(np.cov(courses[:, length:], bias=True))
        mix = eigh_relative(outside, total)[1][:, 0]
        course = mix @ courses / np.linalg.norm(mix)
        if _is_quiet(course[length:], course, noise):
            course -= course[length:].mean()
            return (course, length) if decays(course[:length]) else None
    return None


def _below_the_band(courses: Array, noise: float, high_pass: float) -> list[Array]:
    """Return the mixes that are slower than a high-pass allows, and avoid the middle.

    That is what the two ends' transients add up to where they are long enough to meet.
    """
    n_times = courses.shape[1]
    slow = scipy.fft.dct(courses, norm="ortho")[:, : int(2 * n_times * high_pass) + 1]
    shares, mixes = eigh_relative(slow @ slow.T, courses @ courses.T)
    mixes = (mixes / np.linalg.norm(mixes, axis=0))[:, shares > 0.5]
    return [
        course
        for course in mixes.T @ courses
        if _is_quiet(np.array_split(course, 3)[1], course, noise)
        and (decays(course[: n_times // 3]) or decays(course[::-1][: n_times // 3]))
    ]


def _is_quiet(part: Array, course: Array, noise: float) -> bool:
    return bool(part.var() - noise < _OUTSIDE * (course.var() - noise))
