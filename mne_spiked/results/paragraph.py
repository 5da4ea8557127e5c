"""Describe a count in the words of a paper's methods section."""

import re
from collections import Counter

import numpy as np

from .._version import __version__
from ..diagnostics import Diagnostic, span
from ..dipoles.ladder import Bounds
from ..linalg import Array
from .evidence import DipoleEvidence, Evidence

_CITED = "Yao, Zhang, Bai and Eddy (arXiv:1707.04225)"
# Each work's reference, by the words that cite it.
_REFERENCES = {
    _CITED: "Yao Z, Zhang Y, Bai Z, Eddy WF. Estimating the number of sources in "
    "magnetoencephalography using spiked population eigenvalues. arXiv:1707.04225.",
    "Ziskind and Wax": "Ziskind I, Wax M. Maximum likelihood localization of multiple "
    "sources by alternating projection. IEEE Transactions on Acoustics, Speech, and "
    "Signal Processing 36, 1988.",
    "Scherg and von Cramon": "Scherg M, von Cramon D. Two bilateral sources of the "
    "late AEP as identified by a spatio-temporal dipole model. Electroencephalography "
    "and Clinical Neurophysiology 62, 1985.",
}
_CHANNELS = {"mag": "magnetometer", "grad": "gradiometer", "eeg": "EEG"}
_DATA = {"Raw": "a continuous recording", "Covariance": "a data covariance"}
_WHITENED = "were whitened by "
_NOISE = {
    "covariance": _WHITENED + "a separate noise covariance",
    "recording": _WHITENED + "the covariance of a noise recording",
    "trials": _WHITENED + "the covariance of the trials about their average",
    "baseline": _WHITENED + "the covariance of the pre-stimulus or other baseline",
    "fft": _WHITENED + "noise variances from each channel's median periodogram",
    "residual": _WHITENED + "the variances left by regressing each channel on the rest",
    "threshold": _WHITENED + "a thresholded estimate of their own noise covariance",
    "none": "were scaled by channel type, without further whitening",
}
_RULES = {
    "pca": "as the principal components that explain a fixed share of the variance",
    "aic": "by Akaike's information criterion",
    "mdl": "by the minimum description length criterion",
    "eif": "by the empirical indicator function",
}
# What each of the default method's tests compares an eigenvalue with.
_TESTS = {
    "noise edge": "the largest eigenvalue that noise of the same level and spectrum "
    "would reach, by the Tracy-Widom law ({alpha})",
    "sign flips": "the largest eigenvalue of averages in which the signs of the "
    "trials' residuals were flipped at random ({n_flips} flips, {alpha})",
    "louder atoms": "the largest eigenvalue that steady noise would reach, by the "
    "Tracy-Widom law, raised by as much as blocks of the recording differed when they "
    "were dealt to two sides at random ({alpha})",
    "shared atoms": "the largest eigenvalue that independent channels with the same "
    "spectra and bursts would reach, by the Tracy-Widom law ({alpha})",
    # Only counts that version 0.3 saved have this test.
    "blocks": "the largest eigenvalue that arose when the recording was cut into "
    "blocks, and these were dealt to two sides at random ({n_flips} deals, {alpha})",
    "rotations": "what arose when the window and the baseline were mixed by "
    "random rotations, by its sum with all smaller ones ({n_flips} rotations, {alpha})",
}
_EVENED = (
    "The covariance was that of time-frequency atoms from a lapped cosine transform, "
    "each weighted by its Mahalanobis length so that no frequency or moment dominated."
)
# Diagnostics that belong in a paper in words of their own. Other warnings are quoted.
_REMARKS = {
    "baseline_only": "As the only noise was one short baseline, weak sources may have "
    "been missed.",
    "brief_component": "Some components were active only in brief bursts.",
    "bare_covariance": "As a covariance has no time axis, the noise's spectrum was "
    "taken as flat within the pass band.",
    "continuum": "The strengths fell smoothly into the noise, so the count depends on "
    "the recording's length, band and channels.",
    "dead_stretches": "Stretches in which channels held one value were left out.",
    "nearly_empty": "Nearly empty dimensions, such as those of bridged electrodes, "
    "were left out.",
    "filter_edges": "Samples at the ends, where a filter rang, were left out.",
    "marginal": "An eigenvalue lay close to the threshold, so the number of components "
    "is uncertain by one.",
    "no_noise_reference": "As there was no noise reference, the count includes "
    "background activity and interference.",
    "noise_model": "As the noise covariance was diagonal, the count includes any noise "
    "that the channels share.",
}
_SPACES = {
    "sphere": "a grid of {n} points in a spherical head model",
    "bem": "a grid of {n} points inside the inner skull of a boundary-element model",
    "volume": "the {n} points of a forward model's volume source space",
    "surface": "the {n} points of a forward model's cortical surface",
    "mixed": "the {n} points of a forward model's mixed source space",
}


