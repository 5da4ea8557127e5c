"""Count the sources of a Raw window by window."""

import bisect
import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from typing import Any

import mne
import numpy as np

from ..arguments import Seed, Verbose, as_generator
from ..core.counting.paper import NoSpikesError
from ..diagnostics import Diagnostic, announce, log_level
from ..inputs import recording, samples
from ..inputs.reference import NoiseCov
from ..inputs.transients import calm_spans
from ..pipeline import run
from ..pipeline.methods import Request
from ..pipeline.prepare import Setup, set_up
from ..results.track import SourceTrack

# Windows are read and sent to workers in batches of about this many values.
_BATCH_VALUES = 2**21


def track_n_sources(
    raw: mne.io.BaseRaw,
    noise_cov: NoiseCov = "auto",
    *,
    duration: float = 2.0,
    step: float = 0.6,
    n_windows: int | None = None,
    method: str = "spe",
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    rank: int | str | dict[str, int] | None = None,
    alpha: float = 0.05,
    reject_by_annotation: bool = True,
    method_params: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
) -> SourceTrack:
    """Count the sources in moving windows, or in equal parts, of a Raw.

    The recording is streamed and need not be loaded. Importing ``mne_spiked`` also
    makes this a method of Raw.

    Parameters
    ----------
    raw : Raw
        The data.
    noise_cov : Covariance | Raw | Epochs | str | None
        As in `estimate_n_sources`. An estimator is applied to each window by itself.
    duration, step : float
        The windows' length and spacing, in seconds.
    n_windows : int | None
        If given, split the recording into this many equal parts instead.
    method, picks, tmin, tmax, rank, alpha
        As in `estimate_n_sources`.
    reject_by_annotation : bool
        Skip windows that touch a bad segment. Those across a join are always skipped.
    method_params : dict | None
        As in `estimate_n_sources`.
    n_jobs : int | None
        The number of joblib workers; -1 uses all cores. The counts do not depend
        on it.
    rng, verbose
        As in `estimate_n_sources`.

    Returns
    -------
    SourceTrack
        The counts over time.

    See Also
    --------
    estimate_n_sources : Count one window, with the evidence.

    References
    ----------
    Yao, Zhang, Bai and Eddy, Estimating the Number of Sources in
    Magnetoencephalography Using Spiked Population Eigenvalues, arXiv:1707.04225.

    Examples
    --------
    >>> import mne_spiked
    >>> sim = mne_spiked.simulation.simulate_helmet(3, duration=4)
    >>> track = sim.raw.track_n_sources(sim.noise_cov, n_windows=2, alpha=0.01)
    >>> track.n_sources.tolist()
    [3, 3]
    """
    from joblib import Parallel, delayed
    from tqdm.auto import tqdm

    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(
            f"track_n_sources needs an MNE Raw, not {type(raw).__name__}. Read a file "
            "with mne.io.read_raw(), or wrap an array in mne.io.RawArray."
        )
    request = Request.checked(method, method_params, alpha)
    seed, sfreq = int(as_generator(rng).integers(2**63)), raw.info["sfreq"]
    extent = samples.window(0.0, raw.n_times, sfreq, tmin, tmax)
    planned = _windows(extent, sfreq, duration, step, n_windows)
    spans = samples.good_spans(raw, extent, reject_by_annotation)
    windows = _inside(planned, spans)

    with log_level(verbose):
        selection = recording.Selection(tmin, tmax, False, reject_by_annotation)
        setup = set_up(raw, noise_cov, selection, picks, rank)
        count = delayed(_count_batch)
        tasks = (
            count(setup, batch, request, seed)
            for batch in _batches(raw, setup.names, windows)
        )
        found: list[tuple[int | None, tuple[Diagnostic, ...]]] = []
        shown = mne.utils.logger.getEffectiveLevel() <= logging.INFO
        with tqdm(
            total=len(windows), unit="window", delay=2, disable=not shown, leave=False
        ) as progress:
            for batch in Parallel(n_jobs, return_as="generator")(tasks):
                found += batch
                progress.update(len(batch))
        counted = [k for k, (n, _) in enumerate(found) if n is not None]
        if not counted:
            raise NoSpikesError
        diagnostics = tuple(found[k][1] for k in counted)
        announce(_summarised(diagnostics))

    marks = raw.annotations
    return SourceTrack(
        starts=np.array([windows[k].start for k in counted]) / sfreq,
        stops=np.array([windows[k].stop for k in counted]) / sfreq,
        n_sources=np.array([found[k][0] for k in counted]),
        diagnostics=diagnostics,
        n_skipped=len(planned) - len(counted),
        method=method,
        annotations=mne.Annotations(
            marks.onset - raw.first_time, marks.duration, marks.description
        ),
    )


