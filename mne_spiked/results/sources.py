"""Apply a count's filters to a recording: its sources, residual and projectors."""

from typing import NamedTuple, TypeAlias

import mne
import numpy as np

from ..diagnostics import name_some
from ..linalg import Array, split_space
from .evidence import Evidence

Instance: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked
_CHUNK = 20_000
# The names that MNE gives the projectors of each channel type.
_NAMES = {"grad": "planar", "mag": "axial"}


class Model(NamedTuple):
    """The fields of some sources, their filters, and the whitener of the fit.

    ``needs_few`` says whether a missing channel may be done without.
    """

    patterns: Array
    filters: Array
    whitener: Array | None
    needs_few: bool = False


def on_good_channels(
    result: Evidence, inst: Instance, model: Model
) -> tuple[list[str], Model]:
    """Return the counted channels that are good in some data, and the model on them."""
    _check_compatible(result, inst)
    names = np.array(result.ch_names)
    is_missing, is_bad = (
        ~np.isin(names, inst.ch_names),
        np.isin(names, inst.info["bads"]),
    )
    is_good = ~is_missing & ~is_bad
    if is_good.all():
        return result.ch_names, model
    whitener = model.whitener
    if whitener is not None and (model.needs_few or not is_missing.any()):
        n_dims = len(whitener)
        # Whatever such a channel holds is a nuisance, which the fit must not see.
        whitener = (split_space(whitener[:, ~is_good])[1].T @ whitener)[:, is_good]
        if 2 * len(whitener) > max(n_dims, 2 * len(model.filters)):
            filters = np.linalg.pinv(whitener @ model.patterns[is_good]) @ whitener
            good = Model(model.patterns[is_good], filters, whitener)
            return names[is_good].tolist(), good
    raise ValueError(
        f"inst lacks {np.sum(~is_good)} of the channels that were counted on, or has "
        f"them marked as bad ({name_some(names[~is_good])}). Count again on the "
        "channels that it has."
    )


def get_sources(
    result: Evidence, inst: Instance, model: Model, names: list[str]
) -> Instance:
    """Return the outputs of a model's filters as channels of these names."""
    good, (_, filters, *_) = on_good_channels(result, inst, model)
    if not len(filters):
        raise ValueError(
            "No source was found, so there are no time courses. Check that the count "
            "is above 0 first."
        )
    picks = mne.pick_channels(inst.ch_names, good, ordered=True)
    bare = mne.create_info(names, inst.info["sfreq"], "misc")
    kept = ("highpass", "lowpass", "line_freq", "meas_date")
    # Only the constructor may set these entries.
    info = mne.Info({**bare, **{key: inst.info[key] for key in kept}})
    with mne.use_log_level("error"):
        if isinstance(inst, mne.Evoked):
            return mne.EvokedArray(
                filters @ inst.data[picks],
                info,
                inst.times[0],
                inst.comment,
                inst.nave,
                inst.kind,
            )
        if isinstance(inst, mne.BaseEpochs):
            # Loading drops bad epochs, which must not happen to the caller's object.
            epochs = inst if inst.preload else inst.copy().load_data()
            return mne.EpochsArray(
                filters @ epochs.get_data(picks),
                info,
                epochs.events.copy(),
                epochs.tmin,
                dict(epochs.event_id),
                on_missing="ignore",
                metadata=epochs.metadata,
                selection=epochs.selection.copy(),
                drop_log=epochs.drop_log,
            )
        starts = range(0, inst.n_times, _CHUNK)
        data = np.hstack([filters @ inst[picks, k : k + _CHUNK][0] for k in starts])
        annotations = inst.annotations.copy()
        if annotations.orig_time is None:
            # Without a date, MNE reports onsets from sample 0 but takes them from
            # the first sample that is present.
            annotations.onset -= inst.first_time
        return mne.io.RawArray(data, info, inst.first_samp).set_annotations(annotations)


def _check_compatible(result: Evidence, inst: Instance) -> None:
    """Refuse data that a count's filters do not apply to."""
    if not isinstance(inst, Instance):
        raise TypeError(
            f"inst must be an MNE Raw, Epochs or Evoked, not {type(inst).__name__}."
        )
    counted = result.info
    grade = counted.compensation_grade
    if grade is not None and grade != inst.info.compensation_grade:
        raise ValueError(
            f"The count was made at compensation grade {grade}, and inst has grade "
            f"{inst.info.compensation_grade}. Call "
            f"apply_gradient_compensation({grade})."
        )


class Whitened(NamedTuple):
    """A recording and its residual, on the scale of the noise.

    Attributes
    ----------
    times : array, shape (n_times,)
        In seconds.
    traces : array, shape (n_channels, n_times)
        The whitened residual, in standard deviations of the noise reference.
    data_power, residual_power : array, shape (n_times,)
        The mean square of the whitened dimensions that each has.
    window : tuple of float | None
        The times that were counted, if they lie on this time axis.
    """

    times: Array
    traces: Array
    data_power: Array
    residual_power: Array
    window: tuple[float, float] | None


