"""The lead field of a conductor: a fitted sphere, a user's sphere, or a BEM."""

import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import mne
import numpy as np
from mne.io.constants import FIFF

from ..diagnostics import Diagnostic, quiet
from ..io import mri
from ..io.scalp import LARGEST_HEAD, OR_A_FORWARD, Sphere, fit_head, fit_sphere
from ..linalg import Array
from ..progress import progress
from .agreement import check_frame
from .fields import Sensors, coil_field, is_unmoved, mne_gain, potential, probe_coils

# Lengths are in radii of the head. The step is 10 mm in an adult; dipoles are refined
# between the points, so a finer grid only costs.
_STEP = 1 / 9
# From the grid to the innermost shell, at which the series for EEG is poor.
_MARGIN = 0.03
# The nearest MEG sensor. The scalp of a narrow head comes to 0.8, and a newborn in an
# adult's helmet has it at about 2.
_NEAREST = (0.7, 4.0)
# In radii of the inner skull: 7 and 3 mm in an adult. Fields are steep near the skull,
# and a coarser or a smaller grid puts a shallow dipole up to 8 mm too far out.
_BEM_STEP, _BEM_MARGIN = 1 / 11, 1 / 25
# In those radii. The spheres of a head's scalp and of its inner skull lie within 0.15.
_OFF_CENTRE = 0.3


@dataclass(frozen=True)
class LeadField:
    """The fields of candidate dipoles, in metres and head coordinates."""

    #: "sphere", "bem", or for a Forward "volume", "surface" or "mixed".
    kind: str
    names: list[str]
    #: (n_channels, n_positions, n_orientations), for 1 A m. EEG has no particular
    #: reference. It is read-only, since other counts or a user's Forward may share it.
    gain: Array
    positions: Array
    #: (n_positions, n_orientations, 3), the direction of each moment.
    orientations: Array
    #: Marks the positions where a dipole may leave the grid.
    movable: Array
    #: Marks the electrodes, which share a reference that the model does not know.
    referenced: Array
    #: Where the model and the recording disagree.
    diagnostics: tuple[Diagnostic, ...]

    def __post_init__(self) -> None:
        self.gain.flags.writeable = False

    def pick(self, rows: Array, points: Array) -> Self:
        """Return the fields at some channels of some points, given by masks."""
        names, gain = np.array(self.names)[rows], self.gain[np.ix_(rows, points)]
        by_point = "positions", "orientations", "movable"
        kept = {name: getattr(self, name)[points] for name in by_point}
        kept["referenced"] = self.referenced[rows]
        return replace(self, names=names.tolist(), gain=gain, **kept)


class ArrayCache:
    """Read-only arrays, found by the values that they were computed from.

    Beyond ``max_bytes``, those that have gone unused for longest are forgotten.
    """

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self._arrays: dict[Any, Array] = {}
        self._lock = threading.Lock()

    def get(self, inputs: Iterable[Any], compute: Callable[[], Array]) -> Array:
        """Return ``compute()``, which must depend on nothing but the ``inputs``."""
        key = tuple((a.shape, a.tobytes()) for a in map(np.asarray, inputs))
        with self._lock:
            array = self._arrays.get(key)
        if array is None:
            array = compute()
            array.flags.writeable = False
        if array.nbytes <= self.max_bytes:
            with self._lock:
                self._arrays.pop(key, None)
                self._arrays[key] = array
                while sum(a.nbytes for a in self._arrays.values()) > self.max_bytes:
                    del self._arrays[next(iter(self._arrays))]
        # Unlike the array itself, a view of it cannot be made writeable again.
        return array.view()


# Some 30 lead fields of 306 channels, or five of the most channels that are allowed.
_GAINS = ArrayCache(256 * 2**20)


