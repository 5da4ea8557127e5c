"""The time courses of the counted sources in any data, as MNE's objects."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import mne
import numpy as np
from mne.time_frequency import EpochsSpectrum, Spectrum

from ..data.periods import Instance
from ..dipoles.target import condition_names
from ..linalg import Array
from .evidence import DipoleEvidence, Evidence
from .sources import filtered, model_for

# MNE's methods that by default take only sensors, or that programs gave picks="misc".
_PICKING = (
    *("average", "standard_error", "compute_psd", "compute_tfr", "filter"),
    *("apply_function", "apply_hilbert", "get_data", "pick", "plot", "plot_image"),
)


def _taking_sources(method: Callable[..., Any]) -> Callable[..., Any]:
    """Make a method of MNE's, and those of what it returns, pick all the sources."""

    @wraps(method)
    def on_sources(self: Any, *args: Any, **kwargs: Any) -> Any:
        call = inspect.signature(method).bind(self, *args, **kwargs)
        picks, kinds = call.arguments.get("picks"), self.info.get_channel_types()
        is_usual = picks is None or (isinstance(picks, str) and picks == "misc")
        if is_usual and set(kinds) <= {"dipole", "misc"}:
            call.arguments["picks"] = "all"
        return _as_sources(method(*call.args, **call.kwargs))

    return on_sources


def _subclass(base: type) -> type:
    name = f"Source{base.__name__}"
    methods = {x: _taking_sources(getattr(base, x)) for x in _PICKING if x in dir(base)}
    # Pickles look for a class in its module.
    globals()[name] = type(name, (base,), methods | {"__module__": __name__})
    return globals()[name]


_BASES = (mne.io.RawArray, mne.EpochsArray, mne.EvokedArray, Spectrum, EpochsSpectrum)
_SUBCLASSES = {base: _subclass(base) for base in _BASES}


def _as_sources(made: Any) -> Any:
    if type(made) in _SUBCLASSES:
        made.__class__ = _SUBCLASSES[type(made)]
    return made


def source_trials(result: Evidence, inst: Instance) -> Array:
    """Return the time courses, shape (n_trials, n_sources or n_axes, n_times)."""
    names, _, filters, _ = model_for(result, inst)
    if not len(filters):
        raise ValueError(
            "No source was found, so there are no time courses. Check that the count "
            "is above 0 first."
        )
    return filtered(filters, inst, names)


def get_sources(result: Evidence, inst: Instance) -> Instance:
    """Do `SourceCount.get_sources`."""
    if isinstance(inst, mne.BaseEpochs) and not inst.preload:
        # This drops bad epochs, which must not happen to the caller's object.
        inst = inst.copy().drop_bad(verbose="error")
    data = source_trials(result, inst)
    kind, names = "misc", [f"SRC{k:03d}" for k in range(data.shape[1])]
    if isinstance(result, DipoleEvidence):
        kind, names = "dipole", []
        for k, n_axes in enumerate(np.bincount(result.owners.astype(int)), 1):
            names += [f"DIP{k}{axis * int(n_axes > 1)}" for axis in "abc"[:n_axes]]
    bare = mne.create_info(names, inst.info["sfreq"], kind)
    kept = ("highpass", "lowpass", "line_freq", "meas_date")
    # Only the constructor may set these entries.
    info = mne.Info({**bare, **{key: inst.info[key] for key in kept}})
    with mne.use_log_level("error"):
        if isinstance(inst, mne.Evoked):
            about = inst.comment, inst.nave, inst.kind
            made = mne.EvokedArray(data[0], info, inst.tmin, *about)
        elif isinstance(inst, mne.BaseEpochs):
            about = inst.events.copy(), inst.tmin, dict(inst.event_id)
            history = {"selection": inst.selection.copy(), "drop_log": inst.drop_log}
            made = mne.EpochsArray(
                data,
                info,
                *about,
                on_missing="ignore",
                metadata=inst.metadata,
                **history,
            )
        else:
            marks = inst.annotations.copy()
            if marks.orig_time is None:
                # Without a date, MNE reports onsets from sample 0 but takes them from
                # the first sample that is present.
                marks.onset -= inst.first_time
            made = mne.io.RawArray(data[0], info, inst.first_samp).set_annotations(
                marks
            )
    return _as_sources(made)


def by_condition(result: Evidence, insts: Any) -> dict[str, tuple[Array, Array]]:
    """Return the times and `source_trials` of what `plot_sources` was given."""
    if not isinstance(insts, Mapping):
        insts = list(insts) if isinstance(insts, list | tuple) else [insts]
        are_named = all(isinstance(x, mne.Evoked | mne.BaseEpochs) for x in insts)
        numbers = [f"condition ({k})" for k in range(len(insts))]
        names = condition_names(insts) if are_named else numbers
        insts = dict(zip(names, insts, strict=True))
    if not insts:
        raise ValueError(
            "There is nothing to draw. Give at least one Evoked or Epochs."
        )
    found = {}
    for name, given in insts.items():
        group = given if isinstance(given, list | tuple) and given else [given]
        trials, times = [source_trials(result, x) for x in group], group[0].times
        if len(group) > 1:
            if any(x.times.round(6).tolist() != times.round(6).tolist() for x in group):
                raise ValueError(
                    f"The responses of {name!r} differ in their times. Crop and "
                    "resample them alike."
                )
            trials = [own.mean(axis=0, keepdims=True) for own in trials]
        found[str(name)] = times, np.concatenate(trials)
    return found
