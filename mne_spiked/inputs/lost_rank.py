"""Name the cause where data and noise span other dimensions than expected."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np

from ..core.linalg import Array, correlation
from ..core.moments import Moments
from ..core.whitening.faint import emptied, nearly_empty
from ..core.whitening.subspace import Geometry, Subspace, numerical_rank
from ..diagnostics import Diagnostic, name_some
from .channels import MEG_TYPES
from .geometry import sss_rank, sss_record
from .reference import Reference

# Simulations hold a handful of sources, and PCA or ICA keep some tens of components.
_FEW_SOURCES = 10
# In metres. A head position is not measured more finely.
_SAME_PLACE = 1e-3


def without_traces(
    sides: Sequence[Moments], shape: Geometry, names: list[str], types: Array
) -> tuple[list[Moments], int, list[Diagnostic]]:
    """Empty the nearly empty dimensions of some recordings, and count and name them."""
    # Maxwell filtering leaves weak dimensions of its own, and says how many count.
    has_sss = bool(shape.data_caps or shape.noise_caps)
    kinds = [kind for kind in np.unique(types) if not (has_sss and kind in MEG_TYPES)]
    none, traces = np.zeros((len(names), 0)), []
    for side in sides:
        found = [nearly_empty(side, types == kind, shape.projected) for kind in kinds]
        traces.append(np.hstack([none, *found]))
    if not (n_most := max(filters.shape[1] for filters in traces)):
        return list(sides), 0, []
    shares = np.max([np.sum(filters**2, axis=1) for filters in traces], axis=0)
    named = np.array(names)[shares > shares.max() / 4]
    message = (
        f"{n_most} dimension(s) of the data or the noise are nearly empty, and were "
        f"left out. They lie on {len(named)} channels ({name_some(named)}). On a few "
        "neighbours, that is the mark of a bridge of gel: mark those as bad. On all, "
        "it is that of data which were rounded after a new reference or cleaning."
    )
    return (
        list(map(emptied, sides, traces)),
        n_most,
        [Diagnostic(message, "nearly_empty")],
    )


def explain(
    subspace: Subspace, info: mne.Info, data: Moments, noise: Reference, types: Array
) -> tuple[Subspace, list[Diagnostic]]:
    """Return the subspace without the mismatch that is no fault of the cleaning."""
    found = {}
    if (subspace.noise_free_rank or 0) > _FEW_SOURCES:
        found["low_rank"] = (
            f"The count is the data's rank, {subspace.noise_free_rank}, which is right "
            "only if they are free of noise. If PCA, ICA or SSS reduced them, count "
            f"before that step, or pass rank={subspace.noise_free_rank}."
        )
    is_own = noise.kind not in ("recording", "covariance")
    if not is_own and _head_moved(subspace, info, data, noise, types):
        found["head_position"] = (
            "Data and noise were Maxwell filtered at different head positions, or with "
            "different movement compensation. The noise changes with the head's "
            "position, which can add sources. Filter the room with each run's head_pos "
            "and destination (see maxwell_filter_prepare_emptyroom), or use a baseline "
            "or Epochs."
        )
    if is_own or "head_position" in found:
        subspace = replace(subspace, lost_in_data=0, lost_in_noise=0)
    return subspace, [Diagnostic(message, code) for code, message in found.items()]


def _head_moved(
    subspace: Subspace, info: mne.Info, data: Moments, noise: Reference, types: Array
) -> bool:
    n_kept, is_meg = sss_rank(info), np.isin(types, MEG_TYPES)
    if not n_kept or not is_meg.any() or not noise.measured:
        return False
    if noise.info is not None:
        if not sss_rank(noise.info):
            return False
        if np.linalg.norm(_origin(info) - _origin(noise.info)) > _SAME_PLACE:
            return True
    if not subspace.lost_in_data and not subspace.lost_in_noise:
        return False
    # Each position keeps its own components, so several span more than a header says,
    # though far fewer than the sensors. Other cleaning leaves fewer than it says.
    n_moments = (sss_record(info).get("in_order", 8) + 1) ** 2 - 1
    ranks = np.array([_rank(side.pick(is_meg)) for side in (data, noise.moments)])
    excess = ranks - [n_kept, sss_rank(noise.info) or n_kept]
    is_sss_alone = excess.max() > 0 or (is_meg.all() and not excess.any())
    return bool(is_sss_alone and ranks.max() < 2 * n_moments)


def _rank(moments: Moments) -> int:
    values = np.linalg.eigvalsh(correlation(moments.cov)[0])[::-1]
    return numerical_rank(values, moments)


def _origin(info: mne.Info) -> Array:
    """Return the centre of the SSS expansion among the sensors."""
    record, to_head = sss_record(info), info["dev_head_t"]
    origin = np.asarray(record.get("origin", np.zeros(3)), float)
    if record.get("frame") != mne.io.constants.FIFF.FIFFV_COORD_HEAD or not to_head:
        return origin
    return np.linalg.solve(to_head["trans"], np.r_[origin, 1])[:3]
