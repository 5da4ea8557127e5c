"""The paper's count over time, in moving windows and in an equal partition."""

from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure

from ..api.tracking import track_n_sources
from ..data.reference import ESTIMATORS, NoiseCov
from ..diagnostics import Verbose
from ..draws import Seed
from ..linalg import Array
from ..results.track import SourceTrack
from ..simulation.helmet import simulate_helmet
from . import report
from .report import Share, Study, Table, progress, share

_WINDOW = 2.0
_STEPS = {"moving": 0.6, "partition": _WINDOW}
# The simulation is as long as the paper's recording. When each dipole is on, in s:
_DURATION, _ROOM_DURATION = 28.0, 60.0
_INTERVALS = np.array([[3.0, 25.0], [7.0, 15.0], [11.0, 20.5]])

#: By noise reference, and then by scheme of windows.
Tracks = dict[str, dict[str, SourceTrack]]


def run_bci(
    raw: mne.io.BaseRaw | None = None,
    *,
    n_seeds: int = 3,
    n_jobs: int | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
) -> Study:
    """Count sources over time with each noise estimator, and with none.

    Windows last 2 s, and either move by 0.6 s or follow one another.

    Parameters
    ----------
    raw : Raw | None
        A recording, such as one of a brain-computer interface. None simulates 28 s
        of 102 magnetometers, with three dipoles that switch on and off.
    n_seeds : int
        How many simulations to run, if ``raw`` is None.
    n_jobs : int | None
        As in `~mne_spiked.track_n_sources`.
    rng, verbose
        As in `run_spikes`.

    Returns
    -------
    Study
        The table ``"counts"`` and the figure ``"counts"``.

    See Also
    --------
    mne_spiked.track_n_sources : Count your own recording over time.

    Examples
    --------
    >>> from mne_spiked.studies import run_bci
    >>> print(run_bci(n_seeds=1))  # doctest: +SKIP
    """
    seeds = report.draw_seeds(n_seeds, rng)
    if raw is not None:
        report.check_raw(raw)
        tracks = _track(raw, {}, n_jobs, seeds[0], verbose)
        table = _recording_table(tracks)
    else:
        repeats = [_simulate(s, n_jobs) for s in progress(seeds, "runs", verbose)]
        tracks, table = repeats[0], _accuracy_table(repeats)
    figure = _plot_tracks(tracks, simulated=raw is None)
    return Study("bci", {"counts": table}, {"counts": figure})


def _simulate(seed: int, n_jobs: int | None) -> Tracks:
    scene: Any = {"amplitude": 5e-8, "intervals": _INTERVALS, "interference": False}
    head = simulate_helmet(len(_INTERVALS), duration=_DURATION, rng=seed, **scene)
    room = head.simulate_noise(_ROOM_DURATION, rng=seed).pick("mag")
    return _track(head.raw.pick("mag"), {"empty room": room}, n_jobs, seed, "error")


def _track(
    raw: mne.io.BaseRaw,
    measured: dict[str, NoiseCov],
    n_jobs: int | None,
    seed: int,
    verbose: Verbose,
) -> Tracks:
    noises = {**{name: name for name in ESTIMATORS}, "none": None, **measured}
    options: Any = {"duration": _WINDOW, "n_jobs": n_jobs, "rng": seed}
    return {
        name: {
            scheme: track_n_sources(raw, noise, step=step, verbose="error", **options)
            for scheme, step in _STEPS.items()
        }
        for name, noise in progress(noises.items(), "tracks", verbose)
    }


def _n_active(times: Array) -> Array:
    on, off = _INTERVALS.T
    return np.sum((on <= times[:, None]) & (times[:, None] < off), axis=1)


def _right_where_steady(tracks: list[SourceTrack]) -> Share:
    """Count the true counts among the windows that hold no switch."""
    first, switches = tracks[0], _INTERVALS.reshape(-1, 1)
    steady = ~np.any((first.starts < switches) & (switches < first.stops), axis=0)
    counts = np.array([track.n_sources for track in tracks])
    return share((counts == _n_active(first.times))[:, steady].flat)


def _warned(tracks: list[SourceTrack]) -> Share:
    windows = [window for track in tracks for window in track.diagnostics]
    return share(any(found.is_warning for found in window) for window in windows)


def _accuracy_table(repeats: list[Tracks]) -> Table:
    rows: dict[str, list[Any]] = {}
    for noise in repeats[0]:
        moving, parts = ([run[noise][scheme] for run in repeats] for scheme in _STEPS)
        rows[noise] = [*map(_right_where_steady, (moving, parts)), _warned(moving)]
    return Table(
        f"Right counts in windows without a switch, over {len(repeats)} simulation(s)",
        (*_STEPS, "warned"),
        rows,
        'Rows are the noise reference; "none" ignores that the sensors differ in '
        "noise. The last column is the share of all moving windows with a warning. The "
        "paper has no such test, since the truth of its recording is unknown.",
    )


def _recording_table(tracks: Tracks) -> Table:
    marks = tracks["none"]["moving"].annotations
    labels = np.unique(marks.description[marks.duration > 0]).tolist()
    rows: dict[str, list[Any]] = {}
    for noise, schemes in tracks.items():
        counts, times = schemes["moving"].n_sources, schemes["moving"].times[:, None]
        inside = (marks.onset <= times) & (times < marks.onset + marks.duration)
        rows[noise] = [float(track.n_sources.mean()) for track in schemes.values()]
        rows[noise] += [f"{counts.min()}-{counts.max()}", _warned([schemes["moving"]])]
        for label in labels:
            during = counts[inside[:, marks.description == label].any(axis=1)]
            rows[noise].append(float(during.mean()) if during.size else "")
    return Table(
        "Mean count over time, by noise estimator",
        (*_STEPS, "range", "warned", *(f"in {label}" for label in labels)),
        rows,
        "From the third column on, figures are for moving windows, each assigned to "
        "the annotation at its centre. With no noise reference, the count includes "
        "background activity. The paper finds that the two kinds of window agree, and "
        "that a noise estimator gives more sources than none.",
    )


def _plot_tracks(tracks: Tracks, *, simulated: bool) -> Figure:
    size = 10, 2 * len(tracks)
    figure, panels = report.subplots(len(tracks), figsize=size, sharex=True)
    legend: dict[str, Any] = {}
    for axes, (noise, schemes) in zip(panels, tracks.items(), strict=True):
        moving, parts = schemes.values()
        moving.plot(axes=axes, show=False)
        axes.plot([], [], "k.-", linewidth=1, markersize=3, label="moving windows")
        points = parts.times, parts.n_sources
        axes.plot(*points, "C3D", mfc="none", ms=5, label="partition")
        highest = max(moving.n_sources.max(), parts.n_sources.max())
        if simulated:
            edges = np.unique([0, *_INTERVALS.flat, _DURATION])
            truth = _n_active(edges[:-1])
            axes.stairs(truth, edges, baseline=None, color="0.5", ls=":", label="truth")
        axes.set(xlabel="", ylabel="Sources", ylim=(-0.4, 1.05 * highest + 0.6))
        axes.set_title(f"Noise: {noise}", loc="left", fontsize="medium")
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
        if own := axes.get_legend():
            own.remove()
    panels[-1].set_xlabel("Time (s)")
    figure.legend(legend.values(), legend, loc="outside right upper", frameon=False)
    return figure
