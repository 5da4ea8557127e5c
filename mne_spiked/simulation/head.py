"""Spherical heads, and the fields of dipoles inside them."""

from functools import cache
from typing import Any

import mne
import numpy as np

from ..core.linalg import Array

#: The usual adult head, in metres and head coordinates.
CENTRE, RADIUS = (0.0, 0.0, 0.04), 0.09
# A field this far below that of a well-placed dipole is rounding error.
_SILENT = 1e-4
# MNE's EEG formula divides by the distance from the centre.
_NEAREST_TO_CENTRE = 1e-7
_GRID_MM = 5.0


def three_shells(centre: tuple[float, float, float], radius: float) -> Any:
    """Return the paper's brain, skull and scalp, as a ConductorModel of any size."""
    return _fitted_shells(centre, radius).copy()


@cache
def _fitted_shells(centre: tuple[float, float, float], radius: float) -> Any:
    # Fitting the shells' EEG series takes longer than a whole simulation.
    return mne.make_sphere_model(
        centre,
        radius,
        relative_radii=(0.88, 0.92, 1.0),
        sigmas=(1.0, 1 / 80, 1.0),
        verbose="error",
    )


def brain_radius(sphere: Any) -> float:
    """Return the radius of the innermost shell."""
    if not isinstance(sphere, mne.bem.ConductorModel) or not sphere.get("layers"):
        raise ValueError(
            "sphere must come from mne.make_sphere_model(), with a head_radius."
        )
    return float(sphere["layers"][0]["rad"])


def as_dipoles(positions: Array, moments: Array) -> mne.Dipole:
    """Return one MNE Dipole with an entry for each row."""
    sizes, zeros = np.linalg.norm(moments, axis=1), np.zeros(len(positions))
    return mne.Dipole(zeros, positions, sizes, moments / sizes[:, None], zeros + 100)


def dipole_fields(info: mne.Info, dipoles: mne.Dipole, sphere: Any) -> Array:
    """Return each dipole's field as a column, and warn of those that have none."""
    radius = brain_radius(sphere)
    distances = np.linalg.norm(dipoles.pos - sphere["r0"], axis=1)
    if np.any(distances >= radius):
        raise ValueError(
            f"Dipole(s) {np.flatnonzero(distances >= radius).tolist()} lie outside the "
            f"brain, a sphere of {radius:g} m around {sphere['r0'].tolist()}. Give "
            "positions in metres and head coordinates, or another sphere."
        )
    positions = dipoles.pos.copy()
    central = distances < _NEAREST_TO_CENTRE
    positions[central] = sphere["r0"] + np.array([0, 0, _NEAREST_TO_CENTRE])

    # The last dipole, shallow and tangential, shows what a visible field is.
    unit_dipoles = as_dipoles(
        np.vstack([positions, sphere["r0"] + np.array([0, 0, 0.7 * radius])]),
        np.vstack([dipoles.ori, [1, 0, 0]]),
    )
    forward, _ = mne.make_forward_dipole(unit_dipoles, sphere, info, verbose="error")
    rows = [forward["sol"]["row_names"].index(name) for name in info["ch_names"]]
    gain = forward["sol"]["data"][rows].astype(float)

    types = np.array(info.get_channel_types())
    norms = np.array(
        [np.linalg.norm(gain[types == t], axis=0) for t in np.unique(types)]
    )
    silent = np.all(norms[:, :-1] <= _SILENT * norms[:, -1:], axis=0)
    if silent.any():
        mne.utils.warn(
            f"The sensors cannot see dipole(s) {np.flatnonzero(silent).tolist()} "
            "(counted from 0): in a sphere, a central or radial dipole has no magnetic "
            "field. Move or turn them, or add EEG.",
            module="mne_spiked",
            ignore_namespaces=("mne", "mne_spiked"),
        )
    return gain[:, :-1] * dipoles.amplitude * ~silent


def search_grid(info: mne.Info, sphere: Any) -> mne.Forward:
    """Return the forward solution of a free-orientation grid that fills the brain."""
    grid = mne.setup_volume_source_space(
        pos=_GRID_MM, sphere=sphere, exclude=_GRID_MM, verbose="error"
    )
    return mne.make_forward_solution(info, None, grid, sphere, verbose="error")


def tangents(normals: Array) -> tuple[Array, Array]:
    """Return two unit vectors that make a right-handed frame with each unit normal."""
    helpers = np.eye(3)[np.argmin(np.abs(normals), axis=1)]
    first = np.cross(helpers, normals)
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return first, np.cross(normals, first)


def upper_directions(n: int, rng: np.random.Generator) -> Array:
    """Return unit vectors drawn uniformly from the upper hemisphere."""
    directions = rng.standard_normal((n, 3))
    directions[:, 2] = np.abs(directions[:, 2])
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)
