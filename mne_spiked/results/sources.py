"""Apply a count's filters to a recording: its sources, residual and projectors."""

import mne
import numpy as np

from ..data.periods import Instance, good_spans
from ..data.rank import projector_patterns
from ..data.samples import in_chunks, read_samples
from ..diagnostics import name_some
from ..linalg import Array, split_space
from .evidence import DipoleEvidence, Evidence

# The names that MNE gives the projectors of each channel type.
_NAMES = {"grad": "planar", "mag": "axial"}
# FIF keeps projectors in single precision, so filters that are blind to one still let
# some of it through, but far less than this share.
_BLIND = 1e-4
# A source's noise may grow this many times before its time course is called unusable.
_NOISIER = 10
#: Some sources' channels, their fields, their filters, and the whitener of the fit.
Model = tuple[list[str], Array, Array, Array | None]


def model_for(result: Evidence, inst: Instance) -> Model:
    """Return the counted sources on those of their channels that are good in ``inst``.

    Whatever a bad channel holds is a nuisance, which the fit must not see. So is what
    a projector has taken from a dipole's field.
    """
    if not isinstance(inst, Instance):
        raise TypeError(
            f"inst must be an MNE Raw, Epochs or Evoked, not {type(inst).__name__}."
        )
    grade = vars(result)["info"].compensation_grade
    if grade is not None and grade != inst.info.compensation_grade:
        raise ValueError(
            f"The count was made at compensation grade {grade}, and inst has grade "
            f"{inst.info.compensation_grade}. Call "
            f"apply_gradient_compensation({grade})."
        )
    names = np.array(result.ch_names)
    is_there = np.isin(names, inst.ch_names)
    is_good = is_there & ~np.isin(names, inst.info["bads"])
    nuisances, removed = np.eye(len(names))[:, ~is_good], _removed(inst, names, is_good)
    patterns, filters = result.patterns, result.filters
    whitener = result.whitener if is_there.all() else None
    if isinstance(result, DipoleEvidence):
        patterns, filters = result.dipole_patterns, result.dipole_filters
        whitener, nuisances = result.dipole_whitener, np.c_[nuisances, removed]
    blind = None if whitener is None else _blind_to(nuisances, whitener)[:, is_good]
    n_dims, n_left = (0 if x is None else len(x) for x in (whitener, blind))
    if n_left < n_dims or not is_good.all():
        if 2 * n_left <= max(n_dims, 2 * len(filters)):
            raise ValueError(
                f"inst lacks {np.sum(~is_good)} of the channels that were counted on, "
                f"or has them marked as bad ({name_some(names[~is_good])}), and has "
                f"{removed.shape[1]} projectors. Count again on what it has."
            )
        assert blind is not None
        gains = np.linalg.pinv(blind @ patterns[is_good])
        filters, before = gains @ blind, np.linalg.pinv(whitener @ patterns)
        if (np.sum(gains**2, axis=1) > _NOISIER**2 * np.sum(before**2, axis=1)).any():
            mne.utils.warn(
                "The projectors or bad channels of inst leave little of a source's "
                "field, so its time course is mostly noise. Use data without them."
            )
    # To subtract the fields must not undo the projectors.
    patterns = patterns - removed @ (removed.T @ patterns)
    return names[is_good].tolist(), patterns[is_good], filters, blind


def _removed(inst: Instance, names: Array, is_good: Array) -> Array:
    """Return an orthonormal basis of the fields that active projectors removed."""
    active = [proj for proj in inst.info["projs"] if proj["active"]]
    patterns = projector_patterns(active, names.tolist())
    return split_space(patterns * is_good[:, None], _BLIND)[0]


def _blind_to(fields: Array, whitener: Array) -> Array:
    """Return the whitened dimensions in which none of some fields shows."""
    if not fields.size:
        return whitener
    sizes = np.linalg.norm(np.abs(whitener) @ np.abs(fields), axis=0)
    basis, shares, _ = np.linalg.svd(whitener @ fields / np.where(sizes, sizes, 1))
    return basis[:, np.sum(shares > _BLIND) :].T @ whitener


def filtered(filters: Array, inst: Instance, names: list[str]) -> Array:
    """Return the filters' outputs, shape (n_trials, n_filters, n_times)."""
    n_times = inst.n_times if isinstance(inst, mne.io.BaseRaw) else len(inst.times)
    parts = (read_samples(inst, names, part) for part in in_chunks(slice(0, n_times)))
    return np.concatenate([filters @ part for part in parts], axis=-1)


