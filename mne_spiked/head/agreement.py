"""Compare a head model with the data, before any fit."""

import mne
import numpy as np

from ..diagnostics import Diagnostic, name_some
from ..io.scalp import OR_A_FORWARD
from ..linalg import Array
from .compensation import lacks_compensation
from .fields import known_coils
from .sensors import Sensors, electrodes_turned, fiducials_turned, marked_otherwise

# In metres and degrees, on average. Heads move by a few millimetres within a run, and
# a fine calibration turns sensors by up to two degrees.
_MOVED, _TURNED = 0.005, 5.0
# One sensor may be off by this many times as much, as the far side of a turned head is.
_SINGLY = 3
# MNE's class of planar gradiometers, which alone change when turned about their normal.
_PLANAR = 3
_TO_HEAD = (
    "Give set_montage() a montage that has the fiducials, or one with x to the right, "
    "y to the nose and z up"
)


def check_forward(
    forward: "mne.Forward", info: mne.Info, names: list[str]
) -> list[Diagnostic]:
    """Refuse a Forward of other fields than the data's, and warn of other sensors."""
    described = {channel["ch_name"] for channel in forward["info"]["chs"]}
    names = [name for name in names if name in described]
    transforms = forward["info"].get("dev_head_t"), info["dev_head_t"]
    if any(transform is None for transform in transforms):
        transforms = None, None  # an empty room can still be compared in the helmet
    modelled = Sensors.of(forward["info"], names, transforms[0])
    recorded = Sensors.of(info, names, transforms[1])
    _check_compensation(forward, modelled, recorded)

    compared = modelled.placed & recorded.placed
    is_foreign = marked_otherwise(forward["info"], modelled)
    if marked_otherwise(info, recorded):
        # Positions in two frames cannot be compared, but the model may have taken the
        # data's as they are. Its own mark is lost when it is saved.
        electrodes = compared & ~recorded.is_meg
        offsets = (modelled.positions - recorded.positions)[electrodes]
        is_foreign |= bool(electrodes.any() and np.abs(offsets).max() < 1e-6)
        compared &= recorded.is_meg
    found = []
    if is_foreign or electrodes_turned(modelled):
        found.append(_other_frame("The forward model's electrodes"))
    return found + _other_sensors(modelled.pick(compared), recorded.pick(compared))


def check_frame(info: mne.Info, sensors: Sensors) -> list[Diagnostic]:
    """Refuse a sphere in positions of another frame, and warn if they look so."""
    if marked_otherwise(info, sensors):
        raise ValueError(
            "The head model needs head coordinates, and the electrodes' positions "
            "are marked as being in another frame or in an unknown one. "
            f"{_TO_HEAD}, {OR_A_FORWARD}"
        )
    if fiducials_turned(info) or electrodes_turned(sensors):
        return [_other_frame("The digitised positions")]
    return []


def check_gain(
    gain: Array, names: list[str], is_meg: Array
) -> tuple[Array, Array, list[Diagnostic]]:
    """Return masks of the channels and the points whose fields can be used."""
    n_channels, n_points = gain.shape[:2]
    good_channels, good_points = np.ones(n_channels, bool), np.ones(n_points, bool)
    flat = gain.reshape(n_channels, -1)
    # NaN reaches the extremes, which need no array as large as the gain.
    highest, lowest = flat.max(axis=1), flat.min(axis=1)
    is_zero = (highest == 0) & (lowest == 0)
    if is_zero.all():
        raise ValueError("The forward model's fields are all zero. Compute it again.")
    good_channels[is_zero & is_meg] = False  # an electrode may be the reference
    rows = np.flatnonzero(~(np.isfinite(highest) & np.isfinite(lowest)))
    if rows.size:
        broken = np.array([~np.isfinite(gain[k]).all(axis=1) for k in rows])
        # Blame a channel or its points, whichever has lost the greater share.
        of_points = broken.sum(axis=0) / n_channels
        blamed = np.array([row.mean() > of_points[row].mean() for row in broken])
        good_channels[rows[blamed]] = False
        good_points = ~broken[~blamed].any(axis=0)
    if good_channels.sum() < min(n_channels, 2) or good_points.mean() < 0.5:
        raise ValueError(
            "The forward model holds NaN or infinity. Check the channels' positions, "
            "and compute it again."
        )
    lost = []
    if not good_channels.all():
        some = name_some(np.array(names)[~good_channels])
        lost.append(f"{np.sum(~good_channels)} channel(s) ({some})")
    # MNE's formula for EEG in a sphere fails at the centre, which no grid misses.
    if np.sum(~good_points) > (n_points > 100):
        lost.append(f"{np.sum(~good_points)} of its {n_points} source points")
    message = (
        f"The forward model's fields are NaN, infinite or missing at "
        f"{' and '.join(lost)}, which were left out. Check the sensors' positions and "
        "the source space, and compute it again."
    )
    found = [Diagnostic(message, "forward_not_finite")] if lost else []
    return good_channels, good_points, found


