"""Take many windows of one recording down the path of a count, on several workers."""

import copy
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import mne
import numpy as np

from ..data import Prepared, Setup, read_window, reference, usable_channels, windows
from ..data.periods import Instance
from ..data.recording import Recording
from ..data.reference import Reference
from ..data.ringing import calm_spans
from ..diagnostics import Diagnostic, one_of_each
from ..dipoles.ladder import Constraints
from ..dipoles.whitening import HeadModel
from ..draws import FEWEST_TRIALS
from ..linalg import Array
from ..progress import progress, results_of
from ..results.table import dipole_rows
from ..time_courses import count_time_courses
from ..time_courses.methods import Request
from ..time_courses.paper import NoSpikesError
from .steps import Whitened, ladder_of, prepare

# Windows are read and sent to workers in batches of about this many values.
_BATCH_VALUES = 2**21
# Each batch of dipoles prepares a window anew, but smaller ones keep all workers busy.
_BATCHES_A_WORKER, _MOST_FITS = 3, 16
# `decompose` finds no noise short that has this many effective samples a dimension.
_ENOUGH = 1.25


class WindowCount(NamedTuple):
    """What a track keeps of one window. Only dipoles have the last two."""

    n_sources: int
    plausible: range
    diagnostics: tuple[Diagnostic, ...]
    positions: Array = np.zeros((0, 3))
    rows: list[dict[str, Any]] = []  # noqa: RUF012


_Count = Callable[[Any, np.random.Generator], WindowCount]
# How to count, and what to count by the time at which it starts.
_Batch = tuple[_Count, list[tuple[float, Any]]]


def count_windows(
    inst: Instance,
    setup: Setup,
    head: HeadModel | None,
    spans: list[slice],
    request: Request,
    constraints: Constraints,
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
        counter = partial(_DipoleCounter, inst, calm, head, request, constraints)
        batches = _of_dipoles(inst, setup, distinct, counter, effective_n_jobs(n_jobs))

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
        read = [(time, read_window(narrow, inst, calm)) for time, narrow in batch]
        yield partial(_count_sources, setup, request), read


def _of_dipoles(
    inst: Instance,
    setup: Setup,
    spans: list[slice],
    new_counter: Callable[[], _Count],
    n_workers: int,
) -> Iterator[_Batch]:
    size = min(-(-len(spans) // (_BATCHES_A_WORKER * n_workers)), _MOST_FITS)
    only = new_counter() if n_workers == 1 else None
    for batch in _in_batches(inst, setup, spans, 1 if only else size):
        yield only or new_counter(), batch


def _in_batches(
    inst: Instance, setup: Setup, spans: list[slice], size: int
) -> Iterator[list[tuple[float, Setup]]]:
    """Yield the start of each window, with the setup that a count of it would have."""
    for first in range(0, len(spans), size):
        batch = spans[first : first + size]
        chosen = [windows.selection_of(inst, setup.selection, span) for span in batch]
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
    spikes = count_time_courses(*prepare(setup, data, rng), request, rng)
    count = request.count_of(spikes)
    plausible = spikes.plausible or range(count, count + 1)
    return WindowCount(count, plausible, spikes.diagnostics)


class _DipoleCounter:
    """Count the dipoles of window after window, and keep what the next can use."""

    def __init__(
        self,
        inst: Instance,
        calm: list[slice] | None,
        head: HeadModel,
        request: Request,
        constraints: Constraints,
    ) -> None:
        self.inst, self.calm = inst, calm
        self.request, self.constraints = request, constraints
        # Threads must not share what a head model keeps.
        self.head = copy.copy(head)
        self._last: Whitened | None = None

    def __call__(self, setup: Setup, rng: np.random.Generator) -> WindowCount:
        window = self._prepare(setup, read_window(setup, self.inst, self.calm), rng)
        how = self.head, self.request, self.constraints, rng
        fit = ladder_of([window], self.inst, *how)[0]
        count = fit.choice.within(self.constraints.bounds)
        (rung,) = fit.rungs([count])
        return WindowCount(
            count,
            fit.choice.plausible,
            one_of_each(*fit.diagnostics, *rung.diagnostics),
            rung.positions,
            dipole_rows(rung, fit.times, is_rms=fit.is_rms),
        )

    def _prepare(
        self, setup: Setup, data: Recording, rng: np.random.Generator
    ) -> Whitened:
        """Do `prepare`, unless only the samples differ from the last window's.

        The eigenvalues cost most, and dipoles read only whether the noise was short.
        """
        if self._last and (moved := _with_samples(self._last.prepared, setup, data)):
            return self._last._replace(prepared=moved)
        if data.response and data.moments.means is None and setup.noise != "auto":
            # Here the quiet part's moments would serve only the test of eigenvalues.
            data = replace(data, before=None)
        self._last = prepare(setup, data, rng)
        return self._last


def _with_samples(known: Prepared, setup: Setup, data: Recording) -> Prepared | None:
    """Return ``known`` with another window's samples, if all else still holds."""
    noise, before = reference.candidates(setup.noise, data)[0], known.recording
    if (
        data.response is None
        or not isinstance(noise, Reference)
        or noise.kind != known.reference.kind
        or data.diagnostics != before.diagnostics
        or not _holds_throughout(known, data)
    ):
        return None
    keep = usable_channels(setup, data, noise)[0]
    if list(itertools.compress(setup.names, keep)) != known.names:
        return None
    moved = replace(known, setup=setup, recording=data.pick(keep))
    if noise.kind == "trials":
        own = replace(noise, moments=noise.moments.pick(keep))
        moved = replace(moved, reference=own)
    return moved


def _holds_throughout(known: Prepared, data: Recording) -> bool:
    """Say whether the rank and the noise's length were judged as for another window."""
    noise, n_channels = known.reference, len(known.names)
    if noise.kind == "trials":
        assert data.residuals is not None
        # With few samples, each window spans a subspace of its own.
        is_full = data.support.n_free * data.support.band_fraction > n_channels
        return is_full and len(data.residuals) >= FEWEST_TRIALS
    # Only an Evoked has its rank, its transients and any regularisation of its noise
    # judged on all its samples.
    if data.n_before is None:
        return False
    assert data.response is not None
    if noise.kind == "baseline":
        earlier = known.recording.response
        return bool(earlier and earlier.periods.quiet == data.response.periods.quiet)
    if noise.moments.segments:
        return True
    # A covariance is given the window's spectrum, which at worst is a single line.
    fewest = noise.moments.n_free / data.moments.n_samples
    n_dims = known.subspace.basis.shape[1]
    return fewest >= _ENOUGH * n_dims or noise.moments.n_free < n_dims
