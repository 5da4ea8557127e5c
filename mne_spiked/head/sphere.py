"""A head model without an MRI: a sphere through the digitised points, and its grid."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF

from ..diagnostics import Diagnostic, quiet
from ..linalg import Array
from ..progress import progress
from .agreement import check_frame
from .compensation import compensator
from .fields import as_space, coil_field, potential, probe_coils
from .scalp import OR_A_FORWARD, Sphere, fit_head
from .sensors import Sensors

# Lengths are in radii of the head. The step is 10 mm in an adult; dipoles are refined
# between the points, so a finer grid only costs.
_STEP = 1 / 9
# MNE's sphere has its brain within 0.9 radii. Its series for EEG is poor at that shell.
_BRAIN = 0.87
# The nearest MEG sensor. The scalp of a narrow head comes to 0.8, and a newborn in an
# adult's helmet has it at about 2.
_NEAREST = (0.7, 4.0)
_POINTS_AT_ONCE = 250


class ArrayCache:
    """Read-only arrays, found by the values that they were computed from.

    Beyond ``max_bytes``, those that have gone unused for longest are forgotten.
    """

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self._arrays: OrderedDict[bytes, Array] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, inputs: Iterable[Any], compute: Callable[[], Array]) -> Array:
        """Return ``compute()``, which must depend on nothing but the ``inputs``."""
        key = _digest(inputs)
        with self._lock:
            if (array := self._arrays.get(key)) is not None:
                self._arrays.move_to_end(key)
        if array is None:
            array = compute()
            array.flags.writeable = False
            if array.nbytes <= self.max_bytes:
                self._keep(key, array)
        # Unlike the array itself, a view of it cannot be made writeable again.
        return array.view()

    def _keep(self, key: bytes, array: Array) -> None:
        with self._lock:
            self._arrays[key] = array
            size = sum(kept.nbytes for kept in self._arrays.values())
            while size > self.max_bytes:
                size -= self._arrays.popitem(last=False)[1].nbytes


def _digest(inputs: Iterable[Any]) -> bytes:
    digest = hashlib.sha256()
    for array in map(np.asarray, inputs):
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.digest()


# Some 30 lead fields of 306 channels, or five of the most channels that are allowed.
_GAINS = ArrayCache(256 * 2**20)


class SphereModel(NamedTuple):
    """Sensors around a sphere, and a grid inside it, in head coordinates.

    Attributes
    ----------
    sphere : Sphere
        The scalp.
    positions : array, shape (n_positions, 3)
        The grid.
    sensors, references : Sensors
        The channels that can be modelled, and those that compensation uses.
    weights : array, shape (n_sensors, n_references)
        How much of each reference is subtracted.
    """

    sphere: Sphere
    positions: Array
    sensors: Sensors
    references: Sensors
    weights: Array


def fit_model(info: mne.Info, names: list[str]) -> tuple[SphereModel, list[Diagnostic]]:
    """Fit the sphere and its grid, for those of the channels that have positions."""
    sensors = Sensors.of(info, names, info["dev_head_t"])
    sensors = sensors.pick(sensors.placed)
    if not sensors.names.size:
        raise ValueError(
            'forward="sphere" needs the position of each sensor, and these channels '
            "have none or are bipolar. For EEG, call set_montage() and count before "
            f"taking a bipolar reference, {OR_A_FORWARD}"
        )
    if sensors.is_meg.any() and info["dev_head_t"] is None:
        raise ValueError(
            'forward="sphere" needs the position of the head in the helmet, and '
            'info["dev_head_t"] is None, as in an empty room. Use a recording of a '
            f"subject, {OR_A_FORWARD}"
        )
    of_frame = check_frame(info, sensors)
    sphere, of_shape = fit_head(info, sensors.positions[~sensors.is_meg])
    sensors = _seat_electrodes(sensors, sphere)
    positions = _grid(sphere, _reach(sphere, sensors.positions[sensors.is_meg]))
    model = SphereModel(sphere, positions, sensors, *compensator(info, sensors))
    return model, of_frame + of_shape


def sphere_gain(model: SphereModel, info: mne.Info) -> Array:
    """Return the read-only gain, shape (n_sensors, n_positions, 3), computed once.

    MNE gives the same fields, but goes through the dipoles one by one, which takes ten
    times as long. It is needed only for coils that a user has defined.
    """
    sphere, positions, sensors, references, weights = model
    coils = np.r_[sensors.coils[sensors.is_meg], references.coils]
    responses, are_known = probe_coils(coils)
    compute = partial(_gain, model) if are_known else partial(_mne_gain, model, info)
    inputs = (*sphere, positions, *sensors, *references, weights, responses)
    return _GAINS.get(inputs, compute)


def sphere_forward(info: mne.Info, names: list[str]) -> "mne.Forward":
    """Return what ``forward="sphere"`` stands for, as a Forward that MNE computes."""
    return _mne_forward(fit_model(info, names)[0], info)


def _seat_electrodes(sensors: Sensors, sphere: Sphere) -> Sensors:
    """Drop electrodes that are off the head, and lift those that lie in the grid."""
    sensors = sensors.pick(sensors.is_meg | sphere.holds(sensors.positions))
    if not sensors.names.size:
        raise ValueError(
            'forward="sphere" finds no electrode on the digitised head. Give both in '
            f"metres and in one frame, with set_montage(), {OR_A_FORWARD}"
        )
    # The potential is infinite where an electrode meets a dipole.
    distances = 1 + sphere.heights(sensors.positions)
    deep = ~sensors.is_meg & (distances < _BRAIN)
    positions = sensors.positions.copy()
    lift = _BRAIN / distances[deep, None]
    positions[deep] = sphere.centre + lift * (positions[deep] - sphere.centre)
    return sensors._replace(positions=positions)


def _reach(sphere: Sphere, coils: Array) -> float:
    """Return the grid's radius, which stays a step away from every MEG sensor."""
    if not coils.size:
        return _BRAIN
    nearest = 1 + sphere.heights(coils).min()
    if not _NEAREST[0] < nearest < _NEAREST[1]:
        where = "deep inside" if nearest < 1 else "far from"
        raise ValueError(
            f"MEG sensors lie {where} the sphere that fits the head. Check "
            f'info["dev_head_t"] and the digitised points, {OR_A_FORWARD}'
        )
    # A head is no sphere, and sensors on the scalp can lie inside the fitted one.
    return min(_BRAIN, nearest - _STEP)


