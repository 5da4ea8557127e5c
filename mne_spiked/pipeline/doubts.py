"""Say where a test's assumptions failed or it had no power, and what to do about it."""

import numpy as np

from ..core.nulls.sign_flip import FEWEST_TRIALS
from ..core.nulls.verdict import LEVEL_RANGE, Spikes
from ..diagnostics import Diagnostic
from . import short_baseline
from .prepare import Problem

_FEWEST_EFFECTIVE = 10
# The pass band's samples, over the effective ones.
_DRIFTING = 8
# What each warning means for a count of 0.
_BLINDING = {
    "short_noise": "the noise reference is too short",
    "few_samples": "the window has too few independent samples",
    "bulk_misfit": "the reference does not match the data's noise",
}


def of_test(
    problem: Problem, spikes: Spikes, test: str, alpha: float
) -> list[Diagnostic]:
    """Return what the default method's test showed of its own assumptions."""
    found = _of_trials(problem)
    if test == "rank":
        return [Diagnostic(text, code) for code, text in found.items()]
    if test == "rotations":
        found |= _of_rotations(spikes)
    else:
        found |= _of_bulk(problem, spikes, test)
    if test == "noise edge":
        found |= short_baseline.warn(problem, spikes)
    if spikes.set_aside.size:
        found["set_aside"] = (
            f"{spikes.set_aside.size} component(s) above the threshold were not "
            "counted: they are bursts, glitches or slow noise, which differ this much "
            "between any two stretches. Annotate artefacts, or high-pass both sides."
        )
    p_values = spikes.detection.p_values
    if np.any((p_values > alpha / 10) & (p_values < min(2 * alpha, 1))):
        found["marginal"] = (
            "An eigenvalue lies close to the threshold, so the count could differ by "
            "one. More data would settle it; see p_values."
        )
    if cause := _lack_of_power(spikes, test, found):
        meaning = "is a lower bound" if spikes.components.size else "does not mean none"
        found["inconclusive"] = (
            f"The count {meaning}: the test had too little power, since {cause}. Pass "
            "Epochs if you have them, a longer window or a closer noise reference."
        )
    return [Diagnostic(text, code) for code, text in found.items()]


def _lack_of_power(spikes: Spikes, test: str, found: dict[str, str]) -> str | None:
    """Return why the test could not have found a source, or one more."""
    detection, model = spikes.detection, spikes.whitened.model
    if spikes.components.size:
        is_full = detection.n_above >= min(model.n_dims, model.data.n_passed) - 1
        return "the sources use up the samples or the channels" if is_full else None
    if spikes.whitened.reduced:
        return _BLINDING["short_noise"]
    if causes := [cause for code, cause in _BLINDING.items() if code in found]:
        return causes[0]
    is_loud = "noise_level" in found and detection.level > 1
    if is_loud and test != "sign flips":
        return (
            "the data are louder than the noise in most directions, as many sources are"
        )
    if detection.limit > model.n_dims * detection.level:
        return "even a source as strong as all the noise together would be missed"
    return None


def _of_rotations(spikes: Spikes) -> dict[str, str]:
    advice = "Pass the Epochs, or a covariance from mne.compute_covariance()."
    if spikes.components.size:
        return {
            "baseline_only": "The only noise at hand is one short baseline, so only "
            f"strong sources were found. {advice}"
        }
    return {
        "short_noise": "The only noise at hand is one baseline, which is too short to "
        f"reveal any but strong sources. {advice}"
    }


def _of_bulk(problem: Problem, spikes: Spikes, test: str) -> dict[str, str]:
    model, detection = spikes.whitened.model, spikes.detection
    n_effective, n_above = model.data.n_effective, detection.n_above
    found = {}
    # Sign flips hold for any spectrum. The edge needs samples to measure the noise by.
    is_measured = test == "sign flips" or np.isfinite(spikes.whitened.outside_level)
    is_short = n_effective < _FEWEST_EFFECTIVE and not is_measured
    # So a brief peak may fill its window, once the level comes from elsewhere.
    if is_short or n_above >= max(model.data.n_passed, _FEWEST_EFFECTIVE) / 2:
        found["few_samples"] = (
            f"The window has too few effective samples ({n_effective:.0f}) to tell "
            "sources from noise reliably. Use a longer window or a wider band, and "
            "high-pass slow drifts."
        )
    elif n_above > model.n_dims / 2:
        found["many_sources"] = (
            f"{n_above} of {model.n_dims} dimensions stand above the noise, which "
            "leaves too few to measure the noise by. Use a noise reference that is "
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
            "The data's noise does not match the reference: the bulk of small "
            "eigenvalues is too wide, so the threshold was fitted to it and the count "
            "is uncertain. Use a full, unregularised noise reference that was recorded "
            "and filtered as the data were, or Epochs."
        )
    low, high = LEVEL_RANGE
    if not problem.reference.self_estimated and not low < detection.level < high:
        found["noise_level"] = (
            f"The data's noise level is {detection.level:.3g} times the reference's; "
            "the threshold follows it. Check nave and the units, and that the noise "
            "was filtered as the data were."
        )
    return found


def _of_trials(problem: Problem) -> dict[str, str]:
    """Warn if an average of Epochs has too few trials for sign flips."""
    setup, n_trials = problem.setup, int(problem.recording.nave)
    is_average = setup.kind == "Epochs" and setup.selection.average
    if not is_average or n_trials >= FEWEST_TRIALS:
        return {}
    return {
        "few_trials": f"Sign flips need {FEWEST_TRIALS} epochs, not {n_trials}, so the "
        "average was tested against a model of the noise, which is less reliable. Use "
        "more epochs."
    }
