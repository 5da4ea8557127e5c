"""The noise reference, from what the user gave to the moments that whiten.

`open_source` reads ``noise_cov`` once. For each stretch of data, `candidates` then
lists what may serve as its noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import mne
import numpy as np

from ..diagnostics import Diagnostic
from ..linalg import Array, is_diagonal
from . import electrodes, estimators, recording
from .atoms import Framing
from .channels import MEG_TYPES, channel_types, respellings, shared_channels, sss_rank
from .moments import Moments
from .periods import Instance, Selection, good_spans
from .samples import covariance_matrix

NoiseCov: TypeAlias = mne.Covariance | Instance | str | None
ESTIMATORS = ("fft", "residual", "threshold")
# Cut-offs closer than this ratio are the same filter, rounded differently.
_SAME_CUTOFF = 1.05


@dataclass(frozen=True)
class Reference:
    """The noise that the data are measured against."""

    #: Where it came from, as the result's settings report it.
    kind: str
    #: The noise of a single trial or, if taken from the data, of the data.
    moments: Moments
    #: That of a noise recording.
    info: mne.Info | None = None
    projs: Sequence[mne.Projection] = ()
    #: From contacts to channels, if it models the contacts behind bipolar channels.
    montage: Array | None = None

    @property
    def measured(self) -> bool:
        """Whether it is a full covariance of samples, so that its scale holds."""
        return bool(np.isfinite(self.moments.n_free))

    @property
    def self_estimated(self) -> bool:
        """Whether it is a model made from the very data that are counted."""
        return self.kind in (*ESTIMATORS, "none")

    @property
    def per_channel(self) -> bool:
        """Whether it rests on one variance a channel, estimated from the data."""
        return self.kind in ESTIMATORS and self.montage is None


#: A measured reference, or the name of a way to find one in the data.
Source: TypeAlias = Reference | str | None


def check_noise_cov(noise_cov: Any) -> None:
    """Refuse a ``noise_cov`` of an unknown form."""
    if noise_cov is None or isinstance(noise_cov, mne.Covariance | Instance):
        return
    is_text = isinstance(noise_cov, str)
    if is_text and noise_cov in ("auto", *ESTIMATORS):
        return
    raise (ValueError if is_text else TypeError)(
        "noise_cov must be an mne.Covariance, a noise recording (Raw or Epochs), "
        '"auto", "fft", "residual", "threshold" or None, not '
        f"{repr(noise_cov) if is_text else type(noise_cov).__name__}. Read a file "
        "with mne.read_cov() or mne.io.read_raw(); wrap an array in mne.Covariance."
    )


def open_source(
    noise_cov: Any, info: mne.Info, names: list[str], frames: Framing | None = None
) -> tuple[Source, list[str], list[Diagnostic]]:
    """Read a Covariance or noise recording on the channels it shares with the data."""
    noise_cov = _named_as(noise_cov, info)
    if isinstance(noise_cov, mne.Covariance):
        names, found = shared_channels(names, noise_cov.ch_names, noise_cov["bads"])
        matrix = covariance_matrix(noise_cov, names)
        # A model without correlations has next to no sampling error.
        is_model = is_diagonal(matrix) or not noise_cov.nfree > 1
        moments = Moments.bare(matrix, np.inf if is_model else float(noise_cov.nfree))
        return Reference("covariance", moments, None, noise_cov["projs"]), names, found
    if not isinstance(noise_cov, Instance):
        return noise_cov, names, []
    own = noise_cov.info
    names, found = shared_channels(names, own["ch_names"], own["bads"])
    aligned, changes = _processed_alike(noise_cov, info, names)
    try:
        noise = recording.read_recording(aligned, names, Selection(), frames)
    except ValueError as error:
        raise ValueError(f"In the noise recording: {error}") from None
    dead = (note for note in noise.diagnostics if note.code == "dead_stretches")
    changes += [Diagnostic(f"In the noise recording: {x}", x.code) for x in dead]
    moments = noise.moments.scaled(noise.nave)
    return Reference("recording", moments, own, own["projs"]), names, found + changes


def _named_as(noise: Any, info: mne.Info) -> Any:
    """Return the noise, or a copy whose channels are spelled as the data's are."""
    if isinstance(noise, Instance):
        new = respellings(info["ch_names"], noise.ch_names)
        return noise.copy().rename_channels(new, verbose="error") if new else noise
    if not isinstance(noise, mne.Covariance):
        return noise
    if new := respellings(info["ch_names"], [*noise.ch_names, *noise["bads"]]):
        noise = noise.copy()
        columns = (proj["data"]["col_names"] for proj in noise["projs"])
        for names in (noise["names"], noise["bads"], *columns):
            names[:] = [new.get(name, name) for name in names]
    return noise


