"""Count independent time courses: the eigenvalues that stand above the noise's.

Continuous data are tested on their evened atoms: see `continuous`. A response is
whitened by `whitening`, and tested by `resampling` or against the edge in `spikes`.
`methods` has the paper's algorithm and the classical rules. Each returns `Spikes`.
"""

from dataclasses import replace

from numpy.random import Generator

from ..data import Prepared, input_doubts, missing_noise_notes
from ..draws import FEWEST_TRIALS
from .continuous import by_loudness, by_sharing
from .doubts import doubts_of_test, whitening_doubts, without_drift
from .levels import estimate_levels
from .methods import Request, by_rule
from .refit import refit_noise
from .resampling import by_flips, by_rotations
from .spikes import Spikes, by_edge, by_rank
from .whitening import REDUCED_INFLATION, Decomposition, whiten


def count_time_courses(
    prepared: Prepared, whitened: Decomposition | None, request: Request, rng: Generator
) -> Spikes:
    """Run one method, and say where its assumptions fail.

    ``whitened`` is None for data that have atoms, whose test whitens those instead.
    """
    alpha, parameters, doubts = request.alpha, request.parameters, []
    if request.method == "spe":
        spikes = _test(prepared, whitened, request, rng)
        levels = estimate_levels(spikes, parameters["level_penalty"])
        plausible = spikes.plausible or spikes.near_threshold(alpha)
        spikes = replace(spikes, levels=levels, plausible=plausible)
        doubts = doubts_of_test(prepared, spikes, alpha)
    else:
        rank = prepared.subspace.noise_free_rank
        spikes = by_rule(whitened or whiten(prepared), rank, request, rng)
    found = [*prepared.diagnostics, *missing_noise_notes(prepared)]
    found += input_doubts(prepared) + whitening_doubts(prepared, spikes.whitened)
    return replace(spikes, diagnostics=(*found, *doubts))


def _test(
    prepared: Prepared, whitened: Decomposition | None, request: Request, rng: Generator
) -> Spikes:
    """Take the null that assumes least of the noise, of those that the input allows."""
    data, noise, alpha = prepared.recording, prepared.reference, request.alpha
    if (rank := prepared.subspace.noise_free_rank) is not None:
        return by_rank(whitened or whiten(prepared), rank)
    if whitened is None:
        if noise.self_estimated:
            return by_sharing(prepared, alpha)
        return by_loudness(prepared, alpha, rng)
    if data.residuals is not None and len(data.residuals) >= FEWEST_TRIALS:
        return by_flips(prepared, whitened, request, rng)
    # One trial's own baseline may be all the noise, and whiten it badly.
    is_whole = len(whitened.data.segments) == len(noise.moments.segments) == 1
    is_short = whitened.reduced or whitened.model.bulk_mean > REDUCED_INFLATION
    if noise.kind == "baseline" and is_whole and is_short:
        return by_rotations(prepared, request, rng)
    if noise.per_channel:
        return refit_noise(prepared, whitened, alpha).spikes
    return without_drift(prepared, by_edge(whitened, alpha, measured=noise.measured))
