"""Where sensors are, what kind they are, and whether that is in head coordinates."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple, Self

import mne
import numpy as np
from mne.io.constants import FIFF

from ..io.mri import check_transform
from ..linalg import Array

# Conventions differ by right angles, and heads of one convention by far less.
_ALIGNED = np.cos(np.radians(45))
_FIDUCIALS = {
    FIFF.FIFFV_POINT_LPA: np.array([-1, 0, 0]),
    FIFF.FIFFV_POINT_NASION: np.array([0, 1, 0]),
    FIFF.FIFFV_POINT_RPA: np.array([1, 0, 0]),
}
_FEWEST_NAMES = 8
# How well a cap must match the turned template, and the least depth that it must have
# for its length. A band or a strip would match its mirror image too.
_MATCH, _FLAT = 0.9, 0.2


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
    def placed(self) -> Array:
        """Which channels are one sensor at a known position."""
        is_bipolar = ~self.is_meg & (self.coils == FIFF.FIFFV_COIL_EEG_BIPOLAR)
        return np.isfinite(self.positions).all(axis=1) & ~is_bipolar

    def pick(self, which: Array) -> Self:
        """Return some of the sensors, by a mask or by indices."""
        return type(self)(*(field[which] for field in self))


def is_unmoved(info: Any) -> bool:
    """Say whether ``dev_head_t`` is None, or the identity that stands for it."""
    transform = info.get("dev_head_t")
    return transform is None or np.array_equal(transform["trans"], np.eye(4))


def marked_otherwise(info: mne.Info, sensors: Sensors) -> bool:
    """Say whether ``info`` gives its electrodes another frame than the head's."""
    names = set(sensors.names[sensors.placed & ~sensors.is_meg])
    if not names:
        return False
    channels = [channel for channel in info["chs"] if channel["ch_name"] in names]
    points = [p for p in info.get("dig") or [] if p["kind"] == FIFF.FIFFV_POINT_EEG]
    # A few have no frame when they were read as another type, such as EOG.
    return any(
        FIFF.FIFFV_COORD_HEAD not in {item["coord_frame"] for item in items}
        for items in (channels, points)
        if items
    )


def fiducials_turned(info: mne.Info) -> bool:
    """Say whether the fiducials lie off the axes that they define."""
    return any(
        point["r"] @ _FIDUCIALS[point["ident"]] < _ALIGNED * np.linalg.norm(point["r"])
        for point in info["dig"] or []
        if point["kind"] == FIFF.FIFFV_POINT_CARDINAL
        and point["ident"] in _FIDUCIALS
        and point["coord_frame"] == FIFF.FIFFV_COORD_HEAD
    )


def electrodes_turned(sensors: Sensors) -> bool:
    """Say whether electrodes with 10-10 names form a turned or a mirrored cap."""
    electrodes = sensors.pick(sensors.placed & ~sensors.is_meg)
    if len(electrodes.names) < _FEWEST_NAMES:
        return False
    names = [name.upper() for name in electrodes.names]
    is_known = np.array([name in _template() for name in names])
    # Other systems use a few of the same names, such as C3, for other places.
    if is_known.sum() < max(_FEWEST_NAMES, len(names) / 3):
        return False
    expected = np.array([_template()[name] for name in names if name in _template()])
    expected, given = (
        x - x.mean(0) for x in (expected, electrodes.positions[is_known])
    )
    spreads = np.linalg.svd(expected, compute_uv=False)
    left, overlaps, right = np.linalg.svd(expected.T @ given)
    matches = overlaps.sum() > _MATCH * np.linalg.norm(expected) * np.linalg.norm(given)
    is_turned = np.diag(left @ right).min() < _ALIGNED
    return bool(matches and spreads[2] > _FLAT * spreads[0] and is_turned)


@cache
def _template() -> dict[str, Array]:
    montage = mne.channels.make_standard_montage("easycap-M1")
    places = montage.get_positions()["ch_pos"]
    return {name.upper(): place for name, place in places.items()}
