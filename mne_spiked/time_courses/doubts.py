"""Say where a test's assumptions failed or it had no power, and what to do about it."""

from dataclasses import replace

import numpy as np

from ..data import Prepared
from ..diagnostics import Diagnostic
from ..draws import FEWEST_TRIALS
from ..linalg import Array
from .spikes import CERTAIN, LEVEL_RANGE, Spikes
from .whitening import Decomposition

_FEWEST_EFFECTIVE = 10
# The pass band's samples, over the effective ones.
_DRIFTING = 8
_FEW_SAMPLES = (
    "The window has too few effective samples ({:.0f}) to tell sources from noise "
    "reliably. Use a longer window or a wider band, and high-pass slow drifts."
)
# Strengths fall smoothly if the weakest few differ by less than the second figure.
_FEWEST_IN_CONTINUUM, _GAP = 5, 2.0
# In units of the noise. Most sources of an ongoing recording are weaker than this.
_FAINT = 2.0
# In seconds. With 50 ms baselines, drift in real EEG reached five times the threshold.
# With 100 ms it barely passed it, and with 200 ms it seldom did.
_VERY_SHORT, _SHORT = 0.075, 0.15


def doubts_of_test(
    prepared: Prepared, spikes: Spikes, alpha: float
) -> list[Diagnostic]:
    """Return what the default method's test showed of its own assumptions."""
    setup, n_trials, test = prepared.setup, int(prepared.recording.nave), spikes.test
    found, detection, (low, high) = {}, spikes.detection, LEVEL_RANGE
    if setup.kind == "Epochs" and setup.selection.average and n_trials < FEWEST_TRIALS:
        found["few_trials"] = (
            f"Sign flips need {FEWEST_TRIALS} epochs, not {n_trials}, so the average "
            "was tested against a model of the noise, which is less reliable. Use more "
            "epochs."
        )
    if test == "rank":
        return [Diagnostic(text, code) for code, text in found.items()]
    if test == "rotations":
        found |= _of_rotations(spikes)
    else:
        found |= _of_bulk(spikes) if spikes.tested is None else _of_atoms(spikes)
        if not prepared.reference.self_estimated and not low < detection.level < high:
            found["noise_level"] = (
                f"The data's noise level is {detection.level:.3g} times the "
                "reference's; the threshold follows it. Check nave and the units, and "
                "that the noise was filtered as the data were."
            )
    if test == "noise edge":
        found |= _of_short_baseline(prepared, spikes)
    if spikes.set_aside.size:
        found["set_aside"] = (
            f"{spikes.set_aside.size} component(s) above the threshold were not "
            "counted: they are slower than the baselines behind the covariance, and so "
            "may be drift. Pass the Epochs, or use a longer baseline."
        )
    p_values = detection.p_values
    is_close = np.any((p_values > alpha / 10) & (p_values < min(2 * alpha, 1)))
    if is_close and "continuum" not in found:
        found["marginal"] = (
            "An eigenvalue lies close to the threshold, so the count could differ by "
            "one. More data would settle it; see p_values."
        )
    if cause := _lack_of_power(prepared, spikes, found):
        meaning = "is a lower bound" if spikes.components.size else "does not mean none"
        found["inconclusive"] = (
            f"The count {meaning}: the test had too little power, since {cause}. Pass "
            "Epochs if you have them, a longer window or a closer noise reference."
        )
    return [Diagnostic(text, code) for code, text in found.items()]


def _lack_of_power(
    prepared: Prepared, spikes: Spikes, found: dict[str, str]
) -> str | None:
    """Return why the test could not have found a source, or one more."""
    detection, model = spikes.detection, spikes.whitened.model
    if spikes.components.size:
        is_full = detection.n_above >= min(model.n_dims, model.data.n_passed) - 1
        return "the sources use up the samples or the channels" if is_full else None
    if spikes.whitened.reduced or "short_noise" in found:
        return "the noise reference is too short"
    if "few_samples" in found:
        return "the window has too few independent samples"
    is_loud = "noise_level" in found and detection.level > 1
    if is_loud and spikes.test != "sign flips":
        return (
            "the data are louder than the noise in most directions, as many sources are"
        )
    if detection.limit > model.n_dims * detection.level:
        return "even a source as strong as all the noise together would be missed"
    is_ongoing = prepared.setup.kind == "Raw" or spikes.tested is not None
    if is_ongoing and detection.limit > _FAINT * detection.level:
        return f"a source of strength {detection.limit:.2g} would be missed"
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


def _of_bulk(spikes: Spikes) -> dict[str, str]:
    model, detection = spikes.whitened.model, spikes.detection
    n_effective, n_above = model.data.n_effective, detection.n_above
    found = {}
    # Sign flips hold for any spectrum. The edge needs samples to measure the noise by.
    has_level = np.isfinite(spikes.whitened.outside_level)
    is_measured = spikes.test == "sign flips" or has_level
    is_short = n_effective < _FEWEST_EFFECTIVE and not is_measured
    # So a brief peak may fill its window, once the level comes from elsewhere.
    if is_short or n_above >= max(model.data.n_passed, _FEWEST_EFFECTIVE) / 2:
        found["few_samples"] = _FEW_SAMPLES.format(n_effective)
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
    return found


