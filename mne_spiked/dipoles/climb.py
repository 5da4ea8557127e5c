"""Climb the ladder: the best model of 0, 1, 2, ... dipoles, and the steps between."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ..linalg import Array
from .fit import HELD, Fit, refine
from .ladder import Constraints
from .rule import Step, choose, margin, needed, prior_of, typical_gain, weigh
from .search import Search, without_weakest
from .windows import Window, Windows

#: A lone dipole can fail where it and the next one pass together.
LOOK_AHEAD = 2
# A model that exceeds the noise by this factor is hidden by no drift.
_CLEAR = 3.0
# Where noise is only promised, drift can pass for a dipole by up to this factor.
_DRIFT = 1.5
# The best of several equal dipoles explains this share of them, and of noise less.
_CROWDED = 0.2
# In radii, about 2 cm: twice what real cortices differ from their mirror images.
_NEARLY_MIRRORED = 0.27
# In fewer dimensions, a step between the sides looks too much like a dipole.
_FEWEST_FOR_SIDES = 12
# A dipole that passes its test by this factor is real, however deep it lies.
_MOST_ODDS = 4.0
_FACTORS = 2 ** np.linspace(-2, 2, 33)
# A factor must gain this share of the fitted energy, which is less than a dipole must.
# It, and freeing a pair, must gain this many variances of noise.
_WORTHWHILE, _SIGNIFICANT = 0.002, 10.0
# A dipole that adds less than this share is not trusted in choosing the factor.
_DOUBTFUL = 0.01


class Climb(NamedTuple):
    """``fits[k]`` has k dipoles, and ``steps[k]`` leads from it to the next."""

    fits: list[Fit]
    steps: list[Step]
    window: Window

    @property
    def clarity(self) -> float:
        """How many times the chosen model, or else one dipole, exceeds the noise."""
        fit, noise = self.fits[max(choose(self.steps).best, 1)], self.window.noise
        critical = noise.critical_gain(fit, noise.grid.n_tests)
        # Each further dipole would gain about as much from noise.
        n_further = len(fit.dipoles) - 1
        return float(np.sum(fit.fitted**2) / (critical or np.inf) - n_further)


def climb(window: Window, constraints: Constraints, on_rung: Callable) -> Climb:
    """Fit rung after rung, until the last ones are past any doubt."""
    climber, n_held = _Climber(window, constraints), len(constraints.fixed)
    search, fewest = climber.search, max(constraints.fewest, n_held)
    most = constraints.most(len(window.data), len(window.noise.grid.fields))
    held = search.placed(search.empty, constraints.fixed, HELD)
    seeded = search.descent(search.placed(held, constraints.start))
    fits = [search.empty, *map(climber.with_rotations, seeded[:n_held])]
    steps = list(itertools.starmap(climber.evidence, itertools.pairwise(fits)))
    while len(steps) < most:
        best, plausible = choose(steps)
        wanted = max(best, fewest) + LOOK_AHEAD
        is_done = len(steps) >= max(wanted, plausible.stop, len(seeded))
        if is_done and (best or not _is_crowded(steps[-1], window)):
            break
        fits.append(climber.above(fits[-1], seeded[len(steps) : len(steps) + 1]))
        if len(fits) > n_held + 2:
            fits[-2] = climber.below(*fits[-2:])
        del steps[-1:]
        steps += itertools.starmap(climber.evidence, itertools.pairwise(fits[-3:]))
        on_rung()
    fits = [Fit(window.data, fit.dipoles, fit.ridge) for fit in fits]
    # Lower rungs took the sources that they lacked for noise. The chosen one knows it.
    best, noise = choose(steps).best, window.noise
    critical = noise.critical_gain(fits[best], noise.grid.n_tests)
    known = critical / (np.sum(window.data**2) or 1)
    for k in range(best - 1):
        steps[k] = steps[k]._replace(noise=min(steps[k].noise, float(known)))
    if best < len(steps):
        typical = typical_gain(fits[best], noise.grid) * (best not in climber.ambiguous)
        steps[best] = steps[best]._replace(typical=typical)
    return Climb(fits, steps, window)


def _is_crowded(step: Step, window: Window) -> bool:
    """Say whether dipoles may fail only because many others are taken for noise."""
    left = 1 - step.explained
    is_above_noise = left * np.sum(window.data**2) > 2 * window.noise.energy
    return bool(is_above_noise and step.gain > _CROWDED * (left + step.gain))


def climb_clearest(
    windows: Windows, constraints: Constraints, on_rung: Callable = lambda: None
) -> Climb:
    """Do `climb`, and again on the tempered window if that shows the dipoles better.

    Tempering uncovers a response under drift, but dilutes one that is slow itself.
    """
    plain = climb(windows.plain, constraints, on_rung)
    if windows.tempered is None or plain.clarity > _CLEAR:
        return plain
    n_dipoles = min(choose(plain.steps).best + LOOK_AHEAD, len(plain.steps))
    tempered = climb(windows.tempered(n_dipoles), constraints, on_rung)
    least = _DRIFT if windows.plain.noise.factor is None else 0
    return plain if plain.clarity > max(tempered.clarity, least) else tempered


def fits_better(patterns: Array, found: Climb) -> bool:
    """Say whether some whitened patterns clearly explain more than the next dipole."""
    if patterns.shape[1] < 2 or len(patterns) < _FEWEST_FOR_SIDES:
        return False
    patterns, total = scipy.linalg.orth(patterns, 1e-6), np.sum(found.window.data**2)
    n_counted = min(choose(found.steps).best, len(found.steps) - 1)
    for fit, step in zip(found.fits[1 : n_counted + 1], found.steps[1:], strict=False):
        # The dipoles were bent toward the patterns, and would move back.
        own = np.c_[fit.fields, fit.jacobian()[0].T]
        own = scipy.linalg.orth(own / (np.linalg.norm(own, axis=0) + 1e-300))
        rest = scipy.linalg.orth(patterns - own @ (own.T @ patterns))
        # What the references pick up is in step with the sources.
        course = np.linalg.svd(fit.fitted, full_matrices=False)[2][0]
        gain = np.sum((rest.T @ fit.residual @ course) ** 2)
        if gain > total * max(step.gain, _CLEAR * step.noise):
            return True
    return False


class _Climber:
    """A search that asks the rule whether dipoles rotate, or mirror each other."""

    def __init__(self, window: Window, constraints: Constraints) -> None:
        self.data, self.noise = window
        self.search = Search(self.noise.grid, self.data)
        self.symmetric, self.space = constraints.symmetric, self.noise.grid.space
        #: The rungs on which a pair would fit about as well as a deep dipole does.
        self.ambiguous: set[int] = set()
        self.by_pair: dict[int, Step] = {}

    def step(self, simpler: Fit, richer: Fit, odds: float = 1.0) -> Step:
        """Weigh two fits on all the columns; the search holds only the strongest."""
        lower, upper = (
            Fit(self.data, f.dipoles, richer.ridge) for f in (simpler, richer)
        )
        return max(weigh(lower, upper, self.noise, odds), key=margin)

    def evidence(self, lower: Fit, upper: Fit) -> Step:
        """Return the step to a rung, or that to the pair from which it came."""
        step = self.step(lower, upper)
        return max(step, self.by_pair.get(len(upper.dipoles), step), key=margin)

    def above(self, fit: Fit, seeded: list[Fit]) -> Fit:
        """Return the best model with one more dipole."""
        fit = fit.with_own_ridge()
        if self.symmetric is True and fit.singles:
            pair = self.search.mirrored(fit, fit.singles[0])
            assert pair is not None
            return self.with_rotations(self._without_idle_axes(pair))
        options = [self.search.grown(fit), *(fit.of(other.dipoles) for other in seeded)]
        for k, dipole in enumerate(fit.dipoles):
            if len(dipole.axes) > 1:
                options.append(self.search.split(fit, k))
        options = [self._without_idle_axes(option) for option in options]
        best = self.with_rotations(self._best(options))
        return self._with_pairs(fit, best) if self.symmetric == "auto" else best

    def below(self, known: Fit, upper: Fit) -> Fit:
        """Return a rung, or the one above less a dipole if that is better."""
        other = known.of(without_weakest(upper).dipoles)
        if len(other.pairs) != len(known.pairs):
            return known
        return self._best([known, refine(self.search.grid, other, known.cost)])

    def _with_pairs(self, lower: Fit, free: Fit) -> Fit:
        """Return a model with one more pair, unless a free one is clearly better.

        Pairs that were taken earlier are let go on the same terms.
        """
        for pair in free.pairs:
            if self._is_clearly_better(loose := self.search.untied(free, pair), free):
                free = loose
        if (deep := self._deep_source(lower)) is not None:
            free = self._in_place_of(lower, deep, free)
        for i, j in itertools.combinations(free.singles, 2):
            one, other = (free.dipoles[k].position for k in (i, j))
            gap = np.linalg.norm(self.space.mirrored(one) - other)
            if gap < min(
                _NEARLY_MIRRORED * self.space.radius, abs(one[0] - other[0]) / 2
            ):
                tied = self.search.tied(free, i, j)
                if not self._is_clearly_better(free, tied):
                    return tied
        return free

    def _deep_source(self, fit: Fit) -> int | None:
        """Return the deepest single dipole, if all the dipoles stand above the noise.

        Choosing between two models of a source does not show that there is one.
        """
        priors = {k: prior_of([fit.dipoles[k]], self.space) for k in fit.singles}
        if min(priors.values(), default=1) == 1:
            return None
        step = self.step(without_weakest(fit), fit)
        return min(priors, key=priors.__getitem__) if step.gain > step.noise else None

    def _in_place_of(self, lower: Fit, deep: int, free: Fit) -> Fit:
        """Return the rung above: ``free``, or a pair in place of a deep dipole."""
        if not (pair := self.search.mirrored(lower, deep)):
            return free
        pair = self.with_rotations(self._without_idle_axes(pair))
        odds = prior_of(lower.dipoles, self.space) / prior_of(pair.dipoles, self.space)
        step = self.step(lower, pair, odds)
        loss = (pair.cost - lower.cost) * self.search.scale / np.sum(self.data**2)
        if odds < 1 / 2 and loss < step.noise:
            self.ambiguous.add(len(lower.dipoles))
        other = margin(self.step(lower, free))
        if margin(step) < min(other, 1):
            return free
        self.by_pair[len(pair.dipoles)] = step
        loose = self.search.untied(pair, pair.pairs[-1])
        options = [fit for fit in (loose, free) if self._is_clearly_better(fit, pair)]
        return min(options, key=lambda fit: fit.cost, default=pair)

    def _is_clearly_better(self, free: Fit, tied: Fit) -> bool:
        """Say if it gains more than chance, and more if its places are unlikely."""
        step = self.step(tied, free)
        odds = prior_of(tied.dipoles, self.space) / prior_of(free.dipoles, self.space)
        chance = _SIGNIFICANT * _variance(free) / np.sum(free.data**2)
        more = (np.clip(odds, 1, _MOST_ODDS) - 1) * needed(step)
        return bool(step.gain > chance + more)

    def _best(self, options: list[Fit]) -> Fit:
        """Of fits with equally many dipoles, take more axes only where needed."""
        best, *others = sorted(options, key=lambda fit: (fit.n_axes, fit.cost))
        for other in others:
            if other.n_axes > best.n_axes and self._needs(best, other):
                best = other
        return best

    def _needs(self, simpler: Fit, richer: Fit) -> bool:
        return margin(self.step(simpler, richer)) > 1

    def with_rotations(self, fit: Fit) -> Fit:
        """Give dipoles more axes, for as long as those are needed."""
        while (turned := self.search.rotated(fit)) and self._needs(fit, turned):
            fit = refine(self.search.grid, turned)
        return fit

    def _without_idle_axes(self, fit: Fit) -> Fit:
        """Stop the rotations that only made up for a dipole that was missing."""
        for k in np.flatnonzero([len(dipole.axes) > 1 for dipole in fit.dipoles]):
            while len(fit.dipoles[k].axes) > 1:
                still = self.search.without_axis(fit, int(k))
                if self._needs(still, fit):
                    break
                fit = still
        return fit


def best_eeg_factor(fits: list[Fit], eeg_part: Array) -> float:
    """Return the factor on the EEG's fields that fits clearly best, or else 1.

    The size of EEG against MEG hangs on a skull that nobody has measured. If it is
    wrong, no dipole fits both, and more are added to make up for it. One factor stands
    for the conductivities (Fuchs and others 1998).

    ``fits`` are the rungs of a ladder from 1 up to its count.
    ``eeg_part``, of shape (K, K), takes a whitened field to what the EEG gave to it.
    """
    if not fits:
        return 1.0
    energies = np.array([_fitted(part, eeg_part) for part in fits])
    # The last dipoles may only be there to make up for the factor, and would hide it.
    prices = (1 + _DOUBTFUL) ** np.arange(len(fits))
    fitted = energies[np.argmax(energies.max(axis=1) / prices)]
    plain = fitted[_FACTORS == 1].item()
    least = max(_WORTHWHILE * plain, _SIGNIFICANT * _variance(fits[-1]))
    return float(_FACTORS[fitted.argmax()]) if fitted.max() - plain > least else 1.0


def _variance(fit: Fit) -> float:
    """Return the variance of one dimension along the residual's strongest course."""
    return float(np.linalg.norm(fit.residual, 2) ** 2 / len(fit.data))


def _fitted(fit: Fit, eeg_part: Array) -> list[float]:
    """Return the energy that a fit's positions explain with each factor."""
    # The moments must be free to turn, since they were bent to suit the old factor.
    fields = np.vstack([d.visible @ d.lead[0] for d in fit.dipoles]).T
    of_eeg = eeg_part @ fields
    bases = (np.linalg.qr(fields + (factor - 1) * of_eeg)[0] for factor in _FACTORS)
    return [float(np.sum((basis.T @ fit.data) ** 2)) for basis in bases]
