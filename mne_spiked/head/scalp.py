"""Fit a sphere to the digitised scalp.

``mne.bem.fit_sphere_to_headshape`` solves the same equations, but cannot serve. It
takes only ``info["dig"]``, which may lack the electrodes; by default it leaves them out
when there are four other points, even if those are all on the forehead; and it cannot
fit again without stray points.
"""

from typing import NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF

from ..diagnostics import Diagnostic
from ..linalg import Array

OR_A_FORWARD = "or pass a Forward from mne.make_forward_solution()."
_FEWEST_POINTS = 4
# In metres: from a newborn's head to well beyond any adult's.
_RADII = (0.035, 0.14)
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
    points = _without_strays(_scalp_points(info, electrodes))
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
    if not _RADII[0] < sphere.radius < _RADII[1]:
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
    """Return the digitised scalp and the electrodes, without the face."""
    scalp = (FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_EEG)
    digitised = [
        point
        for point in info["dig"] or []
        if point["kind"] in scalp and point["coord_frame"] == FIFF.FIFFV_COORD_HEAD
    ]
    points = np.reshape([point["r"] for point in digitised], (-1, 3)).astype(float)
    if not any(point["kind"] == FIFF.FIFFV_POINT_EEG for point in digitised):
        points = np.vstack([points, electrodes])
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    # Sorted, so that the order of the channels cannot change the last digits.
    points = np.unique(points[~((points[:, 2] < 0) & (points[:, 1] > 0))], axis=0)
    if len(points) < _FEWEST_POINTS:
        raise ValueError(
            f'forward="sphere" needs at least {_FEWEST_POINTS} digitised points on the '
            "scalp or electrode positions, in head coordinates, and the recording has "
            f"{len(points)}. Fiducials, HPI coils and the face do not show the head's "
            f"shape. Add points with set_montage(), {OR_A_FORWARD}"
        )
    return points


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
