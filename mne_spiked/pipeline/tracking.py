"""Take many windows of one recording down the path of a count, on several workers."""

import copy
import logging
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
from . import run
from .dipoles.run import count_dipoles
from .dipoles.whitening import HeadModel
from .dipoles.wishes import Wishes
from .methods import Request
from .prepare import Setup

# Windows are read and sent to workers in batches of about this many values.
_BATCH_VALUES = 2**21


class WindowCount(NamedTuple):
    """What a track keeps of one window. Only dipoles have ``positions``."""

    n_sources: int
    diagnostics: tuple[Diagnostic, ...]
    positions: Array | None = None


def count_windows(
    inst: Instance,
    setup: Setup,
    head: HeadModel | None,
    spans: list[slice],
    request: Request,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> list[WindowCount | None]:
    """Count each span of samples. None stands where a method has no answer."""
    from joblib import Parallel, delayed, effective_n_jobs
    from tqdm.auto import tqdm

    if head is None:
        read, size = _reader(inst, setup), _batch_size(inst, setup, spans[0])
        count = partial(_count_sources, setup, request)
    else:
        # Each copy of the head model whitens its grid anew, so a worker gets one.
        n_workers = effective_n_jobs(n_jobs)
        size = 1 if n_workers == 1 else -(-len(spans) // n_workers)
        read = partial(_narrowed, inst, setup)
        count = partial(_count_dipoles, inst, head, request)

    def batches() -> Iterator[dict[float, Any]]:
        for first in range(0, len(spans), size):
            batch = spans[first : first + size]
            yield {windows.time_of(inst, span.start): read(span) for span in batch}

    tasks = (delayed(_count_batch)(count, batch, rng) for batch in batches())
    found: list[WindowCount | None] = []
    shown = mne.utils.logger.getEffectiveLevel() <= logging.INFO
    with tqdm(
        total=len(spans), unit="window", delay=2, disable=not shown, leave=False
    ) as progress:
        for batch in Parallel(n_jobs, return_as="generator")(tasks):
            found += batch
            progress.update(len(batch))
    return found


def _narrowed(inst: Instance, setup: Setup, span: slice) -> Setup:
    return replace(setup, selection=windows.select(inst, setup.selection, span))


def _reader(inst: Instance, setup: Setup) -> Callable[[slice], Any]:
    if not isinstance(inst, mne.io.BaseRaw):
        return lambda span: run.read(_narrowed(inst, setup, span), inst)
    calm = calm_spans(inst, setup.names, setup.selection.reject_by_annotation)
    return lambda span: run.read(_narrowed(inst, setup, span), inst, calm)


def _batch_size(inst: Instance, setup: Setup, span: slice) -> int:
    n_trials = len(inst) if isinstance(inst, mne.BaseEpochs) else 1
    n_channels, n_samples = len(setup.names), n_trials * (span.stop - span.start)
    return max(_BATCH_VALUES // (n_channels * max(n_samples, n_channels)), 1)


def _count_batch(
    count: Callable[[Any, np.random.Generator], WindowCount],
    batch: dict[float, Any],
    rng: np.random.Generator,
) -> list[WindowCount | None]:
    found: list[WindowCount | None] = []
    for time, window in batch.items():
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
    return WindowCount(finding.outcome.n_sources, finding.diagnostics)


def _count_dipoles(
    inst: Instance,
    head: HeadModel,
    request: Request,
    setup: Setup,
    rng: np.random.Generator,
) -> WindowCount:
    result = count_dipoles(setup, head, [inst], request, Wishes(), rng)
    return WindowCount(int(result), result.diagnostics, result.positions)
