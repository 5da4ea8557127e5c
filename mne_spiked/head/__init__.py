"""The head model: a Forward, a file or a fitted sphere, as arrays on the channels."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF

from ..data.channels import MEG_TYPES, channel_types, indices, require_channels
from ..diagnostics import Diagnostic, name_some
from ..linalg import Array
from ..progress import progress
from .agreement import check_forward, check_gain
from .sphere import fit_model, sphere_gain

ForwardLike: TypeAlias = "mne.Forward | str | PathLike[str]"
#: Channels times source points. With free orientations, such a lead field takes 600 MB,
#: and its whitened copy as much again.
MAX_SIZE = 50_000_000
# A Forward is copied in blocks of about this many values, which stay in the cache.
_BLOCK = 2**17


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
        For a moment of 1 A m. EEG has no particular reference. It is read-only, since
        other counts or the user's Forward may share it.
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
    if isinstance(forward, str):
        lead = _of_sphere(info, usable)
    else:
        lead = _of_forward(forward, info, usable)
    require_channels(lead.names, "those that the forward model lacks")
    found = [*_left_out(names, lead.names, types), *lead.diagnostics]
    return _without_broken(replace(lead, diagnostics=tuple(found)), info)


def _of_sphere(info: mne.Info, names: list[str]) -> LeadField:
    model, found = fit_model(info, names)
    n_positions = len(model.positions)
    _check_size(len(model.sensors.names), n_positions)
    return LeadField(
        "sphere",
        model.sensors.names.tolist(),
        sphere_gain(model, info),
        model.positions,
        np.broadcast_to(np.eye(3), (n_positions, 3, 3)),
        np.ones(n_positions, bool),
        ~model.sensors.is_meg,
        tuple(found),
    )


def _of_forward(forward: "mne.Forward", info: mne.Info, names: list[str]) -> LeadField:
    if forward["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
        raise ValueError(
            "The forward model is not in head coordinates. Compute it with "
            "mne.make_forward_solution()."
        )
    kept, rows, cathodes = _rows(forward, info, names)
    positions = np.array(forward["source_rr"], float)
    _check_size(len(kept), len(positions))
    found = check_forward(forward, info, kept)

    orientations = np.array(forward["source_nn"], float).reshape(len(positions), -1, 3)
    is_free = orientations.shape[1] == 3
    # Interpolation between points needs the same axes at all of them.
    to_xyz = orientations if forward["surf_ori"] and is_free else None
    gain = _gather(forward["sol"]["data"], rows, cathodes, len(positions), to_xyz)
    gain.flags.writeable = False
    if to_xyz is not None:
        orientations = np.broadcast_to(np.eye(3), orientations.shape)
    spaces = forward["src"]
    in_volume = np.repeat(
        [space["type"] != "surf" for space in spaces],
        [space["nuse"] for space in spaces],
    )
    return LeadField(
        "volume" if in_volume.all() else "mixed" if in_volume.any() else "surface",
        kept,
        gain,
        positions,
        orientations,
        in_volume & is_free,
        (channel_types(info, kept) == "eeg") & (cathodes < 0),
        tuple(found),
    )


def _rows(
    forward: "mne.Forward", info: mne.Info, names: list[str]
) -> tuple[list[str], Array, Array]:
    """Return the modelled channels, their rows, and their cathodes' rows or -1."""
    row = {name: k for k, name in enumerate(forward["sol"]["row_names"])}
    pairs = {}
    for name, k in zip(names, indices(info, names), strict=True):
        if info["chs"][k]["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR:
            anode, _, cathode = name.partition("-")
            if anode in row and cathode in row:
                pairs[name] = row[anode], row[cathode]
        elif name in row:
            pairs[name] = row[name], -1
    if not pairs:
        raise ValueError(
            f"The forward model has none of the picked channels ({name_some(names)}). "
            "Compute it from this recording's info, or choose other picks. For bipolar "
            'EEG, compute it for the electrodes, and name each channel "anode-cathode".'
        )
    rows, cathodes = np.transpose(list(pairs.values()))
    return list(pairs), rows, cathodes


def _check_size(n_channels: int, n_positions: int) -> None:
    if n_channels * n_positions > MAX_SIZE:
        raise ValueError(
            f"{n_channels} channels times {n_positions:,} source points are more than "
            f"the limit of {MAX_SIZE:,}. Use at most {MAX_SIZE // n_channels:,} "
            'points, as with spacing="oct6" or pos=7.0, or pick fewer channels. In a '
            "volume, dipoles move between the points, so a coarse grid is enough."
        )


def _gather(
    data: Array, rows: Array, cathodes: Array, n_positions: int, to_xyz: Array | None
) -> Array:
    """Return the channels' gain in single precision, copying it once at most."""
    data = data.reshape(len(data), n_positions, -1)
    is_bipolar = cathodes >= 0
    is_ready = data.dtype == np.float32 and data.flags.c_contiguous and to_xyz is None
    if is_ready and np.all(np.diff(rows) == 1) and not is_bipolar.any():
        return data[rows[0] : rows[-1] + 1]
    gain = np.empty((len(rows), *data.shape[1:]), np.float32)
    size = max(_BLOCK // gain[:, 0].size, 1)
    # What is not finite is dealt with afterwards.
    with np.errstate(invalid="ignore", over="ignore"):
        for first in progress(range(0, n_positions, size), "Lead field"):
            part = slice(first, first + size)
            block = data[rows, part]
            block[is_bipolar] -= data[cathodes[is_bipolar], part]
            if to_xyz is not None:
                block = (block.swapaxes(0, 1) @ to_xyz[part]).swapaxes(0, 1)
            gain[:, part] = block
    return gain


def _without_broken(lead: LeadField, info: mne.Info) -> LeadField:
    """Leave out the channels and the points whose fields are not finite."""
    is_meg = np.isin(channel_types(info, lead.names), MEG_TYPES)
    rows, points, found = check_gain(lead.gain, lead.names, is_meg)
    if rows.all() and points.all():
        return lead
    gain = lead.gain[np.ix_(rows, points)]
    gain.flags.writeable = False
    return LeadField(
        lead.kind,
        np.array(lead.names)[rows].tolist(),
        gain,
        lead.positions[points],
        lead.orientations[points],
        lead.movable[points],
        lead.referenced[rows],
        (*lead.diagnostics, *found),
    )


def _left_out(names: list[str], kept: list[str], types: Array) -> list[Diagnostic]:
    """Name missing channels, unless the model is simply one of MEG or EEG alone."""
    is_kept = np.isin(names, kept)
    systems = np.where(np.isin(types, MEG_TYPES), "meg", types)
    missing = np.array(names)[~is_kept & np.isin(systems, systems[is_kept])]
    if not missing.size:
        return []
    message = (
        f"{missing.size} channel(s) have no position on the head or are not in the "
        f"forward model ({name_some(missing)}), so they were left out. Compute the "
        "model from this recording's info or, to silence this, leave them out with "
        "picks."
    )
    return [Diagnostic(message, "not_modelled")]
