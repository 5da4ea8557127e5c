"""Say where a count's assumptions fail, and what to do about it."""

import numpy as np

from ..core.linalg import is_diagonal
from ..core.nulls.sign_flip import FEWEST_TRIALS
from ..core.nulls.verdict import LEVEL_RANGE, Spikes
from ..diagnostics import Diagnostic
from .prepare import Problem

_FEWEST_EFFECTIVE = 10
# The pass band's samples, over the effective ones.
_DRIFTING = 8


def of_problem(problem: Problem) -> list[Diagnostic]:
    """Return what holds for the input, whichever method counts it."""
    whitened, subspace = problem.whitened, problem.subspace
    rank = len(whitened.eigenvalues)
    found = {}
    if problem.reference.self_estimated:
        found["no_noise_reference"] = (
            "There is no noise reference, so the count includes background brain "
            "activity and room interference. To leave those out, give a baseline or "
            "an empty room as noise_cov."
        )
    elif is_diagonal(problem.reference.moments.cov):
        found["noise_model"] = (
            "The noise covariance is diagonal, so noise that the channels share counts "
            "as sources. A full covariance of a noise recording leaves it out."
        )
    if not whitened.data.segments:
        found["bare_covariance"] = (
            "A Covariance has no time axis, so the noise's spectrum was taken as flat "
            "within info's filters. That approximation counts too many sources on 1/f "
            "noise; pass the Raw or Epochs if you have them."
        )
    if n_left_out := problem.recording.ringing.n_left_out:
        found["filter_edges"] = (
            f"{n_left_out} samples at the ends were left out, since a filter seems to "
            "ring there and would add sources. To keep them, filter a longer recording "
            "and crop it."
        )
    if problem.recording.ringing.remains:
        found["filter_ringing"] = (
            "A filter seems to ring through most of the window, which can add two "
            "sources. Filter a longer recording and crop it, or raise the high-pass."
        )
    if whitened.reduced:
        found["short_noise"] = (
            f"The noise reference is too short for {subspace.basis.shape[1]} "
            f"dimensions ({whitened.model.noise.n_effective:.0f} effective samples), "
            f"so only the leading {rank} were tested and weak sources may be missed. "
            "Give a longer noise recording, or pick fewer channels."
        )
    if subspace.lost_in_data or subspace.lost_in_noise:
        found["rank_mismatch"] = (
            f"Data and noise were cleaned differently: the data lack "
            f"{subspace.lost_in_data} dimension(s) that the noise has, and the noise "
            f"{subspace.lost_in_noise} that the data have. The count uses the rank "
            "that they share. Apply the same reference, ICA, SSS and interpolation to "
            "both."
        )
    if subspace.rank_exceeded:
        found["rank_capped"] = (
            f"The requested rank is above that of the noise or the data, and was "
            f"lowered to {subspace.basis.shape[1]}. Pass rank=None to find it."
        )
    if subspace.noise_free_rank is not None:
        found["noise_free"] = (
            f"The data span only {subspace.noise_free_rank} of {rank} dimensions, so "
            "they were taken as noise-free. If they were reduced by PCA or ICA, count "
            "before that step."
        )
    return [Diagnostic(message, code) for code, message in found.items()]


def of_test(
    problem: Problem, spikes: Spikes, test: str, alpha: float
) -> list[Diagnostic]:
    """Return what the default method's test showed of its own assumptions."""
    found_of_trials = _of_trials(problem)
    if test == "rank":
        return found_of_trials
    model, detection = spikes.whitened.model, spikes.detection
    n_effective, n_above = model.data.n_effective, detection.n_above
    found = {}
    # Sign flips hold for any spectrum; the edge needs many samples.
    is_short = test != "sign flips" and n_effective < _FEWEST_EFFECTIVE
    if is_short or n_above >= model.data.n_passed / 2:
        found["few_samples"] = (
            f"The window has too few effective samples ({n_effective:.0f}) to tell "
            "sources from noise reliably. Use a longer window or a wider band, and "
            "high-pass slow drifts."
        )
    elif n_above > model.n_dims / 2:
        found["many_sources"] = (
            f"{n_above} of {model.n_dims} dimensions stand above the noise, which "
            "leaves too little bulk to measure it by. Use a noise reference that is "
            "closer to the data, or more channels."
        )
    if n_effective < min(model.n_dims, model.data.n_passed / _DRIFTING):
        found["drift"] = (
            "A few frequencies, such as slow drift, hold most of the noise, so there "
            "are few effective samples and weak sources are missed. Filter the data "
            "and the noise alike; a high-pass removes drift."
        )
    if detection.misfit:
        found["bulk_misfit"] = (
            "The bulk of the eigenvalues is wider than the noise model allows, so the "
            "threshold was fitted to it and the count is uncertain. Use a full, "
            "unregularised noise reference that was recorded and filtered as the data "
            "were, or Epochs."
        )
    low, high = LEVEL_RANGE
    if not problem.reference.self_estimated and not low < detection.level < high:
        found["noise_level"] = (
            f"The data's noise level is {detection.level:.3g} times the reference's; "
            "the threshold follows it. Check nave and the units, and that the noise "
            "was filtered as the data were."
        )
    if spikes.set_aside.size:
        found["set_aside"] = (
            f"{spikes.set_aside.size} component(s) above the threshold were not "
            "counted: they are bursts, glitches or slow noise, which differ this much "
            "between any two stretches. Annotate artefacts, or high-pass both sides."
        )
    p_values = detection.p_values
    if np.any((p_values > alpha / 10) & (p_values < min(2 * alpha, 1))):
        found["marginal"] = (
            "An eigenvalue lies close to the threshold, so the count could differ by "
            "one. More data would settle it; see p_values."
        )
    return found_of_trials + [Diagnostic(text, code) for code, text in found.items()]


def _of_trials(problem: Problem) -> list[Diagnostic]:
    """Return a warning if an average of Epochs has too few trials for sign flips."""
    setup, n_trials = problem.setup, int(problem.recording.nave)
    is_average = setup.kind == "Epochs" and setup.selection.average
    if not is_average or n_trials >= FEWEST_TRIALS:
        return []
    message = (
        f"Sign flips need {FEWEST_TRIALS} epochs, not {n_trials}, so the average was "
        "tested against the noise edge, which trusts the noise's model more. Use more "
        "epochs."
    )
    return [Diagnostic(message, "few_trials")]
