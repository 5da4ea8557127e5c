"""Compare a head model with the data, before any fit."""

import mne
import numpy as np
from mne.io.constants import FIFF

from ..diagnostics import Diagnostic, name_some
from ..io.scalp import OR_A_FORWARD, directions, electrodes_by_name, fit_sphere
from ..linalg import Array
from .fields import Sensors, coil_field, is_unmoved, known_coils

# In millimetres and degrees, on average. Heads move by a few millimetres within a run,
# and a fine calibration turns sensors by up to two degrees.
_MOVED, _TURNED = 5.0, 5.0
# One sensor may be off by this many times as much, as the far side of a turned head is.
_SINGLY = 3
# MNE's class of planar gradiometers, which alone change when turned about their normal.
_PLANAR = 3
# Fewer sensors than this cannot tell fields from inside the helmet from others.
_FEWEST_SENSORS = 64
_N_DEEPEST = 8
# The dipoles and quadrupoles of sources inside; and uniform fields with their first two
# gradients, which the references measure.
_N_SMOOTH, _N_DISTANT = 8, 15
# On 68 to 274 sensors of a CTF system, in a BEM and a sphere, fields at grades 2 and 3
# have 2.5 to 15% that nothing inside the helmet gives, and distant sources leave 0.1 to
# 0.3 of that. Without compensation, it is 0.01 to 1.9%, and they leave 0.5 to 0.9.
_FOREIGN, _LEFT = 0.02, 0.4
# Conventions differ by right angles, and heads of one convention by far less.
_ALIGNED = np.cos(np.radians(45))
_FIDUCIALS = {
    FIFF.FIFFV_POINT_LPA: np.array([-1, 0, 0]),
    FIFF.FIFFV_POINT_NASION: np.array([0, 1, 0]),
    FIFF.FIFFV_POINT_RPA: np.array([1, 0, 0]),
}
# How well a cap must match the turned template, and the least depth that it must have
# for its length. A band or a strip would match its mirror image too.
_MATCH, _FLAT = 0.9, 0.2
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
    # An empty room, or a KIT file without markers, can still be compared in the helmet.
    in_helmet = [Sensors.of(each, names, None) for each in (forward["info"], info)]
    modelled, recorded = in_helmet
    if forward["info"].get("dev_head_t") and info["dev_head_t"]:
        modelled = Sensors.of(forward["info"], names, forward["info"]["dev_head_t"])
        recorded = Sensors.of(info, names, info["dev_head_t"])
    _check_compensation(forward, modelled, recorded)

    compared = modelled.placed & recorded.placed
    is_foreign = _marked_otherwise(forward["info"], modelled)
    if _marked_otherwise(info, recorded):
        # Positions in two frames cannot be compared, but the model may have taken the
        # data's as they are. Its own mark is lost when it is saved.
        electrodes = compared & ~recorded.is_meg
        offsets = (modelled.positions - recorded.positions)[electrodes]
        is_foreign |= bool(electrodes.any() and np.abs(offsets).max() < 1e-6)
        compared &= recorded.is_meg
    found = []
    if is_foreign or _electrodes_turned(modelled):
        found.append(_other_frame("The forward model's electrodes"))
    faults = _other_sensors(modelled.pick(compared), recorded.pick(compared))
    # Sensors that were digitised with the head have the identity by right.
    if faults and is_unmoved(info) and (info.get("kit_system_id") or not info["dig"]):
        faults = _other_sensors(*(each.pick(compared) for each in in_helmet))
    return found + faults


def check_frame(info: mne.Info, sensors: Sensors) -> list[Diagnostic]:
    """Refuse a sphere in positions of another frame, and warn if they look so."""
    if _marked_otherwise(info, sensors):
        raise ValueError(
            "The head model needs head coordinates, and the electrodes' positions "
            "are marked as being in another frame or in an unknown one. "
            f"{_TO_HEAD}, {OR_A_FORWARD}"
        )
    if _fiducials_turned(info) or _electrodes_turned(sensors):
        return [_other_frame("The digitised positions")]
    return []


def check_gain(
    gain: Array, names: list[str], is_meg: Array
) -> tuple[Array, Array, list[Diagnostic]]:
    """Return masks of the channels and the points whose fields can be used."""
    n_channels, n_points = gain.shape[:2]
    flat = gain.reshape(n_channels, -1)
    # NaN reaches the extremes, which need no array as large as the gain.
    highest, lowest = flat.max(axis=1), flat.min(axis=1)
    is_zero = (highest == 0) & (lowest == 0)
    if is_zero.all():
        raise ValueError("The forward model's fields are all zero. Compute it again.")
    good_channels = ~(is_zero & is_meg)  # an electrode may be the reference
    good_points = np.ones(n_points, bool)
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
    if ours.any() and _lacks_compensation(forward):
        raise ValueError(
            f"The data have compensation grade {ours.max()}, and the forward model's "
            "fields have none: it was computed without the reference sensors, or with "
            "ignore_ref=True. Compute it from an info that still has them, with "
            "ignore_ref=False."
        )


def _marked_otherwise(info: mne.Info, sensors: Sensors) -> bool:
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


def _fiducials_turned(info: mne.Info) -> bool:
    """Say whether the fiducials lie off the axes that they define."""
    return any(
        point["r"] @ _FIDUCIALS[point["ident"]] < _ALIGNED * np.linalg.norm(point["r"])
        for point in info["dig"] or []
        if point["kind"] == FIFF.FIFFV_POINT_CARDINAL
        and point["ident"] in _FIDUCIALS
        and point["coord_frame"] == FIFF.FIFFV_COORD_HEAD
    )


