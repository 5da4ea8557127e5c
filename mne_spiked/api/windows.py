"""Take many windows of one recording down the path of a count, on several workers."""

import copy
import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import mne
import numpy as np

from ..data import Prepared, Setup, read_window, reference, usable_channels, windows
from ..data.periods import Instance
from ..data.recording import Recording
from ..data.reference import Reference
from ..data.ringing import calm_spans
from ..diagnostics import Diagnostic, one_of_each, quiet
from ..dipoles.ladder import Constraints
from ..dipoles.whitening import HeadModel
from ..draws import FEWEST_TRIALS
from ..progress import progress, results_of
from ..results.table import confidence_limits, dipole_rows
from ..time_courses import count_time_courses
from ..time_courses.methods import Request
from .steps import Whitened, ladder_of, prepare

# Each batch is sent the data and prepares them anew, but small ones keep workers busy.
_BATCHES_A_WORKER, _LARGEST_BATCH = 3, 16
# `decompose` finds no noise short that has this many effective samples a dimension.
_ENOUGH = 1.25


class WindowCount(NamedTuple):
    """What a track keeps of one window. Only dipoles have rows."""

    n_sources: int
    plausible: range
    diagnostics: tuple[Diagnostic, ...]
    rows: list[dict[str, Any]]


#: Some samples, and the epoch that they are counted in if it is counted by itself.
Window = tuple[slice, int | None]


@dataclass
class WindowCounter:
    """Count window after window, and keep what the next one can use."""

    inst: Instance
    setup: Setup
    head: HeadModel | None
    request: Request
    constraints: Constraints
    rng: np.random.Generator
    calm: list[slice] | None = None
    _last: Whitened | None = None

    def count_all(
        self, planned: list[Window], n_jobs: int | None
    ) -> list[WindowCount | ValueError]:
        """Return each window's count, or why it has none."""
        from joblib import delayed, effective_n_jobs

        if isinstance(self.inst, mne.io.BaseRaw):
            reject = self.setup.selection.reject_by_annotation
            self.calm = calm_spans(self.inst, self.setup.names, reject)
        n_workers, size = effective_n_jobs(n_jobs), 1
        if n_workers > 1:
            size = -(-len(planned) // (_BATCHES_A_WORKER * n_workers))
            size = min(size, _LARGEST_BATCH)

        def task(first: int) -> Any:
            # Threads must not share what a counter and its head model keep.
            own = replace(self, head=copy.copy(self.head)) if n_workers > 1 else self
            return delayed(own._count_batch)(planned[first : first + size])

        found = []
        with progress(total=len(planned), unit="window") as bar:
            for counts in results_of(map(task, range(0, len(planned), size)), n_jobs):
                found += counts
                bar.update(len(counts))
        return found

    def _count_batch(self, batch: list[Window]) -> list[WindowCount | ValueError]:
        found: list[WindowCount | ValueError] = []
        for window in batch:
            try:
                found.append(self._count(*window))
            except ValueError as error:
                # Its frames would keep the window's data alive.
                found.append(error.with_traceback(None))
        return found

    def _count(self, span: slice, epoch: int | None) -> WindowCount:
        # Each window draws what it would have drawn if it had been counted alone.
        inst, setup, rng = self.inst, self.setup, copy.deepcopy(self.rng)
        if epoch is not None:
            with quiet():
                inst, self._last = inst[epoch].average("all"), None
            setup = replace(setup, kind="Evoked")
        selection = windows.selection_of(inst, setup.selection, span)
        setup = replace(setup, selection=selection)
        data = read_window(setup, inst, self.calm)
        if self.head is None:
            spikes = count_time_courses(*prepare(setup, data, rng), self.request, rng)
            count = self.request.count_of(spikes)
            plausible = spikes.plausible or range(count, count + 1)
            return WindowCount(count, plausible, spikes.diagnostics, [])
        how = self.head, self.request, self.constraints, rng
        fit = ladder_of([self._prepare(setup, data, rng)], inst, *how)[0]
        count = fit.choice.within(self.constraints.bounds)
        (rung,) = fit.rungs([count])
        rows = dipole_rows(rung, fit.times, is_rms=fit.is_rms)
        whitener, space = fit.filters, self.head.lead.positions
        for k, row in enumerate(rows):
            row |= confidence_limits(rung, k, whitener, space)
            row["gof"] = rung.gofs[0, np.searchsorted(fit.times, row["peak_time"])]
        found = one_of_each(*fit.diagnostics, *rung.diagnostics)
        return WindowCount(count, fit.choice.plausible, found, rows)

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
