"""Where sensors are, and what they measure of dipoles in a spherical conductor.

Dipoles come all at once, as columns of shape (3,), in metres from the sphere's centre.
Their fields are columns alike, of the same precision: the gains along x, y and z.
"""

import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple, Self

import mne
import numpy as np
from mne.io.constants import FIFF

from ..diagnostics import quiet
from ..io.mri import check_transform
from ..io.scalp import template_electrodes
from ..linalg import Array

# The permeability of free space over 4 pi.
_MAGNETIC = 1e-7
# The table has each coil at three accuracies. MNE's forward models use this one.
_ACCURATE = 2
# Dipoles that show a coil's shape, and a place for the coil just above them.
_PROBES = np.array([[0.03, 0.01, 0.06], [-0.01, 0.04, 0.05], [0.005, -0.01, 0.075]])
_PROBED_AT = np.array([0.0, 0.0, 0.11])


class Sensors(NamedTuple):
    """The geometry of some channels, with a row for each. Lengths are in metres."""

    names: Array
    #: The others are electrodes.
    is_meg: Array
    #: The type of coil, and the grade of CTF's compensation.
    coils: Array
    grades: Array
    positions: Array
    #: An MEG coil's x and y axes and its normal, as rows. Zero for an electrode.
    axes: Array

    @classmethod
    def of(cls, info: Any, names: Sequence[str], dev_head_t: Any) -> Self:
        """Read the named channels, and move MEG's by ``dev_head_t``, if any."""
        by_name = {channel["ch_name"]: channel for channel in info["chs"]}
        channels = [by_name[name] for name in names]
        kinds = [channel["kind"] for channel in channels]
        is_meg = np.isin(kinds, [FIFF.FIFFV_MEG_CH, FIFF.FIFFV_REF_MEG_CH])
        types = np.array([channel["coil_type"] for channel in channels], int)
        locs = np.array([channel["loc"] for channel in channels], float)
        locs = locs.reshape(-1, 4, 3)
        locs[~is_meg, 1:] = 0
        # Readers mark a position that they do not know by zeros or by NaN.
        known = np.isfinite(locs).all(axis=(1, 2))
        known &= np.where(is_meg, locs[:, 3].any(axis=1), True) & locs[:, 0].any(axis=1)
        locs[~known] = np.nan
        if dev_head_t is not None and is_meg.any():
            check_transform(dev_head_t, 'info["dev_head_t"]')
            locs[is_meg] = locs[is_meg] @ dev_head_t["trans"][:3, :3].T
            locs[is_meg, 0] += dev_head_t["trans"][:3, 3]
        grades, coils = np.divmod(types, 1 << 16)
        return cls(np.array(names, str), is_meg, coils, grades, locs[:, 0], locs[:, 1:])

    @property
    def is_bipolar(self) -> Array:
        """Which channels join two electrodes. In a file, only their names show it."""
        known = template_electrodes().keys()
        cathodes = [
            next((pair[1] for pair in poles(name) if known >= set(pair)), "")
            for name in self.names
        ]
        # One cathode for all, or an ear or a mastoid for each side, is a reference.
        is_chain = len(set(cathodes) - {"", "A1", "A2", "M1", "M2"}) > 1
        is_named = is_chain & (np.array(cathodes, str) != "")
        return ~self.is_meg & (is_named | (self.coils == FIFF.FIFFV_COIL_EEG_BIPOLAR))

    @property
    def placed(self) -> Array:
        """Which channels are one sensor at a known position."""
        return np.isfinite(self.positions).all(axis=1) & ~self.is_bipolar

    def pick(self, which: Array) -> Self:
        """Return some of the sensors, by a mask or by indices."""
        return type(self)(*(field[which] for field in self))


def poles(name: str) -> list[tuple[str, str]]:
    """Return each way to read a name, such as "EEG Fp1-F7", as two electrodes'."""
    whole = name.upper()
    # MNE numbers the channels that a file has twice.
    bare = re.sub(r"^EEG[ _]+|(?<=-)EEG[ _]+|-\d$", "", whole)
    return [
        (text[: dash.start()].strip(), text[dash.end() :].strip())
        for text in (whole, bare)
        for dash in re.finditer("-", text)
    ]


def is_unmoved(info: Any) -> bool:
    """Say whether ``dev_head_t`` is None, or the identity that stands for it."""
    transform = info.get("dev_head_t")
    return transform is None or np.array_equal(transform["trans"], np.eye(4))


def coil_field(sensors: Sensors, index: int, centre: Array, dipoles: Array) -> Array:
    """Return what one MEG sensor measures of unit dipoles, by Sarvas' formula.

    For a moment q at p, the field at r along n is ``q . (p x v)``, where
    ``v = n / F - r (n . grad F) / F^2``, ``F = a (|r| a + r . (r - p))`` and
    ``a = |r - p|``. It is summed over the coil's points, taken from ``centre``.
    """
    coil, axes = known_coils()[sensors.coils[index]], sensors.axes[index]
    place = sensors.positions[index] - centre
    points = (place + coil.points @ axes).astype(dipoles.dtype)
    normals = (coil.normals @ axes).astype(dipoles.dtype)
    r = np.linalg.norm(points, axis=1, keepdims=True)
    r_dot_p = points @ dipoles
    r_dot_a = r * r - r_dot_p
    a_squared = r_dot_a - r_dot_p + (dipoles * dipoles).sum(axis=0)
    a = np.sqrt(a_squared)
    inverse_f = 1 / (r * a_squared + a * r_dot_a)
    # grad F = (along_p + a + a^2 / |r|) r - along_p p
    along_p = a + 2 * r + r_dot_a / a
    slope = (along_p + a + a_squared / r) * (points * normals).sum(1, keepdims=True)
    slope -= along_p * (normals @ dipoles)
    v = normals.T @ inverse_f - points.T @ (slope * inverse_f * inverse_f)
    after, before = [1, 2, 0], [2, 0, 1]
    return _MAGNETIC * (dipoles[after] * v[before] - dipoles[before] * v[after])


