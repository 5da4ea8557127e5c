"""Tell whether positions are in head coordinates, which MNE assumes without asking."""

from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF

from ...core.linalg import Array
from .sensors import Sensors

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
