"""Take many windows of one recording down the path of a count, on several workers."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import mne
import numpy as np

from ..core.counting.paper import NoSpikesError
from ..core.linalg import Array
from ..diagnostics import Diagnostic
from ..inputs import windows
from ..inputs.recording import Instance, Recording
from ..inputs.transients import calm_spans
from ..progress import progress
from ..results.dipole_count import on_rung
from ..results.table import dipole_rows
from . import run
from .dipoles.count import fit_ladder
from .dipoles.run import count_time_courses
from .dipoles.target import of_components, of_response
from .dipoles.whitening import HeadModel
from .dipoles.wishes import Wishes
from .methods import Request
from .parallel import results_of
from .prepare import Setup
from .reuse import Poser

# Windows are read and sent to workers in batches of about this many values.
_BATCH_VALUES = 2**21
# Each batch of dipoles poses a window anew, but smaller ones keep all workers busy.
_BATCHES_A_WORKER, _MOST_FITS = 3, 16


class Model(NamedTuple):
    """What a track keeps of a window's `DipoleCount`, with its `dipole_rows`."""

    positions: Array
    rows: list[dict[str, Any]]
    outline: Array


class WindowCount(NamedTuple):
    """What a track keeps of one window. Only dipoles have a ``model``."""

    n_sources: int
    plausible: range
    diagnostics: tuple[Diagnostic, ...]
    model: Model | None = None


_Count = Callable[[Any, np.random.Generator], WindowCount]
# How to count, and what to count by the time at which it starts.
_Batch = tuple[_Count, list[tuple[float, Any]]]


def count_windows(
    inst: Instance,
    setup: Setup,
    head: HeadModel | None,
    spans: list[slice],
    request: Request,
    wishes: Wishes,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> list[WindowCount | None]:
    """Count each span of samples. None stands where a method has no answer."""
    from joblib import delayed, effective_n_jobs

    # Events of different kinds can share a window.
    distinct, calm = list({span.start: span for span in spans}.values()), None
    if isinstance(inst, mne.io.BaseRaw):
        calm = calm_spans(inst, setup.names, setup.selection.reject_by_annotation)
    if head is None:
        batches = _of_sources(inst, setup, distinct, calm, request)
    else:
        fitter = partial(_Fitter, inst, calm, head, request, wishes)
        batches = _of_dipoles(inst, setup, distinct, fitter, effective_n_jobs(n_jobs))

    tasks = (delayed(_count_batch)(*batch, rng) for batch in batches)
    found: list[WindowCount | None] = []
    with progress(total=len(distinct), unit="window") as bar:
        for counts in results_of(tasks, n_jobs):
            found += counts
            bar.update(len(counts))
    at = {span.start: count for span, count in zip(distinct, found, strict=True)}
    return [at[span.start] for span in spans]


def _of_sources(
    inst: Instance,
    setup: Setup,
    spans: list[slice],
    calm: list[slice] | None,
    request: Request,
) -> Iterator[_Batch]:
    n_trials = len(inst) if isinstance(inst, mne.BaseEpochs) else 1
    n_channels, n_samples = (
        len(setup.names),
        n_trials * (spans[0].stop - spans[0].start),
    )
    size = max(_BATCH_VALUES // (n_channels * max(n_samples, n_channels)), 1)
    for batch in _in_batches(inst, setup, spans, size):
        read = [(time, run.read(narrow, inst, calm)) for time, narrow in batch]
        yield partial(_count_sources, setup, request), read


def _of_dipoles(
    inst: Instance,
    setup: Setup,
    spans: list[slice],
    new_fitter: Callable[[], _Count],
    n_workers: int,
) -> Iterator[_Batch]:
    size = min(-(-len(spans) // (_BATCHES_A_WORKER * n_workers)), _MOST_FITS)
    only = new_fitter() if n_workers == 1 else None
    for batch in _in_batches(inst, setup, spans, 1 if only else size):
        yield only or new_fitter(), batch


def _in_batches(
    inst: Instance, setup: Setup, spans: list[slice], size: int
) -> Iterator[list[tuple[float, Setup]]]:
    """Yield the start of each window, with the setup that a count of it would have."""
    for first in range(0, len(spans), size):
        batch = spans[first : first + size]
        chosen = [windows.select(inst, setup.selection, span) for span in batch]
        yield [(own.tmin or 0.0, replace(setup, selection=own)) for own in chosen]


def _count_batch(
    count: _Count, batch: list[tuple[float, Any]], rng: np.random.Generator
) -> list[WindowCount | None]:
    found: list[WindowCount | None] = []
    for time, window in batch:
        try:
            # Each window draws what it would have drawn if it had been counted alone.
            found.append(count(window, copy.deepcopy(rng)))
        except NoSpikesError:
            found.append(None)
        except ValueError as error:
            raise ValueError(f"In the window at {time:g} s: {error}") from None
    return found


def _count_sources(
    setup: Setup, request: Request, data: Recording, rng: np.random.Generator
) -> WindowCount:
    finding = run.count(setup, data, request, rng)
    count, plausible = finding.outcome.n_sources, finding.outcome.plausible
    return WindowCount(count, plausible or range(count, count + 1), finding.diagnostics)


class _Fitter:
    """Count the dipoles of window after window, and keep what the next can use."""

    def __init__(
        self,
        inst: Instance,
        calm: list[slice] | None,
        head: HeadModel,
        request: Request,
        wishes: Wishes,
    ) -> None:
        self.inst, self.calm, self.request, self.wishes = inst, calm, request, wishes
        # Threads must not share what a head model keeps.
        self.head, self.pose = copy.copy(head), Poser()

    def __call__(self, setup: Setup, rng: np.random.Generator) -> WindowCount:
        inst, request, wishes = self.inst, self.request, self.wishes
        problem = self.pose(setup, run.read(setup, inst, self.calm), rng)
        if problem.recording.response is None:
            evidence = count_time_courses(problem, inst, request, rng)
            fields = of_components(problem, evidence, inst)
        else:
            fields = of_response(problem)
        ladder = fit_ladder([fields], self.head, request.alpha, wishes, rng)
        # This count lacks the attributes of the eigenvalues, which a track never reads.
        result = on_rung({"settings": problem.settings}, ladder, wishes.bounds)
        rows = dipole_rows(result)
        model = Model(result.positions, rows, result.outline)
        return WindowCount(int(result), result.plausible, result.diagnostics, model)
