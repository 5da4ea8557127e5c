"""The rule: weigh each step up the ladder, and choose the number and its range.

`choose` reads nothing but the steps, so another rule can be tried on stored ladders.
docs/method.rst gives its reasons.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..linalg import Array
from .fit import Dipole, Fit
from .grid import Grid, SourceSpace
from .noise import Noise, degrees_of_freedom

# The independent tests that it is worth to turn a dipole, or to part two of its axes.
_N_LOCAL_TESTS = 30
# A source's extent and a wrong head leave no misfit once one more dipole has taken them
# up. That dipole gains up to this share of the others, along their time course.
_UNSEEN = 0.04
# But it never takes up so much that less than a hundredth of its gain is left.
_TAKEN = 100.0
# Where a model misfits, there is always more for a dipole to take up: this many times
# the misfit, but no more than this share of the signal.
_SHOWN, _MOST = 2.0, 0.13
# The head model may be this many times better or worse than that.
_DOUBT = 3.0
# A dipole that gains this share of what noise could is more often real than not.
_NEARLY = 0.85
# The product of two margins in a row beyond which neither is in doubt.
_FIRM = 2.5
# Two thirds of fsaverage's cortex lie beyond this eccentricity. How steeply a deeper
# place loses was chosen on real auditory responses and on simulated deep sources.
_CORTEX, _STEEPNESS = 0.7, 6
# There are sources in the middle too, so a pair must always gain something.
_LEAST_ODDS = 0.04
# A further source is often this many times fainter to the sensors than a typical one.
_FAINTER = 2.0


class Step(NamedTuple):
    """The evidence for one more dipole or axis, in shares of the fitted energy."""

    #: What the richer model explains beyond the simpler one.
    gain: float
    #: What the best dipole would gain from noise alone, at the level alpha.
    noise: float
    #: All that the richer model explains.
    explained: float
    #: What it leaves beyond the noise, along the time course of the gain.
    misfit: float
    #: What the simpler model explains along that time course.
    along: float
    #: The share of the usual gain that is needed, which is less for a likelier model.
    prior: float = 1.0
    #: What a typical further dipole would gain, if it were as strong as the others.
    typical: float = np.inf


def weigh(simpler: Fit, richer: Fit, noise: Noise, odds: float = 1.0) -> list[Step]:
    """Compare two fits of the same data, in each way that a gain is looked for.

    A dipole that is in step with the others needs far less than one with a time course
    of its own. Where both kinds are looked for, each gets half of alpha.

    Two synchronous sources look like one between them. A mirrored pair in its place has
    no more coordinates, so the two compete as equals. Then the prior ``odds`` of the
    simpler model's depths have a say.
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
    in_step = _step(simpler, richer, noise, of_shared, shared)
    in_step = in_step._replace(prior=float(np.clip(odds, _LEAST_ODDS, 1)))
    return [_step(simpler, richer, noise, of_any), in_step]


def typical_gain(fit: Fit, grid: Grid) -> float:
    """Return the share that one more dipole would add, at the median of all places.

    It has the median moment of the others and their time course, and they move and turn
    to take up as much of it as they can.
    """
    if not fit.dipoles:
        return np.inf
    energy = np.median(np.bincount(fit.owners, np.sum(fit.courses**2, axis=1)))
    taken = scipy.linalg.orth(np.c_[fit.fields, fit.jacobian()[0].T])
    fields = grid.fields[grid.some].astype(float)
    left = np.sum(fields**2, axis=(1, 2)) - np.sum((fields @ taken) ** 2, axis=(1, 2))
    n_seen = np.sum(grid.axes[grid.some].any(axis=2), axis=1).clip(1)
    return float(energy * np.median(left / n_seen) / (np.sum(fit.data**2) or 1))


def prior_of(dipoles: Sequence[Dipole], space: SourceSpace) -> float:
    """Return how likely some dipoles' depths are, at most 1. A pair has one depth."""
    places = {d.tie if d.tie > 0 else -k: d.position for k, d in enumerate(dipoles)}
    depths = np.clip(
        [space.eccentricity(x) / _CORTEX for x in places.values()], 0.01, 1
    )
    return float(np.prod(depths**_STEEPNESS))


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


class Choice(NamedTuple):
    """The best guess, and the numbers that the data allow."""

    best: int
    plausible: range

    def within(self, bounds: tuple[int, int] | None) -> int:
        """Return the best guess, brought within the user's bounds."""
        return int(np.clip(self.best, *bounds)) if bounds else self.best


def needed(step: Step, error: float = 1.0) -> float:
    """Return the gain that a step needs, at some times the usual error of the model."""
    shown = min(_SHOWN * step.misfit, _MOST * (step.explained + step.misfit))
    # The residual is either noise or misfit, so only the larger of the two counts.
    return step.prior * (max(step.noise, error * shown) + error * _unseen(step))


def _unseen(step: Step) -> float:
    return min(_UNSEEN * step.along, _TAKEN * (step.noise + step.misfit))


def margin(step: Step, error: float = 1.0) -> float:
    """Return a step's gain over what it needs."""
    # Single precision leaves this share unfitted even in data that have no noise.
    return step.gain / max(needed(step, error), 1e-9)


def _holds(steps: Sequence[Step], k: int) -> bool:
    """Say whether a step passes, and the more clearly the less the one below it does.

    Real responses have a long tail of dipoles near the threshold. If any of them could
    end the ladder, chance would make the count jump by two or three.
    """
    step = steps[k]
    if k > 1 and not _holds(steps, k - 1):
        # A pair is no likelier than a dipole that is not there.
        step = step._replace(prior=1.0)
    if (own := margin(step)) <= 1 or k < 2:
        return own > 1
    # The step below took this one's source for noise and misfit.
    (_, noise, _, misfit, *_), below = steps[k], steps[k - 1]
    below = below._replace(
        prior=1.0, noise=min(below.noise, noise), misfit=min(below.misfit, misfit)
    )
    return own * max(margin(below), 1) > _FIRM


def choose(steps: Sequence[Step]) -> Choice:
    """Choose from a ladder, in which ``steps[k]`` leads from k dipoles to k + 1.

    The number is the highest rung whose last dipole is needed. One below it may fail,
    since it is judged while sources are still missing.
    """

    def highest(steps: Sequence[Step], error: float) -> int:
        passed = (k for k, step in enumerate(steps, 1) if margin(step, error) > 1)
        return max(passed, default=0)

    best = max((k + 1 for k in range(len(steps)) if _holds(steps, k)), default=0)
    fewest = highest([step._replace(prior=1.0) for step in steps], _DOUBT)
    # The error of a strong source can take a rung before a weak source does.
    fewest -= sum(step.gain < _unseen(step) for step in steps[:fewest])
    # No error of the model makes a dipole out of nothing.
    fewest = min(max(fewest, 1), best)
    hopeful = [step._replace(noise=_NEARLY * step.noise) for step in steps]
    most = highest(hopeful, 1 / _DOUBT)
    # Where a further source could well have been missed, the data allow it.
    if best < len(steps) and steps[best].typical < _FAINTER * steps[best].noise:
        most = max(most, best + 1)
    return Choice(best, range(fewest, most + 1))
