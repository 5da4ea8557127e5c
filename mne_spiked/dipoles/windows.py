"""Turn each condition's samples into columns, and find what their noise could gain."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ..draws import FEWEST_TRIALS, DrawnNull, sign_flips
from ..linalg import Array, is_diagonal
from .cleaning import missing
from .fit import Fit
from .grid import RIDGE, Grid
from .noise import Noise, quantile
from .search import Search
from .target import Target, merged, pooled_trials, quiet_parts
from .whitening import Whitening, half_covariances

# A cosine transform leaves the noise correlated only among the slowest columns.
_N_SLOW = 64
# The noise's strongest time courses are weighed down to the level of the next one.
_N_TEMPERED = 3
# A brief window has fewer courses than that, and the next would be a filter's leakage.
_LOWEST = 0.01
_N_FLIPS, _BATCH, _SHORTLIST = 100, 20, 32
# Flips scan only the noise's strongest columns, and the others add their mean.
_N_SCANNED = 16
# They scan only a sample of the grid, and a full search gains this many times as much.
_MISSED = 1.1
# No trial makes up all of a covariance that was completed.
_LEAST_LEFT = 1e-3
# Drift makes the noise after a baseline this much stronger than that within it.
_LATER = 1.2
# In seconds. The background's power changes no faster than this.
_STEADY = 0.25
# In seconds. In a shorter window, drift has the time course of a response.
_SHORTEST_TEMPERED = 0.1
# Along the fields of dipoles, noise can be this many times what a covariance of short
# baselines promises, since that has never seen drift. Anything beyond it is signal.
_MOST_EXCESS = 30.0
# Enough dipoles to predict what a condition lacks.
_N_PILOTS = 4


class Columns:
    """A weighted, orthogonal transform of the time axis.

    After a baseline correction, slow drift can be ten times stronger than any other
    part of the noise. Plain least squares would give the first dipoles to it.
    ``noise`` is its `slow_energy`, whose strongest courses are weighed down if
    ``tempered``.
    """

    def __init__(self, noise: Array, tempered: bool) -> None:
        energies, self._slow = np.linalg.eigh(noise)
        if tempered:
            ceiling = energies[max(len(energies) - 1 - _N_TEMPERED, 0)]
            ceiling = max(ceiling, _LOWEST * energies[-1], np.finfo(float).tiny)
            self._slow *= np.sqrt(ceiling / np.maximum(energies, ceiling))

    def of(self, samples: Array) -> Array:
        """Return the columns of anything whose last axis is the window's time."""
        columns = cosines(samples)
        columns[..., :_N_SLOW] = columns[..., :_N_SLOW] @ self._slow
        return columns


def slow_energy(rows: Array) -> Array:
    """Return the energy of some time courses, as a matrix over the slow cosines."""
    slow = cosines(rows)[:, :_N_SLOW]
    return slow.T @ slow


def cosines(samples: Array) -> Array:
    """Return the orthonormal cosine transform along the last axis."""
    return scipy.fft.dct(samples, norm="ortho")


class Window(NamedTuple):
    """The columns that dipoles are fitted to, shape (K, n_columns), and their noise."""

    data: Array
    noise: Noise

    @classmethod
    def of(cls, columns: Array, noise: Noise) -> "Window":
        """Join the `merged` conditions, (n, K, n_columns), which each have some noise.

        Contrasts that hold no dipole are left out. They would only raise the threshold,
        so that trials would count for less when they are split into conditions.
        """

        def joined(parts: Array) -> Window:
            variances = np.tile(noise.variances, len(parts))
            own = replace(noise, variances=variances, energy=len(parts) * noise.energy)
            return cls(np.hstack([*parts]), own)

        if len(columns) > 1:
            data, own = joined(columns[1:])
            search = Search(noise.grid, data)
            fit = Fit(data, search.grown(search.empty).dipoles)
            if np.sum(fit.fitted**2) > own.critical_gain(fit, noise.grid.n_tests):
                return joined(columns)
        return joined(columns[:1])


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


def by_covariance(
    grid: Grid, data: Array, level: Level, most_excess: float, alpha: float
) -> Windows:
    """Use a reference that has no time axis, for `merged` and whitened data.

    It promises a level. What a fit leaves shows how that is spread over time.
    """
    n_times = data.shape[2]

    def noise(kept: float, least: float = 0) -> Noise:
        variances = np.full(n_times, kept * level.variance)
        total = kept * max(level.energy * n_times, least)
        return Noise(grid, variances, total, alpha, None, most_excess)

    def tempered(n_dipoles: int) -> Window:
        # The data's own strongest courses are the response's too. Its strongest
        # cosines are the slowest, and leave enough of it for a first fit.
        by_cosine = np.diag(np.diag(slow_energy(np.vstack([*data]))))
        search = Search(grid, np.hstack([*Columns(by_cosine, tempered=True).of(data)]))
        pilot = search.empty
        for _ in range(n_dipoles):
            pilot = search.grown(pilot)
        residual = np.vstack([Fit(part, pilot.dipoles).residual for part in data])
        columns = Columns(slow_energy(residual), tempered=True)
        left = np.sum(residual**2)
        kept = np.sum(columns.of(residual) ** 2) / (left or 1)
        # To temper the residual is to take it for noise, and not for misfit.
        return Window.of(columns.of(data), noise(kept, left / len(data)))

    return Windows(Window.of(cosines(data), noise(1)), tempered)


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
    # Each trial gets the same signs wherever it stands.
    order = np.argsort(np.sum(residuals**2, axis=(1, 2)))
    scaled = residuals[order] / np.sqrt(n_trials * (n_trials - 1))
    of_noise = slow_energy(scaled.reshape(-1, data.shape[2]))
    signs = np.sqrt(n_trials - 1) * sign_flips(np.ones(n_trials), _N_FLIPS, rng)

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
        return Window.of(columns.of(data), noise)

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
    sfreq: float,
    alpha: float,
) -> Windows:
    """Use the strongest dipole in any stretch of the baseline, as long as the window.

    ``parts`` has stretches of the baseline, each with a grid, and both whitened without
    that stretch.
    """
    n_times, strongest, levels = data.shape[2], [], []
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
    stretch = max(n_times, _STEADY * sfreq)
    n_stretches = sum(samples.shape[1] for _, samples in parts) / stretch
    # Of n stretches and the window, each is the strongest equally often. Beyond the
    # strongest, the chance of real background falls with the square of its power.
    beyond = max(((1 + n_stretches) * alpha) ** -0.5, 1)
    critical = _LATER * beyond * n_times * np.prod(strongest) ** (1 / len(parts))
    factor = critical / (quantile(alpha / grid.n_tests, variances) or 1)
    noise = Noise(grid, variances, level.energy * n_times, alpha, max(factor, 1))
    return Windows(Window.of(cosines(data), noise))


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


