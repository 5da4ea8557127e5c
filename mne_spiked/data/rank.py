"""Find the rank that projectors, SSS, bridges and the user's request leave.

Gel between two electrodes leaves a trace of their difference, and rounding a trace of
what a new reference removed. Whitening would make that trace the clearest thing in the
data. Made exactly empty, such a dimension is lost rank like any other.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import mne
import numpy as np

from ..diagnostics import Diagnostic, name_some
from ..linalg import Array, split_space
from .channels import MEG_TYPES, by_type, channel_types, indices, sss_rank
from .electrodes import common_modes
from .moments import Moments, numerical_rank
from .reference import Reference
from .subspace import Geometry, correlations_within

# The weight that Maxwell filtering gives magnetometers against gradiometers.
_MAG_SCALE = 100.0
# The most that noise-free data span. SSS keeps over a fifth of the dimensions, and
# where rank="full" announces such data, a reference, ICA or interpolation keep most.
# A number as the rank says that the data were reduced.
_NOISE_FREE_SHARE = {"None": 1 / 6, "info": 1 / 6, "full": 1 / 2}
# Neighbouring eigenvalues of real noise differ by a few tenths. A bridge that leaves a
# tenth of the difference, as the weakest that matters does, opens a gap of about ten.
GAP = 6.0
# With fewer samples for each dimension, the least eigenvalues fall off by themselves.
ENOUGH = 3


def check_rank(rank: Any) -> None:
    """Refuse a ``rank`` of the wrong form."""
    if rank is None or (isinstance(rank, str) and rank in ("info", "full")):
        return
    ranks = rank.values() if isinstance(rank, Mapping) else [rank]
    are_whole = all(isinstance(v, Integral) and not isinstance(v, bool) for v in ranks)
    if not are_whole or any(v < 1 for v in ranks):
        raise ValueError(
            'rank must be None, "info", "full", a positive integer or a dict such as '
            f'{{"meg": 70}}, not {rank!r}.'
        )


def channel_geometry(
    info: mne.Info,
    names: list[str],
    noise: Reference,
    projs: Sequence[mne.Projection],
    rank: Any,
    other_reference: bool,
) -> Geometry:
    """Collect what the headers tell of the channels and of their cleaning.

    All projectors apply whether active or not, as in MNE's whitener. With
    ``other_reference``, the electrodes' reference may differ from that of the noise.
    """
    types, variances = channel_types(info, names), np.diag(noise.moments.cov)
    is_meg = np.isin(types, MEG_TYPES)
    systems = np.where(is_meg, "meg", types)
    unit = np.where(types == "mag", 1 / _MAG_SCALE, 1.0)
    unit *= np.sqrt(by_type(np.median, variances / unit**2, systems))

    common = common_modes(types)
    projected = projector_patterns([*info["projs"], *noise.projs, *projs], names)
    if other_reference:
        projected = np.hstack([projected, common])
    # One type may have been re-referenced, or each by itself, or all to one contact.
    suspects = [mode[:, None] for mode in common.T]
    if len(suspects) > 1:
        suspects += [common, common.sum(axis=1, keepdims=True)]
    caps = sss_rank(info), sss_rank(noise.info)
    if noise.measured and is_meg.any() and any(caps):
        suspects += _external_fields(info, names, is_meg)
    asked, share = _requested(rank, types), _NOISE_FREE_SHARE.get(str(rank), 0.0)
    return Geometry(unit, projected, suspects, is_meg, *caps, asked, share)


def projector_patterns(projs: list[mne.Projection], names: list[str]) -> Array:
    """Return the projectors' vectors on some channels, as columns."""
    position = {name: k for k, name in enumerate(names)}
    patterns = [np.zeros((0, len(names)))]
    for proj in projs:
        vectors = np.atleast_2d(proj["data"]["data"])
        columns = proj["data"]["col_names"]
        used = [k for k, name in enumerate(columns) if name in position]
        patterns.append(np.zeros((len(vectors), len(names))))
        patterns[-1][:, [position[columns[k]] for k in used]] = vectors[:, used]
    return np.vstack(patterns).T


