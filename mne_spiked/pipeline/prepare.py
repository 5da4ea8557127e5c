"""Bring data and noise together as one whitened decomposition."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np

from ..core.atoms import Framing
from ..core.linalg import Array
from ..core.moments import Moments
from ..core.whitening.decomposition import Decomposition, ShortNoiseError, decompose
from ..core.whitening.subspace import Subspace, common_subspace
from ..diagnostics import Diagnostic, name_some
from ..inputs import (
    band,
    channels,
    covariance,
    electrodes,
    framing,
    geometry,
    lost_rank,
    recording,
    reference,
    transients,
)
from ..inputs.recording import Instance, Recording, Selection
from ..inputs.reference import Reference


@dataclass(frozen=True)
class Setup:
    """What is settled before any of the data's samples are read.

    Attributes
    ----------
    info : Info
        The data's.
    names : list of str
        The channels to read.
    noise : Reference | str | None
        A reference from outside the data, or how to find one in them.
    rank : None | str | int | dict
        The user's request.
    kind : str
        The data's class: "Raw", "Epochs", "Evoked" or "Covariance".
    selection : Selection
        The samples that were asked for.
    diagnostics : tuple of Diagnostic
        What has been noticed so far.
    projs : sequence of Projection
        Those that came with a data Covariance.
    frames : Framing | None
        How continuous data and their noise are cut into atoms.
    """

    info: mne.Info
    names: list[str]
    noise: reference.Source
    rank: Any
    kind: str
    selection: Selection
    diagnostics: tuple[Diagnostic, ...]
    projs: Sequence[mne.Projection] = ()
    frames: Framing | None = None

    @property
    def band_share(self) -> float:
        """The share of all frequencies that the atoms cover."""
        assert self.frames is not None
        return self.frames.n_freqs / (self.frames.length * self.frames.stride)


@dataclass(frozen=True)
class Problem:
    """Data and noise on the same filters, ready for any method."""

    setup: Setup
    subspace: Subspace
    recording: Recording
    reference: Reference
    names: list[str]
    diagnostics: tuple[Diagnostic, ...]

    @cached_property
    def whitened(self) -> Decomposition:
        """The eigenvalues of the plain data, which a test of atoms never needs."""
        data, noise = self.recording, self.reference
        quiet = None if noise.kind == "baseline" else data.before
        return decompose(data.moments, noise.moments, self.subspace.basis, quiet)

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
    kind, info = recording.describe(inst, selection, info)
    reference.check_noise_cov(noise_cov)
    geometry.check_rank(rank)
    names = channels.pick_channels(info, picks)
    frames = None
    if on_atoms or selection.has_band:
        frames = framing.plan(
            inst, noise_cov, selection, len(names), exact=not on_atoms
        )
    noise, names, found = reference.open_source(noise_cov, info, names, frames)
    if isinstance(noise, Reference) and noise.info is None and kind != "Covariance":
        noise, of_grade = covariance.at_any_grade(noise, inst, names)
        found += of_grade
    found += band.of_covariance(noise_cov, selection)
    projs = inst["projs"] if kind == "Covariance" else ()
    return Setup(info, names, noise, rank, kind, selection, tuple(found), projs, frames)


def pose(setup: Setup, data: Recording, rng: np.random.Generator) -> Problem:
    """Whiten a recording that was read on the setup's channels."""
    *better, last = reference.candidates(setup.noise, data)
    for noise in better:
        with suppress(ShortNoiseError):
            problem = _whiten(setup, data, noise, rng)
            if data.moments.atoms is not None or problem.whitened:
                return problem
    return _whiten(setup, data, last, rng)


def _whiten(
    setup: Setup,
    data: Recording,
    source: reference.Source,
    rng: np.random.Generator,
) -> Problem:
    outside = source if isinstance(source, Reference) else None
    keep, other_reference, diagnostics = usable_channels(setup, data, outside)
    names = [name for name, kept in zip(setup.names, keep, strict=True) if kept]
    data = data.pick(keep)
    types = channels.channel_types(setup.info, names)
    noise = reference.on_channels(source, keep, data, setup.info, names, rng)
    if noise.self_estimated:
        diagnostics += electrodes.unknown_montage(names, types, data.moments.cov)
    rereferenced = electrodes.has_new_reference(setup.info, noise.info)
    # A model of independent channels lacks the noise that a reference adds to them all.
    if not noise.measured and electrodes.bipolar_montage(names, types) is None:
        other_reference = True

    shape = geometry.describe(
        setup.info,
        names,
        np.diag(noise.moments.cov),
        noise_info=noise.info,
        more_projs=[*noise.projs, *setup.projs],
        measured=noise.measured,
        rank=setup.rank,
        drop_common_mode=rereferenced and other_reference,
    )
    (support, moments), n_traces, of_traces = lost_rank.without_traces(
        (data.support, noise.moments), shape, names, types
    )
    subspace = common_subspace(support, moments, shape, measured=noise.measured)
    # A trace may show on one side only, and has its own note.
    subspace = replace(
        subspace,
        lost_in_data=max(subspace.lost_in_data - n_traces, 0),
        lost_in_noise=max(subspace.lost_in_noise - n_traces, 0),
    )
    if subspace.basis.shape[1] < 2:
        raise ValueError(
            f"After projectors and lost rank, the {len(names)} channels span only "
            f"{subspace.basis.shape[1]} dimension(s), and counting needs 2. Pick more "
            'channels or raise rank; for noise-free data, pass rank="full".'
        )
    subspace, of_rank = lost_rank.explain(
        subspace, setup.info, data.support, noise, types
    )
    noise, of_noise = covariance.without_regularisation(
        noise, data.support, subspace, types, setup.info
    )
    of_noise += covariance.without_cross_terms(noise, data, types)
    subspace, of_ends = _without_transients(subspace, data, noise)
    diagnostics += [*of_traces, *of_rank, *of_noise, *of_ends, *data.diagnostics]
    found = setup.diagnostics + tuple(diagnostics)
    return Problem(setup, subspace, data, noise, names, found)


def _without_transients(
    subspace: Subspace, data: Recording, noise: Reference
) -> tuple[Subspace, list[Diagnostic]]:
    if data.n_before is None or subspace.noise_free_rank is not None:
        return subspace, []
    # A baseline holds the first transient, and whitening by it would hide that.
    is_own = noise.kind == "baseline"
    moments = noise.moments
    if is_own:
        moments = Moments.bare(np.diag(np.diag(moments.cov)), np.inf)
    whole = decompose(data.support, moments, subspace.basis)
    basis, found = transients.of_evoked(
        whole, subspace.basis, data.n_before, measured=noise.measured and not is_own
    )
    return replace(subspace, basis=basis), found


def usable_channels(
    setup: Setup, data: Recording, noise: Reference | None
) -> tuple[Array, bool, list[Diagnostic]]:
    """Mask flat and dead channels, and say if the sides' EEG references may differ."""
    names, types = (
        np.array(setup.names),
        channels.channel_types(setup.info, setup.names),
    )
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
    one_sided = (in_data != in_noise)[np.isin(types, electrodes.ELECTRODE_TYPES)]
    return ~flat & ~dead, bool(one_sided.any()), diagnostics
