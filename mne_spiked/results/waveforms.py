"""The time courses of the counted sources in any data, as MNE's objects."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, wraps
from pkgutil import resolve_name
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from ..data.periods import Instance
from ..dipoles.target import condition_names
from ..linalg import Array
from .evidence import DipoleEvidence, Evidence
from .sources import filtered, model_for

# MNE's methods that by default take only sensors, or that draw.
_PICKING = (
    *("average", "standard_error", "compute_psd", "compute_tfr", "filter"),
    *("apply_function", "apply_hilbert", "plot", "plot_image"),
)
_MODULES = {"RawArray": "mne.io", "EpochsArray": "mne", "EvokedArray": "mne"}
_MODULES |= dict.fromkeys(("Spectrum", "EpochsSpectrum"), "mne.time_frequency")


def _taking_sources(base: Any, name: str) -> Callable[..., Any]:
    """Make a method of MNE's, and those of what it returns, pick all the sources."""

    @wraps(method := getattr(base, name))
    def on_sources(self: Any, *args: Any, **kwargs: Any) -> Any:
        # MNE's spectra refuse a subclass, so they get the same object in MNE's class.
        plain = object.__new__(base)
        plain.__dict__ = self.__dict__
        call = inspect.signature(method).bind(plain, *args, **kwargs)
        given, chs = call.arguments, self.info["chs"]
        are_sources = all(ch["kind"] == FIFF.FIFFV_MISC_CH for ch in chs)
        if are_sources and str(given.get("picks")) in ("None", "misc"):
            # A method without this argument, such as a spectrum's average, ignores it.
            given["picks"] = np.arange(len(chs))
        are_moments = are_sources and all(ch["unit"] == FIFF.FIFF_UNIT_AM for ch in chs)
        # A dict by channel type, such as ``scalings``, expects "misc".
        in_nam = are_moments and not any(isinstance(x, dict) for x in given.values())
        if name == "plot_image" and in_nam:
            given |= {"units": {"misc": "nAm"}, "scalings": {"misc": 1e9}}
        if name == "plot" and are_sources:
            given.setdefault("spatial_colors", False)
        with _as_dipoles(chs if name == "plot" and in_nam else []):
            made = method(*call.args, **call.kwargs)
        return self if made is plain else _as_sources(made)

    return on_sources


@contextmanager
def _as_dipoles(chs: list[dict[str, Any]]) -> Iterator[None]:
    """Give channels the type that MNE plots in nAm, for a while.

    They cannot keep it, since ``plot_compare_evokeds`` refuses that type.
    """
    for ch in chs:
        ch["kind"] = FIFF.FIFFV_DIPOLE_WAVE
    try:
        yield
    finally:
        for ch in chs:
            ch["kind"] = FIFF.FIFFV_MISC_CH


@cache
def _subclass(base: type) -> type:
    methods = {x: _taking_sources(base, x) for x in _PICKING if hasattr(base, x)}
    return type(f"Source{base.__name__}", (base,), methods | {"__module__": __name__})


def __getattr__(name: str) -> type:
    """Give a pickle its class. To make them all at import would load Matplotlib."""
    if (base := name.removeprefix("Source")) not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _subclass(resolve_name(f"{_MODULES[base]}:{base}"))


def _as_sources(made: Any) -> Any:
    if made.__class__.__name__ in _MODULES:
        made.__class__ = _subclass(made.__class__)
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
        # Loading drops bad epochs, which must not happen to the caller's object.
        with mne.use_log_level("error"):
            inst = inst.copy().load_data()
    data = source_trials(result, inst)
    unit, names = FIFF.FIFF_UNIT_NONE, [f"SRC{k:03d}" for k in range(data.shape[1])]
    if isinstance(result, DipoleEvidence):
        unit, names = FIFF.FIFF_UNIT_AM, []
        for k, n_axes in enumerate(np.bincount(result.owners.astype(int)), 1):
            names += [f"DIP{k}{axis * int(n_axes > 1)}" for axis in "abc"[:n_axes]]
    bare = mne.create_info(names, inst.info["sfreq"], "misc")
    for ch in bare["chs"]:
        ch["unit"] = unit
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
            history |= {"metadata": inst.metadata, "on_missing": "ignore"}
            made = mne.EpochsArray(data, info, *about, **history)
        else:
            marks = inst.annotations.copy()
            if marks.orig_time is None:
                # Without a date, MNE reports onsets from sample 0 but takes them from
                # the first sample that is present.
                marks.onset -= inst.first_time
            made = mne.io.RawArray(data[0], info, inst.first_samp)
            made.set_annotations(marks)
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
