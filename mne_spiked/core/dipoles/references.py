"""Find the columns to fit and their `Noise`, from each kind of noise reference."""

from typing import NamedTuple

import numpy as np

from ..linalg import Array
from ..nulls.draws import DrawnNull
from .columns import Columns, cosines
from .fit import Fit
from .grid import Grid
from .noise import Noise, quantile
from .search import Search

#: Noise in the window can be this many times what a covariance promises, since one of
#: short baselines has never seen drift. Anything beyond that is signal.
MOST_EXCESS = 10.0
_N_FLIPS, _BATCH, _SHORTLIST = 100, 20, 32
# Flips scan only the noise's strongest columns, and the others add their mean.
_N_SCANNED = 16
_N_HELD_OUT = 3
# Two dipoles take up enough of a response for the rest to show the noise's courses.
_N_PILOT = 2


class Window(NamedTuple):
    """The columns that dipoles are fitted to, shape (K, n_columns), and their noise."""

    data: Array
    noise: Noise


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
) -> Window:
    """Use a reference that has no time axis, such as a covariance.

    It promises a level. What a first fit leaves shows how that is spread over time.
    """
    promised = level.energy * data.shape[1]

    def as_noise(residual: Array) -> Array:
        excess = np.sum(residual**2) / promised
        return residual * np.sqrt(most_excess / excess if excess > most_excess else 1)

    columns, residual = Columns(data, as_noise(data)), data
    search = Search(grid, columns.of(data))
    pilot = search.empty
    for _ in range(min(_N_PILOT, (len(data) - 1) // 6)):
        pilot = search.grown(pilot)
        residual = Fit(data, pilot.dipoles).residual
    columns = Columns(data, as_noise(residual))
    shares = np.sum(columns.of(residual) ** 2, axis=0) / (np.sum(residual**2) or 1)
    variances = shares * level.variance * data.shape[1]
    noise = Noise(grid, variances, promised * shares.sum(), alpha, None, most_excess)
    return Window(columns.of(data), noise)


def by_trials(
    grid: Grid,
    data: Array,
    residuals: Array,
    inflation: Level,
    alpha: float,
    rng: np.random.Generator,
) -> Window:
    """Use averages in which the trials' signs are flipped at random.

    ``residuals`` are the whitened trials less their average, (n_trials, K, n_times).
    """
    n_trials = len(residuals)
    scaled = residuals / np.sqrt(n_trials * (n_trials - 1))
    columns = Columns(data, scaled.reshape(-1, data.shape[1]))
    scaled = columns.of(scaled).astype(np.float32)
    variances = sum(grid.power(trial) for trial in scaled) + np.zeros(data.shape[1])

    signs = rng.choice([-1.0, 1.0], (_N_FLIPS, n_trials))
    signs[np.ptp(signs, axis=1) == 0, 0] *= -1
    signs -= signs.mean(axis=1, keepdims=True)
    signs *= np.sqrt(n_trials - 1) / np.linalg.norm(signs, axis=1, keepdims=True)
    scanned = np.argsort(variances)[-_N_SCANNED:]
    flipped = np.tensordot(signs.astype(np.float32), scaled[..., scanned], 1)
    gains = [_best_gains(grid, part) for part in np.split(flipped, _N_FLIPS // _BATCH)]
    drawn = DrawnNull(np.concatenate(gains).astype(float)).threshold(alpha)
    factor = drawn / (quantile(alpha / grid.n_tests, variances[scanned]) or 1)
    energy = inflation.energy * float(np.sum(scaled**2))
    noise = Noise(grid, inflation.variance * variances, energy, alpha, max(factor, 1))
    return Window(columns.of(data), noise)


def held_out_inflation(grid: Grid, residuals: Array, weight: float) -> Level:
    """Return how much more noise an average has than the trials that whitened it.

    A whitener flattens the very noise that it was made from. This takes a few trials
    out of it in turn. ``weight`` is the share of the trials' covariance in it.
    """
    n_trials, n_dims, n_times = residuals.shape
    fields = grid.sample[:100].reshape(-1, n_dims)
    fields = fields[fields.any(axis=1)].astype(float)
    inside, outside = np.zeros((2, 2))
    for trial in residuals[:: max(n_trials // _N_HELD_OUT, 1)][:_N_HELD_OUT]:
        own = weight * trial @ trial.T / (n_times * (n_trials - 1) ** 2)
        values, vectors = np.linalg.eigh(own)
        left = np.maximum(1 - values, 1e-3)
        turned = fields @ vectors
        seen = (turned / left) @ (vectors.T @ trial)
        norms = np.sum(turned**2 / left, axis=1)
        inside += np.sum((fields @ trial) ** 2), values.sum()
        outside += np.sum(seen.T**2 / norms), np.sum(values / left)
    return Level(*np.maximum(outside / np.maximum(inside, 1e-300), 1))


def by_baseline(
    grid: Grid,
    data: Array,
    held_out: list[tuple[Grid, Array]],
    n_stretches: float,
    alpha: float,
) -> Window:
    """Use the strongest dipole in any stretch of the baseline, as long as the window.

    ``held_out`` has each half of the baseline with a grid, both whitened by the other
    half. The baseline is worth ``n_stretches`` independent windows.
    """
    n_times, strongest, levels = data.shape[1], [], []
    spectrum = np.zeros(n_times)
    for other, samples in held_out:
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
    critical = beyond * n_times * np.sqrt(np.prod(strongest))
    factor = critical / (quantile(alpha / grid.n_tests, variances) or 1)
    noise = Noise(grid, variances, level.energy * n_times, alpha, max(factor, 1))
    return Window(cosines(data), noise)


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
