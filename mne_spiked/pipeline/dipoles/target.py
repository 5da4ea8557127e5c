"""What dipoles are fitted to: one response, or the components of longer data."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import mne
import numpy as np

from ...core.linalg import Array
from ...diagnostics import Diagnostic
from ...inputs.recording import Instance
from ...inputs.response import Response, stretches
from ...results.count import SourceCount
from .. import diagnose
from ..prepare import Problem


@dataclass(frozen=True)
class Target:
    """The fields of one condition.

    Attributes
    ----------
    problem : Problem
        The data and their noise.
    samples : array, shape (n_channels, n_columns)
        What is fitted.
    response : Response | None
        Where the samples came from, if they are a stretch of time.
    times : array, shape (n_times,)
        When the dipoles' moments are wanted.
    trials : callable
        It yields the data at those times, as (n_trials, n_channels, n_some_times).
    diagnostics : tuple of Diagnostic
        What holds for any dipoles that are fitted to these fields.
    variance : float
        The noise in a column, over that in a sample.
    is_noise : bool
        Whether a test has already found that the fields are noise.
    """

    problem: Problem
    samples: Array
    response: Response | None
    times: Array
    trials: Callable[[], Iterable[Array]]
    diagnostics: tuple[Diagnostic, ...]
    variance: float = 1.0
    is_noise: bool = False

    @property
    def nave(self) -> float:
        """The number of trials that were averaged."""
        return self.problem.recording.nave


def of_response(problem: Problem) -> Target:
    """Fit the samples of a window that was read as one response."""
    response = problem.recording.response
    assert response is not None
    found = (*problem.diagnostics, *diagnose.of_input(problem))
    data = response.data
    return Target(problem, data, response, response.times, lambda: [data[None]], found)


def of_components(
    problem: Problem, evidence: SourceCount, inst: Instance | mne.Covariance
) -> Target:
    """Fit the components that passed their test, or else the strongest."""
    samples = evidence.patterns * np.sqrt(evidence.eigenvalues[evidence.components])
    if not evidence.components.size:
        whitened = problem.whitened
        first = np.flatnonzero(whitened.eigenvalues > 0)[:1]
        samples = whitened.patterns(first) * np.sqrt(whitened.eigenvalues[first])
    # Noise turns a component aside by no more than its own largest eigenvalue.
    variance = max(evidence.threshold, 1e-12 * evidence.eigenvalues[0]) / evidence.rank
    trials: Callable[[], Iterable[Array]]
    if isinstance(inst, mne.Covariance):
        times, trials = np.zeros(1), partial(_as_trials, problem.whitened.data.cov)
    else:
        data = problem.recording
        selection = problem.setup.selection._replace(tmin=data.tmin, tmax=data.tmax)
        part = selection.locate(inst).window
        times, trials = inst.times[part], partial(stretches, inst, problem.names, part)
    target = Target(problem, samples, None, times, trials, evidence.diagnostics)
    return replace(target, variance=variance, is_noise=not evidence.components.size)


def _as_trials(cov: Array) -> list[Array]:
    """Return trials of one sample that have a covariance."""
    std = np.sqrt(np.diag(cov))
    values, vectors = np.linalg.eigh(cov / np.outer(std, std))
    return [(std[:, None] * vectors * np.sqrt(np.abs(values) * len(cov))).T[..., None]]