def filled(targets: Sequence[Target], whitening: Whitening) -> list[Target]:
    """Put a model's field in the dimensions that each condition lacks, and others have.

    Least squares on the filled fields is then that on each condition's own filters, as
    in the EM algorithm (Dempster, Laird and Rubin 1977).
    """
    filters, unit = whitening.filters, whitening.cleaning.unit
    gaps = [missing(own, filters) for own in whitening.cleanings] if targets[1:] else []
    if not any(gap.size for gap in gaps):
        return list(targets)
    measured = [filters @ target.samples for target in targets]
    known = [
        data - gap @ gap.T @ data for data, gap in zip(measured, gaps, strict=True)
    ]
    whole, fit = list(known), None
    for _ in range(2 * _N_PILOTS):
        search = Search(whitening.whitened_grid, np.hstack([*merged(targets, whole)]))
        fit = search.empty.of(fit.dipoles if fit else ())
        # Each dipole is placed again on the fields that it has helped to fill.
        fit = search.grown(fit.without(0) if len(fit.dipoles) == _N_PILOTS else fit)
        for k, gap in enumerate(gaps):
            unseen = gap @ gap.T @ fit.fields
            moments = np.linalg.lstsq(fit.fields - unseen, known[k], RIDGE)[0]
            whole[k] = known[k] + unseen @ moments
    to_channels = unit[:, None] * np.linalg.pinv(filters * unit)
    changes = (to_channels @ change for change in np.subtract(whole, measured))
    return [
        t.with_samples(t.samples + x) for t, x in zip(targets, changes, strict=True)
    ]


def windows_of(
    targets: Sequence[Target],
    whitening: Whitening,
    alpha: float,
    rng: np.random.Generator,
) -> Windows:
    """Return the columns of all conditions, with what is known of their noise."""
    first, grid, filters = targets[0], whitening.whitened_grid, whitening.filters
    sfreq = first.prepared.setup.info["sfreq"]
    data = filters @ merged(targets, [target.samples for target in targets])
    quiet = quiet_parts(targets)
    if whitening.kind == "baseline" and first.response:
        return by_baseline(grid, data, _held_out(quiet, whitening), sfreq, alpha)
    can_temper = bool(first.response) and len(first.times) >= _SHORTEST_TEMPERED * sfreq
    # The count may come from either window.
    alpha /= 1 + can_temper

    level = Level(*np.multiply(first.variance, Level.of_cov(grid, whitening.noise)))
    if (trials := pooled_trials(targets)) is not None:
        trials, weight = filters @ trials, 0.0
        if whitening.kind == "trials" and whitening.background:
            weight = whitening.background.sample_share
        if (n_trials := len(trials)) >= FEWEST_TRIALS:
            found = by_trials(grid, data, trials, weight, alpha, rng)
            return found if can_temper else Windows(found.plain)
        if whitening.kind == "trials" and quiet.size:
            # So few trials show little, but the whitener never saw their average.
            return by_baseline(grid, data, [(grid, filters @ quiet[0])], sfreq, alpha)
        trials, share = held_out(grid, trials, weight)
        variance, energy = Level.of(grid, np.hstack([*trials]) / np.sqrt(n_trials - 1))
        level = Level(*np.maximum(level, (variance, share * energy)))
    if quiet.size:
        level = Level(*np.maximum(level, Level.of(grid, filters @ quiet[0])))
    found = by_covariance(grid, data, level, _most_excess(first), alpha)
    return found if can_temper else Windows(found.plain)


def _most_excess(target: Target) -> float:
    """Return how far the noise can exceed its reference along the fields of dipoles."""
    noise = target.prepared.reference
    # A model of independent channels knows nothing of the brain's background.
    knows_background = noise.measured and not is_diagonal(noise.moments.cov)
    return _MOST_EXCESS if knows_background or noise.kind == "trials" else np.inf


def _held_out(quiet: Array, whitening: Whitening) -> list[tuple[Grid, Array]]:
    """Return each half of the baseline with a grid, both whitened by the other half."""
    assert whitening.background is not None
    quiet = whitening.cleaning.rereferenced(quiet)
    parts, held_out = np.array_split(quiet[0], 2, axis=1), []
    for cov, own, other in zip(
        half_covariances(quiet), parts, parts[::-1], strict=True
    ):
        filters = whitening.filters_for(whitening.background.complete(cov))
        unseen = filters @ (other - own.mean(axis=1, keepdims=True))
        held_out.append((whitening.grid(filters, whitening.head.some), unseen))
    return held_out