def of_conductor(
    model: Any, info: mne.Info, names: list[str], trans: mri.Trans
) -> LeadField:
    """Fill a sphere model, a BEM or ``"sphere"`` with a grid, and give its fields."""
    sensors = Sensors.of(info, names, info["dev_head_t"])
    sensors = sensors.pick(sensors.placed)
    if not sensors.names.size:
        raise ValueError(
            "The head model needs the position of each sensor, and these channels "
            "have none or are bipolar. For EEG, call set_montage() and count before "
            f"taking a bipolar reference, {OR_A_FORWARD}"
        )
    # KIT's reader writes the identity when it has no markers.
    is_unmarked = info.get("kit_system_id") and is_unmoved(info)
    if sensors.is_meg.any() and (info["dev_head_t"] is None or is_unmarked):
        raise ValueError(
            "The head model needs the position of the head in the helmet, and "
            'info["dev_head_t"] has none, as in an empty room or a KIT file that was '
            f"read without its markers. Use a recording that has it, {OR_A_FORWARD}"
        )
    turned = check_frame(info, sensors)
    is_fitted = isinstance(model, str)
    is_bem = not is_fitted and not model["is_sphere"]
    layers = [] if is_fitted else model["surfs" if is_bem else "layers"]
    if not is_fitted and len(layers) < 2 and not sensors.is_meg.all():
        raise ValueError(
            "The head model has one compartment, which serves MEG alone, and EEG is "
            "picked. Give a BEM of three layers or a sphere with a head_radius"
            + (', or picks="meg".' if sensors.is_meg.any() else ".")
        )
    if is_bem:
        positions, gain, doubts = _bem_fields(model, info, sensors, trans)
    else:
        sphere, doubts = _scalp(model, info, sensors)
        shells = model if layers else _default_shells()
        brain = shells["layers"][0]["rel_rad"] - _MARGIN
        sensors = _seat_electrodes(sensors, sphere, brain)
        positions = _grid(sphere, brain, sensors.positions[sensors.is_meg])
        gain = _sphere_gain(info, sensors, sphere.centre, positions, shells)
    kind, names = "bem" if is_bem else "sphere", sensors.names.tolist()
    axes = np.broadcast_to(np.eye(3), (len(positions), 3, 3))
    movable, is_eeg = np.ones(len(positions), bool), ~sensors.is_meg
    found = (*turned, *doubts)
    return LeadField(kind, names, gain, positions, axes, movable, is_eeg, found)


def _scalp(model: Any, info: mne.Info, sensors: Sensors) -> tuple[Sphere, list[Any]]:
    """Return the outermost sphere, and any doubt about its fit."""
    if isinstance(model, str):
        return fit_head(info, sensors.positions[~sensors.is_meg])
    centre = np.array(model["r0"], float)
    if model["layers"]:
        return Sphere(centre, model["layers"][-1]["rad"]), []
    # One for MEG has no size: take the head's, or else reach to the nearest sensor.
    radius = min(np.linalg.norm(sensors.positions - centre, axis=1).min(), LARGEST_HEAD)
    with suppress(ValueError):
        radius = fit_head(info, np.empty((0, 3)))[0].radius
    return Sphere(centre, radius), []


def _seat_electrodes(sensors: Sensors, sphere: Sphere, lowest: float) -> Sensors:
    """Drop electrodes that are off the head, and lift those that lie in the grid."""
    sensors = sensors.pick(sensors.is_meg | sphere.holds(sensors.positions))
    if not sensors.names.size:
        raise ValueError(
            "No electrode lies on the sphere that stands for the head. Give both in "
            f"metres and in one frame, with set_montage(), {OR_A_FORWARD}"
        )
    # The potential is infinite where an electrode meets a dipole.
    distances = 1 + sphere.heights(sensors.positions)
    deep = ~sensors.is_meg & (distances < lowest)
    positions = sensors.positions.copy()
    lift = lowest / distances[deep, None]
    positions[deep] = sphere.centre + lift * (positions[deep] - sphere.centre)
    return sensors._replace(positions=positions)


def _grid(sphere: Sphere, brain: float, coils: Array) -> Array:
    """Fill the brain with points. None is at the centre, where MEG is blind."""
    nearest = 1 + sphere.heights(coils).min(initial=np.inf)
    if coils.size and not _NEAREST[0] < nearest < _NEAREST[1]:
        where = "deep inside" if nearest < 1 else "far from"
        raise ValueError(
            f"MEG sensors lie {where} the sphere that stands for the head. Check "
            'info["dev_head_t"], and that the digitised points or the sphere are in '
            f"metres, {OR_A_FORWARD}"
        )
    # A head is no sphere, and sensors on the scalp can lie inside the fitted one.
    reach = min(brain, nearest - _STEP)
    n_steps = np.ceil(reach / _STEP)
    line = _STEP * (np.arange(-n_steps, n_steps) + 0.5)
    points = np.stack(np.meshgrid(line, line, line), axis=-1).reshape(-1, 3)
    points = points[np.linalg.norm(points, axis=1) < reach]
    return sphere.centre + sphere.radius * points


def _compensator(info: mne.Info, sensors: Sensors) -> tuple[Sensors, Array]:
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


