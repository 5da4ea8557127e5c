"""Choose the channels that data and noise can be compared on."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import mne
import numpy as np

from ..diagnostics import Diagnostic, name_some
from ..linalg import Array
from .moments import Moments

#: Whitening costs the cube of the number; whole-head systems have a few hundred.
MAX_CHANNELS = 2048
MEG_TYPES = ("mag", "grad")
_DATA_TYPES = frozenset(
    {*MEG_TYPES, "eeg", "csd", "seeg", "ecog", "dbs", "hbo", "hbr", "fnirs_od"}
)
# Against an empty room, brain activity lifts MEG by a few times. Electrodes that
# touch no head lie orders of magnitude further below those that do.
_DEAD_RATIO = 20.0


def pick_channels(info: mne.Info, picks: Any) -> list[str]:
    """Return the good data channels among ``picks``, in the recording's order."""
    types = {name: mne.channel_type(info, k) for k, name in enumerate(info["ch_names"])}
    picked = list(types)
    if picks is not None:
        # MNE resolves every form of picks, but only through an object with data.
        bare = mne.create_info(picked, 1.0, list(types.values()), verbose="error")
        stand_in = mne.EvokedArray(np.zeros((len(types), 1)), bare, verbose="error")
        chosen = set(stand_in.pick(picks, verbose="error").ch_names)
        picked = [name for name in picked if name in chosen]
    names = [name for name in picked if types[name] in _DATA_TYPES]
    if not names:
        found = ", ".join(sorted({types[name] for name in picked}))
        raise ValueError(
            f"There are no MEG or EEG data channels to count on, only {found}. Choose "
            "other picks, or correct the types with set_channel_types()."
        )
    names = [name for name in names if name not in info["bads"]]
    if len(names) > MAX_CHANNELS:
        raise ValueError(
            f"{len(names)} channels are more than the limit of {MAX_CHANNELS}. Choose "
            "fewer with picks."
        )
    require_channels(names, 'those in info["bads"]')
    return names


def info_of_covariance(cov: mne.Covariance, info: mne.Info) -> mne.Info:
    """Return a copy of ``info`` in which channels that ``cov`` cannot give are bad."""
    usable = set(cov.ch_names) - set(cov["bads"]) - set(info["bads"])
    if usable.isdisjoint(info["ch_names"]):
        raise ValueError(
            "The data Covariance and info share no good channel. Pass the info of the "
            "recording that the covariance was computed from."
        )
    info = info.copy()
    info["bads"] = [name for name in info["ch_names"] if name not in usable]
    return info


def require_channels(names: list[str], without: str) -> None:
    """Refuse to count on fewer than two channels."""
    if len(names) < 2:
        raise ValueError(
            f"Counting sources needs at least 2 good channels; without {without} "
            f"there {'is one channel' if names else 'are none'}. Pick more channels."
        )


def channel_types(info: mne.Info, names: list[str]) -> Array:
    """Return the type of each named channel."""
    return np.array([mne.channel_type(info, k) for k in indices(info, names)])


def by_type(statistic: Callable[[Array], Any], values: Array, types: Array) -> Array:
    """Return, for each channel, a statistic of the values of its type."""
    kinds, index = np.unique(types, return_inverse=True)
    return np.array([statistic(values[types == kind]) for kind in kinds])[index]


def indices(info: mne.Info, names: list[str]) -> Array:
    """Return the position of each named channel."""
    position = {name: k for k, name in enumerate(info["ch_names"])}
    return np.array([position[name] for name in names])


def respellings(names: list[str], others: list[str]) -> dict[str, str]:
    """Map ``others`` to the ``names`` that they plainly stand for.

    Neuromag's names come with and without a space, CTF's with and without the system's
    number, and electrodes' in either case.
    """

    def by_key(some: set[str]) -> dict[str, str]:
        keys = {
            name: re.sub(r"(?<=\d)-\d{3,4}$", "", name.replace(" ", "").upper())
            for name in some
        }
        counts = Counter(keys.values())
        return {key: name for name, key in keys.items() if counts[key] == 1}

    ours, theirs = by_key({*names} - {*others}), by_key({*others} - {*names})
    return {theirs[key]: ours[key] for key in ours.keys() & theirs.keys()}


def shared_channels(
    names: list[str], noise_names: list[str], noise_bads: list[str]
) -> tuple[list[str], list[Diagnostic]]:
    """Keep the channels that the noise reference has and does not mark as bad."""
    # MNE leaves bad channels out of a covariance. That of Epochs still lists them.
    known = {*noise_names, *noise_bads}
    missing = [name for name in names if name not in known]
    if len(missing) == len(names):
        raise ValueError(
            f"The noise reference has none of the data's channels "
            f"({name_some(names)}), but {name_some(noise_names)}. Use noise from the "
            "same system, or rename the channels to match."
        )
    usable = set(noise_names) - set(noise_bads)
    kept = [name for name in names if name in usable]
    require_channels(kept, "those that are bad or missing in the noise reference")
    if not missing:
        return kept, []
    message = (
        f"The noise reference lacks {len(missing)} of the data's channels "
        f"({name_some(missing)}), so they were left out. To count on them, give a "
        "reference that has them, such as a baseline; an empty room has no EEG, and a "
        "covariance lacks the bad channels of its recording. To "
        'silence this, leave them out with picks, such as picks="meg".'
    )
    return kept, [Diagnostic(message, "channels_dropped")]


def flat_channels(moments: Moments, types: Array, other: Moments | None) -> Array:
    """Mark channels that hold a constant, or what rounding leaves of one."""
    variance = np.diag(moments.cov)
    relative = _relative(variance, types)
    flat = (variance <= (1e-13 * moments.offset) ** 2) | (relative < 1e-22)
    if other is not None:
        flat |= relative < 1e-12 * np.minimum(_relative(np.diag(other.cov), types), 1)
    return flat


def _relative(power: Array, types: Array) -> Array:
    relative, alive = np.zeros(len(types)), power > 0
    relative[alive] = power[alive] / by_type(np.median, power[alive], types[alive])
    return relative


def dead_electrodes(data: Moments, noise: Moments, types: Array) -> Array:
    """Mark EEG whose noise reference lies far lower below the data than MEG's."""
    is_eeg = types == "eeg"
    is_meg = types == ("grad" if "grad" in types else "mag")
    if min(is_eeg.sum(), is_meg.sum()) < 2:
        return np.zeros(len(types), bool)

    def excess(mask: Array) -> float:
        # Middle eigenvalues, since sources hold the top and cleaning the bottom.
        stop = max(int(min(mask.sum() / 2, data.n_free / 8, noise.n_free / 8, 32)), 1)
        above, below = (
            np.linalg.eigvalsh(m.cov[np.ix_(mask, mask)])[::-1][stop // 2 : stop]
            for m in (data, noise)
        )
        return float(np.median(above) / max(np.median(below), 1e-300))

    return is_eeg & (excess(is_eeg) > _DEAD_RATIO * excess(is_meg))


def sss_rank(info: mne.Info | None) -> int | None:
    """Return the number of components that Maxwell filtering kept, if it was run."""
    n_free = sss_record(info).get("nfree")
    return None if n_free is None else int(np.ravel(n_free)[0])


def sss_record(info: mne.Info | None) -> dict[str, Any]:
    """Return the header of the last Maxwell filtering, or an empty one."""
    for record in [] if info is None else info["proc_history"]:
        found: dict[str, Any] = record.get("max_info", {}).get("sss_info", {})
        if found.get("nfree"):
            return found
    return {}
