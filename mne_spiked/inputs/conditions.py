"""Check that several responses can share one model of dipoles, and name them."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from .channels import MEG_TYPES, channel_types, indices, pick_channels, require_channels

# In metres. Sensors that differ by less than this give the same fields.
_SAME_PLACE = 0.001


def shared_channels(conditions: Sequence[Any], picks: Any) -> list[str]:
    """Return the picked channels that are good in every condition."""
    if not conditions:
        raise ValueError("The list of conditions is empty. Give at least one Evoked.")
    for inst in conditions:
        if not isinstance(inst, mne.Evoked | mne.BaseEpochs):
            raise TypeError(
                f"A condition must be an Evoked or Epochs, not {type(inst).__name__}."
            )
    names = pick_channels(conditions[0].info, picks)
    for inst in conditions[1:]:
        good = set(inst.ch_names) - set(inst.info["bads"])
        names = [name for name in names if name in good]
    require_channels(names, "those that are bad or missing in another condition")
    return names


def check_alike(conditions: Sequence[Any], names: list[str]) -> None:
    """Refuse conditions to which one lead field does not apply."""
    first = conditions[0].info
    for k, inst in enumerate(conditions[1:], 1):
        info, problem = inst.info, None
        gap = np.linalg.norm(_places(info, names) - _places(first, names), axis=1).max()
        if not np.isclose(info["sfreq"], first["sfreq"]):
            problem = "sampling rates. Resample them to one"
        elif gap > _SAME_PLACE:
            problem = (
                f"head positions or sensors, by up to {1e3 * gap:.0f} mm. Bring them "
                "to one position, as maxwell_filter(destination=...) does, or fit each "
                "by itself"
            )
        elif info.compensation_grade != first.compensation_grade:
            problem = "compensation grades. Call apply_gradient_compensation() on each"
        elif not _have_same_projectors(info, first):
            problem = (
                "projectors. Give each of them all the projectors, with add_proj()"
            )
        if problem:
            raise ValueError(f"Conditions 0 and {k} differ in their {problem}.")


def names_of(conditions: Sequence[Any]) -> list[str]:
    """Return a different name for each condition: its comment, or its event names."""
    names = [
        inst.comment if isinstance(inst, mne.Evoked) else " + ".join(inst.event_id)
        for inst in conditions
    ]
    times = Counter(names)
    return [
        name if name and times[name] == 1 else f"{name or 'condition'} ({k})"
        for k, name in enumerate(names)
    ]


def _places(info: mne.Info, names: list[str]) -> Any:
    """Return where the sensors are on the head."""
    places = np.nan_to_num([info["chs"][k]["loc"][:3] for k in indices(info, names)])
    is_meg = np.isin(channel_types(info, names), MEG_TYPES)
    if info["dev_head_t"] is not None:
        places[is_meg] = mne.transforms.apply_trans(info["dev_head_t"], places[is_meg])
    return places


def _have_same_projectors(info: mne.Info, other: mne.Info) -> bool:
    ours, theirs = (
        sorted((proj["data"]["data"] for proj in side["projs"]), key=np.sum)
        for side in (info, other)
    )
    return len(ours) == len(theirs) and all(
        a.shape == b.shape and np.allclose(a, b, atol=1e-5)
        for a, b in zip(ours, theirs, strict=True)
    )
