"""Fit a sphere, or the template's head, to the digitised scalp.

``mne.bem.fit_sphere_to_headshape`` cannot serve: it takes only ``info["dig"]``, which
may lack the electrodes, prefers any four other points to them, and keeps stray points.
"""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
import scipy
from mne.io.constants import FIFF
from mne.transforms import apply_trans, translation

from ..diagnostics import Diagnostic
from ..linalg import Array

OR_A_FORWARD = "or pass a Forward from mne.make_forward_solution()."
_FEWEST_POINTS = 4
# In metres: from a newborn's head to well beyond any adult's.
_SMALLEST_HEAD, LARGEST_HEAD = 0.035, 0.14
# The other lengths are in radii. Real scalps lie within 0.2 of their sphere, and
# electrodes on the cheeks and the neck further out.
_ON_THE_HEAD = 0.5
# The spheres of five real and template heads have their centres within 0.13 of this.
_TYPICAL_CENTRE = np.array([0.0, 0.08, 0.5])
# Those heads lie within an RMS of 0.13 of the sphere around that centre.
_ROUGHNESS = 0.15
# In degrees. The front, back or side of a head curves unlike the whole, so that points
# which leave a wider gap put the centre 1 to 5 cm off.
_WIDEST_GAP = 60.0
#: The template's scalp and transform, which come with MNE.
SHIPPED = Path(mne.__file__).parent / "data" / "fsaverage"
# RMS distances from the template, in metres. Points within the first were placed on it.
# Real heads and spherical caps come within 8 mm once they are fitted.
_ON_THE_TEMPLATE, _MISFIT = 0.003, 0.015
# The share by which a head's proportions differ from the template's, and the error in
# metres of all its points taken together.
_VARIATION, _ERROR = 0.1, 0.001
# Under a skull, a dipole's potentials are those of one at this share of its distance
# from the centre: the main term of `head.fields.potential`.
_BLUR = 2 / 3


class Sphere(NamedTuple):
    """A centre and a radius, in metres."""

    centre: Array
    radius: float

    def heights(self, points: Array) -> Array:
        """Return how far points lie above the surface, in radii."""
        return np.linalg.norm(points - self.centre, axis=1) / self.radius - 1

    def holds(self, points: Array) -> Array:
        """Mark the points that are near enough to be on the head."""
        return np.abs(self.heights(points)) < _ON_THE_HEAD


def fit_head(info: mne.Info, electrodes: Array) -> tuple[Sphere, list[Diagnostic]]:
    """Return the head's sphere, and a warning if the points do not determine it."""
    points = _scalp_points(info, electrodes)
    if len(points) < _FEWEST_POINTS:
        raise ValueError(
            f'forward="sphere" needs at least {_FEWEST_POINTS} digitised points on the '
            "scalp or electrode positions, in head coordinates, and the recording has "
            f"{len(points)}. Fiducials, HPI coils and the face do not show the head's "
            f"shape. Add points with set_montage(), {OR_A_FORWARD}"
        )
    points = _without_strays(points)
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if spreads[2] <= 1e-3 * spreads[0]:
        raise _no_head("lie in a plane")
    sphere, found = fit_sphere(points), []
    # Any part of a spherical template gives the whole sphere; so do any four points.
    is_exact = len(points) >= 2 * _FEWEST_POINTS and _misfit(sphere, points) < 1e-3
    if not is_exact and _widest_gap(sphere, points) > _WIDEST_GAP:
        typical = _typical_sphere(points)
        is_typical = _misfit(typical, points) < _ROUGHNESS
        sphere = typical if is_typical else sphere
        message = (
            f"The {len(points)} digitised points cover too little of the scalp to show "
            "where the head's centre is, so "
            f"{'a typical one was assumed and ' if is_typical else ''}the dipoles may "
            "be centimetres off. Give points on the top, the back and both sides of "
            f"the head with set_montage(), {OR_A_FORWARD}"
        )
        found.append(Diagnostic(message, "partial_head_shape"))
    if not _SMALLEST_HEAD < sphere.radius < LARGEST_HEAD:
        raise _no_head(f"have a radius of {sphere.radius:.3g} m")
    return sphere, found


def fit_sphere(points: Array) -> Sphere:
    """Return the sphere that solves ``|x - c|^2 = r^2`` in least squares."""
    mean = points.mean(axis=0)
    offsets = points - mean
    centre = mean + np.linalg.lstsq(2 * offsets, (offsets**2).sum(1), rcond=1e-6)[0]
    return Sphere(centre, float(np.linalg.norm(points - centre, axis=1).mean()))


