"""Read what the headers say about rank: projectors, SSS and the user's request."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import mne
import numpy as np

from ..core.linalg import Array
from ..core.whitening.subspace import Geometry
from .channels import MEG_TYPES, channel_types
from .electrodes import common_modes

# The weight that Maxwell filtering gives magnetometers against gradiometers.
_MAG_SCALE = 100.0
# The most that noise-free data span. SSS keeps over a fifth of the dimensions, and
# where rank="full" announces such data, a reference, ICA or interpolation keep most.
# A number as the rank says that the data were reduced.
_NOISE_FREE_SHARE = {"None": 1 / 6, "info": 1 / 6, "full": 1 / 2}


def sss_rank(info: mne.Info | None) -> int | None:
    """Return the number of components that Maxwell filtering kept, if it was run."""
    n_free = sss_record(info).get("nfree")
    return None if n_free is None else int(np.ravel(n_free)[0])


def sss_record(info: mne.Info | None) -> dict[str, Any]:
    """Return the header of the last Maxwell filtering, or an empty one."""
    for record in [] if info is None else info["proc_history"]:
        found: dict[str, Any] = record.get("max_info", {}).get("sss_info", {})
        if found.get("nfree"):
            return found
    return {}


def check_rank(rank: Any) -> None:
    """Refuse a ``rank`` of the wrong form."""
    if rank is None or (isinstance(rank, str) and rank in ("info", "full")):
        return
    values = rank.values() if isinstance(rank, Mapping) else [rank]
    if not all(
        isinstance(v, Integral) and not isinstance(v, bool) and int(v) > 0
        for v in values
    ):
        raise ValueError(
            'rank must be None, "info", "full", a positive integer or a dict such as '
            f'{{"meg": 70}}, not {rank!r}.'
        )


def describe(
    info: mne.Info,
    names: list[str],
    variances: Array,
    *,
    noise_info: mne.Info | None,
    more_projs: list[mne.Projection],
    measured: bool,
    rank: Any,
    drop_common_mode: bool,
) -> Geometry:
    """Collect the channels' geometry.

    Parameters
    ----------
    info : Info
        The data's.
    names : list of str
        The channels in use.
    variances : array, shape (n_channels,)
        Their noise.
    noise_info : Info | None
        The noise recording's, if there is one.
    more_projs : list of Projection
        Projectors beside the data's. All apply whether active or not, as in MNE's
        whitener.
    measured : bool
        Whether the noise reference is a measurement.
    rank : None | str | int | dict
        The user's request.
    drop_common_mode : bool
        Whether the electrodes' reference may differ from that of the noise.
    """
    types = channel_types(info, names)
    is_meg = np.isin(types, MEG_TYPES)
    unit = np.where(types == "mag", 1 / _MAG_SCALE, 1.0)
    systems = np.where(is_meg, "meg", types)
    for system in np.unique(systems):
        mask = systems == system
        unit[mask] *= np.sqrt(np.median(variances[mask] / unit[mask] ** 2))

    common = common_modes(types)
    projected = _projector_patterns([*info["projs"], *more_projs], names)
    if drop_common_mode:
        projected = np.hstack([projected, common])
    # One type may have been re-referenced, or each by itself, or all to one contact.
    suspects = [mode[:, None] for mode in common.T]
    if len(suspects) > 1:
        suspects += [common, common.sum(axis=1, keepdims=True)]
    data_sss, noise_sss = sss_rank(info), sss_rank(noise_info)
    if measured and is_meg.any() and (data_sss or noise_sss):
        suspects += _external_fields(info, names, is_meg)

    def caps(n_kept: int | None) -> tuple[tuple[Array, int], ...]:
        return ((is_meg, n_kept),) if n_kept else ()

    return Geometry(
        unit=unit,
        projected=projected,
        suspects=tuple(suspects),
        data_caps=caps(data_sss),
        noise_caps=caps(noise_sss),
        requested=_requested(rank, types),
        noise_free_share=_NOISE_FREE_SHARE.get(str(rank), 0.0),
    )


def _projector_patterns(projs: list[mne.Projection], names: list[str]) -> Array:
    position = {name: k for k, name in enumerate(names)}
    patterns = [np.zeros((0, len(names)))]
    for proj in projs:
        vectors, columns = (
            np.atleast_2d(proj["data"]["data"]),
            proj["data"]["col_names"],
        )
        used = [k for k, name in enumerate(columns) if name in position]
        patterns.append(np.zeros((len(vectors), len(names))))
        patterns[-1][:, [position[columns[k]] for k in used]] = vectors[:, used]
    return np.vstack(patterns).T


def _external_fields(info: mne.Info, names: list[str], is_meg: Array) -> list[Array]:
    """Return the patterns of distant interference, which Maxwell filtering removes."""
    meg = [name for name, used in zip(names, is_meg, strict=True) if used]
    # A fresh Info, since MNE refuses sensors that have been Maxwell filtered.
    sensors = mne.create_info(meg, 1.0, list(channel_types(info, meg)))
    by_name = {channel["ch_name"]: channel for channel in info["chs"]}
    for channel in sensors["chs"]:
        channel.update(by_name[channel["ch_name"]])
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
