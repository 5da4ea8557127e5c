"""Apply a count's spatial filters to a recording."""

from typing import NamedTuple, TypeAlias

import mne
import numpy as np

from ..core.linalg import Array, split_space
from ..diagnostics import name_some
from .evidence import Evidence

Instance: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked
_CHUNK = 20_000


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
