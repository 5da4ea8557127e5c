"""The fields of current dipoles in a spherical conductor, for one sensor at a time.

Positions are in metres from the sphere's centre. Each function takes all dipoles at
once, and works in their precision.
"""

import numpy as np

from .linalg import Array

# The permeability of free space over 4 pi.
_MAGNETIC = 1e-7


def magnetic_field(dipoles: Array, points: Array, normals: Array) -> Array:
    """Return what an MEG sensor measures of unit dipoles, by Sarvas' formula.

    For a moment q at p, the field at r along n is ``q . (p x v)``, where
    ``v = n / F - r (n . grad F) / F^2``, ``F = a (|r| a + r . (r - p))`` and
    ``a = |r - p|``.

    Parameters
    ----------
    dipoles : array, shape (3, n_dipoles)
        Their positions.
    points, normals : array, shape (n_points, 3)
        The coil's integration points, and their normals times their weights.

    Returns
    -------
    gain : array, shape (3, n_dipoles)
        For moments along x, y and z.
    """
    points, normals = points.astype(dipoles.dtype), normals.astype(dipoles.dtype)
    r = np.linalg.norm(points, axis=1, keepdims=True)
    r_dot_p = points @ dipoles
    r_dot_a = r * r - r_dot_p
    a_squared = r_dot_a - r_dot_p + (dipoles * dipoles).sum(axis=0)
    a = np.sqrt(a_squared)
    inverse_f = 1 / (r * a_squared + a * r_dot_a)
    # grad F = (along_p + a + a^2 / |r|) r - along_p p
    along_p = a + 2 * r + r_dot_a / a
    slope = (along_p + a + a_squared / r) * (points * normals).sum(1, keepdims=True)
    slope -= along_p * (normals @ dipoles)
    v = normals.T @ inverse_f - points.T @ (slope * inverse_f * inverse_f)
    after, before = [1, 2, 0], [2, 0, 1]
    return _MAGNETIC * (dipoles[after] * v[before] - dipoles[before] * v[after])


def potential(dipoles: Array, electrode: Array, scales: Array, weights: Array) -> Array:
    """Return what an electrode on concentric shells measures of unit dipoles.

    After Berg and Scherg, a dipole in shells acts as a few dipoles in a homogeneous
    sphere, at ``scales`` times its position and with ``weights`` times its moment. With
    ``a = r - p``, each gives ``q . (2 a / |a|^3 + (r / |r| + a / |a|) / G) / (4 pi)``,
    where ``G = |r| |a| + r . a``.

    Parameters
    ----------
    dipoles : array, shape (3, n_dipoles)
        Their positions.
    electrode : array, shape (3,)
        Its position r.
    scales, weights : array, shape (n_terms,)
        The weights include the scalp's resistivity.

    Returns
    -------
    gain : array, shape (3, n_dipoles)
        For moments along x, y and z.
    """
    electrode = electrode.astype(dipoles.dtype)
    r = np.linalg.norm(electrode)
    gain = np.zeros_like(dipoles)
    for scale, weight in zip(scales.tolist(), weights.tolist(), strict=True):
        offsets = electrode[:, None] - scale * dipoles
        a = np.sqrt((offsets * offsets).sum(axis=0))
        inverse_g = 1 / (r * a + electrode @ offsets)
        along_a = (2 / (a * a) + inverse_g) / a
        gain += weight * (along_a * offsets + np.outer(electrode / r, inverse_g))
    return gain / (4 * np.pi)