def _of_atoms(spikes: Spikes) -> dict[str, str]:
    values, detection = spikes.tested, spikes.detection
    assert values is not None
    count, found = detection.n_above, {}
    n_effective = spikes.whitened.model.data.n_effective
    if n_effective < _FEWEST_EFFECTIVE or count >= n_effective / 2:
        found["few_samples"] = _FEW_SAMPLES.format(n_effective)
    if spikes.misfit:
        found["bulk_misfit"] = (
            "The noise reference does not fit the data's noise: in many directions it "
            "is the louder of the two, so in others it may be too quiet, and that "
            "counts as sources. The plausible range allows for it. Use a full noise "
            "reference that was recorded and filtered as the data were."
        )
    near = values[count - 3 : count + 1]
    if count >= _FEWEST_IN_CONTINUUM and np.all(near[:-1] < _GAP * near[1:]):
        n_strong = np.sum(values > 10 * detection.threshold)
        found["continuum"] = (
            "The strengths fall smoothly into the noise, as those of a living head or "
            f"a room do: {count} components stand above the noise, and {n_strong} of "
            "them ten times above it. A longer recording will show a few more, so "
            "compare counts only at one length, band and set of channels."
        )
    return found


def without_drift(prepared: Prepared, spikes: Spikes) -> Spikes:
    """Set aside the slow components that lie near the threshold.

    Baseline correction removes from each baseline the noise that is slower than it. A
    covariance of short baselines has therefore never seen the fields of such noise, and
    the window of an average holds them.
    """
    values = spikes.whitened.eigenvalues
    is_weak = values < CERTAIN * spikes.detection.threshold
    drift = np.flatnonzero(_is_unseen(prepared, spikes) & is_weak)
    return replace(spikes, components=np.setdiff1d(spikes.components, drift))


def _of_short_baseline(prepared: Prepared, spikes: Spikes) -> dict[str, str]:
    """Name the baseline, if slow components were set aside or may yet be drift."""
    slow = np.flatnonzero(_is_unseen(prepared, spikes)[: spikes.detection.n_above])
    n_counted = np.isin(slow, spikes.components).sum()
    duration = _baseline_duration(prepared)
    if not slow.size or (n_counted == slow.size and duration >= _VERY_SHORT):
        return {}
    return {
        "short_baseline": f"{slow.size} component(s) may be drift, and {n_counted} of "
        f"them were counted: they are slower than the {1000 * duration:.0f} ms "
        "baseline, so a covariance of such baselines has not seen their noise. Pass "
        "the Epochs, or compute the covariance from a longer baseline."
    }


def _baseline_duration(prepared: Prepared) -> float:
    """Return the baseline's length; infinite unless it may have given the reference."""
    data, noise = prepared.recording, prepared.reference
    if not data.n_baseline or noise.kind != "covariance":
        return np.inf
    # An experiment seldom has more than ten times the trials of one condition.
    if not noise.moments.n_free < 10 * data.nave * data.n_baseline:
        return np.inf
    return data.n_baseline / prepared.setup.info["sfreq"]


def _is_unseen(prepared: Prepared, spikes: Spikes) -> Array:
    """Mask the components that lie mostly below a short baseline's frequencies."""
    whitened, duration = spikes.whitened, _baseline_duration(prepared)
    if duration >= _SHORT:
        return np.zeros(len(whitened.eigenvalues), bool)
    hertz = whitened.data.coefficients.freqs * prepared.setup.info["sfreq"]
    power = whitened.component_power
    return 2 * power[:, hertz < 1 / (2 * duration)].sum(axis=1) > power.sum(axis=1)


def whitening_doubts(prepared: Prepared, whitened: Decomposition) -> list[Diagnostic]:
    """Return what holds for any count of time courses."""
    subspace, rank, found = prepared.subspace, len(whitened.eigenvalues), {}
    if not whitened.data.segments:
        found["bare_covariance"] = (
            "A Covariance has no time axis, so the noise's spectrum was taken as flat "
            "within info's filters. That approximation counts too many sources on 1/f "
            "noise; pass the Raw or Epochs if you have them."
        )
    if whitened.reduced:
        found["short_noise"] = (
            f"The noise reference is too short for {subspace.basis.shape[1]} "
            f"dimensions ({whitened.model.noise.n_effective:.0f} effective samples), "
            f"so only the leading {rank} were tested and weak sources may be missed. "
            "Give a longer noise recording, or pick fewer channels."
        )
    if subspace.noise_free_rank is not None:
        found["noise_free"] = (
            f"The data span only {subspace.noise_free_rank} of {rank} dimensions, so "
            "they were taken as noise-free. If they were reduced by PCA or ICA, count "
            "before that step."
        )
    return [Diagnostic(message, code) for code, message in found.items()]
