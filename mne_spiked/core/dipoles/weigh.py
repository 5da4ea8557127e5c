"""Weigh a step up the ladder: what a richer model gains, and what could mimic that."""

from typing import NamedTuple

import numpy as np

from ..linalg import Array
from .fit import Fit
from .noise import Noise, degrees_of_freedom

# The independent tests that it is worth to turn a dipole, or to part two of its axes.
_N_LOCAL_TESTS = 30


class Step(NamedTuple):
    """The evidence for one more dipole or axis, in shares of the fitted energy.

    Attributes
    ----------
    gain : float
        What the richer model explains beyond the simpler one.
    noise : float
        What the best dipole would gain from noise alone, at the level alpha.
    explained : float
        All that the richer model explains.
    misfit : float
        What it leaves beyond the noise, along the time course of the gain.
    along : float
        What the simpler model explains along that time course.
    """

    gain: float
    noise: float
    explained: float
    misfit: float
    along: float


def weigh(simpler: Fit, richer: Fit, noise: Noise) -> list[Step]:
    """Compare two fits of the same data, in each way that a gain is looked for.

    A dipole that is in step with the others needs far less than one with a time course
    of its own. Where both kinds are looked for, each gets half of alpha.
    """
    is_new = len(richer.dipoles) > len(simpler.dipoles)
    n_tests = noise.grid.n_tests if is_new else _N_LOCAL_TESTS
    if not (is_new and simpler.dipoles):
        return [_step(simpler, richer, noise, noise.critical_gain(richer, n_tests))]
    _, sizes, courses = np.linalg.svd(simpler.fitted, full_matrices=False)
    of_any = noise.critical_gain(richer, 2 * n_tests)
    is_clear = sizes**2 > of_any
    is_clear[0] = True
    shared = courses[is_clear].T
    of_shared = noise.critical_gain(richer, 2 * n_tests, shared)
    return [
        _step(simpler, richer, noise, of_any),
        _step(simpler, richer, noise, of_shared, shared),
    ]


def _step(
    simpler: Fit,
    richer: Fit,
    noise: Noise,
    critical: float,
    courses: Array | None = None,
) -> Step:
    """Measure the gain within some orthonormal time courses, or within all."""
    parts = np.vstack([richer.fitted, simpler.fitted])
    span = np.linalg.qr(parts.T)[0] if courses is None else courses
    inside = parts @ span
    gained = inside.T * np.repeat([1, -1], [richer.n_axes, simpler.n_axes]) @ inside
    course = span @ np.linalg.eigh(gained)[1][:, -1]

    # A fit takes up its share of the noise, and of the misfit.
    left = richer.residual * np.sqrt(len(richer.data) / degrees_of_freedom(richer))
    excess = np.sum(left**2) - noise.energy
    misfit = np.sum((left @ course) ** 2) * excess / (np.sum(left**2) or 1)
    explained, along = np.sum(richer.fitted**2), np.sum((simpler.fitted @ course) ** 2)
    energies = np.maximum([np.trace(gained), critical, explained, misfit, along], 0)
    return Step(*(energies / (np.sum(richer.data**2) or 1)).tolist())
