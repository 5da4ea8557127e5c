"""Whiten each condition's fields, and find what its noise could give to a dipole."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.dipoles import references
from ...core.dipoles.grid import Grid
from ...core.dipoles.references import Level, Window, Windows
from ...core.linalg import Array, is_diagonal
from ...core.nulls.sign_flip import FEWEST_TRIALS
from ...inputs.response import Response
from .target import Target
from .whitening import Whitening

# In seconds. The background's power changes no faster than this.
_STEADY = 0.25
# In seconds. In a shorter window, drift has the time course of a response.
_SHORTEST_TEMPERED = 0.1
# Along the fields of dipoles, noise can be this many times what a covariance of short
# baselines promises, since that has never seen drift. Anything beyond it is signal.
_MOST_EXCESS = 30.0


def windows_of(
    targets: Sequence[Target],
    whitening: Whitening,
    alpha: float,
    rng: np.random.Generator,
) -> Windows:
    """Return the columns of all conditions side by side, each weighed by its trials."""
    grid, response = whitening.grid(whitening.filters), targets[0].response
    duration = len(response.times) / response.info["sfreq"] if response else 0
    can_temper = duration >= _SHORTEST_TEMPERED and whitening.kind != "baseline"
    # The count may come from either window.
    alpha /= 1 + can_temper
    parts = [
        _of_one(
            target, np.sqrt(target.nave / targets[0].nave), whitening, grid, alpha, rng
        )
        for target in targets
    ]

    def tempered(n_dipoles: int) -> Window:
        return _joined(
            [p.tempered(n_dipoles) if p.tempered else p.plain for p in parts]
        )

    return Windows(
        _joined([part.plain for part in parts]), tempered if can_temper else None
    )


def _joined(parts: list[Window]) -> Window:
    noises = [part.noise for part in parts]
    factors = [noise.factor for noise in noises if noise.factor is not None]
    noise = replace(
        noises[0],
        variances=np.concatenate([noise.variances for noise in noises]),
        energy=sum(noise.energy for noise in noises),
        factor=float(np.mean(factors)) if len(factors) == len(noises) else None,
        most_excess=max(noise.most_excess for noise in noises),
    )
    return Window(np.hstack([part.data for part in parts]), noise)


def _of_one(
    target: Target,
    scale: float,
    whitening: Whitening,
    grid: Grid,
    alpha: float,
    rng: np.random.Generator,
) -> Windows:
    response, filters = target.response, scale * whitening.filters
    data = filters @ target.samples
    if whitening.kind == "baseline" and response:
        halves = _held_out(response.quiet * scale, whitening)
        return _by_baseline(grid, data, halves, response, alpha)

    level = Level(*np.multiply(target.variance, Level.of_cov(grid, whitening.noise)))
    if response and response.residuals is not None:
        trials, weight = filters @ response.trials_in_window, 0.0
        if whitening.kind == "trials" and whitening.background:
            weight = whitening.background.sample_share
        if (n_trials := len(trials)) >= FEWEST_TRIALS:
            return references.by_trials(grid, data, trials, weight, alpha, rng)
        if whitening.kind == "trials" and response.quiet.size:
            # So few trials show little, but the whitener never saw their average.
            return _by_baseline(
                grid, data, [(grid, filters @ response.quiet)], response, alpha
            )
        trials, share = references.held_out(grid, trials, weight)
        variance, energy = Level.of(grid, np.hstack([*trials]) / np.sqrt(n_trials - 1))
        level = Level(*np.maximum(level, (variance, share * energy)))
    if response and response.quiet.size:
        shown = Level.of(grid, filters @ response.quiet)
        level = Level(*np.maximum(level, shown))
    return references.by_promise(grid, data, level, _most_excess(target), alpha)


def _by_baseline(
    grid: Grid,
    data: Array,
    parts: list[tuple[Grid, Array]],
    response: Response,
    alpha: float,
) -> Windows:
    stretch = max(data.shape[1], _STEADY * response.info["sfreq"])
    n_stretches = response.quiet.shape[1] / stretch
    return references.by_baseline(grid, data, parts, n_stretches, alpha)


def _most_excess(target: Target) -> float:
    """Return how far the noise can exceed its reference along the fields of dipoles."""
    noise = target.problem.reference
    # A model of independent channels knows nothing of the brain's background.
    knows_background = noise.measured and not is_diagonal(noise.moments.cov)
    return _MOST_EXCESS if knows_background or noise.kind == "trials" else np.inf


def _held_out(quiet: Array, whitening: Whitening) -> list[tuple[Grid, Array]]:
    """Return each half of the baseline with a grid, both whitened by the other half."""
    assert whitening.background is not None
    parts, held_out = np.array_split(quiet, 2, axis=1), []
    for own, other in zip(parts, parts[::-1], strict=True):
        filters = whitening.filters_for(whitening.background.complete(np.cov(own)))
        unseen = filters @ (other - own.mean(axis=1, keepdims=True))
        held_out.append((whitening.grid(filters, whitening.head.some), unseen))
    return held_out
