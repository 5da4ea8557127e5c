"""The one path from a call to its result, which hands the data to the two counts.

1. `open_call` checks the call, and opens the noise and any head model.
2. `read_window` reads the samples, and `prepare` whitens them.
3. `time_courses_of` or `ladder_of` decides.
4. `source_count` or `dipole_count` keeps what the user needs.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np

from ..data import Prepared, Setup, match_noise, read_window, reference, set_up
from ..data.channels import pick_channels
from ..data.periods import Instance, Selection
from ..data.recording import Recording, kind_and_info
from ..dipoles import LadderFit
from ..dipoles.doubts import LEVEL_SAMPLES
from ..dipoles.ladder import Constraints
from ..dipoles.target import Target, component_target, response_targets
from ..dipoles.whitening import HeadModel
from ..head import ForwardLike, open_forward
from ..io.mri import Trans
from ..results.count import SourceCount
from ..results.dipole_count import DipoleCount, on_rung
from ..time_courses import count_time_courses
from ..time_courses.bursts import with_bursts
from ..time_courses.methods import Request
from ..time_courses.spikes import Spikes, untested
from ..time_courses.transients import without_transients
from ..time_courses.whitening import Decomposition, ShortNoiseError, whiten

Data: TypeAlias = Instance | mne.Covariance


class Whitened(NamedTuple):
    """A window and its noise. Data that have atoms are whitened by their own test."""

    prepared: Prepared
    eigenvalues: Decomposition | None


def open_call(
    inst: Data,
    noise_cov: Any,
    selection: Selection,
    picks: Any,
    rank: Any,
    request: Request,
    forward: "ForwardLike | None" = None,
    info: mne.Info | None = None,
    trans: Trans = None,
) -> tuple[Setup, HeadModel | None]:
    """Do `set_up`, on the channels that a head model has. Both serve many windows."""
    if forward is None and isinstance(noise_cov, mne.Forward | mne.bem.ConductorModel):
        raise TypeError("The second argument is the noise. Give a head as forward=.")
    if forward is None:
        if trans is not None:
            raise ValueError("trans places a BEM in the head. Give the BEM as forward.")
        on_atoms = request.on_atoms
        setup = set_up(inst, noise_cov, selection, picks, rank, info, on_atoms=on_atoms)
        return setup, None
    if request.method != "spe":
        raise ValueError(
            f"Dipoles have a test of their own, so method={request.method!r} does not "
            "go with forward. Leave one of them out."
        )
    full_info = kind_and_info(inst, selection, info)[1]
    lead = open_forward(forward, full_info, pick_channels(full_info, picks), trans)
    setup = set_up(inst, noise_cov, selection, lead.names, rank, info)
    found = (*lead.diagnostics, *setup.diagnostics)
    return replace(setup, diagnostics=found), HeadModel(lead)


def prepare(setup: Setup, data: Recording, rng: np.random.Generator) -> Whitened:
    """Whiten a window by the best noise that is long enough for that."""

    def by(noise: reference.Source) -> Whitened:
        prepared = without_transients(match_noise(setup, data, noise, rng))
        has_atoms = data.moments.atoms is not None
        return Whitened(prepared, None if has_atoms else whiten(prepared))

    *better, last = reference.candidates(setup.noise, data)
    for noise in better:
        with suppress(ShortNoiseError):
            return by(noise)
    return by(last)


def time_courses_of(
    window: Whitened, inst: Data, request: Request, rng: np.random.Generator
) -> Spikes:
    """Test the window's eigenvalues or, if it is too brief for that, only list them."""
    prepared, eigenvalues = window
    if prepared.recording.has_covariance:
        return with_bursts(count_time_courses(*window, request, rng), prepared, inst)
    assert prepared.recording.response is not None
    assert eigenvalues is not None
    return untested(prepared.recording.response.data, eigenvalues.filters)


