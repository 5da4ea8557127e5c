"""What dipoles are fitted to: responses that can share them, or components."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import mne
import numpy as np

from ..data import Prepared, input_doubts
from ..data.channels import (
    MEG_TYPES,
    channel_types,
    indices,
    pick_channels,
    require_channels,
)
from ..data.periods import Instance
from ..data.recording import Response
from ..data.samples import centred_stretches
from ..diagnostics import Diagnostic
from ..linalg import Array

# In metres. Sensors that differ by less than this give the same fields.
_SAME_PLACE = 0.001


@dataclass(frozen=True)
class Target:
    """The fields of one condition."""

    prepared: Prepared
    #: What is fitted, shape (n_channels, n_columns).
    samples: Array
    #: When the dipoles' moments are wanted.
    times: Array
    #: It yields the data at those times, as (n_trials, n_channels, n_some_times).
    trials: Callable[[], Iterable[Array]]
    #: What holds for any dipoles that are fitted to these fields.
    diagnostics: tuple[Diagnostic, ...]
    #: Whether the noise reference has too few samples for all its dimensions.
    has_short_noise: bool = False
    #: The noise in a column, over that in a sample.
    variance: float = 1.0
    #: Whether a test has already found that the fields are noise.
    is_noise: bool = False
    #: The trials that were averaged, over those of the first condition.
    weight: float = 1.0

    @property
    def response(self) -> Response | None:
        """Where the samples came from, if they are a stretch of time."""
        return self.prepared.recording.response

    def with_samples(self, samples: Array) -> "Target":
        """Return the target of a response, with other fields."""
        return replace(self, samples=samples, trials=[samples[None]].copy)


def response_targets(conditions: Sequence[tuple[Prepared, bool]]) -> list[Target]:
    """Fit each response's window. The flags are those of ``has_short_noise``."""
    targets, nave = list[Target](), conditions[0][0].recording.nave
    for k, (prepared, is_short) in enumerate(conditions):
        own, weight = prepared.recording.response, prepared.recording.nave / nave
        assert own is not None
        found = (*prepared.diagnostics, *input_doubts(prepared))
        how = own.times, [own.data[None]].copy, found, is_short
        targets.append(Target(prepared, own.data, *how, weight=weight))
        _check_samples_alike(targets[0], targets[k], k)
    return targets


def merged(targets: Sequence[Target], parts: Sequence[Array]) -> Array:
    """Turn an array of each condition into their average, and contrasts between them.

    All have the noise of the first condition, and are independent.
    """
    scales = np.sqrt([target.weight for target in targets])
    turn = np.linalg.qr(scales[:, None], mode="complete")[0].T
    return np.tensordot(turn * np.sign(turn[0, 0]) * scales, parts, 1)


def quiet_parts(targets: Sequence[Target]) -> Array:
    """Return the `merged` quiet parts, as far back as all conditions have them."""
    parts = [t.response.quiet if t.response else t.samples[:, :0] for t in targets]
    n_shared = min(part.shape[1] for part in parts)
    return merged(targets, [part[:, part.shape[1] - n_shared :] for part in parts])


def pooled_trials(targets: Sequence[Target], whole: bool = False) -> Array | None:
    """Return all conditions' trials less their averages, in the window or ``whole``.

    They are scaled as the trials of one average that has the first condition's noise.
    """
    parts = [
        own.without_offsets(own.residuals) if whole else own.trials_in_window
        for own in (target.response for target in targets)
        if own and own.residuals is not None
    ]
    if len(targets) == 1 or not parts:
        return parts[0] if parts else None
    n_trials, n_times = sum(map(len, parts)), min(part.shape[2] for part in parts)
    scale = (n_trials - 1) / targets[0].prepared.recording.nave
    return np.vstack(
        [part[..., :n_times] * np.sqrt(scale / (1 - 1 / len(part))) for part in parts]
    )


def component_target(
    prepared: Prepared,
    inst: Instance | mne.Covariance,
    fields: Array,
    diagnostics: tuple[Diagnostic, ...],
) -> Target:
    """Fit the fields of some components, and follow their moments through the data."""
    data = prepared.recording
    trials: Callable[[], Iterable[Array]]
    if isinstance(inst, mne.Covariance):
        times, trials = np.zeros(1), partial(_as_trials, data.moments.cov)
    else:
        selection = prepared.setup.selection._replace(tmin=data.tmin, tmax=data.tmax)
        where = selection.locate(inst)
        times = inst.times[where.window]
        trials = partial(centred_stretches, inst, prepared.names, where, data.spans)
    return Target(prepared, fields, times, trials, diagnostics)


def _as_trials(cov: Array) -> list[Array]:
    """Return trials of one sample that have a covariance."""
    std = np.sqrt(np.diag(cov))
    values, vectors = np.linalg.eigh(cov / np.outer(std, std))
    return [(std[:, None] * vectors * np.sqrt(np.abs(values) * len(cov))).T[..., None]]


def good_in_all(conditions: Sequence[Any], picks: Any) -> list[str]:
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


def check_headers_alike(conditions: Sequence[Any], names: list[str]) -> None:
    """Refuse conditions to which one lead field does not apply."""
    first = conditions[0].info
    for k, inst in enumerate(conditions[1:], 1):
        info, fault = inst.info, None
        gap = np.linalg.norm(_places(info, names) - _places(first, names), axis=1).max()
        if not np.isclose(info["sfreq"], first["sfreq"]):
            fault = "sampling rates. Resample them to one"
        elif gap > _SAME_PLACE:
            fault = (
                f"head positions or sensors, by up to {1e3 * gap:.0f} mm. Bring them "
                "to one position, as maxwell_filter(destination=...) does, or fit each "
                "by itself"
            )
        elif info.compensation_grade != first.compensation_grade:
            fault = "compensation grades. Call apply_gradient_compensation() on each"
        if fault:
            raise ValueError(f"Conditions 0 and {k} differ in their {fault}.")


def condition_names(conditions: Sequence[Any]) -> list[str]:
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


def _check_samples_alike(first: Target, other: Target, k: int) -> None:
    """Refuse conditions whose samples show that they were prepared differently."""
    if other.prepared.names != first.prepared.names:
        raise ValueError(
            f"Conditions 0 and {k} are flat on different channels. Mark those "
            "channels as bad."
        )
    ours, theirs = first.times, other.times
    slack = 0.5 / first.prepared.setup.info["sfreq"]
    if len(ours) != len(theirs) or np.abs(ours - theirs).max() > slack:
        raise ValueError(
            f"The windows of conditions 0 and {k} differ. Give a tmin and a tmax "
            "that lie within all the conditions."
        )
