"""Count the sources of a recording window by window, or event by event."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from ..data import band, windows
from ..data.periods import Instance, Selection, check_instance
from ..data.reference import NoiseCov
from ..data.windows import checked_events, noise_between, place_events
from ..diagnostics import Diagnostic, Verbose, announce, log_level
from ..dipoles.ladder import Constraints
from ..dipoles.rungs import outline
from ..draws import Seed, as_generator
from ..head import ForwardLike
from ..linalg import Array
from ..results.track import Fits, SourceTrack
from ..time_courses.methods import Request
from ..time_courses.paper import NoSpikesError
from .steps import open_call
from .windows import count_windows


def track_n_sources(
    inst: Instance | None = None,
    noise_cov: NoiseCov = "auto",
    *,
    forward: "ForwardLike | None" = None,
    n_dipoles: int | tuple[int, int] | None = None,
    events: Array | None = None,
    duration: float | None = None,
    step: float | None = None,
    n_windows: int | None = None,
    method: str = "spe",
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    rank: int | str | dict[str, int] | None = None,
    alpha: float = 0.05,
    average: bool = True,
    reject_by_annotation: bool = True,
    method_params: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
    raw: mne.io.BaseRaw | None = None,
) -> SourceTrack:
    """Count the sources in moving windows, in equal parts, or at single events.

    Each window gets the count that `estimate_n_sources` would give it. For a
    response, `SourceTrack.plot` then shows which window is worth fitting. Importing
    ``mne_spiked`` also makes this a method of Raw, Epochs and Evoked.

    Parameters
    ----------
    inst : Raw | Epochs | Evoked
        The data. A Raw is streamed, and need not be loaded.
    noise_cov : Covariance | Raw | Epochs | str | None
        As in `estimate_n_sources`. An estimator is applied to each window by itself.
        Where ``"auto"`` takes the :term:`quiet part` as the noise, only the
        windows after it are counted. With ``events``, ``"auto"`` takes the recording
        away from the events as the noise; see :doc:`/events`.
    forward : Forward | path-like | "sphere" | None
        A head model, to count the dipoles of each window and keep their positions.
        It is set up once for all the windows.
    n_dipoles : int | tuple of int | None
        With ``forward``, the number of dipoles in every window, or the fewest and the
        most. The track says that you chose it, and ``track.plausible`` still has
        the numbers that the data allow.
    events : array of int, shape (n_events, 3) | None
        For a Raw, count one window centred on each of MNE's events, whose samples
        include ``raw.first_samp``. They are taken in the order of time. An event is
        skipped, with a warning, if its window leaves the data or touches a bad segment
        or a join, or if it repeats the sample and the id of another.
    duration, step : float | None
        The windows' length and spacing, in seconds. By default they are 2 and 0.6 for
        a Raw. For Epochs and an Evoked they are 0.05 and 0.01, but at least 8 samples
        and 1. ``events`` have that duration too, and no step; their windows are
        rounded to an odd number of samples.
    n_windows : int | None
        If given, split the recording into this many equal parts instead.
    method, picks, tmin, tmax, fmin, fmax, rank
        As in `estimate_n_sources`. With ``events``, ``tmin`` and ``tmax`` choose
        among them.
    alpha : float
        The chance of a false source in each single window; see the Notes.
    average : bool
        As in `estimate_n_sources`.
    reject_by_annotation : bool
        For Raw: skip windows that touch a bad segment. Those across a join are always
        skipped.
    method_params : dict | None
        As in `estimate_n_sources`.
    n_jobs : int | None
        The number of joblib workers; -1 uses all cores. The counts do not depend
        on it.
    rng, verbose
        As in `estimate_n_sources`.
    raw : Raw | None
        Another name for ``inst``, which earlier programs use.

    Returns
    -------
    SourceTrack
        The counts over time.

    See Also
    --------
    estimate_n_sources : Count one window, with the evidence.

    Notes
    -----
    ``alpha`` is not corrected for the number of windows, so on noise about that share
    of them count a source. Windows that overlap share their noise, and their false
    counts come in runs up to a window long. To hold the chance of any false count to
    0.05, divide ``alpha`` by the number of windows.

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
    inst = _data(inst, raw)
    request = Request.checked(method, method_params, alpha)
    constraints = Constraints.checked(forward, n_dipoles)
    if events is not None:
        events = checked_events(events, inst, step, n_windows)
    selection = Selection(
        tmin,
        tmax,
        average,
        reject_by_annotation,
        forward is not None,
        fmin,
        fmax,
        events is not None,
    )
    generator = as_generator(rng)
    is_auto = isinstance(noise_cov, str) and noise_cov == "auto"

    with log_level(verbose):
        if isinstance(inst, mne.BaseEpochs) and not inst.preload:
            inst = inst.copy().load_data()
        placed = None
        if events is None:
            extent = windows.tracked_extent(inst, selection, has_noise=not is_auto)
            planned = windows.moving_windows(inst, extent, duration, step, n_windows)
            spans = windows.good_windows(inst, planned, extent, reject_by_annotation)
        else:
            placed = place_events(inst, events, selection, duration)
            planned, spans = placed.covered, placed.windows
            placed.announce()
        # How the noise is read depends on the length of what it is compared with.
        first = windows.selection_of(inst, selection, spans[0])
        inst, noise_cov = band.narrowed(inst, noise_cov, first)
        setup, head = open_call(inst, noise_cov, first, picks, rank, request, forward)
        if placed is not None and is_auto:
            between = placed.covered, reject_by_annotation, setup.frames
            setup = replace(setup, noise=noise_between(inst, setup.names, *between))
        found = count_windows(
            inst, setup, head, spans, request, constraints, generator, n_jobs
        )
        counted = {k: window for k, window in enumerate(found) if window is not None}
        if not counted:
            raise NoSpikesError
        diagnostics = tuple(window.diagnostics for window in counted.values())
        announce(_summarised(diagnostics))

    bounds = np.array([(spans[k].start, spans[k].stop) for k in counted])
    starts, stops = windows.time_of(inst, 0) + bounds.T / inst.info["sfreq"]
    track = SourceTrack(
        starts=starts,
        stops=stops,
        n_sources=np.array([window.n_sources for window in counted.values()]),
        diagnostics=diagnostics,
        n_skipped=len(planned) - len(counted),
        method=method,
        annotations=_annotations(inst),
        plausible=tuple(window.plausible for window in counted.values()),
        alpha=request.alpha if method == "spe" else None,
        evoked=_response(inst, setup.names),
    )
    if placed is not None:
        events = placed.events[list(counted)]
        times = (events[:, 0] - inst.first_samp) / inst.info["sfreq"]
        track = replace(track, events=events, _event_times=times)
    if head is None:
        return track
    rows = tuple(window.rows for window in counted.values())
    return replace(
        track,
        positions=tuple(window.positions for window in counted.values()),
        n_dipoles=constraints.bounds,
        _fits=Fits(rows, outline(head.lead.positions), inst.info.copy()),
    )