def _external_fields(info: mne.Info, names: list[str], is_meg: Array) -> list[Array]:
    """Return the patterns of distant interference, which Maxwell filtering removes."""
    meg = [name for name, used in zip(names, is_meg, strict=True) if used]
    # A fresh Info, since MNE refuses sensors that have been Maxwell filtered.
    sensors = mne.create_info(meg, 1.0, list(channel_types(info, meg)))
    for channel, k in zip(sensors["chs"], indices(info, meg), strict=True):
        channel.update(info["chs"][k])
    try:
        basis, _, _, n_inside = mne.preprocessing.compute_maxwell_basis(
            sensors,
            origin=(0.0, 0.0, 0.0),
            int_order=1,
            coord_frame="meg",
            regularize=None,
            ignore_ref=True,
            bad_condition="ignore",
            verbose="error",
        )
    except (RuntimeError, ValueError):
        # Too few sensors, or ones without geometry; the other explanations remain.
        return []
    patterns = np.zeros((len(names), basis.shape[1] - n_inside))
    patterns[is_meg] = basis[:, n_inside:]
    return [patterns]


def _requested(rank: Any, types: Array) -> tuple[tuple[Array, int], ...]:
    if isinstance(rank, Integral):
        return ((np.ones(len(types), bool), int(rank)),)
    if not isinstance(rank, Mapping):
        return ()
    unknown = set(rank) - {"meg", *mne.io.get_channel_type_constants()}
    if unknown:
        raise ValueError(
            f"rank has the unknown channel type {unknown.pop()!r}. Use keys such as "
            '"meg", "mag", "grad" and "eeg".'
        )
    masks = {key: np.isin(types, MEG_TYPES if key == "meg" else key) for key in rank}
    return tuple((mask, int(rank[key])) for key, mask in masks.items() if mask.any())


def nearly_empty(side: Moments, mask: Array, projected: Array) -> Array:
    """Return orthonormal filters on some channels whose output is next to nothing.

    The channels in ``mask`` are of one type, and ``projected`` has the patterns that
    are removed anyway. The gap must show both in the channels' own units and in their
    correlations: a channel of low gain opens only the first, and a strong source on a
    few channels only the second.
    """
    found, side = np.zeros((len(mask), 0)), side.pick(mask)
    free = split_space(projected[mask])[1]
    cov, n_samples = side.cov, side.n_independent
    if side.segments:
        # From one sample to the next, drift and blinks hide no sensor's own noise.
        cov, n_samples = side.steps
    if free.shape[1] < 4 or not ENOUGH * len(free) < n_samples < np.inf:
        return found
    corrs = (correlations_within(x, free)[0] for x in (side.cov, cov))
    plain, scaled = map(np.linalg.eigvalsh, corrs)
    n_empty = free.shape[1] - numerical_rank(plain[::-1], side)
    values, vectors = np.linalg.eigh(free.T @ cov @ free)
    lowest = slice(n_empty, len(values) // 4 + 1)
    gaps = [x[lowest][1:] > GAP * x[lowest][:-1] for x in (scaled, values)]
    if (is_gap := np.all(gaps, axis=0)).any():
        found = np.zeros((len(mask), np.flatnonzero(is_gap)[-1] + 1))
        found[mask] = free @ vectors[:, n_empty : n_empty + found.shape[1]]
    return found


def without_traces(
    sides: Sequence[Moments], shape: Geometry, names: list[str], types: Array
) -> tuple[list[Moments], int, list[Diagnostic]]:
    """Empty the nearly empty dimensions of some recordings, and count and name them."""
    # Maxwell filtering leaves weak dimensions of its own, and says how many count.
    has_sss = bool(shape.data_sss or shape.noise_sss)
    kinds = [kind for kind in np.unique(types) if not (has_sss and kind in MEG_TYPES)]
    none, traces, emptied = np.zeros((len(names), 0)), [], list(sides)
    for side in sides:
        found = [nearly_empty(side, types == kind, shape.projected) for kind in kinds]
        traces.append(np.hstack([none, *found]))
    if not (n_most := max(filters.shape[1] for filters in traces)):
        return emptied, 0, []
    for k, filters in enumerate(traces):
        keep = np.eye(len(names)) - filters @ filters.T
        emptied[k] = replace(sides[k], cov=keep @ sides[k].cov @ keep)
    shares = np.max([np.sum(filters**2, axis=1) for filters in traces], axis=0)
    named = np.array(names)[shares > shares.max() / 4]
    message = (
        f"{n_most} dimension(s) of the data or the noise are nearly empty, and were "
        f"left out. They lie on {len(named)} channels ({name_some(named)}). On a few "
        "neighbours, that is the mark of a bridge of gel: mark those as bad. On all, "
        "it is that of data which were rounded after a new reference or cleaning."
    )
    return emptied, n_most, [Diagnostic(message, "nearly_empty")]