def subtract_sources(result: Evidence, inst: Instance, model: Model) -> Instance:
    """Return a copy of ``inst`` less a model's fields, on the counted channels."""
    names, (fields, filters, *_) = on_good_channels(result, inst, model)
    picks = mne.pick_channels(inst.ch_names, names, ordered=True)
    fields = _projected(fields, inst.info["projs"], names)
    residual = inst.copy()

    def without_sources(data: Array) -> Array:
        for start in range(0, data.shape[-1], _CHUNK):
            part = data[..., start : start + _CHUNK]
            part -= fields @ (filters @ part)
        return data

    with mne.use_log_level("error"):
        if isinstance(residual, mne.Evoked):
            residual.data[picks] = without_sources(residual.data[picks])
        elif isinstance(residual, mne.BaseEpochs):
            data = residual.load_data().get_data(copy=False)
            data[:, picks] = without_sources(data[:, picks])
        else:
            residual.load_data()
            residual.apply_function(without_sources, picks, channel_wise=False)
    return residual


def whiten_residual(result: Evidence, inst: Instance, model: Model) -> Whitened:
    """Whiten ``inst`` and its residual as the counted data were whitened."""
    names, (_, filters, whitener, _) = on_good_channels(result, inst, model)
    if whitener is None:
        raise ValueError(
            "This count was saved by a version that did not keep the whitening, which "
            "the plot needs. Count again; get_residual() works without it."
        )
    settings = result.settings
    if isinstance(inst, mne.BaseEpochs) and settings["nave"] != 1:
        # Loading drops bad epochs, which must not happen to the caller's object.
        with mne.use_log_level("error"):
            inst = (inst if inst.preload else inst.copy()).average(
                [name for name in result.ch_names if name in inst.ch_names]
            )
    nave = inst.nave if isinstance(inst, mne.Evoked) else 1
    whitener = whitener * np.sqrt(nave / settings["nave"])

    data_power = np.mean(_whitened(inst, whitener, names) ** 2, axis=0)
    left = _whitened(subtract_sources(result, inst, model), whitener, names)
    power = np.sum(left**2, axis=0) / max(len(whitener) - len(filters), 1)

    times, window = inst.times, (settings["tmin"], settings["tmax"])
    is_pooled = isinstance(inst, mne.BaseEpochs)
    if is_pooled:
        times = np.arange(len(power)) / inst.info["sfreq"]
    same_axis = isinstance(inst, mne.io.BaseRaw) == (settings["data"] == "Raw")
    has_window = same_axis and not is_pooled and window[0] is not None
    traces = _onto_channels(whitener) @ left
    return Whitened(times, traces, data_power, power, window if has_window else None)


def _projected(fields: Array, projs: list["mne.Projection"], names: list[str]) -> Array:
    """Apply the active projectors, so that subtraction does not undo them."""
    active = [proj for proj in projs if proj["active"]]
    if not active or not fields.size:
        return fields
    with mne.use_log_level("error"):
        holder = mne.EvokedArray(fields.copy(), mne.create_info(names, 1.0, "eeg"))
        return holder.add_proj(active).apply_proj().data


def _whitened(inst: Instance, whitener: Array, names: list[str]) -> Array:
    """Return shape (rank, n_times), with any trials end to end."""
    picks = mne.pick_channels(inst.ch_names, names, ordered=True)
    with mne.use_log_level("error"):
        if isinstance(inst, mne.io.BaseRaw):
            data = inst.get_data(picks, reject_by_annotation="NaN")
        elif isinstance(inst, mne.BaseEpochs):
            data = (inst if inst.preload else inst.copy()).get_data(picks)
        else:
            data = inst.data[picks]
    data = whitener @ data
    if getattr(inst, "baseline", None) is None:
        # Without a baseline, the channels' offsets mean nothing.
        data -= np.nanmean(data, axis=-1, keepdims=True)
    return np.hstack(data) if data.ndim == 3 else data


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
    for group in dict.fromkeys(groups.tolist()):
        chosen = groups == group
        vectors = _principal_directions(fields[chosen])
        if len(vectors) == chosen.sum():
            raise ValueError(
                f"{len(vectors)} projectors would leave nothing of the {len(vectors)} "
                f"{group} channel(s). Count again with picks that leave them out."
            )
        for number, vector in enumerate(vectors, 1):
            data = {
                "nrow": 1,
                "ncol": len(vector),
                "row_names": None,
                "col_names": names[chosen].tolist(),
                "data": vector[None],
            }
            name = f"{_NAMES.get(group, group)}-spiked-PCA-{number:02d}"
            projs.append(mne.Projection(data=data, desc=name))
    return projs


def _principal_directions(fields: Array) -> Array:
    """Return orthonormal rows that span the columns, the most variance first."""
    if not fields.size:
        return fields.T
    vectors = np.linalg.svd(fields, full_matrices=False)[0]
    return vectors.T[: np.linalg.matrix_rank(fields)]
