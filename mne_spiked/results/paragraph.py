"""Describe a count in the words of a paper's methods section."""

from collections import Counter

from .._version import __version__
from .evidence import Evidence

_CITED = "Yao, Zhang, Bai and Eddy (arXiv:1707.04225)"
_REFERENCE = (
    "Yao Z, Zhang Y, Bai Z, Eddy WF. Estimating the number of sources in "
    "magnetoencephalography using spiked population eigenvalues. arXiv:1707.04225."
)
_CHANNELS = {"mag": "magnetometer", "grad": "gradiometer", "eeg": "EEG"}
_WHITENED = "were whitened by "
_NOISE = {
    "covariance": _WHITENED + "a separate noise covariance",
    "recording": _WHITENED + "the covariance of a noise recording",
    "trials": _WHITENED + "the covariance of the trials about their average",
    "baseline": _WHITENED + "the covariance of the pre-stimulus period",
    "fft": _WHITENED + "noise variances from each channel's median periodogram",
    "residual": _WHITENED + "the variances left by regressing each channel on the rest",
    "threshold": _WHITENED + "a thresholded estimate of their own noise covariance",
    "none": "were scaled by channel type, without further whitening",
}
_TESTS = {
    "noise edge": "the largest eigenvalue that noise of the same spectrum would reach, "
    "by the Tracy-Widom law",
    "sign flips": "the largest eigenvalue of averages in which the signs of the "
    "trials' residuals were flipped at random",
}
_RULES = {
    "spe-paper": "as the number of distinct spiked eigenvalues, by the published "
    "algorithms",
    "pca": "as the principal components that explain a fixed share of the variance",
    "aic": "by Akaike's information criterion",
    "mdl": "by the minimum description length criterion",
    "eif": "by the empirical indicator function",
}


def methods_paragraph(result: Evidence) -> str:
    """Write `SourceCount.methods_paragraph`."""
    settings = result.settings
    kinds = Counter(result.info.get_channel_types())
    channels = ", ".join(
        f"{n} {_CHANNELS.get(kind, kind)}" for kind, n in kinds.items()
    )
    noise = _NOISE[settings["noise"]]
    if result.n_noise_samples is not None:
        noise += f" ({result.n_noise_samples} samples)"
    data = f"{describe_data(result)}, {describe_window(result)}; {channels} channels"
    software = f"mne-spiked {__version__}, which follows {_CITED}"
    sentences = [
        f"The number of active sources was estimated with {software}.",
        f"The data ({data}) {noise}, leaving {result.rank} dimensions.",
        _rule(result),
        f"This gave {int(result)} source{'s' * (result != 1)}.",
    ]
    if any(found.code == "no_noise_reference" for found in result.diagnostics):
        sentences.append(
            "As there was no noise reference, the count includes background activity "
            "and interference."
        )
    return f"{' '.join(sentences)}\n\n{_REFERENCE}"


def describe_data(result: Evidence) -> str:
    """Say what kind of data were counted."""
    settings = result.settings
    if settings["data"] == "Raw":
        return "a continuous recording"
    if settings["data"] == "Covariance":
        return "a data covariance"
    if settings["data"] == "Epochs" and not settings["average"]:
        return "pooled single trials"
    nave = settings["nave"]
    return "a single trial" if nave == 1 else f"an average of {nave:g} trials"


def describe_window(result: Evidence) -> str:
    """Say which samples were counted."""
    tmin, tmax = result.settings["tmin"], result.settings["tmax"]
    window = "" if tmin is None else f" from {round(tmin, 3):g} to {round(tmax, 3):g} s"
    return f"{result.n_samples} samples{window}"


def _rule(result: Evidence) -> str:
    settings = result.settings
    test, parameters = settings["test"], settings["method_params"]
    if test == "rank":
        return "The data were free of noise, so their numerical rank was counted."
    if test is not None:
        flips = f"{parameters['n_flips']} flips, " if test == "sign flips" else ""
        return (
            f"The eigenvalues of their covariance were tested against {_TESTS[test]} "
            f"({flips}alpha = {settings['alpha']:g})."
        )
    used = [
        f"{key} = {value}" for key, value in parameters.items() if value is not None
    ]
    details = f" ({', '.join(used)})" if used else ""
    return f"Sources were counted {_RULES[result.method]}{details}."
