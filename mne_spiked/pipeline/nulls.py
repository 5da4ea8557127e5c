"""Choose what the eigenvalues are tested against.

To add a null, write its test in ``core/nulls`` and give it a row in `NULLS`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.nulls import noise_edge, refitting, rotations, sign_flip
from ..core.nulls.rank import by_rank
from ..core.nulls.verdict import Spikes
from ..core.whitening.decomposition import REDUCED_INFLATION
from . import continuous, short_baseline
from .prepare import Problem


class Null(NamedTuple):
    """A test's name in the results, when it applies, and how it runs.

    ``run`` takes the problem, alpha, the number of random draws and their source.
    """

    name: str
    applies: Callable[[Problem], bool]
    run: Callable[[Problem, float, int, np.random.Generator], Spikes]


def _is_noise_free(problem: Problem) -> bool:
    return problem.subspace.noise_free_rank is not None


def _by_rank(problem: Problem, *_: object) -> Spikes:
    return by_rank(problem.whitened, problem.subspace.noise_free_rank or 0)


def _has_trials(problem: Problem) -> bool:
    residuals = problem.recording.residuals
    return residuals is not None and len(residuals) >= sign_flip.FEWEST_TRIALS


def _by_flips(
    problem: Problem, alpha: float, n_draws: int, rng: np.random.Generator
) -> Spikes:
    assert problem.recording.residuals is not None
    return sign_flip.by_flips(
        problem.whitened,
        problem.recording.residuals,
        alpha,
        n_draws,
        rng,
        whitened_by_trials=problem.reference.kind == "trials",
        pieces=problem.recording.pieces,
    )


def _has_atoms(problem: Problem) -> bool:
    return problem.recording.moments.atoms is not None


def _has_atoms_and_noise(problem: Problem) -> bool:
    return _has_atoms(problem) and not problem.reference.self_estimated


def _has_short_baseline(problem: Problem) -> bool:
    """Say whether one trial's own baseline is all the noise, and whitens it badly."""
    whitened, noise = problem.whitened, problem.reference
    is_whole = len(whitened.data.segments) == len(noise.moments.segments) == 1
    is_short = whitened.reduced or whitened.model.bulk_mean > REDUCED_INFLATION
    return noise.kind == "baseline" and is_whole and is_short


def _by_rotations(
    problem: Problem, alpha: float, n_draws: int, rng: np.random.Generator
) -> Spikes:
    sides = problem.recording.moments, problem.reference.moments
    return rotations.by_rotations(*sides, problem.subspace.basis, alpha, n_draws, rng)


def refit(problem: Problem, alpha: float) -> refitting.Fit:
    """Take the sources out of noise that was estimated channel by channel."""
    noise, basis = problem.reference, problem.subspace.basis
    return refitting.refit(
        problem.whitened, noise.moments.cov, basis, noise.kind, alpha
    )


def _by_edge(problem: Problem, alpha: float, *_: object) -> Spikes:
    whitened, noise = problem.whitened, problem.reference
    if noise.per_channel:
        return refit(problem, alpha).spikes
    spikes = noise_edge.by_edge(whitened, alpha, measured=noise.measured)
    return short_baseline.without_drift(problem, spikes)


#: In order of preference: the less a test assumes of the noise, the earlier it stands.
NULLS = (
    Null("rank", _is_noise_free, _by_rank),
    Null("sign flips", _has_trials, _by_flips),
    Null("louder atoms", _has_atoms_and_noise, continuous.by_loudness),
    Null("shared atoms", _has_atoms, continuous.by_sharing),
    Null("rotations", _has_short_baseline, _by_rotations),
    Null("noise edge", lambda _: True, _by_edge),
)


def choose(problem: Problem) -> Null:
    """Return the first null that a problem allows."""
    return next(null for null in NULLS if null.applies(problem))