def candidates(source: Source, data: recording.Recording) -> list[Source]:
    """List what may serve as the noise of some data, on their scale, best first."""
    if isinstance(source, Reference):
        return [replace(source, moments=source.moments.scaled(1 / data.nave))]
    if source != "auto":
        return [source]
    if data.scatter is not None:
        return [Reference("trials", data.scatter), "fft"]
    if data.before is not None:
        return [Reference("baseline", data.before), "fft"]
    return ["fft" if data.moments.segments else "residual"]


def from_data(
    estimator: str | None,
    data: Moments,
    info: mne.Info,
    names: list[str],
    rng: np.random.Generator,
    n_removed: int | None = None,
) -> Reference:
    """Model the noise from the data themselves; ``None`` only scales channel types."""
    if estimator in ("fft", "threshold") and not data.segments:
        raise ValueError(
            f'The "{estimator}" estimator needs the time axis, which a Covariance '
            'lacks. Pass the Raw or Epochs, a noise Covariance, or "residual".'
        )
    types = channel_types(info, names)
    montage = electrodes.bipolar_montage(names, types)
    cov = None if montage is None else estimators.contact_covariance(data, montage)
    kind = estimator or "none"
    if cov is not None:
        return Reference(kind, Moments.bare(cov, np.inf), montage=montage)
    if info["custom_ref_applied"]:
        data = electrodes.average_referenced(data, types)
    if estimator == "fft":
        cov = np.diag(estimators.fft_variances(data))
    elif estimator == "residual":
        cov = np.diag(estimators.residual_variances(data))
    elif estimator == "threshold":
        cov = estimators.thresholded_covariance(data, n_removed, rng)
    else:
        cov = np.diag(estimators.type_variances(data, types))
    return Reference(kind, Moments.bare(cov, np.inf))


def _centred(samples: Array, spans: list[slice]) -> Array:
    centred = np.zeros_like(samples)
    for span in spans:
        own = samples[..., span]
        centred[..., span] = own - own.mean(axis=-1, keepdims=True)
    return centred


def _processed_alike(
    noise: Instance, info: mne.Info, names: list[str]
) -> tuple[Instance, list[Diagnostic]]:
    """Return the noise as the data were processed, and what was or was not done."""
    has_meg = any(kind in MEG_TYPES for kind in channel_types(info, names))
    original, done, found = noise, [], {}

    grade, noise_grade = info.compensation_grade, noise.info.compensation_grade
    if has_meg and (grade or 0) != (noise_grade or 0):
        if not (isinstance(noise, mne.io.BaseRaw) and noise.info["comps"]):
            raise ValueError(
                f"The noise has compensation grade {noise_grade} and the data "
                f"{grade or 0}. Call apply_gradient_compensation() with one grade on "
                "both Raw recordings, before dropping their reference channels."
            )
        noise = noise.copy().apply_gradient_compensation(grade or 0, verbose="error")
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
        (noise if isinstance(noise, mne.Evoked) else noise.load_data()).pick(names)
    if cut_low or cut_high:
        band = (low if cut_low else None, high if cut_high else None)
        skip = ("edge", "bad")  # a bad segment may hold NaN, which would spread
        noise.filter(*band, picks="all", skip_by_annotation=skip, verbose="error")
        done.append(f"filtered to {low:g}-{high:g} Hz")
    if resample:
        # Resampling would spread bad segments, and turn offsets into a ripple.
        spans = good_spans(noise, slice(0, len(noise.times)), reject=True)
        noise.apply_function(_centred, "all", channel_wise=False, spans=spans)
        noise.resample(info["sfreq"], method="polyphase", verbose="error")
        done.append(f"resampled to the data's sampling rate of {info['sfreq']:g} Hz")

    if done:
        found["noise_adjusted"] = (
            f"The noise recording was processed differently from the data, so a copy "
            f"was {' and '.join(done)}. For an exact match, process both alike."
        )
    if noise_low > max(_SAME_CUTOFF * low, slowest) or _SAME_CUTOFF * noise_high < high:
        found["noise_filter"] = (
            f"The noise recording is filtered to {noise_low:g}-{noise_high:g} Hz, "
            f"more narrowly than the data's {low:g}-{high:g} Hz, so noise outside its "
            "band may count as sources. Filter the data to the same band."
        )
    if has_meg and bool(sss_rank(info)) != bool(sss_rank(original.info)):
        side = "data" if sss_rank(info) else "noise recording"
        found["noise_sss"] = (
            f"Maxwell filtering (SSS) was applied to the {side} only. Process both "
            "alike: see mne.preprocessing.maxwell_filter_prepare_emptyroom()."
        )
    return noise, [Diagnostic(message, code) for code, message in found.items()]
