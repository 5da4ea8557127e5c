"""Turn MNE objects into arrays of data and noise that can be compared.

1. `set_up` checks the call, chooses the channels and opens an outside noise reference.
2. `read_window` reads the samples into a `Recording`. A track does so for each window.
3. `match_noise` finds the channels and the spatial filters that data and noise share.

Nothing here is a test for sources, and the caller's objects are never changed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ..diagnostics import Diagnostic, name_some
from ..linalg import Array, is_diagonal
from . import band, channels, covariance, electrodes, recording, reference
from .atoms import Framing
from .cleaning import explain_cleaning
from .periods import Instance, Selection
from .rank import channel_geometry, check_rank, without_traces
from .recording import Recording
from .reference import Reference
from .subspace import Subspace, common_subspace


@dataclass(frozen=True)
class Setup:
    """What is settled before any of the data's samples are read."""

    info: mne.Info
    names: list[str]
    noise: reference.Source
    #: As the user asked for it.
    rank: Any
    #: "Raw", "Epochs", "Evoked" or "Covariance".
    kind: str
    selection: Selection
    diagnostics: tuple[Diagnostic, ...]
    #: Those that came with a data Covariance.
    projs: Sequence[mne.Projection] = ()
    #: How continuous data and their noise are cut into atoms.
    frames: Framing | None = None


@dataclass(frozen=True)
class Prepared:
    """Data and noise on the same channels and filters, ready for either count."""

    setup: Setup
    subspace: Subspace
    recording: Recording
    reference: Reference
    names: list[str]
    #: What matching the noise to the data showed.
    findings: tuple[Diagnostic, ...]

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """All that has been noticed since the call."""
        return *self.setup.diagnostics, *self.findings, *self.recording.diagnostics

    @property
    def info(self) -> mne.Info:
        """The Info of the channels in use."""
        picked = channels.indices(self.setup.info, self.names)
        return mne.pick_info(self.setup.info, picked, verbose="error")

    @property
    def settings(self) -> dict[str, Any]:
        """What was counted, as a result reports it."""
        setup, data = self.setup, self.recording
        return {
            "data": setup.kind,
            "noise": self.reference.kind,
            "tmin": data.tmin,
            "tmax": data.tmax,
            "fmin": setup.selection.fmin,
            "fmax": setup.selection.fmax,
            "nave": data.nave,
            "rank": dict(setup.rank) if isinstance(setup.rank, Mapping) else setup.rank,
            "average": bool(setup.selection.average),
            "reject_by_annotation": bool(setup.selection.reject_by_annotation),
        }


def set_up(
    inst: Instance | mne.Covariance,
    noise_cov: Any,
    selection: Selection,
    picks: Any,
    rank: Any,
    info: mne.Info | None = None,
    *,
    on_atoms: bool = True,
) -> Setup:
    """Check the request, choose the channels and read an outside noise reference."""
    kind, info = recording.kind_and_info(inst, selection, info)
    reference.check_noise_cov(noise_cov)
    check_rank(rank)
    names = channels.pick_channels(info, picks)
    frames = None
    if on_atoms or selection.has_band:
        frames = band.plan_frames(inst, noise_cov, selection, len(names), on_atoms)
    noise, names, found = reference.open_source(noise_cov, info, names, frames)
    if isinstance(noise, Reference) and noise.info is None and kind != "Covariance":
        noise, of_grade = covariance.at_any_grade(noise, inst, names)
        found += of_grade
    found += band.warn_of_covariance(noise_cov, selection)
    projs = inst["projs"] if kind == "Covariance" else ()
    return Setup(info, names, noise, rank, kind, selection, tuple(found), projs, frames)


