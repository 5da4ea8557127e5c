"""Find the columns to fit and their `Noise`, from each kind of noise reference."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..linalg import Array
from ..nulls.draws import DrawnNull
from .columns import Columns, cosines, energy
from .fit import Fit
from .grid import Grid
from .noise import Noise, quantile
from .search import Search

_N_FLIPS, _BATCH, _SHORTLIST = 100, 20, 32
# Flips scan only the noise's strongest columns, and the others add their mean.
_N_SCANNED = 16
# They scan only a sample of the grid, and a full search gains this many times as much.
_MISSED = 1.1
# No trial makes up all of a covariance that was completed.
_LEAST_LEFT = 1e-3
# Drift makes the noise after a baseline this much stronger than that within it.
_LATER = 1.2


class Window(NamedTuple):
    """The columns that dipoles are fitted to, shape (K, n_columns), and their noise."""

    data: Array
    noise: Noise


class Windows(NamedTuple):
    """One stretch of data as it is and, if its noise allows that, with drift tempered.

    ``tempered`` takes the number of dipoles that are enough to hold the response.
    """

    plain: Window
    tempered: Callable[[int], Window] | None = None


class Level(NamedTuple):
    """The noise of one whitened sample: on a typical dipole's field, and in all."""

    variance: float
    energy: float

    @classmethod
    def of(cls, grid: Grid, samples: Array) -> "Level":
        """Return the level of some samples."""
        return cls.of_cov(grid, samples @ samples.T / samples.shape[1])

    @classmethod
    def of_cov(cls, grid: Grid, cov: Array) -> "Level":
        """Return the level of noise that has a covariance."""
        return cls(float(np.sum(grid.typical * cov)), float(np.trace(cov)))


def by_promise(
    grid: Grid, data: Array, level: Level, most_excess: float, alpha: float
) -> Windows:
    """Use a reference that has no time axis, such as a covariance.

    It promises a level. What a fit leaves shows how that is spread over time.
    """

    def window(columns: Array, kept: float) -> Window:
        variances = np.full(data.shape[1], kept * level.variance)
        total = kept * level.energy * data.shape[1]
        noise = Noise(grid, variances, total, alpha, None, most_excess)
        return Window(columns, noise)

    def tempered(n_dipoles: int) -> Window:
        # The data's own strongest courses are the response's too. Its strongest
        # cosines are the slowest, and leave enough of it for a first fit.
        by_cosine = np.diag(np.diag(energy(data)))
        search = Search(grid, Columns(by_cosine, tempered=True).of(data))
        pilot = search.empty
        for _ in range(n_dipoles):
            pilot = search.grown(pilot)
        residual = Fit(data, pilot.dipoles).residual
        columns = Columns(energy(residual), tempered=True)
        kept = np.sum(columns.of(residual) ** 2) / (np.sum(residual**2) or 1)
        found = window(columns.of(data), kept)
        # To temper the residual is to take it for noise, and not for misfit.
        total = max(found.noise.energy, kept * float(np.sum(residual**2)))
        return found._replace(noise=replace(found.noise, energy=total))

    return Windows(window(cosines(data), 1), tempered)