def directions(n: int) -> Array:
    """Return unit vectors that spread evenly over a sphere, from the top down."""
    z = 1 - (2 * np.arange(n) + 1) / n
    turns = np.pi * (3 - np.sqrt(5)) * np.arange(n)
    return np.c_[np.sqrt(1 - z**2)[:, None] * np.c_[np.cos(turns), np.sin(turns)], z]


def _scalp_points(info: mne.Info, electrodes: Array) -> Array:
    """Return the digitised scalp or else the electrodes, without the face."""
    scalp = (FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_EEG)
    placed = (x for x in info["dig"] or [] if x["coord_frame"] == FIFF.FIFFV_COORD_HEAD)
    digitised = [point for point in placed if point["kind"] in scalp]
    points = np.reshape([point["r"] for point in digitised], (-1, 3)).astype(float)
    if not any(point["kind"] == FIFF.FIFFV_POINT_EEG for point in digitised):
        points = np.vstack([points, electrodes])
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    # Sorted, so that the order of the channels cannot change the last digits.
    return np.unique(points[~((points[:, 2] < 0) & (points[:, 1] > 0))], axis=0)


def _without_strays(points: Array) -> Array:
    """Drop points that were taken off the head, as when the stylus was put down."""
    # Far ones go first, since a single one can draw the sphere to itself.
    distances = np.linalg.norm(points, axis=1)
    kept = distances < 3 * np.median(distances)
    while kept.sum() >= _FEWEST_POINTS:
        points = points[kept]
        kept = fit_sphere(points).holds(points)
        if kept.all():
            break
    return points


def _widest_gap(sphere: Sphere, points: Array) -> float:
    """Return the largest angle from a place on the upper half to its nearest point."""
    offsets = points - sphere.centre
    units = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    cosine = min((units @ place).max() for place in directions(200)[:100])
    return float(np.degrees(np.arccos(cosine)))


def _typical_sphere(points: Array) -> Sphere:
    """Fit only the size of a head that lies as most do among the fiducials."""
    radius = 0.0
    # The centre moves half as fast as the radius, so each step halves the error.
    for _ in range(20):
        centre = radius * _TYPICAL_CENTRE
        radius = float(np.linalg.norm(points - centre, axis=1).mean())
    return Sphere(centre, radius)


def _misfit(sphere: Sphere, points: Array) -> float:
    return float(np.sqrt(np.mean(sphere.heights(points) ** 2)))


def _no_head(fault: str) -> ValueError:
    return ValueError(
        f'forward="sphere" finds no head: the digitised points {fault}. Give '
        f"positions in metres, all over the scalp, {OR_A_FORWARD}"
    )


def electrodes_by_name(names: Any, places: Array) -> tuple[Array, Array]:
    """Return the electrodes that have 10-05 names, and the template's of those names.

    Both are empty if they are few: other systems use some names for other places.
    """
    template = template_electrodes()
    known = [k for k, name in enumerate(names) if name.upper() in template]
    known = known if len(known) >= max(2 * _FEWEST_POINTS, len(names) / 3) else []
    targets = [template[names[k].upper()] for k in known]
    return places[known], np.reshape(targets, (-1, 3))


def fit_template(info: mne.Info, generic: Array) -> Array | None:
    """Return the affine map of a head into the template, or None if there is none.

    ``generic`` is the map of the template's own head. Electrodes are matched by their
    names if they can be; otherwise, the digitised points are matched with the scalp.
    """
    eeg = (channel for channel in info["chs"] if channel["kind"] == FIFF.FIFFV_EEG_CH)
    placed = {x["ch_name"]: x["loc"][:3] for x in eeg if np.abs(x["loc"][:3]).sum() > 0}
    electrodes = np.reshape(list(placed.values()), (-1, 3))
    points, targets = electrodes_by_name(list(placed), apply_trans(generic, electrodes))
    matrix = None
    if len(points):
        axes = np.tile(np.eye(3), (len(points), 1))
        matrix = _affine(points.repeat(3, axis=0), targets.repeat(3, axis=0), axes)
    if matrix is None:
        points = apply_trans(generic, _scalp_points(info, electrodes))
        if len(points) < 2 * _FEWEST_POINTS or (matrix := _onto_scalp(points)) is None:
            return None
        targets = apply_trans(matrix, points)
    if placed and _misfit(fit_sphere(points), points) < 1e-3:
        matrix = _for_dipoles(matrix, points, targets)
    return matrix @ generic