def match_noise(
    setup: Setup, data: Recording, source: reference.Source, rng: np.random.Generator
) -> Prepared:
    """Find the channels and the filters on which data and one noise can be compared."""
    response = data.response if setup.selection.for_dipoles else None
    if response and isinstance(source, Reference):
        types = response.types
        zero = electrodes.reference_electrode(response.average[None], types, setup.info)
        if zero is not None:  # The data were read in the average reference.
            moments = electrodes.average_referenced(source.moments, types)
            source = replace(source, moments=moments)
    outside = source if isinstance(source, Reference) else None
    keep, other_reference, diagnostics = usable_channels(setup, data, outside)
    names = [name for name, kept in zip(setup.names, keep, strict=True) if kept]
    data = data.pick(keep)
    types = channels.channel_types(setup.info, names)
    if isinstance(source, Reference):
        noise = replace(source, moments=source.moments.pick(keep))
    else:
        own = data.scatter or data.moments
        noise = reference.from_data(source, own, setup.info, names, rng)
        diagnostics += electrodes.unknown_montage(names, types, data.moments.cov)
    # A model of independent channels lacks the noise that a reference adds to them all.
    if not noise.measured and electrodes.bipolar_montage(names, types) is None:
        other_reference = True
    infos = filter(None, (setup.info, noise.info))
    other_reference &= any(info["custom_ref_applied"] for info in infos)
    shape = channel_geometry(
        setup.info, names, noise, setup.projs, setup.rank, other_reference
    )
    recorded = data.support, noise.moments
    sides, n_traces, of_traces = without_traces(recorded, shape, names, types)
    subspace = common_subspace(sides[0], sides[1], shape, measured=noise.measured)
    if subspace.basis.shape[1] < 2:
        raise ValueError(
            f"After projectors and lost rank, the {len(names)} channels span only "
            f"{subspace.basis.shape[1]} dimension(s), and counting needs 2. Pick more "
            'channels or raise rank; for noise-free data, pass rank="full".'
        )
    subspace, of_rank = explain_cleaning(
        subspace, shape, setup.info, data.support, noise, n_traces
    )
    noise, of_noise = covariance.without_regularisation(
        noise, data.support, subspace, types, setup.info
    )
    of_noise += covariance.without_cross_terms(noise, data, types)
    found = (*diagnostics, *of_traces, *of_rank, *of_noise)
    return Prepared(setup, subspace, data, noise, names, found)


def usable_channels(
    setup: Setup, data: Recording, noise: Reference | None
) -> tuple[Array, bool, list[Diagnostic]]:
    """Mask flat and dead channels, and say if the sides' EEG references may differ."""
    names = np.array(setup.names)
    types = channels.channel_types(setup.info, setup.names)
    other = noise.moments if noise else None
    in_data = channels.flat_channels(data.moments, types, other)
    if in_data.all():
        raise ValueError(
            "Every channel is flat in the window. Choose another window or other picks."
        )
    in_noise, dead = in_data, np.zeros(len(names), bool)
    if noise is not None:
        in_noise = channels.flat_channels(noise.moments, types, data.moments)
    flat = in_data | in_noise
    if noise is not None and noise.measured and not flat.all():
        sides = (data.support.pick(~flat), noise.moments.pick(~flat))
        dead[~flat] = channels.dead_electrodes(*sides, types[~flat])
    channels.require_channels(
        list(names[~flat & ~dead]), "those that are flat in the data or the noise"
    )

    diagnostics = []
    if flat.any():
        message = (
            f"{flat.sum()} flat channel(s) in the data or the noise were left out "
            f'({name_some(names[flat])}). Add them to info["bads"] to silence this.'
        )
        diagnostics.append(Diagnostic(message, "flat_channels"))
    if dead.any():
        message = (
            "The noise reference's EEG channels lie so far below the data's that they "
            "seem dead, as in an empty room, so EEG was left out. Use a baseline as "
            'the noise for EEG, or picks="meg".'
        )
        diagnostics.append(Diagnostic(message, "dead_eeg"))
    # An electrode that became the reference on one side is flat on that side.
    one_sided = (in_data != in_noise)[np.isin(types, electrodes.ELECTRODES)]
    return ~flat & ~dead, bool(one_sided.any()), diagnostics


def read_window(
    setup: Setup, inst: Instance | mne.Covariance, calm: list[slice] | None = None
) -> Recording:
    """Read the selected samples. ``calm`` has a Raw's calm spans, if they are known."""
    if isinstance(inst, mne.Covariance):
        return recording.from_covariance(inst, setup.info, setup.names)
    how = setup.selection, setup.frames, setup.noise == "auto"
    return recording.read_recording(inst, setup.names, *how, calm)


def missing_noise_notes(prepared: Prepared) -> list[Diagnostic]:
    """Say what is counted as a source because the noise reference lacks it."""
    if prepared.reference.self_estimated:
        message = (
            "There is no noise reference, so the count includes background brain "
            "activity and room interference. To leave those out, give a baseline or "
            "an empty room as noise_cov."
        )
        return [Diagnostic(message, "no_noise_reference")]
    if is_diagonal(prepared.reference.moments.cov):
        message = (
            "The noise covariance is diagonal, so noise that the channels share counts "
            "as sources. A full covariance of a noise recording leaves it out."
        )
        return [Diagnostic(message, "noise_model")]
    return []


def input_doubts(prepared: Prepared) -> list[Diagnostic]:
    """Return what holds for the data, whatever is counted in them."""
    subspace, found = prepared.subspace, {}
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
    of_rank = (Diagnostic(message, code) for code, message in found.items())
    return [*prepared.recording.ringing, *of_rank]