def ladder_of(
    windows: Sequence[Whitened],
    inst: Data,
    head: HeadModel,
    request: Request,
    constraints: Constraints,
    rng: np.random.Generator,
) -> tuple[LadderFit, Spikes | None]:
    """Fit dipoles to the conditions' responses, or to the components of longer data.

    The count of time courses comes with the fit, if it was needed for it.
    """
    spikes = None
    if windows[0].prepared.recording.response is None:
        spikes = time_courses_of(windows[0], inst, request, rng)
        targets = [_components(windows[0], spikes, inst)]
    else:
        targets = response_targets(
            [(prepared, bool(own and own.reduced)) for prepared, own in windows]
        )
    return LadderFit(targets, head, request.alpha, constraints, rng), spikes


def _components(window: Whitened, spikes: Spikes, inst: Data) -> Target:
    """Return the components that passed their test, or else the strongest."""
    whitened, chosen = spikes.whitened, spikes.components
    # Noise turns a component aside by no more than its own largest eigenvalue.
    largest = max(spikes.detection.threshold, 1e-12 * whitened.eigenvalues[0])
    variance = largest / len(whitened.eigenvalues)
    if is_noise := not chosen.size:
        whitened = window.eigenvalues or whiten(window.prepared)
        chosen = np.flatnonzero(whitened.eigenvalues > 0)[:1]
    fields = whitened.patterns(chosen) * np.sqrt(whitened.eigenvalues[chosen])
    target = component_target(window.prepared, inst, fields, spikes.diagnostics)
    return replace(target, variance=variance, is_noise=is_noise)


def source_count(prepared: Prepared, spikes: Spikes, request: Request) -> SourceCount:
    """Return the count with its evidence, and without the data."""
    whitened, found, counted = spikes.whitened, spikes.detection, spikes.components
    noise, (multiplicities, levels) = prepared.reference, spikes.levels
    is_tested = spikes.test is not None
    settings = prepared.settings | {"alpha": request.alpha}
    return SourceCount(
        request.count_of(spikes),
        method=request.method,
        eigenvalues=whitened.eigenvalues,
        components=counted,
        tested_eigenvalues=spikes.tested,
        _plausible=spikes.plausible,
        multiplicities=np.array(multiplicities, int),
        population_eigenvalues=np.array(levels, float),
        threshold=float(found.threshold),
        p_values=found.p_values if is_tested else None,
        detection_limit=found.limit if is_tested else None,
        noise_level=found.level if is_tested else None,
        patterns=whitened.patterns(counted),
        filters=whitened.filters[counted],
        whitener=whitened.filters,
        bursts=spikes.bursts,
        n_samples=int(whitened.data.n_samples),
        n_effective_samples=float(whitened.model.data.n_effective),
        n_noise_samples=int(noise.moments.n_samples) if noise.measured else None,
        settings=settings | {"test": spikes.test, "method_params": request.parameters},
        diagnostics=spikes.diagnostics,
        info=prepared.info,
    )


def dipole_count(
    setup: Setup,
    head: HeadModel,
    conditions: Sequence[Data],
    request: Request,
    constraints: Constraints,
    rng: np.random.Generator,
    names: Sequence[str] = (),
) -> DipoleCount:
    """Count the dipoles that some conditions share, which may have ``names``."""
    # Each condition has its own projectors and reference.
    windows: list[Whitened] = []
    for inst in conditions:
        own = replace(setup, info=inst.info) if windows else setup
        windows.append(prepare(own, read_window(own, inst), rng))
    fit, spikes = ladder_of(windows, conditions[0], head, request, constraints, rng)
    spikes = spikes or time_courses_of(windows[0], conditions[0], request, rng)
    inherited = vars(source_count(windows[0].prepared, spikes, request))
    fields = inherited | {"conditions": tuple(names)}
    ladder, response = fit.ladder(), windows[0].prepared.recording.response
    if response and not response.quiet.size and len(response.times) >= LEVEL_SAMPLES:
        # Without a quiet part, only the eigenvalues show the noise's level.
        level = [found for found in spikes.diagnostics if found.code == "noise_level"]
        ladder = ladder._replace(diagnostics=(*ladder.diagnostics, *level))
    return on_rung(fields, ladder, constraints.bounds)