def _sphere_gain(
    info: mne.Info, sensors: Sensors, centre: Array, positions: Array, shells: Any
) -> Array:
    """Return the fields that MNE gives, but for all dipoles at once: ten times as fast.

    MNE is needed only for coils that a user has defined.
    """
    is_meg, terms = sensors.is_meg, (shells["mu"], shells["lambda"])
    references, weights = _compensator(info, sensors)
    responses, are_known = probe_coils(np.r_[sensors.coils[is_meg], references.coils])

    def compute() -> Array:
        dipoles = np.ascontiguousarray((positions - centre).T, np.float32)
        gain = np.empty((len(is_meg), len(positions), 3), np.float32)
        for k in progress(range(len(gain)), "Lead field", unit="channel"):
            if not is_meg[k]:
                gain[k] = potential(dipoles, sensors.positions[k] - centre, *terms).T
            elif are_known:
                gain[k] = coil_field(sensors, k, centre, dipoles).T
        if not are_known:
            names = sensors.names[is_meg].tolist()
            gain[is_meg] = mne_gain(info, names, positions, centre)
        elif weights.size:
            rows = range(len(references.names))
            fields = [coil_field(references, k, centre, dipoles).T for k in rows]
            gain -= np.tensordot(weights.astype(np.float32), fields, 1)
        return gain

    inputs = (centre, positions, *terms, *sensors, *references, weights, responses)
    return _GAINS.get(inputs, compute)


@cache
def _default_shells() -> Any:
    """Return MNE's four shells, whose series holds in a head of any size."""
    with quiet():
        return mne.make_sphere_model()


def _bem_fields(
    bem: Any, info: mne.Info, sensors: Sensors, trans: mri.Trans
) -> tuple[Array, Array, list[Diagnostic]]:
    """Return a grid inside the inner skull, its gain, and a doubt about ``trans``."""
    if trans is None:
        raise ValueError(
            "A BEM lies in the MRI's coordinates, so also give trans (--trans in the "
            'command): the head-to-MRI transform, its file, or "fsaverage".'
        )
    to_mri = mri.head_to_mri(trans)
    # Stretching an electrode cap onto the template is sound, but not so a helmet.
    if trans == mri.TEMPLATE and not sensors.is_meg.any():
        to_mri = mri.Subject(trans, to_mri, None, True).fitted_to(info).head_to_mri
    surfaces = sorted(bem["surfs"], key=lambda surface: surface["id"])
    if surfaces[0]["id"] != FIFF.FIFFV_BEM_SURF_ID_BRAIN:
        raise ValueError("The BEM has no inner skull. See mne.make_bem_model().")
    skull = fit_sphere(surfaces[0]["rr"])
    shape = [each[key] for each in surfaces for key in ("rr", "tris", "sigma")]

    def fill() -> Array:
        # MNE's own margin is from the nearest vertex, and fails on a coarse mesh.
        inner = skull.centre + (1 - _BEM_MARGIN) * (surfaces[0]["rr"] - skull.centre)
        in_mm = {"rr": 1e3 * inner, "tris": surfaces[0]["tris"]}
        step = 1e3 * skull.radius * _BEM_STEP
        with quiet():
            (space,) = mne.setup_volume_source_space(pos=step, surface=in_mm, mindist=0)
        return space["rr"][space["vertno"]]

    def compute() -> Array:
        with quiet():
            solved = bem if "solution" in bem else mne.make_bem_solution(bem["surfs"])
        placed = mne.transforms.Transform("head", "mri", to_mri)
        try:
            return mne_gain(info, sensors.names.tolist(), points, solved, placed)
        except RuntimeError as error:
            raise ValueError(
                f"The BEM does not fit this recording ({error}). Check trans with "
                "mne.viz.plot_alignment()."
            ) from error

    points = _GAINS.get(shape, fill)
    references, weights = _compensator(info, sensors)
    responses = probe_coils(np.r_[sensors.coils[sensors.is_meg], references.coils])[0]
    solver = bem.get("solver", "mne")
    inputs = (*shape, solver, to_mri, *sensors, *references, weights, responses)
    to_head = np.linalg.inv(to_mri)
    positions = mne.transforms.apply_trans(to_head, points)
    centre = mne.transforms.apply_trans(to_head, skull.centre)
    doubts = _off_centre(info, sensors, Sphere(centre, skull.radius))
    return positions, _GAINS.get(inputs, compute), doubts


def _off_centre(info: mne.Info, sensors: Sensors, skull: Sphere) -> list[Diagnostic]:
    """Warn if the inner skull does not lie in the middle of the digitised head."""
    with suppress(ValueError):  # a BEM needs no head shape
        head, doubts = fit_head(info, sensors.positions[~sensors.is_meg])
        distance = np.linalg.norm(head.centre - skull.centre)
        if not doubts and distance > _OFF_CENTRE * skull.radius:
            message = (
                f"trans puts the BEM {1e3 * distance:.0f} mm from the digitised head, "
                "which displaces the dipoles. Give the transform of this recording and "
                "this MRI, and check it with mne.viz.plot_alignment()."
            )
            return [Diagnostic(message, "forward_mismatch")]
    return []
