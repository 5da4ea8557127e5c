"""Read a FieldTrip structure, under whatever name it was saved."""

import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np

from . import Data, RefusalError, follow_labels, mark_unknown, set_types

_SAME_TYPES = ("eog", "ecg", "emg", "seeg", "ecog", "dbs")
# FieldTrip's names for MNE's head coordinates. In most others, x points to the nose.
_HEAD_SYSTEMS = ("neuromag", "itab", "captrak")


def read_mat(path: Path, info: mne.Info | None) -> Data:
    """Return the recording, trials or averages of a MATLAB file."""
    import pymatreader

    variables = pymatreader.read_mat(path, ignore_fields=["previous"])
    structs = {name: x for name, x in variables.items() if isinstance(x, dict)}
    timed = {name: x for name, x in structs.items() if {"label", "time"} <= set(x)}
    found = {name: x for name, x in timed.items() if "trial" in x or "avg" in x}
    if not found:
        raise RefusalError(
            f"{path.name} holds no FieldTrip structure with a label, a time, and a "
            "trial or avg. Save one as a variable of its own, not in a cell array."
        )
    with warnings.catch_warnings():
        # These are about positions and side channels, which a count does not use.
        warnings.filterwarnings("ignore", "Importing FieldTrip data without an info")
        warnings.filterwarnings("ignore", "Cannot guess the correct type")
        if all("avg" in struct for struct in found.values()):
            return [_read(path, *pair, info) for pair in found.items()]
        if len(found) > 1 and "data" not in found:
            raise RefusalError(
                f"{path.name} holds several FieldTrip structures ({', '.join(found)}). "
                "Save the one to count in a file of its own, or name it data."
            )
        name = "data" if "data" in found else next(iter(found))
        inst = _read(path, name, found[name], info)
        return [inst] if isinstance(inst, mne.Evoked) else inst


def _read(path: Path, name: str, struct: dict[str, Any], info: mne.Info | None) -> Any:
    if info is None and not {"elec", "grad"} & set(struct):
        raise RefusalError(
            f"{path.name} is a FieldTrip structure with no elec or grad field, so the "
            "channels' types are unknown. Name the original recording as info (--info "
            "in the command)."
        )
    trials, times = struct.get("trial", ()), struct["time"]
    if "avg" in struct:
        inst = mne.read_evoked_fieldtrip(path, info, comment=name, data_name=name)
        # MNE drops the time axis, and the number of trials.
        inst.shift_time(float(times[0]), relative=False)
        inst.nave = max(int(np.max(struct.get("dof", 1))), 1)
    elif np.ndim(trials[0]) < 2 or len(trials) == 1:
        inst = mne.io.read_raw_fieldtrip(path, info, data_name=name)
    elif np.ndim(times[0]) == 0 or len({(t[0], len(t)) for t in times}) > 1:
        raise RefusalError(
            f"MNE needs the trials of {path.name} as raw data with one time axis. Make "
            "them so with ft_redefinetrial or ft_checkdata."
        )
    else:
        inst = mne.read_epochs_fieldtrip(path, info, data_name=name)
    return _with_sensors(inst, struct) if info is None else inst


def _with_sensors(inst: Any, struct: dict[str, Any]) -> Any:
    """MNE takes all of ``grad`` for MEG and ``elec`` for EEG, in head coordinates."""
    for field in ("hdr", "elec", "grad"):
        if not isinstance(sensors := struct.get(field), dict):
            continue
        labels, kinds = (_words(sensors.get(key)) for key in ("label", "chantype"))
        stated = dict(zip(labels, map(str.lower, kinds), strict=False))
        types = {name: kind for name, kind in stated.items() if kind in _SAME_TYPES}
        references = [n for n, k in stated.items() if k.startswith(("refm", "refg"))]
        set_types(inst, types | dict.fromkeys(references, "ref_meg"))
        system = "".join(_words(sensors.get("coordsys"))).lower()
        if system and system not in _HEAD_SYSTEMS:
            mark_unknown(inst.info, labels)
    follow_labels(inst)
    return inst


def _words(cell: Any) -> list[str]:
    """Return a cell array's strings. pymatreader unwraps one that has a single one."""
    return [] if cell is None else [str(word) for word in np.ravel(cell)]
