"""The path that a count of dipoles takes, from the call to the result.

1. `set_up_dipoles` opens the head model, and `prepare.set_up` takes its channels.
2. `run.read` and `prepare.pose` read the data once, as for any count.
3. `target` picks the fields to fit, and `count.fit_ladder` fits them.
4. The count of time courses, from the same reading, fills the inherited attributes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from ...core.linalg import eigh_descending
from ...inputs import channels, recording
from ...inputs.forward import ForwardLike, open_forward
from ...inputs.recording import Instance, Selection
from ...results.count import SourceCount
from ...results.dipole_count import DipoleCount, on_rung
from .. import run
from ..methods import Request
from ..prepare import Problem, Setup, pose, set_up
from .count import fit_ladder
from .target import of_components, of_response
from .whitening import HeadModel
from .wishes import Wishes


def set_up_dipoles(
    inst: Instance | mne.Covariance,
    noise_cov: Any,
    selection: Selection,
    picks: Any,
    rank: Any,
    forward: ForwardLike,
    request: Request,
    info: mne.Info | None = None,
) -> tuple[Setup, HeadModel]:
    """Do `set_up` on the channels that a head model has. Both serve many windows."""
    if request.method != "spe":
        raise ValueError(
            f"Dipoles have a test of their own, so method={request.method!r} does not "
            "go with forward. Leave one of them out."
        )
    full_info = recording.describe(inst, selection, info)[1]
    names = channels.pick_channels(full_info, picks)
    lead = open_forward(forward, full_info, names)
    setup = set_up(inst, noise_cov, selection, lead.names, rank, info)
    found = (*lead.diagnostics, *setup.diagnostics)
    return replace(setup, diagnostics=found), HeadModel(lead)


def count_dipoles(
    setup: Setup,
    head: HeadModel,
    conditions: Sequence[Instance | mne.Covariance],
    request: Request,
    wishes: Wishes,
    rng: np.random.Generator,
    names: Sequence[str] = (),
) -> DipoleCount:
    """Count the dipoles that some conditions share, which may have ``names``."""
    problems = [pose(setup, run.read(setup, inst), rng) for inst in conditions]
    _check_alike(problems)
    first = problems[0]
    if first.recording.response is None:
        evidence = count_time_courses(first, conditions[0], request, rng)
        targets = [of_components(first, evidence, conditions[0])]
    else:
        targets = list(map(of_response, problems))
    ladder = fit_ladder(targets, head, request.alpha, wishes, rng)
    if first.recording.response is not None:
        evidence = count_time_courses(first, conditions[0], request, rng)
    fields = vars(evidence) | {"conditions": tuple(names)}
    return on_rung(fields, ladder, wishes.bounds)


def count_time_courses(
    problem: Problem,
    inst: Instance | mne.Covariance,
    request: Request,
    rng: np.random.Generator,
) -> SourceCount:
    """Test the window's eigenvalues or, if it is too brief for that, only list them."""
    if problem.recording.has_covariance:
        return run.decide(problem, request, rng).with_bursts(inst).as_result()
    samples, filters = of_response(problem).samples, problem.whitened.filters
    whitened, n_times = filters @ samples, samples.shape[1]
    values, vectors = eigh_descending(whitened @ whitened.T / n_times)
    noise, none = problem.reference, np.arange(0)
    return SourceCount(
        0,
        method=request.method,
        eigenvalues=np.maximum(values, 0),
        components=none,
        multiplicities=none,
        population_eigenvalues=np.zeros(0),
        threshold=np.inf,
        p_values=None,
        detection_limit=None,
        noise_level=None,
        patterns=np.zeros((len(samples), 0)),
        filters=filters[none],
        whitener=vectors.T @ filters,
        bursts=np.zeros((0, 4)),
        n_samples=n_times,
        n_effective_samples=float(n_times),
        n_noise_samples=int(noise.moments.n_samples) if noise.measured else None,
        settings=problem.settings
        | {"alpha": request.alpha, "test": None, "method_params": request.parameters},
        diagnostics=(),
        info=problem.info,
    )


def _check_alike(problems: Sequence[Problem]) -> None:
    """Refuse conditions whose samples show that they were prepared differently."""
    first = problems[0]
    for k, other in enumerate(problems[1:], 1):
        if other.names != first.names:
            raise ValueError(
                f"Conditions 0 and {k} are flat on different channels. Mark those "
                "channels as bad."
            )
        ranks = [problem.subspace.basis.shape[1] for problem in (first, other)]
        if ranks[0] != ranks[1]:
            raise ValueError(
                f"Conditions 0 and {k} have ranks {ranks[0]} and {ranks[1]}. Clean "
                "them with the same projectors, ICA and interpolation."
            )
        ours, theirs = (of_response(problem).times for problem in (first, other))
        slack = 0.5 / first.setup.info["sfreq"]
        if len(ours) != len(theirs) or np.abs(ours - theirs).max() > slack:
            raise ValueError(
                f"The windows of conditions 0 and {k} differ. Give a tmin and a tmax "
                "that lie within all the conditions."
            )