def _windows(
    extent: slice, sfreq: float, duration: Any, step: Any, n_windows: Any
) -> list[slice]:
    n_times, fewest = extent.stop - extent.start, samples.FEWEST_SAMPLES
    if n_windows is not None:
        if not (
            isinstance(n_windows, Integral) and 0 < int(n_windows) <= n_times / fewest
        ):
            raise ValueError(
                f"n_windows must be an integer from 1 to {n_times // fewest} for these "
                f"data, not {n_windows!r}."
            )
        size = n_times // int(n_windows)
        starts = np.arange(int(n_windows)) * size
    else:
        length, hop = (
            float(seconds) * sfreq if isinstance(seconds, Real) else np.nan
            for seconds in (duration, step)
        )
        if not fewest <= length <= n_times:
            raise ValueError(
                f"duration must lie between {fewest / sfreq:g} s and the data's "
                f"length, {n_times / sfreq:g} s, not {duration!r}."
            )
        if not 1 <= hop < np.inf:
            raise ValueError(f"step must be at least {1 / sfreq:g} s, not {step!r}.")
        size = round(length)
        starts = np.round(np.arange(0, n_times - size + 0.5, hop)).astype(int)
    return [slice(start, start + size) for start in (extent.start + starts).tolist()]


def _inside(windows: list[slice], spans: list[slice]) -> list[slice]:
    firsts = [span.start for span in spans]
    kept = [
        window
        for window in windows
        if (k := bisect.bisect_right(firsts, window.start))
        and window.stop <= spans[k - 1].stop
    ]
    if not kept:
        raise ValueError(
            "Every window touches a bad segment or a join. Use shorter windows, or "
            "reject_by_annotation=False."
        )
    return kept


def _batches(
    raw: mne.io.BaseRaw, names: list[str], windows: list[slice]
) -> Iterator[list[recording.Recording]]:
    size = max(_BATCH_VALUES // (len(names) * (windows[0].stop - windows[0].start)), 1)
    calm = calm_spans(raw, names)
    for first in range(0, len(windows), size):
        batch = windows[first : first + size]
        yield [recording.from_spans(raw, names, [window], calm) for window in batch]


def _count_batch(
    setup: Setup,
    batch: list[recording.Recording],
    request: Request,
    seed: int,
) -> list[tuple[int | None, tuple[Diagnostic, ...]]]:
    found: list[tuple[int | None, tuple[Diagnostic, ...]]] = []
    for data in batch:
        try:
            finding = run.count(setup, data, request, np.random.default_rng(seed))
        except NoSpikesError:
            found.append((None, ()))
        except ValueError as error:
            raise ValueError(f"In the window at {data.tmin:g} s: {error}") from None
        else:
            found.append((finding.outcome.n_sources, finding.diagnostics))
    return found


def _summarised(windows: tuple[tuple[Diagnostic, ...], ...]) -> list[Diagnostic]:
    """Report each kind of diagnostic once, with how often it came up."""
    times = Counter(found.code for window in windows for found in window)
    first = {found.code: found for window in windows[::-1] for found in window}
    return [
        Diagnostic(f"In {n} of {len(windows)} windows: {first[code]}", code)
        for code, n in times.items()
    ]