def methods_paragraph(result: Evidence) -> str:
    """Write the paragraph, and the references of the works that it cites."""
    if isinstance(result, DipoleEvidence):
        sentences = _of_dipoles(result)
    else:
        opening = "The number of active sources was estimated with mne-spiked"
        sentences = [
            f"{opening} {__version__}.",
            describe_whitening(result, result.settings["noise"], result.rank),
            *describe_test(result),
            outcome(result),
        ]
    text = " ".join([*sentences, *caveats(result)])
    return "\n\n".join([text, *(_REFERENCES[x] for x in _REFERENCES if x in text)])


def describe_whitening(result: Evidence, noise_kind: str, n_dims: int) -> str:
    """Say which data were whitened, and by what."""
    settings = result.settings
    kinds = Counter(result.info.get_channel_types())
    channels = _listed([f"{n} {_CHANNELS.get(x, x)}" for x, n in kinds.items()])
    noise = _NOISE[noise_kind]
    if settings["test"] == "shared atoms" and noise_kind in ("fft", "none"):
        noise = _NOISE["residual"]
    if result.n_noise_samples is not None and noise_kind == settings["noise"]:
        noise += f" ({result.n_noise_samples} samples)"
    if settings["noise"] in ("covariance", "recording") and settings["nave"] != 1:
        noise += " divided by the number of trials"
    data = f"{describe_data(result)}; {channels} channels"
    return f"The data ({data}) {noise}, leaving {n_dims} dimensions."


def describe_test(result: Evidence) -> list[str]:
    """Say how the eigenvalues were read, and which part of that is the paper's."""
    settings = result.settings
    if result.method != "spe":
        return [_rule(result)]
    idea = (
        f"Following {_CITED}, sources were sought as spiked eigenvalues of the "
        "whitened covariance, which stand above those of the noise."
    )
    if settings["test"] == "rank":
        return [idea, "The data were free of noise, so their rank was counted."]
    ours = "In place of that paper's algorithm, each eigenvalue was tested against"
    sentences = [idea, f"{ours} {_null(result)}."]
    if result.tested_eigenvalues is not None:
        sentences.insert(1, _EVENED)
    n_above = int(np.sum(result.eigenvalues > result.threshold))
    if result._has("set_aside") and (n := n_above - len(result.components)) > 0:
        sentences.append(
            f"Of the {n_above} components above the threshold, {n} "
            f"{'was' if n == 1 else 'were'} set aside as bursts, glitches or slow "
            "noise."
        )
    return sentences


def outcome(result: Evidence) -> str:
    """Give the count, and say what it means if the test had no power."""
    count = result._in_words()
    if len(result.plausible) > 1 and not isinstance(result, DipoleEvidence):
        count += f" (plausible range {span(result.plausible)})"
    if result.conclusive:
        return f"This gave {count}."
    meaning = "is a lower bound" if result else "does not show that there were none"
    return (
        f"This gave {count}, but the result is inconclusive: the test had "
        f"too little power, so the count {meaning}."
    )


