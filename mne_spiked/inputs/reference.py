"""The noise reference, from what the user gave to the moments that whiten.

`open_source` reads ``noise_cov`` once. For each stretch of data, `candidates` then
lists what may serve as its noise, and `on_channels` completes one of them.
"""

from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import mne
import numpy as np

from ..core.atoms import Framing
from ..core.linalg import Array, is_diagonal
from ..core.moments import Moments
from ..core.whitening import estimators
from ..diagnostics import Diagnostic
from . import electrodes, recording
from .alignment import align
from .channels import channel_types, respellings, shared_channels
from .samples import covariance_matrix

NoiseCov: TypeAlias = mne.Covariance | recording.Instance | str | None
ESTIMATORS = ("fft", "residual", "threshold")


@dataclass(frozen=True)
class Reference:
    """The noise that the data are measured against.

    Attributes
    ----------
    kind : str
        Where it came from, as the result's settings report it.
    moments : Moments
        The noise of a single trial or, if taken from the data, of the data.
    info : Info | None
        That of a noise recording.
    projs : list of Projection
        The projectors that came with it.
    of_contacts : bool
        Whether it models the contacts behind bipolar channels.
    """

    kind: str
    moments: Moments
    info: mne.Info | None = None
    projs: list[mne.Projection] = field(default_factory=list)
    of_contacts: bool = False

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
        return self.kind in ESTIMATORS and not self.of_contacts


#: A measured reference, or the name of a way to find one in the data.
Source: TypeAlias = Reference | str | None


def check_noise_cov(noise_cov: Any) -> None:
    """Refuse a ``noise_cov`` of an unknown form."""
    if noise_cov is None or isinstance(noise_cov, mne.Covariance | recording.Instance):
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
    if isinstance(noise_cov, recording.Instance):
        noise_info = noise_cov.info
        names, found = shared_channels(names, noise_cov.ch_names, noise_info["bads"])
        aligned, changes = align(noise_cov, info, names)
        try:
            noise = recording.read(aligned, names, recording.Selection(), frames=frames)
        except ValueError as error:
            raise ValueError(f"In the noise recording: {error}") from None
        moments = noise.moments.scaled(noise.nave)
        reference = Reference("recording", moments, noise_info, noise_info["projs"])
        changes += [
            Diagnostic(f"In the noise recording: {note}", note.code)
            for note in noise.diagnostics
            if note.code == "dead_stretches"
        ]
        return reference, names, found + changes
    return noise_cov, names, []


def _named_as(noise: Any, info: mne.Info) -> Any:
    """Return the noise, or a copy whose channels are spelled as the data's are."""
    if isinstance(noise, recording.Instance):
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
        if data.nave == 1:
            return [source]
        return [replace(source, moments=source.moments.scaled(1 / data.nave))]
    if source != "auto":
        return [source]
    if data.scatter is not None:
        return [Reference("trials", data.scatter), "fft"]
    if data.before is not None:
        return [Reference("baseline", data.before), "fft"]
    return ["fft" if data.moments.segments else "residual"]


def on_channels(
    source: Source,
    keep: Array,
    data: recording.Recording,
    info: mne.Info,
    names: list[str],
    rng: np.random.Generator,
) -> Reference:
    """Return the noise on the channels in ``keep``, which are those of ``data``."""
    if isinstance(source, Reference):
        return replace(source, moments=source.moments.pick(keep))
    return from_data(source, data.scatter or data.moments, info, names, rng)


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
    if cov is not None:
        return Reference(
            estimator or "none", Moments.bare(cov, np.inf), of_contacts=True
        )
    if electrodes.has_new_reference(info):
        data = electrodes.average_referenced(data, types)
    if estimator == "fft":
        cov = np.diag(estimators.fft_variances(data))
    elif estimator == "residual":
        cov = np.diag(estimators.residual_variances(data))
    elif estimator == "threshold":
        variances = estimators.fft_variances(data)
        cov = estimators.thresholded_covariance(data, variances, n_removed, rng)
    else:
        cov = np.diag(estimators.type_variances(data, types))
    return Reference(estimator or "none", Moments.bare(cov, np.inf))
