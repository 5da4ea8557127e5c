"""What is left of a recording once a count's sources are removed."""

from typing import NamedTuple

import mne
import numpy as np

from ..core.linalg import Array
from .evidence import Evidence
from .sources import Instance, Model, on_good_channels

_CHUNK = 20_000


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


def subtract(result: Evidence, inst: Instance, model: Model) -> Instance:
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


def whiten(result: Evidence, inst: Instance, model: Model) -> Whitened:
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
    left = _whitened(subtract(result, inst, model), whitener, names)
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