def _data(inst: Any, raw: Any) -> Instance:
    if (inst is None) == (raw is None):
        raise TypeError(
            "track_n_sources needs one Raw, Epochs or Evoked, as its first argument."
        )
    inst = raw if inst is None else inst
    check_instance(inst)
    return inst


def _annotations(inst: Instance) -> mne.Annotations:
    if not isinstance(inst, mne.io.BaseRaw):
        return mne.Annotations([], [], [])
    marks = inst.annotations
    onsets = marks.onset - inst.first_time
    return mne.Annotations(onsets, marks.duration, marks.description)


def _response(inst: Instance, names: list[str]) -> mne.Evoked | None:
    if isinstance(inst, mne.io.BaseRaw):
        return None
    with mne.use_log_level("error"):
        if isinstance(inst, mne.Evoked):
            return inst.copy().pick(names)
        return inst.average(names)


def _summarised(by_window: tuple[tuple[Diagnostic, ...], ...]) -> list[Diagnostic]:
    """Report each kind of diagnostic once, with how often it came up."""
    times = Counter(found.code for window in by_window for found in window)
    first = {found.code: found for window in by_window[::-1] for found in window}
    return [
        Diagnostic(f"In {n} of {len(by_window)} windows: {first[code]}", code)
        for code, n in times.items()
    ]