def caveats(result: Evidence) -> list[str]:
    """Say what limits the count: what it includes, and every warning."""
    sentences = [_REMARKS[d.code] for d in result.diagnostics if d.code in _REMARKS]
    told = [*_REMARKS, *["bulk_misfit"] * was_fitted(result)]
    quoted = [
        f'"{_finding(found)}" ({found.code})'
        for found in result.diagnostics
        if found.is_warning and found.code not in told
    ]
    if quoted:
        amount = "a warning" if len(quoted) == 1 else f"{len(quoted)} warnings"
        sentences.append(f"The software gave {amount}: {_listed(quoted)}.")
    return sentences


def describe_data(result: Evidence) -> str:
    """Say what kind of data were counted, and which of their samples."""
    settings = result.settings
    nave = settings["nave"]
    kind = "a single trial" if nave == 1 else f"an average of {nave:g} trials"
    if settings["data"] == "Epochs" and not settings["average"]:
        kind = "pooled single trials"
    return f"{_DATA.get(settings['data'], kind)}, {_window(result)}"


def _window(result: Evidence) -> str:
    settings = result.settings
    tmin, tmax = settings["tmin"], settings["tmax"]
    if tmin is None:
        return f"{result.n_samples} samples"
    if tmin == tmax:
        return f"the sample at {round(tmin, 3):g} s"
    text = f"{result.n_samples} samples from {round(tmin, 3):g} to {round(tmax, 3):g} s"
    if result.n_samples < round((tmax - tmin) * result.info["sfreq"]):
        text += " without the segments that were left out"
    fmin, fmax = settings.get("fmin"), settings.get("fmax")
    if fmin is not None and fmax is not None:
        return f"{text}, {fmin:g} to {fmax:g} Hz"
    if fmin or fmax:
        return f"{text}, {'above' if fmin else 'below'} {fmin or fmax:g} Hz"
    return text


def _null(result: Evidence) -> str:
    """Say what the eigenvalues were tested against."""
    settings = result.settings
    alpha = f"alpha = {settings['alpha']:g}"
    if was_fitted(result):
        return (
            "a threshold that was fitted to the bulk of the smaller eigenvalues "
            f"(nominal {alpha}). That bulk was wider than the noise should have made "
            "it, so the false-alarm rate is not assured and the count is uncertain"
        )
    return _TESTS[settings["test"]].format(alpha=alpha, **settings["method_params"])


def was_fitted(result: Evidence) -> bool:
    """Say whether the count is one of version 0.3 that fitted its own threshold."""
    return result._has("bulk_misfit") and result.tested_eigenvalues is None


def _rule(result: Evidence) -> str:
    parameters = result.settings["method_params"].items()
    used = ", ".join(f"{key} = {x}" for key, x in parameters if x is not None)
    details = used and f" ({used})"
    if result.method == "spe-paper":
        return (
            "Sources were counted as the number of distinct spiked eigenvalues, by the "
            f"algorithms of {_CITED}{used and ', with ' + used}."
        )
    return (
        f"Sources were counted from the eigenvalues {_RULES[result.method]}{details}, "
        f"one of the rules that {_CITED} compare with their own."
    )


