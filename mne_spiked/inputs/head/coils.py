"""The shapes of MEG coils, from the table of them that MNE ships."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import mne
import numpy as np

from ...core.linalg import Array
from ...core.sphere_fields import magnetic_field
from ...diagnostics import quiet
from .sensors import Sensors

# The table has each coil at three accuracies. MNE's forward models use this one.
_ACCURATE = 2
# Dipoles that show a coil's shape, and a place for the coil just above them.
_PROBES = np.array([[0.03, 0.01, 0.06], [-0.01, 0.04, 0.05], [0.005, -0.01, 0.075]])
_PROBED_AT = np.array([0.0, 0.0, 0.11])


class Coil(NamedTuple):
    """A type of coil, in its own axes.

    Attributes
    ----------
    design : tuple
        MNE's class of coil and the baseline. Coils of one design differ only in their
        size, which hardly changes what they measure.
    points, normals : array, shape (n_points, 3)
        The integration points, and their normals times their weights.
    """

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


def coil_field(sensors: Sensors, index: int, centre: Array, dipoles: Array) -> Array:
    """Return one sensor's `magnetic_field`, for dipoles relative to ``centre``."""
    coil, axes = known_coils()[sensors.coils[index]], sensors.axes[index]
    points = sensors.positions[index] - centre + coil.points @ axes
    return magnetic_field(dipoles, points, coil.normals @ axes)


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
    with quiet():
        sphere = mne.make_sphere_model((0, 0, 0), None)
        try:
            forward = mne.make_forward_solution(info, None, as_space(_PROBES), sphere)
        except RuntimeError as error:
            raise ValueError(
                f'forward="sphere" needs the shape of each MEG coil ({error}). Correct '
                "the channels' coil_type, or count inside mne.use_coil_def()."
            ) from error
    theirs = forward["sol"]["data"]
    if not known_coils().keys() >= set(types):
        return theirs, False
    coils = [known_coils()[number] for number in types]
    ours = [magnetic_field(_PROBES.T, _PROBED_AT + c.points, c.normals) for c in coils]
    errors = np.swapaxes(ours, 1, 2).reshape(theirs.shape) - theirs
    return theirs, bool(np.all(abs(errors).max(1) < 1e-5 * abs(theirs).max(1)))


def as_space(positions: Array) -> "mne.SourceSpaces":
    """Return points as a source space with free orientations."""
    normals = np.tile([0.0, 0.0, 1.0], (len(positions), 1))
    return mne.setup_volume_source_space(pos={"rr": positions, "nn": normals})
