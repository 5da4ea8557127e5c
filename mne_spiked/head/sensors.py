"""Where sensors are, and what kind they are."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import mne
import numpy as np
from mne.io.constants import FIFF

from ..io.mri import check_transform
from ..io.scalp import template_electrodes
from ..linalg import Array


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


def compensator(info: mne.Info, sensors: Sensors) -> tuple[Sensors, Array]:
    """Return the reference sensors, and the weights with which they were subtracted."""
    grades = set(sensors.grades[sensors.is_meg].tolist())
    if grades <= {0}:
        return Sensors.of(info, [], None), np.zeros((len(sensors.names), 0))
    for table in (comp["data"] for comp in info["comps"] if {comp["kind"]} == grades):
        if not set(table["col_names"]) <= set(info["ch_names"]):
            continue
        references = Sensors.of(info, table["col_names"], info["dev_head_t"])
        rows = dict(zip(table["row_names"], table["data"], strict=True))
        none = np.zeros(len(references.names))
        if references.placed.all():
            return references, np.array([rows.get(n, none) for n in sensors.names])
    raise ValueError(
        f"The data have compensation grade {max(grades)}, so the reference sensors' "
        "fields were subtracted from them, and the recording no longer has those "
        'sensors. Keep them, as with pick(["meg", "ref_meg"]), or call '
        "raw.apply_gradient_compensation(0) before dropping them, or pass a Forward "
        "that was computed with them."
    )
