"""The head model: a Forward, a sphere or a BEM, as arrays on the channels."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF

from ..data.channels import MEG_TYPES, channel_types, require_channels
from ..diagnostics import Diagnostic, name_some
from ..io.mri import Trans, check_transform, head_to_mri
from ..linalg import Array
from ..progress import progress
from .agreement import check_forward, check_gain
from .conductor import LeadField, of_conductor
from .fields import Sensors, poles

ForwardLike: TypeAlias = "mne.Forward | mne.bem.ConductorModel | str | PathLike[str]"
#: Channels times source points. With free orientations, such a lead field takes 600 MB,
#: and its whitened copy as much again.
MAX_SIZE = 50_000_000
# A Forward is copied in blocks of about this many values, which stay in the cache.
_BLOCK = 2**17


def read_forward(forward: Any) -> "mne.Forward | mne.bem.ConductorModel | str":
    """Return a Forward, a sphere model, a BEM or ``"sphere"``, reading any file."""
    is_word = isinstance(forward, str) and forward == "sphere"
    if is_word or isinstance(forward, mne.Forward | mne.bem.ConductorModel):
        return forward
    surfaces = forward if isinstance(forward, list) else []
    if surfaces and all(isinstance(s, dict) and "sigma" in s for s in surfaces):
        return mne.bem.ConductorModel(is_sphere=False, surfs=surfaces)  # solved on use
    if isinstance(forward, mne.Covariance):
        raise TypeError(
            "forward is a noise covariance. mne.fit_dipole takes (evoked, cov, bem), "
            "but here the head model comes first: fit_dipoles(evoked, bem, cov), or "
            "name them, as in forward=bem, noise_cov=cov."
        )
    if not isinstance(forward, str | PathLike):
        raise TypeError(
            "forward must be an mne.Forward, a sphere model, a BEM, the name of a file "
            f'with one or "sphere", not {type(forward).__name__}. See '
            "mne.make_forward_solution()."
        )
    path = Path(forward).expanduser()
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no forward model {path}. Give the name of a -fwd.fif or a "
            '-bem-sol.fif file, or "sphere" to fit a sphere to the head.'
        )
    readers = mne.read_forward_solution, mne.read_bem_solution, mne.read_bem_surfaces
    errors = []
    for read in (*readers, mne.read_cov):
        try:
            found = read(path, verbose="error")
        except PermissionError:
            raise
        except Exception as raised:  # on another file, MNE raises almost anything
            errors.append(raised)
        else:
            return read_forward(found)
    error = errors[1 if "bem" in path.name or path.suffix == ".h5" else 0]
    raise ValueError(
        f"{path} holds no forward model and no BEM ({error}). Write one with "
        "mne.write_forward_solution() or mne.write_bem_solution()."
    ) from error


def is_bem(forward: Any) -> bool:
    """Say whether what `read_forward` returned is a BEM, which needs ``trans``."""
    return isinstance(forward, mne.bem.ConductorModel) and not forward["is_sphere"]


def open_forward(
    forward: Any, info: mne.Info, names: list[str], trans: Trans = None
) -> LeadField:
    """Return the lead field of those of the named channels that a model can have."""
    forward = read_forward(forward)
    if trans is not None and not isinstance(forward, mne.bem.ConductorModel):
        raise ValueError(
            'trans places a BEM, while a Forward and "sphere" are in head coordinates '
            "already. Leave it out here; for places in an MRI, give it to the result's "
            "to_data_frame() or plot_dipoles()."
        )
    if trans is not None:
        head_to_mri(trans)  # mne.fit_dipole too takes one with a sphere model
    types = channel_types(info, names)
    usable = np.array(names)[np.isin(types, [*MEG_TYPES, "eeg"])].tolist()
    if not usable:
        raise ValueError(
            "Dipoles are fitted to MEG or scalp EEG, and the picked channels are "
            f"{', '.join(sorted(set(types)))}. Choose other picks, count before the "
            "CSD transform, or leave forward out."
        )
    if isinstance(forward, mne.Forward):
        lead = _of_forward(forward, info, usable)
    else:
        lead = of_conductor(forward, info, usable, trans)
    require_channels(lead.names, "those that the forward model lacks")
    is_meg = np.isin(channel_types(info, lead.names), MEG_TYPES)
    rows, points, broken = check_gain(lead.gain, lead.names, is_meg)
    found = (*_left_out(names, lead.names, types), *lead.diagnostics, *broken)
    lead = replace(lead, diagnostics=found)
    return lead if rows.all() and points.all() else lead.pick(rows, points)


def _of_forward(forward: "mne.Forward", info: mne.Info, names: list[str]) -> LeadField:
    if forward["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
        raise ValueError(
            "The forward model is not in head coordinates. Compute it with "
            "mne.make_forward_solution()."
        )
    check_transform(forward.get("mri_head_t"), "The forward model's transform")
    kept, rows, cathodes = _rows(forward, info, names)
    positions = np.array(forward["source_rr"], float)
    n_channels, n_positions = len(kept), len(positions)
    if n_channels * n_positions > MAX_SIZE:
        raise ValueError(
            f"{n_channels} channels times {n_positions:,} source points are more than "
            f"the limit of {MAX_SIZE:,}. Use at most {MAX_SIZE // n_channels:,} "
            'points, as with spacing="oct6" or pos=7.0, or pick fewer channels. In a '
            "volume, dipoles move between the points, so a coarse grid is enough."
        )
    found = tuple(check_forward(forward, info, kept))

    axes = np.array(forward["source_nn"], float).reshape(n_positions, -1, 3)
    is_free = axes.shape[1] == 3
    # Interpolation between points needs the same axes at all of them.
    to_xyz = axes if forward["surf_ori"] and is_free else None
    gain = _gather(forward["sol"]["data"], rows, cathodes, n_positions, to_xyz)
    if to_xyz is not None:
        axes = np.broadcast_to(np.eye(3), axes.shape)
    sizes = [space["nuse"] for space in forward["src"]]
    in_volume = np.repeat([space["type"] != "surf" for space in forward["src"]], sizes)
    kind = "volume" if in_volume.all() else "mixed" if in_volume.any() else "surface"
    movable = in_volume & is_free
    referenced = (channel_types(info, kept) == "eeg") & (cathodes < 0)
    return LeadField(kind, kept, gain, positions, axes, movable, referenced, found)


def _rows(
    forward: "mne.Forward", info: mne.Info, names: list[str]
) -> tuple[list[str], Array, Array]:
    """Return the modelled channels, their rows, and their cathodes' rows or -1."""
    row = {name: k for k, name in enumerate(forward["sol"]["row_names"])}
    electrodes = {name.upper(): k for name, k in row.items()}
    is_bipolar = Sensors.of(info, names, None).is_bipolar
    pairs = {}
    for name, bipolar in zip(names, is_bipolar, strict=True):
        if name in row and not bipolar:
            pairs[name] = row[name], -1
        for anode, cathode in poles(name) if name not in pairs else []:
            if anode in electrodes and cathode in electrodes:
                pairs[name] = electrodes[anode], electrodes[cathode]
    if not pairs:
        raise ValueError(
            f"The forward model has none of the picked channels ({name_some(names)}). "
            "Compute it from this recording's info, or choose other picks. For bipolar "
            'EEG, compute it for the electrodes, and name each channel "anode-cathode".'
        )
    rows, cathodes = np.transpose(list(pairs.values()))
    return list(pairs), rows, cathodes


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
