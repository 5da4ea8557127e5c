"""The head model: a Forward, a file or a fitted sphere, as arrays on the channels."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF

from ..core.linalg import Array
from ..diagnostics import Diagnostic, name_some
from .channels import MEG_TYPES, channel_types, indices, require_channels
from .sphere import sphere_forward

ForwardLike: TypeAlias = "mne.Forward | str | PathLike[str]"
# In metres. Heads move by a few millimetres within a run.
_MOVED = 0.005


@dataclass(frozen=True)
class LeadField:
    """The fields of candidate dipoles, in head coordinates.

    Attributes
    ----------
    kind : str
        "sphere" if it was fitted here; otherwise "volume", "surface" or "mixed".
    names : list of str
        The channels.
    gain : array, shape (n_channels, n_positions, n_orientations)
        For a moment of 1 A m. EEG has no particular reference.
    positions : array, shape (n_positions, 3)
        In metres.
    orientations : array, shape (n_positions, n_orientations, 3)
        The direction of each moment.
    movable : array of bool, shape (n_positions,)
        Where a dipole may leave the grid.
    referenced : array of bool, shape (n_channels,)
        The electrodes, which share a reference that the model does not know.
    diagnostics : tuple of Diagnostic
        Where the model and the recording disagree.
    """

    kind: str
    names: list[str]
    gain: Array
    positions: Array
    orientations: Array
    movable: Array
    referenced: Array
    diagnostics: tuple[Diagnostic, ...]


def read_forward(forward: Any) -> "mne.Forward | str":
    """Return a Forward or ``"sphere"``, from whatever ``forward`` may be."""
    if isinstance(forward, mne.Forward) or (
        isinstance(forward, str) and forward == "sphere"
    ):
        return forward
    if not isinstance(forward, str | PathLike):
        raise TypeError(
            'forward must be an mne.Forward, the name of its file or "sphere", not '
            f"{type(forward).__name__}. See mne.make_forward_solution()."
        )
    path = Path(forward).expanduser()
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no forward model {path}. Give the name of a -fwd.fif file, or "
            '"sphere" to fit a sphere to the head.'
        )
    try:
        return mne.read_forward_solution(path, verbose="error")
    except PermissionError:
        raise
    except Exception as error:  # on another kind of file, MNE raises almost anything
        raise ValueError(
            f"{path} holds no forward model ({error}). Write one with "
            "mne.write_forward_solution()."
        ) from error


def open_forward(forward: Any, info: mne.Info, names: list[str]) -> LeadField:
    """Return the lead field of those of the named channels that a model can have."""
    forward = read_forward(forward)
    types = channel_types(info, names)
    usable = np.array(names)[np.isin(types, [*MEG_TYPES, "eeg"])].tolist()
    if not usable:
        raise ValueError(
            "Dipoles are fitted to MEG or scalp EEG, and the picked channels are "
            f"{', '.join(sorted(set(types)))}. Choose other picks, count before the "
            "CSD transform, or leave forward out."
        )
    is_sphere = isinstance(forward, str)
    model = sphere_forward(info, usable) if is_sphere else forward
    assert not isinstance(model, str)
    if model["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
        raise ValueError(
            "The forward model is not in head coordinates. Compute it with "
            "mne.make_forward_solution()."
        )
    kept, gain, referenced = _on_channels(model, info, usable)
    _check_compensation(model, info, kept)
    positions = np.array(model["source_rr"], float)
    orientations = np.array(model["source_nn"], float).reshape(len(positions), -1, 3)
    spaces = model["src"]
    in_volume = np.repeat(
        [space["type"] != "surf" for space in spaces],
        [space["nuse"] for space in spaces],
    )
    kind = "volume" if in_volume.all() else "mixed" if in_volume.any() else "surface"
    movable = in_volume & (orientations.shape[1] == 3)
    gain = gain.reshape(len(kept), *orientations.shape[:2])
    if model["surf_ori"] and orientations.shape[1] == 3:
        # Interpolation between points needs the same axes at all of them.
        gain = (gain.swapaxes(0, 1) @ orientations.astype(gain.dtype)).swapaxes(0, 1)
        orientations = np.broadcast_to(np.eye(3), orientations.shape)
    found = [*_left_out(names, kept, types), *_moved_sensors(model, info, kept)]
    return LeadField(
        "sphere" if is_sphere else kind,
        kept,
        gain,
        positions,
        orientations,
        movable,
        referenced,
        tuple(found),
    )


def _on_channels(
    forward: "mne.Forward", info: mne.Info, names: list[str]
) -> tuple[list[str], Array, Array]:
    """Return the modelled channels, their gain, and which share the EEG reference."""
    row = {name: k for k, name in enumerate(forward["sol"]["row_names"])}
    data = forward["sol"]["data"]
    rows, referenced = {}, []
    for name, k in zip(names, indices(info, names), strict=True):
        if info["chs"][k]["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR:
            anode, _, cathode = name.partition("-")
            if anode in row and cathode in row:
                rows[name] = data[row[anode]] - data[row[cathode]]
                referenced.append(False)
        elif name in row:
            rows[name] = data[row[name]]
            referenced.append(mne.channel_type(info, k) == "eeg")
    if not rows:
        raise ValueError(
            f"The forward model has none of the picked channels ({name_some(names)}). "
            "Compute it from this recording's info, or choose other picks. For bipolar "
            'EEG, compute it for the electrodes, and name each channel "anode-cathode".'
        )
    require_channels(list(rows), "those that the forward model lacks")
    gain = np.array(list(rows.values()), np.float32)
    if not np.isfinite(gain.sum()):
        # MNE's formula for EEG in a sphere divides by the distance from the centre.
        broken = ~np.isfinite(gain).all(axis=0)
        gain[:, broken] = 0
        if broken.mean() > 0.5:
            raise ValueError(
                "The forward model holds NaN or infinity. Check the channels' "
                "positions, and compute it again."
            )
    if not gain.any():
        raise ValueError("The forward model's fields are all zero. Compute it again.")
    return list(rows), gain, np.array(referenced)


def _check_compensation(
    forward: "mne.Forward", info: mne.Info, names: list[str]
) -> None:
    """Refuse another grade: a Forward lacks the reference sensors to change its own."""

    def grades(channels: list[dict[str, Any]]) -> set[int]:
        return {
            int(channel["coil_type"]) >> 16
            for channel in channels
            if channel["kind"] == FIFF.FIFFV_MEG_CH and channel["ch_name"] in names
        }

    modelled, recorded = grades(forward["info"]["chs"]), grades(info["chs"])
    if modelled != recorded and modelled and recorded:
        raise ValueError(
            f"The forward model has compensation grade {max(modelled)}, and the data "
            f"have {max(recorded)}. Compute it from this recording's info, or call "
            f"apply_gradient_compensation({max(modelled)}) on the data and the noise."
        )


def _left_out(names: list[str], kept: list[str], types: Array) -> list[Diagnostic]:
    """Name missing channels, unless the model is simply one of MEG or EEG alone."""
    is_kept = np.isin(names, kept)
    systems = np.where(np.isin(types, MEG_TYPES), "meg", types)
    missing = np.array(names)[~is_kept & np.isin(systems, systems[is_kept])]
    if not missing.size:
        return []
    message = (
        f"{missing.size} channel(s) have no position or are not in the forward model "
        f"({name_some(missing)}), so they were left out. Compute the model from this "
        "recording's info or, to silence this, leave them out with picks."
    )
    return [Diagnostic(message, "not_modelled")]


def _moved_sensors(
    forward: "mne.Forward", info: mne.Info, names: list[str]
) -> list[Diagnostic]:
    """Warn if the MEG sensors were elsewhere, relative to the head, in the model."""
    transforms = [side["dev_head_t"] for side in (forward["info"], info)]
    is_meg = np.isin(channel_types(info, names), MEG_TYPES)
    if not is_meg.any() or any(transform is None for transform in transforms):
        return []
    sensors = np.array([info["chs"][k]["loc"][:3] for k in indices(info, names)])
    then, now = (mne.transforms.apply_trans(t, sensors[is_meg]) for t in transforms)
    distance = np.linalg.norm(then - now, axis=1).mean()
    if not distance > _MOVED:
        return []
    message = (
        f"The forward model has the sensors {1e3 * distance:.0f} mm from where this "
        "recording has them, which displaces the dipoles. Compute it from this "
        "recording's info."
    )
    return [Diagnostic(message, "forward_mismatch")]