def subtract_sources(result: Evidence, inst: Instance) -> Instance:
    """Return a copy of ``inst`` less the sources' fields, on the counted channels."""
    names, fields, filters, _ = model_for(result, inst)
    picks = mne.pick_channels(inst.ch_names, names, ordered=True)

    def without_sources(data: Array) -> Array:
        for part in in_chunks(slice(0, data.shape[-1])):
            data[..., picks, part] -= fields @ (filters @ data[..., picks, part])
        return data

    with mne.use_log_level("error"):
        residual = inst.copy() if inst.preload else inst.copy().load_data()
        return residual.apply_function(without_sources, "all", channel_wise=False)


def whiten_residual(result: Evidence, inst: Instance) -> tuple[Array, Array, Array]:
    """Whiten ``inst`` and its residual as the counted data were whitened.

    Return the residual's channels, in standard deviations of the noise, and the mean
    square of the whitened dimensions of the data and of the residual. Trials that the
    count did not average come end to end.
    """
    names, fields, filters, whitener = model_for(result, inst)
    if whitener is None:
        raise ValueError(
            "This count was saved by a version that did not keep the whitening, which "
            "the plot needs. Count again; get_residual() works without it."
        )
    trials = filtered(np.r_[whitener, filters], inst, names)
    nave, counted = getattr(inst, "nave", 1), result.settings["nave"]
    if len(trials) > 1 and counted != 1:
        nave, trials = len(trials), trials.mean(axis=0, keepdims=True)
    if isinstance(inst, mne.io.BaseRaw):
        is_bad = np.ones(inst.n_times, bool)
        for span in good_spans(inst, slice(0, inst.n_times), reject=True):
            is_bad[span] = False
        trials[..., is_bad] = np.nan
    if getattr(inst, "baseline", None) is None:
        # Without a baseline, the channels' offsets mean nothing.
        trials -= np.nanmean(trials, axis=-1, keepdims=True)
    joined = np.sqrt(nave / counted) * np.hstack([*trials])
    data, sources = np.split(joined, [len(whitener)])
    left = data - whitener @ fields @ sources
    power = np.sum(left**2, axis=0) / max(len(whitener) - len(filters), 1)
    return _onto_channels(whitener) @ left, np.mean(data**2, axis=0), power


def _onto_channels(whitener: Array) -> Array:
    """Return the rotation that brings whitened components closest to the channels.

    Components are sorted by variance, so the first would stand out even in noise.
    """
    tiny = np.finfo(float).tiny
    unitless = whitener / np.maximum(np.linalg.norm(whitener, axis=0), tiny)
    left, _, right = np.linalg.svd(unitless, full_matrices=False)
    rotation = (left @ right).T
    return rotation / np.maximum(np.linalg.norm(rotation, axis=1, keepdims=True), tiny)


def get_projs(result: Evidence, meg: str) -> list["mne.Projection"]:
    """Compute `SourceCount.get_projs`."""
    if not isinstance(meg, str) or meg not in ("separate", "combined"):
        raise ValueError(f'meg must be "separate" or "combined", not {meg!r}.')
    groups = np.array(result.info.get_channel_types())
    if meg == "combined":
        groups = np.where(np.isin(groups, list(_NAMES)), "meg", groups)
    names = np.array(result.ch_names)
    fields = result.patterns * np.sqrt(result.eigenvalues[result.components])
    projs = []
    for group in dict.fromkeys(groups.tolist()) if fields.size else ():
        chosen = groups == group
        # Orthonormal rows that span the fields, the most variance first.
        vectors = np.linalg.svd(fields[chosen], full_matrices=False)[0].T
        vectors = vectors[: np.linalg.matrix_rank(fields[chosen])]
        if len(vectors) == chosen.sum():
            raise ValueError(
                f"{len(vectors)} projectors would leave nothing of the {len(vectors)} "
                f"{group} channel(s). Count again with picks that leave them out."
            )
        header = {"nrow": 1, "ncol": vectors.shape[1], "row_names": None}
        for number, vector in enumerate(vectors, 1):
            data = {**header, "col_names": names[chosen].tolist(), "data": vector[None]}
            name = f"{_NAMES.get(group, group)}-spiked-PCA-{number:02d}"
            projs.append(mne.Projection(data=data, desc=name))
    return projs