def _electrodes_turned(sensors: Sensors) -> bool:
    """Say whether electrodes with 10-10 names form a turned or a mirrored cap."""
    electrodes = sensors.pick(sensors.placed & ~sensors.is_meg)
    given, expected = electrodes_by_name(electrodes.names, electrodes.positions)
    if not len(given):
        return False
    given, expected = given - given.mean(axis=0), expected - expected.mean(axis=0)
    spreads = np.linalg.svd(expected, compute_uv=False)
    left, overlaps, right = np.linalg.svd(expected.T @ given)
    matches = overlaps.sum() > _MATCH * np.linalg.norm(expected) * np.linalg.norm(given)
    is_turned = np.diag(left @ right).min() < _ALIGNED
    return bool(matches and spreads[2] > _FLAT * spreads[0] and is_turned)


def _other_frame(what: str) -> Diagnostic:
    message = (
        f"{what} seem not to be in head coordinates, so the dipoles may be turned or "
        f"mirrored. {_TO_HEAD}, and compute any forward model after that."
    )
    return Diagnostic(message, "unknown_frame")


def _other_sensors(modelled: Sensors, recorded: Sensors) -> list[Diagnostic]:
    """Warn if the model has sensors elsewhere, turned, or of another design."""
    names, is_meg = recorded.names, recorded.is_meg
    mm = 1e3 * np.linalg.norm(modelled.positions - recorded.positions, axis=1)
    designs = _designs(recorded)
    is_other = np.any(_designs(modelled) != designs, axis=1)
    crossed = np.linalg.norm(np.cross(modelled.axes, recorded.axes), axis=2)
    angles = np.degrees(np.arctan2(crossed, (modelled.axes * recorded.axes).sum(2)))
    angles = np.where(designs[:, 0] == _PLANAR, angles.max(axis=1), angles[:, 2])

    faults, moved = [], "{:.0f} mm from where this recording has them"
    for noun, which, errors, limit, how in (
        ("sensors", is_meg, mm, _MOVED, moved),
        ("electrodes", ~is_meg, mm, _MOVED, moved),
        ("sensors", is_meg, angles, _TURNED, "turned by {:.0f} degrees"),
    ):
        if which.any() and errors[which].mean() > limit:
            faults.append(f"the {noun} {how.format(errors[which].mean())}")
        elif np.any(is_far := which & (errors > _SINGLY * limit)):
            some = name_some(names[is_far])
            faults.append(f"some {noun} ({some}) {how.format(errors[is_far].mean())}")
    if is_other.any():
        faults.append(f"another type of sensor for {name_some(names[is_other])}")
    message = (
        f"The forward model has {', and '.join(faults)}, which displaces the dipoles. "
        "Compute it from this recording's info."
    )
    return [Diagnostic(message, "forward_mismatch")] if faults else []


def _designs(sensors: Sensors) -> Array:
    """Tell coils apart by design, since MNE corrects their types within one."""
    table = known_coils()
    designs = [table[c].design if c in table else (-1, c) for c in sensors.coils]
    return np.reshape(designs, (-1, 2)) * sensors.is_meg[:, None]


def _lacks_compensation(forward: "mne.Forward") -> bool:
    """Say whether a Forward's fields lack the compensation that its channels declare.

    MNE leaves it out when the references are missing or ignored, and keeps no record of
    that. But it shows in the fields: those of sources inside the helmet span only part
    of all patterns, and compensation adds the patterns of distant sources. The first
    grade changes a field by under 1%, which neither shows nor matters.
    """
    info = forward["info"]
    sensors = Sensors.of(info, forward["sol"]["row_names"], info.get("dev_head_t"))
    is_known = np.isin(sensors.coils, list(known_coils()))
    rows = np.flatnonzero(sensors.placed & is_known & (sensors.grades > 1))
    if len(rows) < _FEWEST_SENSORS:
        return False
    sensors = sensors.pick(rows)
    centre, radius = fit_sphere(sensors.positions)
    offsets = forward["source_rr"] - centre
    deepest = np.argsort(np.linalg.norm(offsets, axis=1))[:_N_DEEPEST]
    width = forward["sol"]["data"].shape[1] // len(offsets)
    columns = (width * deepest[:, None] + np.arange(width)).ravel()
    gain = forward["sol"]["data"][np.ix_(rows, columns)].astype(float)
    gain = gain[:, np.isfinite(gain).all(axis=0)]

    inner = np.vstack([radius / 2 * directions(100), offsets[deepest]])
    inner = _patterns(sensors, centre[None], inner, len(rows) // 2)
    foreign = gain - inner @ (inner.T @ gain)
    # The references see only a field's smooth part, and shallow dipoles have little.
    smooth = _patterns(sensors, centre[None], radius / 5 * directions(20), _N_SMOOTH)
    expected = _FOREIGN * np.sum((smooth.T @ gain) ** 2)
    if not np.linalg.norm(foreign) * np.linalg.norm(gain) < expected:
        return False
    # A small current loop a metre away, in each of several directions.
    far = _patterns(sensors, centre + directions(8), 0.01 * np.eye(3)[:2], _N_DISTANT)
    far = np.linalg.qr(far - inner @ (inner.T @ far))[0]
    left = foreign - far @ (far.T @ foreign)
    return bool(np.linalg.norm(left) > _LEFT * np.linalg.norm(foreign))


def _patterns(sensors: Sensors, centres: Array, dipoles: Array, n: int) -> Array:
    """Return the ``n`` leading patterns of dipoles in spheres around the centres."""
    fields = [
        [coil_field(sensors, k, centre, dipoles.T) for centre in centres]
        for k in range(len(sensors.names))
    ]
    flat: Array = np.array(fields).reshape(len(fields), -1)
    return np.linalg.svd(flat, full_matrices=False)[0][:, :n]