def _grid(sphere: Sphere, reach: float) -> Array:
    """Fill a ball with points. None is at the centre, where MEG is blind."""
    n_steps = np.ceil(reach / _STEP)
    line = _STEP * (np.arange(-n_steps, n_steps) + 0.5)
    points = np.stack(np.meshgrid(line, line, line), axis=-1).reshape(-1, 3)
    points = points[np.linalg.norm(points, axis=1) < reach]
    return sphere.centre + sphere.radius * points


def _gain(model: SphereModel) -> Array:
    (centre, _), positions, sensors, references, weights = model
    dipoles = np.ascontiguousarray((positions - centre).T, np.float32)
    gain = np.empty((len(sensors.names), len(positions), 3), np.float32)
    for k in progress(range(len(gain)), "Lead field", unit="channel"):
        if sensors.is_meg[k]:
            gain[k] = coil_field(sensors, k, centre, dipoles).T
        else:
            gain[k] = potential(dipoles, sensors.positions[k] - centre, *_shells()).T
    if weights.size:
        fields = [
            coil_field(references, k, centre, dipoles).T
            for k in range(len(references.names))
        ]
        gain -= np.tensordot(weights.astype(np.float32), fields, 1)
    return gain


@cache
def _shells() -> tuple[Array, Array]:
    """Return the terms that stand for MNE's four shells, in a head of any size."""
    with quiet():
        shells = mne.make_sphere_model()
    return shells["mu"], shells["lambda"]


def _mne_gain(model: SphereModel, info: mne.Info) -> Array:
    names, positions = model.sensors.names, model.positions
    gain = np.empty((len(names), len(positions), 3), np.float32)
    for first in progress(range(0, len(positions), _POINTS_AT_ONCE), "Lead field"):
        part = slice(first, first + _POINTS_AT_ONCE)
        fields = _mne_forward(model._replace(positions=positions[part]), info)["sol"]
        row = {name: k for k, name in enumerate(fields["row_names"])}
        rows = [row[name] for name in names]
        gain[:, part] = fields["data"][rows].reshape(len(names), -1, 3)
    return gain


def _mne_forward(model: SphereModel, info: mne.Info) -> "mne.Forward":
    sensors, (centre, radius) = model.sensors, model.sphere
    # MNE refuses MEG sensors inside the shells. Its potentials do not depend on their
    # size, since it takes each electrode to lie on the scalp, so they can shrink.
    distances = np.linalg.norm(sensors.positions[sensors.is_meg] - centre, axis=1)
    radius = 0.999 * distances.min(initial=radius)
    places = dict(zip(sensors.names, sensors.positions, strict=True))
    is_compensated = bool(model.weights.size)
    picks = [
        k
        for k, channel in enumerate(info["chs"])
        if channel["ch_name"] in places
        or (is_compensated and channel["kind"] == FIFF.FIFFV_REF_MEG_CH)
    ]
    with quiet():
        info = mne.pick_info(info, picks)
        for channel in info["chs"]:
            if channel["kind"] == FIFF.FIFFV_EEG_CH:
                channel["loc"][:6] = *places[channel["ch_name"]], 0, 0, 0
        if info["dev_head_t"] is None:
            info["dev_head_t"] = mne.transforms.Transform("meg", "head")
        return mne.make_forward_solution(
            info,
            None,
            as_space(model.positions),
            mne.make_sphere_model(centre, None if sensors.is_meg.all() else radius),
            ignore_ref=not is_compensated,
        )