def _onto_scalp(points: Array) -> Array | None:
    """Iterate points to the planes of the template's nearest vertices."""
    (scalp,) = mne.read_bem_surfaces(SHIPPED / "fsaverage-head.fif", verbose="error")
    vertices, normals = scalp["rr"], scalp["nn"]
    tree = scipy.spatial.KDTree(vertices)
    nearest = tree.query(points)[1]
    heights = np.sum((points - vertices[nearest]) * normals[nearest], axis=1)
    if np.sqrt(np.mean(heights**2)) < _ON_THE_TEMPLATE:
        return np.eye(4)
    # Caps differ in their origin, but all reach the crown.
    matrix = translation(z=vertices[:, 2].max() - np.percentile(points[:, 2], 98))
    for _ in range(30):
        distances, nearest = tree.query(apply_trans(matrix, points))
        kept = distances < 3 * np.median(distances)  # a stylus leaves stray points
        facing = normals[nearest[kept]]
        if (matrix := _affine(points[kept], vertices[nearest[kept]], facing)) is None:
            return None
    # A patch of scalp fits anywhere, so some of it must face up and each way around.
    reach = np.r_[facing.max(axis=0), -facing[:, :2].min(axis=0)]
    return matrix if reach.min() > 0.5 else None


def _for_dipoles(matrix: Array, cap: Array, targets: Array) -> Array:
    """Correct the map of a spherical cap for how its shape displaces dipoles.

    No head is round, so a dipole in the cap is not where the electrodes' map puts it.
    This map takes it to the template's dipole whose potentials are most alike.
    """

    def patterns(electrodes: Array, dipoles: Array) -> Array:
        centre = fit_sphere(electrodes).centre
        offsets = electrodes - centre - _BLUR * (dipoles - centre)[:, None]
        gain = offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3
        return np.linalg.qr(gain - gain.mean(axis=1, keepdims=True))[0]

    centre, radius = fit_sphere(targets)
    cortex = centre + 0.6 * radius * directions(40)[:28]
    wanted = patterns(targets, cortex)

    def unexplained(inverse: Array) -> Array:
        found = patterns(cap, apply_trans(inverse.reshape(3, 4), cortex))
        return np.ravel(wanted - found @ (found.swapaxes(1, 2) @ wanted))

    start = np.linalg.inv(matrix)[:3].ravel()
    inverse = scipy.optimize.least_squares(unexplained, start, x_scale="jac").x
    return np.linalg.inv(np.r_[inverse, 0, 0, 0, 1].reshape(4, 4))


def _affine(points: Array, targets: Array, axes: Array) -> Array | None:
    """Return the map of points to targets along one axis each, if a head has one.

    It is ``x -> (s I + D) x + t`` in least squares, with a ridge on D that keeps the
    proportions and the tilt wherever the points do not determine them.
    """
    products = (axes[:, :, None] * points[:, None]).reshape(-1, 9)
    design = np.c_[products, axes, np.sum(axes * points, axis=1)]
    wanted = np.sum(axes * targets, axis=1)
    ridge = np.diag([(_ERROR / _VARIATION) ** 2 * len(points)] * 9 + [0] * 4)
    found = np.linalg.lstsq(design.T @ design + ridge, design.T @ wanted, None)[0]
    matrix = translation(*found[9:12])
    matrix[:3, :3] = found[:9].reshape(3, 3) + found[12] * np.eye(3)
    misfit = np.sqrt(np.mean((design @ found - wanted) ** 2))
    # From a newborn's head to the largest, neither mirrored nor turned by much.
    scales = np.linalg.eigvalsh(matrix[:3, :3] + matrix[:3, :3].T) / 2
    return matrix if misfit < _MISFIT and 0.5 < scales[0] < scales[2] < 3 else None


@cache
def template_electrodes() -> dict[str, Array]:
    """Return the template's 10-05 electrodes, by their names in capitals."""
    # Older versions of MNE have only the Colin27 head's, also in MNI coordinates.
    is_new = "fsaverage_1005" in mne.channels.get_builtin_montages()
    kind = "fsaverage_1005" if is_new else "standard_1005"
    places = mne.channels.make_standard_montage(kind).get_positions()["ch_pos"]
    by_name = {name.upper(): place for name, place in places.items()}
    old = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
    return by_name | {name: by_name[new] for name, new in old.items()}