def _finding(diagnostic: Diagnostic) -> str:
    """Return a message's first sentence: the rest is its remedy."""
    return re.split(r"\.\s+(?=[A-Z])", diagnostic, maxsplit=1)[0].removesuffix(".")


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _of_dipoles(result: DipoleEvidence) -> list[str]:
    settings = result.settings
    noise, n_dims = settings["dipole_noise"], len(result.dipole_whitener)
    sentences = [
        f"Current dipoles were counted and fitted with mne-spiked {__version__}.",
        describe_whitening(result, noise, n_dims),
    ]
    if settings["noise_completed"]:
        sentences.append(
            "That covariance was shrunk toward a model of background activity."
        )
    if not result.is_average:
        sentences += describe_test(result)
    space = _SPACES[settings["forward"]].format(n=settings["n_positions"])
    sentences.append(
        f"Dipoles were fitted to the whitened {what_was_fitted(result)} by least "
        f"squares, with alternating projection (Ziskind and Wax, 1988) over {space}"
        f"{', and were refined between the points' * settings['refined']}. A dipole "
        "was taken to be needed if it explained more than a scan would find in noise "
        f"(alpha = {settings['alpha']:g}) and an error of the head model could account "
        "for."
    )
    if symmetric := settings.get("symmetric"):
        role = "competed with single ones, and were favoured over deep ones"
        role = role if symmetric == "auto" else "were required"
        sentences.append(
            "Pairs of dipoles that mirror each other across the midline (Scherg and "
            f"von Cramon, 1985) {role}. A pair counted as two, and was confined to "
            "the outer half of the brain's radius."
        )
    if result.conditions:
        sentences.append(
            f"The {len(result.conditions)} conditions ({', '.join(result.conditions)}) "
            "shared the dipoles, and each was weighed by its number of trials."
        )
    if n_starts := settings.get("n_starts"):
        sentences.append(
            f"The search also began from {n_starts} position(s) that the user gave."
        )
    if settings["eeg_factor"] != 1:
        sentences.append(
            f"The EEG lead field was scaled by {settings['eeg_factor']:.2g} to agree "
            "with MEG."
        )
    sentences += _choice_sentences(result)
    if result:
        places = ", ".join(map(in_millimetres, result.positions))
        sentences.append(
            f"{'They' if result > 1 else 'It'} lay at {places} mm in head coordinates, "
            f"and explained {result.gof:.0%} of the whitened {what_was_fitted(result)}."
        )
    for one, other in result.pairs:
        sentences.append(f"Dipoles {one + 1} and {other + 1} were a mirrored pair.")
    if held := [f"dipole {k + 1}" for k in np.flatnonzero(result.fixed)]:
        sentences.append(f"The user gave the place of {_listed(held)}, which was held.")
    if result and result.position_radii is not None:
        sizes = ", ".join(f"{1e3 * radius:.0f}" for radius in result.position_radii)
        sentences.append(
            "Allowing for the noise, the head model and the extent of a source, the "
            f"95% {'radii were' if result > 1 else 'radius was'} {sizes} mm."
        )
    return sentences


def _choice_sentences(result: DipoleEvidence) -> list[str]:
    """Give the number, who chose it, and the numbers that the data allow."""
    sentences = [outcome(result)]
    if result._ladder is None:
        return sentences
    bounds, best = result.settings["n_dipoles"], result._ladder.choice.within(None)
    if bounds and bounds[0] == bounds[1]:
        chosen = f"The user chose the model of {result._in_words()}"
        sentences = [f"{chosen}; this rule gave {best}."]
    elif bounds:
        fewest, most = bounds
        sentences.insert(0, f"The user chose to allow {fewest} to {most} dipoles.")
    sentences.append(
        "Allowing for a better or a worse head model, the plausible number of dipoles "
        f"was {span(result.plausible)}."
    )
    return sentences


def who_chose(bounds: Bounds | None) -> str:
    """Say how the user bounded the number of dipoles, if at all."""
    if bounds and bounds[0] != bounds[1]:
        return f"bounded by the user to {bounds[0]} to {bounds[1]}"
    return "chosen by the user" * bool(bounds)


def what_was_fitted(result: DipoleEvidence) -> str:
    """Name what the dipoles were fitted to."""
    return "data" if result.is_average else "fields of the components"


def in_millimetres(position: Array | tuple[float, ...]) -> str:
    """Write a position in whole millimetres."""
    return str(tuple(round(1e3 * float(value)) for value in position))
