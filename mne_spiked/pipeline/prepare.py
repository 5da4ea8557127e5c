"""Bring data and noise together as one whitened decomposition."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ..core.blocks import Cut
from ..core.linalg import Array
from ..core.moments import Moments
from ..core.whitening.decomposition import Decomposition, ShortNoiseError, decompose
from ..core.whitening.subspace import Subspace, common_subspace
from ..diagnostics import Diagnostic, name_some
from ..inputs import (
    channels,
    covariance,
    cutting,
    electrodes,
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
    cut : Cut | None
        The blocks that the noise was cut into, and that the data will be.
    """

    info: mne.Info
    names: list[str]
    noise: reference.Source
    rank: Any
    kind: str
    selection: Selection
    diagnostics: tuple[Diagnostic, ...]
    projs: Sequence[mne.Projection] = ()
    cut: Cut | None = None


@dataclass(frozen=True)
class Problem:
    """Whitened data, ready for any method."""

    setup: Setup
    whitened: Decomposition
    subspace: Subspace
    recording: Recording
    reference: Reference
    names: list[str]
    diagnostics: tuple[Diagnostic, ...]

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
) -> Setup:
    """Check the request, choose the channels and read an outside noise reference."""
    kind, info = recording.describe(inst, selection, info)
    reference.check_noise_cov(noise_cov)
    geometry.check_rank(rank)
    names = channels.pick_channels(info, picks)
    cut = cutting.plan(inst, noise_cov, selection)
    noise, names, found = reference.open_source(noise_cov, info, names, cut)
    if isinstance(noise, Reference) and noise.info is None and kind != "Covariance":
        noise, of_grade = covariance.at_any_grade(noise, inst, names)
        found += of_grade
    projs = inst["projs"] if kind == "Covariance" else ()
    return Setup(info, names, noise, rank, kind, selection, tuple(found), projs, cut)


def pose(setup: Setup, data: Recording, rng: np.random.Generator) -> Problem:
    """Whiten a recording that was read on the setup's channels."""
    for noise in reference.candidates(setup.noise, data):
        with suppress(ShortNoiseError):
            return _whiten(setup, data, noise, rng)
    raise ValueError(
        f"The noise reference is too short for {len(setup.names)} channels: it has "
        "too few independent samples for any test. Give a longer noise "
        'recording, or noise_cov="fft".'
    )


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
    subspace = common_subspace(
        data.support, noise.moments, shape, measured=noise.measured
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
    diagnostics += [*of_rank, *of_noise, *of_ends, *data.diagnostics]
    quiet = None if noise.kind == "baseline" else data.before
    whitened = decompose(data.moments, noise.moments, subspace.basis, quiet)
    return Problem(
        setup,
        whitened,
        subspace,
        data,
        noise,
        names,
        setup.diagnostics + tuple(diagnostics),
    )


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
