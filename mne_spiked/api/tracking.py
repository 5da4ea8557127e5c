"""Count the sources of a recording window by window, or event by event."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import mne
import numpy as np

from ..data import band, windows
from ..data.periods import Instance, Selection, check_instance
from ..data.reference import NoiseCov
from ..diagnostics import Diagnostic, Verbose, announce, log_level, name_some
from ..dipoles.ladder import Constraints
from ..dipoles.rungs import outline
from ..draws import Seed, as_generator
from ..head import ForwardLike
from ..io.mri import Trans
from ..linalg import Array
from ..results.table import PLACE, column
from ..results.track import Fits, SourceTrack
from ..time_courses.methods import Request
from ..time_courses.paper import NoSpikesError
from .steps import open_call
from .windows import Window, WindowCount, WindowCounter


def track_n_sources(
    inst: Instance | None = None,
    noise_cov: NoiseCov = "auto",
    *,
    forward: "ForwardLike | None" = None,
    trans: Trans = None,
    n_dipoles: int | tuple[int, int] | None = None,
    symmetric: bool | str = "auto",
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

    Each window gets the count that `estimate_n_sources` would give it. One that
    cannot be counted, such as a dropout, is skipped with a warning. For a response,
    `SourceTrack.plot` then shows which window is worth fitting. Importing
    ``mne_spiked`` also makes this a method of Raw, Epochs and Evoked.

    Parameters
    ----------
    inst : Raw | Epochs | Evoked
        The data. A Raw is streamed, and need not be loaded.
    noise_cov : Covariance | Raw | Epochs | str | None
        As in `estimate_n_sources`. An estimator is applied to each window by itself.
        Where ``"auto"`` takes the :term:`quiet part` as the noise, only the
        windows after it are counted. With a Raw's ``events``, ``"auto"`` takes the
        recording away from them as the noise; see :doc:`/events`.
    forward, trans, symmetric
        As in `estimate_n_sources`, to count and keep the dipoles of each window. The
        head model is set up once for all the windows.
    n_dipoles : int | tuple of int | None
        With ``forward``, the number of dipoles in every window, or the fewest and the
        most. The track says that you chose it, and ``track.plausible`` still has
        the numbers that the data allow.
    events : array of int, shape (n_events, 3) | None
        For a Raw, count one window centred on each of MNE's events, whose samples
        include ``raw.first_samp``. They are taken in the order of time. An event is
        skipped, with a warning, if its window leaves the data or touches a bad segment
        or a join, or if it repeats the sample and the id of another. For Epochs,
        ``events=epochs.events``, or some of them, counts each epoch by itself, around
        time zero or from ``tmin`` to ``tmax``.
    duration, step : float | None
        The windows' length and spacing, in seconds. By default they are 2 and 0.6 for
        a Raw. For Epochs and an Evoked they are 0.05 and 0.01, but at least 8 samples
        and 1. ``events`` have that duration too, and no step; their windows are
        rounded to an odd number of samples.
    n_windows : int | None
        If given, split the recording into this many equal parts instead.
    method, picks, tmin, tmax, fmin, fmax, rank, average, method_params, rng, verbose
        As in `estimate_n_sources`. With a Raw's ``events``, ``tmin`` and ``tmax``
        choose among them.
    alpha : float
        The chance of a false source in each single window; see the Notes.
    reject_by_annotation : bool
        For Raw: skip windows that touch a bad segment. Those across a join are always
        skipped.
    n_jobs : int | None
        The number of joblib workers; -1 uses all cores. The counts do not depend
        on it.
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

    Examples
    --------
    >>> import mne_spiked
    >>> sim = mne_spiked.simulation.simulate_helmet(3, duration=4)
    >>> raw = sim.raw.pick("mag")
    >>> track = raw.track_n_sources(sim.noise_cov, n_windows=2, alpha=0.01)
    >>> track.n_sources.tolist()
    [3, 3]
    """
    if (inst is None) == (raw is None):
        raise TypeError(
            "track_n_sources needs one Raw, Epochs or Evoked, as its first argument."
        )
    inst = cast(Instance, raw if inst is None else inst)
    check_instance(inst)
    request = Request.checked(method, method_params, alpha)
    constraints = Constraints.checked(forward, n_dipoles, symmetric=symmetric)
    if at_events := events is not None:
        events = windows.checked_events(events, inst, step, n_windows)
    reject, for_dipoles = reject_by_annotation, forward is not None
    # An epoch by itself is one response, as an average is.
    average = average or at_events
    selection = Selection(
        tmin, tmax, average, reject, for_dipoles, fmin, fmax, at_events
    )
    generator = as_generator(rng)
    is_auto = isinstance(noise_cov, str) and noise_cov == "auto"

    with log_level(verbose):
        if isinstance(inst, mne.BaseEpochs) and not inst.preload:
            inst = inst.copy().load_data()
        epochs, times = None, None
        if events is None:
            extent = windows.tracked_extent(inst, selection, has_noise=not is_auto)
            planned = windows.moving_windows(inst, extent, duration, step, n_windows)
            spans = windows.good_windows(inst, planned, extent, reject)
        elif isinstance(inst, mne.BaseEpochs):
            epochs, span = windows.place_in_epochs(inst, events, selection, duration)
            planned, spans = [span] * len(events), [span] * len(epochs)
            events = inst.events[epochs]
        else:
            kept, planned = windows.place_events(inst, events, selection, duration)
            events, spans = events[kept], [planned[k] for k in kept]
            times = (events[:, 0] - inst.first_samp) / inst.info["sfreq"]
        # How the noise is read depends on the length of what it is compared with.
        first = windows.selection_of(inst, selection, spans[0])
        inst, noise_cov = band.narrowed(inst, noise_cov, first)
        call = inst, noise_cov, first, picks, rank, request, forward
        setup, head = open_call(*call, trans=trans)
        if times is not None and is_auto:
            between = setup.names, planned, reject, setup.frames
            setup = replace(setup, noise=windows.noise_between(inst, *between))
        owners = [None] * len(spans) if epochs is None else epochs
        wanted = list(zip(spans, owners, strict=True))
        counter = WindowCounter(inst, setup, head, request, constraints, generator)
        found = counter.count_all(wanted, n_jobs)
        counts = [window for window in found if isinstance(window, WindowCount)]
        _report_failures(inst, wanted, found)

        is_counted = np.array([isinstance(window, WindowCount) for window in found])
        bounds = np.array([(span.start, span.stop) for span in spans])[is_counted]
        starts, stops = windows.time_of(inst, 0) + bounds.T / inst.info["sfreq"]
        n_sources, plausible, diagnostics, rows = zip(*counts, strict=True)
        track = SourceTrack(
            starts=starts,
            stops=stops,
            n_sources=np.array(n_sources),
            diagnostics=diagnostics,
            n_skipped=len(planned) - len(counts),
            method=method,
            annotations=_annotations(inst),
            alpha=request.alpha if method == "spe" else None,
            evoked=None if at_events else _response(inst, setup.names),
            plausible=plausible,
            events=None if events is None else events[is_counted],
            epoch_indices=None if epochs is None else epochs[is_counted],
            _event_times=None if times is None else times[is_counted],
        )
        announce(track._summarised())
    if head is None:
        return track
    return replace(
        track,
        positions=tuple(column(own, PLACE) / 1e3 for own in rows),
        n_dipoles=constraints.bounds,
        _fits=Fits(rows, outline(head.lead.positions), inst.info.copy()),
    )


def _report_failures(inst: Instance, wanted: list[Window], found: list[Any]) -> None:
    """Warn of the windows that could not be counted, or raise if none could."""
    failures = {
        f"{windows.time_of(inst, span.start):g} s"
        if epoch is None
        else f"epoch {epoch}": error
        for (span, epoch), error in zip(wanted, found, strict=True)
        # To find no gap is an answer of "spe-paper", and no fault of the data.
        if not isinstance(error, WindowCount | NoSpikesError)
    }
    place, error = next(iter(failures.items()), ("", None))
    reason = f"In the window at {place}: {error}"
    if not any(isinstance(window, WindowCount) for window in found):
        raise ValueError(reason) if failures else NoSpikesError
    if failures:
        said = (
            f"{len(failures)} of {len(found)} windows could not be counted, and were "
            f"skipped (at {name_some(failures)}). {reason}"
        )
        announce([Diagnostic(said, "skipped_events")])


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