def by_trials(
    grid: Grid,
    data: Array,
    residuals: Array,
    weight: float,
    alpha: float,
    rng: np.random.Generator,
) -> Windows:
    """Use averages in which the trials' signs are flipped at random.

    ``residuals`` are the whitened trials less their average, (n_trials, K, n_times).
    ``weight`` is the share of their covariance in the whitener.
    """
    n_trials = len(residuals)
    residuals, energy_share = held_out(grid, residuals, weight)
    scaled = residuals / np.sqrt(n_trials * (n_trials - 1))
    of_noise = energy(scaled.reshape(-1, data.shape[1]))
    signs = rng.choice([-1.0, 1.0], (_N_FLIPS, n_trials))
    signs[np.ptp(signs, axis=1) == 0, 0] *= -1
    signs -= signs.mean(axis=1, keepdims=True)
    signs *= np.sqrt(n_trials - 1) / np.linalg.norm(signs, axis=1, keepdims=True)

    def window(tempered: bool) -> Window:
        columns = Columns(of_noise, tempered)
        trials = columns.of(scaled).astype(np.float32)
        variances = np.sum([grid.power(trial) for trial in trials], axis=0)
        scanned = np.argsort(variances)[-_N_SCANNED:]
        flipped = np.tensordot(signs.astype(np.float32), trials[..., scanned], 1)
        gains = [_best_gains(grid, x) for x in np.split(flipped, _N_FLIPS // _BATCH)]
        maxima = _MISSED * np.concatenate(gains).astype(float)
        drawn = DrawnNull(maxima).threshold(alpha)
        normal = quantile(alpha / grid.n_tests, variances[scanned])
        total = energy_share * float(np.sum(trials**2))
        noise = Noise(grid, variances, total, alpha, max(drawn / (normal or 1), 1))
        return Window(columns.of(data), noise)

    return Windows(window(False), lambda _: window(True))


def held_out(grid: Grid, residuals: Array, weight: float) -> tuple[Array, float]:
    """Return each trial as dipoles would see it if it had no part in the whitener.

    A whitener flattens the very noise that it was made from, and not the average's.
    ``weight`` is the share of the trials' covariance in it. The second value is the
    energy that the trials would have, over that of the first.
    """
    n_trials, _, n_times = residuals.shape
    scale = np.sqrt(weight / n_times) / (n_trials - 1)
    unseen, total = np.empty_like(residuals), 0.0
    for k, trial in enumerate(residuals):
        # The whitened covariance is the identity, and this trial's part is taken out.
        patterns, sizes, courses = np.linalg.svd(trial, full_matrices=False)
        gains = 1 / np.maximum(1 - (scale * sizes) ** 2, _LEAST_LEFT)
        norm = np.sqrt(1 + grid.power(patterns) @ (gains - 1))
        unseen[k] = patterns * (gains * sizes / norm) @ courses
        total += gains @ sizes**2
    return unseen, total / (float(np.sum(unseen**2)) or 1)


def by_baseline(
    grid: Grid,
    data: Array,
    parts: list[tuple[Grid, Array]],
    n_stretches: float,
    alpha: float,
) -> Windows:
    """Use the strongest dipole in any stretch of the baseline, as long as the window.

    ``parts`` has stretches of the baseline, each with a grid, and both whitened without
    that stretch. The baseline is worth ``n_stretches`` independent windows.
    """
    n_times, strongest, levels = data.shape[1], [], []
    spectrum = np.zeros(n_times)
    for other, samples in parts:
        length = min(n_times, samples.shape[1])
        powers = np.zeros((len(other.sample), samples.shape[1] + 1))
        for axis in other.sample.swapaxes(0, 1):
            powers[:, 1:] += (axis @ samples.astype(np.float32)) ** 2
        running = np.cumsum(powers, axis=1)
        strongest.append(np.max(running[:, length:] - running[:, :-length]) / length)
        levels.append(Level.of(other, samples))
        spectrum += _spectrum(other, samples, n_times)
    level = Level(*np.mean(levels, axis=0))
    variances = spectrum * level.variance * n_times / spectrum.sum()
    # Of n stretches and the window, each is the strongest equally often. Beyond the
    # strongest, the chance of real background falls with the square of its power.
    beyond = max(((1 + n_stretches) * alpha) ** -0.5, 1)
    critical = _LATER * beyond * n_times * np.prod(strongest) ** (1 / len(parts))
    factor = critical / (quantile(alpha / grid.n_tests, variances) or 1)
    noise = Noise(grid, variances, level.energy * n_times, alpha, max(factor, 1))
    return Windows(Window(cosines(data), noise))


def _spectrum(grid: Grid, samples: Array, n_times: int) -> Array:
    """Return the share of a stretch's power in each cosine of a window."""
    power = grid.power(cosines(samples))
    edges = np.linspace(0, len(power), n_times + 1)
    below = np.interp(edges, np.arange(len(power) + 1), np.r_[0, np.cumsum(power)])
    return np.diff(below) / (below[-1] or 1) + np.finfo(float).eps


def _best_gains(grid: Grid, averages: Array) -> Array:
    """Return what the best fixed dipole explains of each of a stack of averages."""
    fields = grid.sample
    flat = fields.reshape(-1, fields.shape[2]) @ averages
    seen = flat.reshape(len(averages), *fields.shape[:2], -1)
    bounds = np.einsum("apit,apit->ap", seen, seen)
    best = np.argsort(bounds, axis=1)[:, -_SHORTLIST:]
    seen = np.take_along_axis(seen, best[..., None, None], axis=1)
    return np.linalg.eigvalsh(seen @ seen.swapaxes(2, 3))[..., -1].max(axis=1)
