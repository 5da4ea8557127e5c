"""Apply a count's spatial filters to a recording."""

from typing import TypeAlias

import mne
import numpy as np

from ..core.linalg import Array
from ..diagnostics import name_some
from .evidence import Evidence

Instance: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked
_CHUNK = 20_000


def get_sources(
    result: Evidence, inst: Instance, filters: Array, names: list[str]
) -> Instance:
    """Return the outputs of some filters as channels of these names."""
    check_channels(result, inst)
    if not len(filters):
        raise ValueError(
            "No source was found, so there are no time courses. Check that the count "
            "is above 0 first."
        )
    picks = mne.pick_channels(inst.ch_names, result.ch_names, ordered=True)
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


def check_channels(result: Evidence, inst: Instance) -> None:
    """Refuse data that a count's filters do not apply to."""
    if not isinstance(inst, Instance):
        raise TypeError(
            f"inst must be an MNE Raw, Epochs or Evoked, not {type(inst).__name__}."
        )
    present = set(inst.ch_names)
    missing = [name for name in result.ch_names if name not in present]
    if missing:
        raise ValueError(
            f"inst lacks {len(missing)} of the channels that were counted on "
            f"({name_some(missing)}). Count again on the channels that it has."
        )
    counted = result.info
    grade = counted.compensation_grade
    if grade is not None and grade != inst.info.compensation_grade:
        raise ValueError(
            f"The count was made at compensation grade {grade}, and inst has grade "
            f"{inst.info.compensation_grade}. Call "
            f"apply_gradient_compensation({grade})."
        )
