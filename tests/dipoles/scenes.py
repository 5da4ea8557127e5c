"""A lead field with a closed form: point dipoles in an endless conductor."""

import itertools
from functools import cache

import numpy as np

from mne_spiked.dipoles.fit import Dipole
from mne_spiked.dipoles.grid import Grid, SourceSpace

N_SENSORS, STEP = 60, 0.012
PLACES = np.array(
    [[-0.041, 0.003, 0.022], [0.039, 0.011, 0.018], [0.003, -0.037, 0.027]]
)
AXES = np.array([[0.0, 1, 0], [0, 0.6, 0.8], [1, 0, 0]])
_SENSORS = np.random.default_rng(0).standard_normal((N_SENSORS, 3))
_SENSORS *= 0.1 / np.linalg.norm(_SENSORS, axis=1, keepdims=True)


def lead(position):
    """Return the exact fields of a place, shape (3, N_SENSORS), near 1 in size."""
    offsets = _SENSORS - position
    return 2e-3 * (offsets / np.linalg.norm(offsets, axis=1, keepdims=True) ** 3).T


def fields(n):
    return np.transpose([AXES[k] @ lead(PLACES[k]) for k in range(n)])


@cache
def grid():
    points = STEP * np.array([*itertools.product(range(-5, 6), repeat=3)])
    points = points[np.linalg.norm(points, axis=1) < 0.066]
    space = SourceSpace(points, np.ones(len(points), bool))
    return Grid(np.array([lead(point) for point in points], np.float32), space, 0.02)


def dipoles(n, offset=0.0):
    return tuple(Dipole.at(grid(), PLACES[k] + offset, AXES[[k]]) for k in range(n))


def noise(n_times, seed=0):
    return np.random.default_rng(seed).standard_normal((N_SENSORS, n_times))


def errors(fit, n):
    """Return the distance of each true place from the nearest dipole, in mm."""
    found = np.array([dipole.position for dipole in fit.dipoles])
    return 1e3 * np.linalg.norm(found[:, None] - PLACES[:n], axis=2).min(axis=0)