def potential(dipoles: Array, electrode: Array, scales: Array, weights: Array) -> Array:
    """Return what an electrode on concentric shells measures of unit dipoles.

    After Berg and Scherg, a dipole in shells acts as a few dipoles in a homogeneous
    sphere, at ``scales`` times its position and with ``weights`` times its moment. With
    ``a = r - p``, each gives ``q . (2 a / |a|^3 + (r / |r| + a / |a|) / G) / (4 pi)``,
    where ``G = |r| |a| + r . a``. The weights include the scalp's resistivity.
    """
    electrode = electrode.astype(dipoles.dtype)
    r = np.linalg.norm(electrode)
    gain = np.zeros_like(dipoles)
    for scale, weight in zip(scales.tolist(), weights.tolist(), strict=True):
        offsets = electrode[:, None] - scale * dipoles
        a = np.sqrt((offsets * offsets).sum(axis=0))
        inverse_g = 1 / (r * a + electrode @ offsets)
        along_a = (2 / (a * a) + inverse_g) / a
        gain += weight * (along_a * offsets + np.outer(electrode / r, inverse_g))
    return gain / (4 * np.pi)


class Coil(NamedTuple):
    """A type of coil in its own axes: its points, and their normals times weights."""

    #: MNE's class of coil, and the baseline. Its size hardly changes what it measures.
    design: tuple[int, float]
    points: Array
    normals: Array


@cache
def known_coils() -> dict[int, Coil]:
    """Return the coils of ``coil_def.dat``, whose format MNE's manual describes."""
    coils = {}
    try:
        text = (files("mne") / "data" / "coil_def.dat").read_text(encoding="latin-1")
        numbers = (line.split("#")[0].split('"')[0] for line in text.splitlines())
        lines = (line.split() for line in numbers if line.strip())
        for kind, number, accuracy, n_points, _, baseline in lines:
            rows = np.array([next(lines) for _ in range(int(n_points))], float)
            if int(accuracy) == _ACCURATE:
                weights, points, normals = np.split(rows, [1, 4], axis=1)
                normals *= weights / np.linalg.norm(normals, axis=1, keepdims=True)
                coils[int(number)] = Coil((int(kind), float(baseline)), points, normals)
    except (OSError, ValueError, StopIteration):
        return {}  # so that MNE computes the fields, if it ever changes the table
    return coils


def probe_coils(types: Array) -> tuple[Array, bool]:
    """Return what MNE makes each type of coil measure, and whether the table agrees.

    It does not inside ``mne.use_coil_def``, whose coils MNE offers no way to read.
    """
    types = np.unique(types).tolist()
    if not types:
        return np.empty(0), True
    info = mne.create_info(len(types), 1.0, "mag")
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    for channel, number in zip(info["chs"], types, strict=True):
        channel.update(coil_type=number, loc=np.r_[_PROBED_AT, np.eye(3).ravel()])
    try:
        theirs = mne_gain(info, info["ch_names"], _PROBES, np.zeros(3))
    except RuntimeError as error:
        raise ValueError(
            f"A head model needs the shape of each MEG coil ({error}). Correct the "
            "channels' coil_type, or count inside mne.use_coil_def()."
        ) from error
    if not known_coils().keys() >= set(types):
        return theirs, False
    probed = Sensors.of(info, info["ch_names"], None)
    ours = [coil_field(probed, k, np.zeros(3), _PROBES.T) for k in range(len(types))]
    errors = abs(np.swapaxes(ours, 1, 2) - theirs).max(axis=(1, 2))
    return theirs, bool(np.all(errors < 1e-5 * abs(theirs).max(axis=(1, 2))))


def mne_gain(
    info: mne.Info, names: Sequence[str], positions: Array, head: Any, trans: Any = None
) -> Array:
    """Return MNE's fields, of shape (n_names, n_positions, 3), compensated as the data.

    ``head`` is the centre of a sphere for MEG, or a BEM in which ``positions`` lie.
    """
    picks = mne.pick_channels(info["ch_names"], list(names), ordered=False)
    is_compensated = any(info["chs"][k]["coil_type"] >> 16 for k in picks)
    references = mne.pick_types(info, ref_meg=is_compensated, exclude=[])
    with quiet():
        if isinstance(head, np.ndarray):
            head = mne.make_sphere_model(head, None)
        info = mne.pick_info(info, np.union1d(picks, references).astype(int))
        for k in mne.pick_types(info, eeg=True, exclude=[]):
            info["chs"][k]["loc"][3:6] = 0  # or MNE would subtract a reference
        if info["dev_head_t"] is None:
            info["dev_head_t"] = mne.transforms.Transform("meg", "head")
        points = {"rr": positions, "nn": np.tile([0.0, 0, 1], (len(positions), 1))}
        space = mne.setup_volume_source_space(pos=points)
        fields = mne.make_forward_solution(
            info, trans, space, head, ignore_ref=not is_compensated
        )["sol"]
    rows = [fields["row_names"].index(name) for name in names]
    return fields["data"][rows].reshape(len(rows), -1, 3).astype(np.float32)
