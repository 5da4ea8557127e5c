"""Say why data and noise do not match, where each was cleaned by itself."""

from dataclasses import replace

import mne
import numpy as np

from ..diagnostics import Diagnostic
from ..linalg import Array, correlation, whitener
from .channels import sss_rank, sss_record
from .moments import Moments, numerical_rank
from .rank import ENOUGH, GAP
from .reference import Reference
from .subspace import Geometry, Subspace

# Simulations hold a handful of sources, and PCA or ICA keep some tens of components.
_FEW_SOURCES = 10
# In metres. A head position is not measured more finely.
_SAME_PLACE = 1e-3
# The bulk's least eigenvalue stays within this factor of its lower edge.
_BELOW_EDGE = 1.1


def explain_cleaning(
    subspace: Subspace,
    shape: Geometry,
    info: mne.Info,
    data: Moments,
    noise: Reference,
    n_traces: int,
) -> tuple[Subspace, list[Diagnostic]]:
    """Return the subspace without the lost rank that a cause of its own explains."""
    # A trace may show on one side only, and has its own note.
    in_data = max(subspace.lost_in_data - n_traces, 0)
    in_noise = max(subspace.lost_in_noise - n_traces, 0)
    subspace = replace(subspace, lost_in_data=in_data, lost_in_noise=in_noise)
    found = {}
    if (subspace.noise_free_rank or 0) > _FEW_SOURCES:
        found["low_rank"] = (
            f"The count is the data's rank, {subspace.noise_free_rank}, which is right "
            "only if they are free of noise. If PCA, ICA or SSS reduced them, count "
            f"before that step, or pass rank={subspace.noise_free_rank}."
        )
    is_own = noise.kind not in ("recording", "covariance")
    is_compared = noise.measured and not is_own and subspace.noise_free_rank is None
    has_sss = shape.data_sss and (shape.noise_sss or noise.info is None)
    if is_compared and has_sss and shape.is_meg.any():
        found |= _of_sss(subspace, shape.is_meg, info, data, noise)
    if is_own or found.keys() - {"low_rank"}:
        subspace = replace(subspace, lost_in_data=0, lost_in_noise=0)
    if is_compared and _lack_fast_noise(data, noise.moments, subspace.basis):
        found["cleaned_apart"] = (
            "In some directions the data have lost the fast part of their noise, and "
            "the reference has not. So each seems to have been cleaned by itself, as "
            "by ZapLine, and what only the reference lost counts as sources. Join the "
            "two before cleaning, or count before that step."
        )
    return subspace, [Diagnostic(message, code) for code, message in found.items()]


def _lack_fast_noise(data: Moments, noise: Moments, basis: Array) -> bool:
    """Say whether the data are both far quieter and far smoother on some filter.

    Sources only add. Interference that only the reference has makes the data quieter
    too, but no smoother than on other filters. A Covariance cannot show the difference.
    """
    if not (data.segments and noise.segments):
        return False
    (ours, n_ours), (theirs, n_theirs) = data.steps, noise.steps
    if min(n_ours, n_theirs) < ENOUGH * basis.shape[1]:
        return False
    white = whitener(theirs, basis)
    ratios, vectors = np.linalg.eigh(white @ ours @ white.T)
    variances = np.sum(vectors * (white @ data.cov @ white.T @ vectors), axis=0)
    roughness = ratios / np.maximum(variances, np.finfo(float).tiny)
    is_quiet = GAP * ratios < min(np.median(ratios), 1)
    return bool(np.any(is_quiet & (2 * roughness < np.median(roughness))))


def _of_sss(
    subspace: Subspace, is_meg: Array, info: mne.Info, data: Moments, noise: Reference
) -> dict[str, str]:
    """Name the cause, if data and noise were not Maxwell filtered alike."""
    ours, theirs, basis = sss_record(info), sss_record(noise.info), subspace.basis
    shift = np.linalg.norm(_origin(info) - _origin(noise.info)) if theirs else 0
    moved, other_components = bool(shift > _SAME_PLACE), False
    if subspace.lost_in_data or subspace.lost_in_noise:
        # Each position keeps its own components, so several span more than a header
        # says, though far fewer than the sensors. Other cleaning leaves fewer.
        sides = data.pick(is_meg), noise.moments.pick(is_meg)
        values = (np.linalg.eigvalsh(correlation(x.cov)[0])[::-1] for x in sides)
        ranks = np.array(list(map(numerical_rank, values, sides)))
        excess = ranks - [sss_rank(info), sss_rank(noise.info) or sss_rank(info)]
        if ranks.max() < 2 * ((ours.get("in_order", 8) + 1) ** 2 - 1):
            moved |= excess.max() > 0
            other_components = bool(is_meg.all() and not excess.any())
    # A header says how many channels were good, but not which.
    sensors = mne.pick_types(info, meg=True, ref_meg=False, exclude=())
    other_channels = bool(theirs) and theirs.get("nchan") != ours.get("nchan")
    if not (moved or other_channels) and ours.get("nchan") != len(sensors):
        other_channels = other_components or _is_quieter(data, noise.moments, basis)
    found = {}
    if moved or (other_components and not other_channels):
        found["head_position"] = (
            "Data and noise were Maxwell filtered at different head positions, or with "
            "different movement compensation. The noise changes with the head's "
            "position, which can add sources. Filter the room with each run's "
            "head_pos, destination and bad channels (see "
            "maxwell_filter_prepare_emptyroom), or use a baseline or Epochs."
        )
    if other_channels:
        found["cleaned_apart"] = (
            "Data and noise seem to have been Maxwell filtered with different bad "
            "channels or settings. Each channel that only one side lacked changes its "
            "noise, which can add a source. Filter both with the bad channels of both, "
            "as maxwell_filter_prepare_emptyroom(bads='union') arranges for the room."
        )
    return found


def _is_quieter(data: Moments, noise: Moments, basis: Array) -> bool:
    """Say whether an eigenvalue lies below the bulk (Wachter 1980), as no source does.

    To leave a sensor out of the fit raises the noise in one direction, and lowers it in
    another.
    """
    g, h = (basis.shape[1] / (x.n_free * data.band_fraction) for x in (data, noise))
    if ENOUGH * max(g, h) > 1:
        return False
    white = whitener(noise.cov, basis)
    values = np.linalg.eigvalsh(white @ data.cov @ white.T)
    edge = ((1 - np.sqrt(g + h - g * h)) / (1 - h)) ** 2
    return bool(_BELOW_EDGE * values[0] < edge * min(np.median(values), 1))


def _origin(info: mne.Info) -> Array:
    """Return the centre of the SSS expansion among the sensors."""
    record, to_head = sss_record(info), info["dev_head_t"]
    origin = np.asarray(record.get("origin", np.zeros(3)), float)
    if record.get("frame") != mne.io.constants.FIFF.FIFFV_COORD_HEAD or not to_head:
        return origin
    return np.linalg.solve(to_head["trans"], np.r_[origin, 1])[:3]
