"""Climb the ladder: the best model of 0, 1, 2, ... dipoles, and the steps between."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..linalg import Array
from .fit import Fit, refine
from .rule import Step, choose, margin, weigh
from .search import Search
from .windows import Window, Windows

#: Beyond this many, a least-squares search no longer finds the best fit.
MOST_DIPOLES = 12
#: A lone dipole can fail where it and the next one pass together.
LOOK_AHEAD = 2
# A model that exceeds the noise by this factor is hidden by no drift.
_CLEAR = 3.0
# Where noise is only promised, drift can pass for a dipole by up to this factor.
_DRIFT = 1.5
# The best of several equal dipoles explains this share of them, and of noise less.
_CROWDED = 0.2
_FACTORS = 2 ** np.linspace(-2, 2, 33)
# A factor must gain this share of the fitted energy, which is less than a dipole must,
# and this many variances of noise.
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
        return float(
            np.sum(fit.fitted**2) / (critical or np.inf) - len(fit.dipoles) + 1
        )


def most_dipoles(n_dims: int, n_positions: int) -> int:
    """Return how many dipoles the data can determine, at five coordinates each."""
    return min(max((n_dims - 1) // 5, 1), MOST_DIPOLES, n_positions)


def climb(
    window: Window,
    fewest: int = 0,
    start: Sequence[Array] = (),
    on_rung: Callable[[], object] = lambda: None,
) -> Climb:
    """Fit rung after rung, until the last ones are past any doubt.

    Parameters
    ----------
    window : Window
        The data and their noise.
    fewest : int
        The count is taken to be at least this.
    start : sequence of array, shape (3,)
        Positions that the search also begins from.
    on_rung : callable
        It is called when a rung has been fitted.
    """
    climber = _Climber(window)
    most = most_dipoles(len(window.data), len(window.noise.grid.fields))
    seeded = climber.search.from_positions(start)
    fits, steps = [climber.search.empty], list[Step]()
    while len(steps) < most:
        best, plausible = choose(steps)
        needed = max(best, fewest) + LOOK_AHEAD
        is_done = len(steps) >= max(needed, plausible.stop, len(seeded))
        if is_done and (best or not _is_crowded(steps[-1], window)):
            break
        fits.append(climber.above(fits[-1], seeded[len(steps) : len(steps) + 1]))
        if len(fits) > 2:
            fits[-2] = climber.below(*fits[-2:])
        del steps[-1:]
        steps += itertools.starmap(climber.step, itertools.pairwise(fits[-3:]))
        on_rung()
    fits = [Fit(window.data, fit.dipoles, fit.ridge) for fit in fits]
    # Lower rungs took the sources that they lacked for noise. The chosen one knows it.
    best, noise = choose(steps).best, window.noise
    critical = noise.critical_gain(fits[best], noise.grid.n_tests)
    known = critical / (np.sum(window.data**2) or 1)
    for k in range(best - 1):
        steps[k] = steps[k]._replace(noise=min(steps[k].noise, float(known)))
    return Climb(fits, steps, window)


def _is_crowded(step: Step, window: Window) -> bool:
    """Say whether dipoles may fail only because many others are taken for noise."""
    left = 1 - step.explained
    is_above_noise = left * np.sum(window.data**2) > 2 * window.noise.energy
    return bool(is_above_noise and step.gain > _CROWDED * (left + step.gain))


def climb_clearest(
    windows: Windows,
    fewest: int = 0,
    start: Sequence[Array] = (),
    on_rung: Callable[[], object] = lambda: None,
) -> Climb:
    """Do `climb`, and again on the tempered window if that shows the dipoles better.

    Tempering uncovers a response under drift, but dilutes one that is slow itself.
    """
    plain = climb(windows.plain, fewest, start, on_rung)
    if windows.tempered is None or plain.clarity > _CLEAR:
        return plain
    n_dipoles = min(choose(plain.steps).best + LOOK_AHEAD, len(plain.steps))
    tempered = climb(windows.tempered(n_dipoles), fewest, start, on_rung)
    least = _DRIFT if windows.plain.noise.factor is None else 0
    return plain if plain.clarity > max(tempered.clarity, least) else tempered


class _Climber:
    """A search that asks the rule whether dipoles rotate."""

    def __init__(self, window: Window) -> None:
        self.data, self.noise = window
        self.search = Search(self.noise.grid, self.data)

    def step(self, simpler: Fit, richer: Fit) -> Step:
        """Weigh two fits on all the columns; the search holds only the strongest."""
        lower, upper = (
            Fit(self.data, f.dipoles, richer.ridge) for f in (simpler, richer)
        )
        return max(weigh(lower, upper, self.noise), key=margin)

    def above(self, fit: Fit, seeded: list[Fit]) -> Fit:
        """Return the best model with one more dipole."""
        fit = fit.with_own_ridge()
        options = [self.search.grown(fit), *(fit.of(other.dipoles) for other in seeded)]
        for k, dipole in enumerate(fit.dipoles):
            if len(dipole.axes) > 1:
                options.append(self.search.split(fit, k))
        options = [self._without_idle_axes(option) for option in options]
        return self._with_rotations(self._best(options))

    def below(self, known: Fit, upper: Fit) -> Fit:
        """Return a rung, or the one above less a dipole if that is better."""
        other = known.of(upper.without(int(upper.losses().argmin())).dipoles)
        return self._best([known, refine(self.search.grid, other, known.cost)])

    def _best(self, options: list[Fit]) -> Fit:
        """Of fits with equally many dipoles, take more axes only where needed."""
        best, *others = sorted(options, key=lambda fit: (fit.n_axes, fit.cost))
        for other in others:
            if other.n_axes > best.n_axes and self._needs(best, other):
                best = other
        return best

    def _needs(self, simpler: Fit, richer: Fit) -> bool:
        return margin(self.step(simpler, richer)) > 1

    def _with_rotations(self, fit: Fit) -> Fit:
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
    variance = np.linalg.norm(fits[-1].residual, 2) ** 2 / len(eeg_part)
    least = max(_WORTHWHILE * plain, _SIGNIFICANT * variance)
    return float(_FACTORS[fitted.argmax()]) if fitted.max() - plain > least else 1.0


def _fitted(fit: Fit, eeg_part: Array) -> list[float]:
    """Return the energy that a fit's positions explain with each factor."""
    # The moments must be free to turn, since they were bent to suit the old factor.
    fields = np.vstack([d.visible @ d.lead[0] for d in fit.dipoles]).T
    of_eeg = eeg_part @ fields
    bases = (np.linalg.qr(fields + (factor - 1) * of_eeg)[0] for factor in _FACTORS)
    return [float(np.sum((basis.T @ fit.data) ** 2)) for basis in bases]
