"""The path that every count takes, from the call to the result.

1. `prepare.set_up` checks the call, chooses the channels and opens the noise.
2. `read` turns the data into moments. Tracking does so for each window.
3. `prepare.pose` whitens them.
4. `decide` runs the method, whose test `nulls.choose` picks, and diagnoses it.
5. `Finding.with_bursts` looks up when brief components were active.
6. `Finding.as_result` keeps what the user needs.

With a forward model, `dipoles.run` takes the same first three steps.
"""

from dataclasses import dataclass, field, replace

import mne
import numpy as np

from ..core.linalg import Array
from ..diagnostics import Diagnostic
from ..inputs import recording
from ..inputs.recording import Instance, Recording
from ..results.count import SourceCount
from . import bursts, diagnose
from .methods import METHODS, Outcome, Request
from .prepare import Problem, Setup, pose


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
            tested_eigenvalues=outcome.tested,
            _plausible=outcome.plausible,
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


def read(
    setup: Setup, inst: Instance | mne.Covariance, calm: list[slice] | None = None
) -> Recording:
    """Read the selected samples. ``calm`` has a Raw's calm spans, if they are known."""
    if isinstance(inst, mne.Covariance):
        return recording.from_covariance(inst, setup.info, setup.names)
    auto = setup.noise == "auto"
    return recording.read(
        inst,
        setup.names,
        setup.selection,
        want_baseline=auto,
        frames=setup.frames,
        calm=calm,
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
    found = (
        *problem.diagnostics,
        *diagnose.of_missing_noise(problem),
        *diagnose.of_input(problem),
        *diagnose.of_eigenvalues(problem, outcome.whitened),
        *outcome.diagnostics,
    )
    return Finding(problem, request, outcome, found)
