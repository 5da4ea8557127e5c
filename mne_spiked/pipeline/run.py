"""The path that every count takes, from the call to the result.

1. `prepare.set_up` checks the call, chooses the channels and opens the noise.
2. `read` turns the data into moments. Tracking does so for each window.
3. `prepare.pose` whitens them.
4. `decide` runs the method, whose test `nulls.choose` picks, and diagnoses it.
5. `Finding.with_bursts` looks up when brief components were active.
6. `Finding.as_result` keeps what the user needs.

With a forward model, `set_up_dipoles` and `count_dipoles` wrap those steps, and
`dipoles.fit` follows the fourth.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np

from ..core.linalg import Array, eigh_descending
from ..diagnostics import Diagnostic
from ..inputs import channels, recording, response
from ..inputs.forward import ForwardLike, open_forward
from ..inputs.recording import Instance, Recording, Selection
from ..inputs.samples import FEWEST_SAMPLES
from ..results.count import SourceCount
from ..results.dipole_count import DipoleCount
from . import bursts, diagnose, dipoles
from .head import HeadModel
from .methods import METHODS, Outcome, Request
from .prepare import Problem, Setup, pose, set_up


@dataclass(frozen=True)
class Finding:
    """A method's outcome, with the problem and the request that led to it."""

    problem: Problem
    request: Request
    outcome: Outcome
    diagnostics: tuple[Diagnostic, ...]
    bursts: Array = field(default_factory=lambda: np.zeros((0, 4)))

    def with_bursts(self, inst: Instance | mne.Covariance) -> "Finding":
        """Add the times of the components that the default test found to be brief."""
        if self.outcome.whitened is None or self.outcome.test == "rank":
            return self
        times = bursts.locate(self.problem, self.outcome.whitened, inst)
        if not times.size:
            return self
        note = bursts.describe(times, self.outcome.components, inst)
        return replace(self, bursts=times, diagnostics=(*self.diagnostics, note))

    def as_result(self) -> SourceCount:
        """Return the count with its evidence, and without the data."""
        problem, request, outcome = self.problem, self.request, self.outcome
        whitened, noise = outcome.whitened or problem.whitened, problem.reference
        return SourceCount(
            outcome.n_sources,
            method=request.method,
            eigenvalues=whitened.eigenvalues,
            components=outcome.components,
            multiplicities=np.array(outcome.multiplicities, int),
            population_eigenvalues=np.array(outcome.population_eigenvalues, float),
            threshold=float(outcome.threshold),
            p_values=outcome.p_values,
            detection_limit=outcome.detection_limit,
            noise_level=outcome.noise_level,
            patterns=whitened.patterns(outcome.components),
            filters=whitened.filters[outcome.components],
            whitener=whitened.filters,
            bursts=self.bursts,
            n_samples=int(whitened.data.n_samples),
            n_effective_samples=whitened.model.data.n_effective,
            n_noise_samples=int(noise.moments.n_samples) if noise.measured else None,
            settings=problem.settings
            | {
                "alpha": request.alpha,
                "test": outcome.test,
                "method_params": request.parameters,
            },
            diagnostics=self.diagnostics,
            info=problem.info,
        )


def read(setup: Setup, inst: Instance | mne.Covariance) -> Recording:
    """Read the selected samples, on the setup's channels."""
    if isinstance(inst, mne.Covariance):
        return recording.from_covariance(inst, setup.info, setup.names)
    auto = setup.noise == "auto"
    return recording.read(
        inst, setup.names, setup.selection, want_baseline=auto, cut=setup.cut
    )


def count(
    setup: Setup, data: Recording, request: Request, rng: np.random.Generator
) -> Finding:
    """Whiten one stretch of data, and count its sources."""
    return decide(pose(setup, data, rng), request, rng)


def decide(problem: Problem, request: Request, rng: np.random.Generator) -> Finding:
    """Run one method on whitened data, and say where its assumptions fail."""
    run = METHODS[request.method].run
    outcome = run(problem, request.alpha, rng, **request.parameters)
    of_input = diagnose.of_problem(problem, outcome.whitened)
    found = (*problem.diagnostics, *of_input, *outcome.diagnostics)
    return Finding(problem, request, outcome, found)


def set_up_dipoles(
    inst: Instance | mne.Covariance,
    noise_cov: Any,
    selection: Selection,
    picks: Any,
    rank: Any,
    forward: ForwardLike,
    info: mne.Info | None = None,
) -> tuple[Setup, HeadModel]:
    """Do `set_up` on the channels that a head model has. Both serve many windows."""
    full_info = recording.describe(inst, selection, info)[1]
    names = channels.pick_channels(full_info, picks)
    lead = open_forward(forward, full_info, names)
    setup = set_up(inst, noise_cov, selection, lead.names, rank, info)
    found = (*lead.diagnostics, *setup.diagnostics)
    return replace(setup, diagnostics=found), HeadModel(lead)


def count_dipoles(
    setup: Setup,
    head: HeadModel,
    inst: Instance | mne.Covariance,
    request: Request,
    rng: np.random.Generator,
) -> DipoleCount:
    """Count the dipoles in the setup's window, and keep the eigenvalues' evidence."""
    if request.method != "spe":
        raise ValueError(
            f"Dipoles have a test of their own, so method={request.method!r} does not "
            "go with forward. Leave one of them out."
        )
    finding = _of_brief_window(setup, inst, request, rng) or count(
        setup, read(setup, inst), request, rng
    )
    evidence = finding.with_bursts(inst).as_result()
    return dipoles.fit(evidence, finding.problem, head, inst, rng)


def _of_brief_window(
    setup: Setup,
    inst: Instance | mne.Covariance,
    request: Request,
    rng: np.random.Generator,
) -> Finding | None:
    """Whiten a response that has too few samples for the eigenvalues to be tested."""
    if not response.is_average(inst, setup.selection):
        return None
    part = response.window(inst, setup.selection.tmin, setup.selection.tmax)
    if part.stop - part.start >= FEWEST_SAMPLES:
        return None
    around = response.surroundings(inst, setup.names, setup.noise == "auto")
    tmin, tmax = map(float, inst.times[part][[0, -1]])
    problem = pose(setup, replace(around, tmin=tmin, tmax=tmax), rng)
    moments = response.moments_of(response.read(inst, problem.names, part).data)
    filters = problem.whitened.filters
    values, vectors = eigh_descending(filters @ moments.cov @ filters.T)
    whitened = replace(
        problem.whitened,
        eigenvalues=np.maximum(values, 0),
        filters=vectors.T @ filters,
        data=moments,
    )
    untested = Outcome(0, np.arange(0), np.inf, [], [], whitened=whitened)
    found = (*problem.diagnostics, *diagnose.of_problem(problem))
    return Finding(problem, request, untested, found)
