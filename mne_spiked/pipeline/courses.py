"""Turn a fit in whitened units into the moments and fields that users read."""

from collections.abc import Iterable
from typing import Any

import mne
import numpy as np
import scipy

from ..core.dipoles.fit import Fit
from ..core.linalg import Array, split_space
from ..inputs import channels
from ..inputs import response as responses
from ..inputs.forward import LeadField
from ..inputs.recording import Instance
from ..inputs.response import Response
from .head import Whitened
from .prepare import Problem

# Time courses that differ by less than this share are one, for a regression on them.
_SYNCHRONOUS = 0.1
_OUTLINE_POINTS = 64


def describe(
    fit: Fit,
    model: Whitened,
    lead: LeadField,
    problem: Problem,
    samples: Array,
    response: Response | None,
    inst: Instance | mne.Covariance,
) -> dict[str, Any]:
    """Return the fields of a `DipoleCount` that have one entry a moment or a time."""
    turn = _principal_axes(fit)
    moments = [s.moments @ lead.orientations[s.index] for s in fit.sources]
    whitened = fit.fields @ turn.T / model.unit
    filters = np.linalg.pinv(whitened) @ model.filters
    fields = _on_channels(whitened, filters, model.filters, samples, problem)
    if response is not None:
        times, pieces = response.times, iter([samples[None]])
    elif isinstance(inst, mne.Covariance):
        times, pieces = np.zeros(1), iter([_as_trials(problem)])
    else:
        part = responses.window(inst, problem.recording.tmin, problem.recording.tmax)
        times, pieces = inst.times[part], responses.stretches(inst, problem.names, part)
    courses, gofs = _time_courses(pieces, filters, fit.basis, model.filters)
    return {
        "orientations": turn @ np.vstack([np.zeros((0, 3)), *moments]),
        "dipole_patterns": fields,
        "dipole_filters": filters,
        "dipole_whitener": model.filters,
        "times": np.array(times, float),
        "moments": courses,
        "gofs": gofs,
        "measured": samples,
    }


def outline(positions: Array) -> Array:
    """Return the points of a grid that bound it, seen along each axis."""
    angles = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS, endpoint=False)
    circle = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    directions = np.vstack([np.roll(circle, shift, axis=1) for shift in range(3)])
    return positions[np.unique([np.argmax(positions @ d) for d in directions])]


def _principal_axes(fit: Fit) -> Array:
    """Return the rotation that sorts each dipole's axes, with positive peaks."""
    blocks = [np.zeros((0, 0))]
    for k in range(len(fit.sources)):
        courses = fit.courses[fit.owners == k]
        axes = np.linalg.eigh(courses @ courses.T)[1].T[::-1]
        turned = axes @ courses
        peaks = np.take_along_axis(turned, np.abs(turned).argmax(axis=1)[:, None], 1)
        blocks.append(axes * np.where(peaks < 0, -1, 1))
    return scipy.linalg.block_diag(*blocks)


def _on_channels(
    whitened: Array, filters: Array, whitener: Array, samples: Array, problem: Problem
) -> Array:
    """Return whitened fields as the channels show them.

    The fit says nothing of the patterns that whitening removes, such as the EEG
    reference. There the fields take what the data hold in step with their moments.
    """
    types = channels.channel_types(problem.setup.info, problem.names)
    sizes = np.linalg.norm(whitener, axis=0)
    unit = np.ones((len(types), 1))
    for kind in np.unique(types):
        unit[types == kind] = 1 / (sizes[types == kind].mean() or 1)
    scaled = whitener * unit.T
    fields = np.linalg.lstsq(scaled, whitened, rcond=None)[0]
    unseen = split_space(scaled.T, 1e-12)[1]
    if unseen.size and whitened.size:
        courses = filters @ samples
        norms = np.linalg.norm(courses, axis=1) + np.finfo(float).tiny
        inverse = np.linalg.pinv(courses / norms[:, None], _SYNCHRONOUS) / norms
        fields += unseen @ (unseen.T @ (samples / unit) @ inverse)
    return fields * unit


def _as_trials(problem: Problem) -> Array:
    """Return trials of one sample that have the data's covariance."""
    cov = problem.whitened.data.cov
    std = np.sqrt(np.diag(cov))
    values, vectors = np.linalg.eigh(cov / np.outer(std, std))
    return (std[:, None] * vectors * np.sqrt(np.abs(values) * len(cov))).T[..., None]


def _time_courses(
    pieces: Iterable[Array], filters: Array, basis: Array, whitener: Array
) -> tuple[Array, Array]:
    """Return the moments, as an RMS over any trials, and the share explained."""
    courses, gofs = [], []
    for trials in pieces:
        moments = filters @ trials
        is_single = len(trials) == 1
        courses.append(moments[0] if is_single else np.sqrt(np.mean(moments**2, 0)))
        whitened = whitener @ trials
        total = np.sum(whitened**2, axis=(0, 1)) + np.finfo(float).tiny
        gofs.append(np.sum((basis.T @ whitened) ** 2, axis=(0, 1)) / total)
    return np.hstack(courses), np.hstack(gofs)
