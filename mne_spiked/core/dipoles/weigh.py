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
        What it leaves beyond the noise, in proportion along the time course of the gain.
    along : float
        What the simpler model explains along that time course.
    """

    gain: float
    noise: float
    explained: float
    misfit: float
    along: float


def weigh(simpler: Fit, richer: Fit, noise: Noise) -> Step:
    """Compare two fits of the same data."""
    parts = np.vstack([richer.fitted, simpler.fitted])
    signs = np.repeat([1, -1], [richer.n_axes, simpler.n_axes])
    span = np.linalg.qr(parts.T)[0]
    inside = parts @ span
    course = span @ np.linalg.eigh(inside.T * signs @ inside)[1][:, -1]

    options = []
    for n_tests, courses in _tests(simpler, richer, noise):
        seen = parts if courses is None else parts @ courses
        critical = noise.critical_gain(richer, n_tests, courses)
        options.append((signs @ np.sum(seen**2, axis=1), critical + 1e-300))
    gain, critical = max(options, key=lambda pair: pair[0] / pair[1])

    # A fit takes up its share of the noise, and of the misfit.
    left = richer.residual * np.sqrt(len(richer.data) / degrees_of_freedom(richer))
    excess = np.sum(left**2) - noise.energy
    misfit = np.sum((left @ course) ** 2) * excess / (np.sum(left**2) or 1)
    explained, along = np.sum(richer.fitted**2), np.sum((simpler.fitted @ course) ** 2)
    energies = np.maximum([gain, critical, explained, misfit, along], 0)
    shares = energies / (np.sum(richer.data**2) or 1)
    return Step(*shares.tolist())


def _tests(simpler: Fit, richer: Fit, noise: Noise) -> list[tuple[float, Array | None]]:
    """Return the ways to look for a gain: how many fields, along which time courses."""
    if len(richer.dipoles) == len(simpler.dipoles):
        return [(_N_LOCAL_TESTS, None)]
    n_tests = noise.grid.n_tests
    if not simpler.dipoles:
        return [(n_tests, None)]
    # A dipole that is in step with the others needs far less than one with a time
    # course of its own. Each kind gets half of alpha.
    _, sizes, courses = np.linalg.svd(simpler.fitted, full_matrices=False)
    is_clear = sizes**2 > noise.critical_gain(simpler, _N_LOCAL_TESTS)
    is_clear[0] = True
    return [(2 * n_tests, None), (2 * n_tests, courses[is_clear].T)]