def _check_compensation(
    forward: "mne.Forward", modelled: Sensors, recorded: Sensors
) -> None:
    """Refuse another grade: a Forward lacks the reference sensors to change its own."""
    is_meg = modelled.is_meg & recorded.is_meg
    theirs, ours = modelled.grades[is_meg], recorded.grades[is_meg]
    if np.any(theirs != ours):
        raise ValueError(
            f"The forward model has compensation grade {theirs.max()}, and the data "
            f"have {ours.max()}. Compute it from this recording's info, or call "
            f"apply_gradient_compensation({theirs.max()}) on the data and the noise."
        )
    if ours.any() and lacks_compensation(forward):
        raise ValueError(
            f"The data have compensation grade {ours.max()}, and the forward model's "
            "fields have none: it was computed without the reference sensors, or with "
            "ignore_ref=True. Compute it from an info that still has them, with "
            "ignore_ref=False."
        )


def _other_frame(what: str) -> Diagnostic:
    message = (
        f"{what} seem not to be in head coordinates, so the dipoles may be turned or "
        f"mirrored. {_TO_HEAD}, and compute any forward model after that."
    )
    return Diagnostic(message, "unknown_frame")


def _other_sensors(modelled: Sensors, recorded: Sensors) -> list[Diagnostic]:
    """Warn if the model has sensors elsewhere, turned, or of another design."""
    names, is_meg = recorded.names, recorded.is_meg
    distances = np.linalg.norm(modelled.positions - recorded.positions, axis=1)
    designs = _designs(modelled), _designs(recorded)
    is_other = np.array([a != b for a, b in zip(*designs, strict=True)], bool)
    crossed = np.linalg.norm(np.cross(modelled.axes, recorded.axes), axis=2)
    angles = np.degrees(np.arctan2(crossed, (modelled.axes * recorded.axes).sum(2)))
    is_planar = np.array([design[0] == _PLANAR for design in designs[1]], bool)
    angles = np.where(is_planar, angles.max(axis=1), angles[:, 2])

    faults = []
    for noun, which in (("sensors", is_meg), ("electrodes", ~is_meg)):
        if off := _beyond(distances[which], _MOVED, names[which], noun):
            faults.append(
                f"{off[0]} {1e3 * off[1]:.0f} mm from where this recording has them"
            )
    if off := _beyond(angles[is_meg], _TURNED, names[is_meg], "sensors"):
        faults.append(f"{off[0]} turned by {off[1]:.0f} degrees")
    if is_other.any():
        faults.append(f"another type of sensor for {name_some(names[is_other])}")
    message = (
        f"The forward model has {', and '.join(faults)}, which displaces the dipoles. "
        "Compute it from this recording's info."
    )
    return [Diagnostic(message, "forward_mismatch")] if faults else []


def _designs(sensors: Sensors) -> list[tuple[int, float]]:
    """Tell coils apart by design, since MNE corrects their types within one."""
    table = known_coils()
    return [
        (table[coil].design if coil in table else (-1, coil)) if is_meg else (0, 0)
        for coil, is_meg in zip(sensors.coils, sensors.is_meg, strict=True)
    ]


def _beyond(
    errors: Array, limit: float, names: Array, noun: str
) -> tuple[str, float] | None:
    """Return which sensors are off, and by how much on average, if any are."""
    if errors.size and errors.mean() > limit:
        return f"the {noun}", float(errors.mean())
    is_far = errors > _SINGLY * limit
    if is_far.any():
        return f"some {noun} ({name_some(names[is_far])})", float(errors[is_far].mean())
    return None
