"""Give a copy of a noise recording the processing that the data have had."""

import mne

from ..diagnostics import Diagnostic
from .channels import MEG_TYPES, channel_types
from .geometry import sss_rank
from .recording import Instance

# Cut-offs closer than this ratio are the same filter, rounded differently.
_SAME_CUTOFF = 1.05


def align(
    noise: Instance, info: mne.Info, names: list[str]
) -> tuple[Instance, list[Diagnostic]]:
    """Return the noise as the data were processed, and what was or was not done."""
    has_meg = any(kind in MEG_TYPES for kind in channel_types(info, names))
    original, done, diagnostics = noise, [], []

    grade, noise_grade = info.compensation_grade, noise.info.compensation_grade
    if has_meg and (grade or 0) != (noise_grade or 0):
        noise = _compensated(noise, grade or 0)
        done.append(f"set to compensation grade {grade}")

    nyquist = info["sfreq"] / 2
    low, high = info["highpass"] or 0.0, min(info["lowpass"] or nyquist, nyquist)
    noise_low = noise.info["highpass"] or 0.0
    noise_high = min(noise.info["lowpass"] or float("inf"), noise.info["sfreq"] / 2)
    # What lies below one cycle in the whole noise recording cannot be told apart.
    slowest = noise.info["sfreq"] / len(noise.times)
    resample = abs(noise.info["sfreq"] / info["sfreq"] - 1) > 1e-3
    cut_low = max(_SAME_CUTOFF * noise_low, slowest) < low < noise_high
    cut_high = _SAME_CUTOFF * high < min(noise_high, nyquist)
    if resample or cut_low or cut_high:
        noise = noise.copy() if noise is original else noise
        if not isinstance(noise, mne.Evoked):
            noise.load_data()
        noise.pick(names)
    if cut_low or cut_high:
        band = (low if cut_low else None, high if cut_high else None)
        skip = ("edge", "bad")  # a bad segment may hold NaN, which would spread
        noise.filter(*band, picks="all", skip_by_annotation=skip, verbose="error")
        done.append(f"filtered to {low:g}-{high:g} Hz")
    if resample:
        noise.resample(info["sfreq"], method="polyphase", verbose="error")
        done.append(f"resampled to the data's sampling rate of {info['sfreq']:g} Hz")

    if done:
        message = (
            f"The noise recording was processed differently from the data, so a copy "
            f"was {' and '.join(done)}. For an exact match, process both alike."
        )
        diagnostics.append(Diagnostic(message, "noise_adjusted"))
    if noise_low > max(_SAME_CUTOFF * low, slowest) or _SAME_CUTOFF * noise_high < high:
        message = (
            f"The noise recording is filtered to {noise_low:g}-{noise_high:g} Hz, "
            f"more narrowly than the data's {low:g}-{high:g} Hz, so noise outside its "
            "band may count as sources. Filter the data to the same band."
        )
        diagnostics.append(Diagnostic(message, "noise_filter"))
    if has_meg and bool(sss_rank(info)) != bool(sss_rank(original.info)):
        side = "data" if sss_rank(info) else "noise recording"
        message = (
            f"Maxwell filtering (SSS) was applied to the {side} only. Process both "
            "alike: see mne.preprocessing.maxwell_filter_prepare_emptyroom()."
        )
        diagnostics.append(Diagnostic(message, "noise_sss"))
    return noise, diagnostics


def _compensated(noise: Instance, grade: int) -> Instance:
    if isinstance(noise, mne.io.BaseRaw) and noise.info["comps"]:
        return noise.copy().apply_gradient_compensation(grade, verbose="error")
    raise ValueError(
        f"The noise has compensation grade {noise.info.compensation_grade} and the "
        f"data {grade}. Call apply_gradient_compensation() with one grade on both "
        "Raw recordings, before dropping their reference channels."
    )
