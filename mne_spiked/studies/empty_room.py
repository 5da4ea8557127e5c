"""The paper's hunt for sources in an empty room, before and after a 50 Hz cut."""

from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from scipy import fft, signal

from ..data.reference import ESTIMATORS
from ..diagnostics import Verbose, quiet
from ..draws import Seed
from ..linalg import Array
from ..results.count import SourceCount
from ..simulation import helmet
from . import report
from .report import Counts, Study, Table

_DURATION, _CUTOFF_HZ, _HIGHEST_SHOWN_HZ = 5.0, 50.0, 250.0
_MOST_COMPONENTS = 8
_TOPOMAP = {"sphere": 0.12, "sensors": False, "show": False}  # of a helmet's radius
# A real room's sources are broadband too, and "fft" takes that part for sensor noise.
_SHOWN = "residual"
# The simulated room: each source's peak field in tesla, by frequency in Hz.
_SOURCES = ({60: 4e-12, 120: 1e-12, 180: 2e-12}, {3: 1.5e-12}, {11: 5e-13})
_PUBLISHED = {
    "pca 0.9": "4, then 3",
    "aic": "1, then 1-2",
    "mdl": "1, then 1-2",
    "eif": "2-31, then 3-30",
    **{f"spe-paper, {estimator}": "3, then 2" for estimator in ESTIMATORS},
}


class _Stage(NamedTuple):
    """A room on one side of the cut, and what the methods made of it."""

    room: mne.io.BaseRaw
    counts: report.CountsByRow
    found: SourceCount
    #: Frequencies, and the leading components' amplitudes as rows.
    spectra: tuple[Array, Array]


_Hunt = dict[str, _Stage]


def run_empty_room(
    raw: mne.io.BaseRaw | None = None,
    *,
    n_seeds: int = 20,
    rng: Seed = None,
    verbose: Verbose = None,
) -> Study:
    """Count the sources of an empty room, with and without all that is above 50 Hz.

    Parameters
    ----------
    raw : Raw | None
        An empty room. The first 5 s of its good magnetometers are used, without the
        projectors that are not yet applied, since those would hide the room. None
        simulates a room with 60 Hz mains and two slow sources.
    n_seeds : int
        How many rooms to simulate, if ``raw`` is None. The figures show the first.
    rng, verbose
        As in `run_spikes`.

    Returns
    -------
    Study
        Tables ``"counts"`` and ``"components"``; figures ``"data"`` and
        ``"components"``.

    See Also
    --------
    run_bci : The paper's study of a brain recording.

    Examples
    --------
    >>> from mne_spiked.studies import run_empty_room
    >>> print(run_empty_room(n_seeds=1))  # doctest: +SKIP
    """
    seeds = report.draw_seeds(n_seeds, rng)
    seeds = seeds if raw is None else seeds[:1]
    hunts = [_hunt(raw, seed) for seed in report.progress(seeds, "rooms", verbose)]
    counts, first = _counts_table(hunts, simulated=raw is None), hunts[0]
    tables = {"counts": counts, "components": _components_table(first)}
    figures = {"data": _plot_data(first), "components": _plot_components(first)}
    return Study("empty-room", tables, figures)


def _hunt(raw: mne.io.BaseRaw | None, seed: int) -> _Hunt:
    with quiet():
        before = _simulate_room(seed) if raw is None else _magnetometers(raw)
        rooms = {"before": before, "after": _cut(before)}
    hunt = {}
    for stage, room in rooms.items():
        counts, found = report.every_method(room, seed, _SHOWN, normalization="K")
        courses = found.filters[:_MOST_COMPONENTS] @ room.get_data(found.ch_names)
        spectra = _amplitudes(courses, room.info["sfreq"])
        hunt[stage] = _Stage(room, counts, found, spectra)
    return hunt


def _simulate_room(seed: int) -> mne.io.RawArray:
    rng, info = np.random.default_rng(seed), helmet.helmet_info(1000.0)
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    times = np.arange(_DURATION * info["sfreq"]) / info["sfreq"]
    courses = np.zeros((len(_SOURCES), len(times)))
    for course, source in zip(courses, _SOURCES, strict=True):
        for frequency, peak in source.items():
            course += peak * np.sin(2 * np.pi * (frequency * times + rng.uniform()))
    noise = rng.standard_normal((info["nchan"], len(times)))
    noise *= helmet.sensor_noise(info, rng)[:, None]
    return mne.io.RawArray(helmet.uniform_fields(info) @ courses + noise, info)


def _magnetometers(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    report.check_raw(raw)
    picks = mne.pick_types(raw.info, meg="mag", ref_meg=False)
    if len(picks) < 2:
        raise ValueError(
            f"This study needs magnetometers, and the recording has {len(picks)} good "
            "one(s). Count other channels with estimate_n_sources."
        )
    n_times = min(raw.n_times, round(_DURATION * raw.info["sfreq"]))
    data = raw.get_data(picks, stop=n_times, reject_by_annotation="NaN")
    if not np.isfinite(data).all():
        raise ValueError(
            f"The first {_DURATION:g} s hold a bad segment, NaN or infinity. Crop the "
            "recording to a clean stretch."
        )
    room = mne.io.RawArray(data, mne.pick_info(raw.info, picks))
    pending = [k for k, proj in enumerate(room.info["projs"]) if not proj["active"]]
    return room.del_proj(pending) if pending else room


def _cut(room: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Zero the Fourier coefficients above the cut-off, as the paper does."""
    if room.info["sfreq"] / 2 <= _CUTOFF_HZ:
        return room
    kept = fft.rfftfreq(room.n_times, 1 / room.info["sfreq"]) <= _CUTOFF_HZ
    data = fft.irfft(fft.rfft(room.get_data()) * kept, room.n_times)
    # The noise estimators read the band from the Info, where only a filter can put it.
    return mne.io.RawArray(data, room.copy().filter(None, _CUTOFF_HZ).info)


def _amplitudes(data: Array, sfreq: float) -> tuple[Array, Array]:
    """Return the frequencies above zero, and each row's amplitude at them."""
    frequencies, power = signal.periodogram(data, sfreq, "hann", scaling="spectrum")
    return frequencies[1:], np.sqrt(2 * power[:, 1:])


def _counts_table(hunts: list[_Hunt], *, simulated: bool) -> Table:
    truth = (len(_SOURCES), sum(min(source) <= _CUTOFF_HZ for source in _SOURCES))
    rows: dict[str, list[object]] = {"truth": [*truth, "", ""]} if simulated else {}
    by_stage = [[hunt[stage].counts for hunt in hunts] for stage in hunts[0]]
    room = hunts[0]["before"].room
    for row in hunts[0]["before"].counts:
        counts = [Counts(n for run in runs for n in run[row]) for runs in by_stage]
        right = report.share(pair == truth for pair in zip(*counts, strict=True))
        rows[row] = [*counts, *[right] * simulated, _PUBLISHED.get(row, "")]
    where = f"{len(hunts)} simulated room(s)" if simulated else "the room"
    size = f"{len(room.ch_names)} magnetometers, {room.duration:.3g} s"
    title = f"Sources before and after a cut at {_CUTOFF_HZ:g} Hz, in {where} ({size})"
    note = (
        f"{report.HOW_TO_READ} spe-paper has the normalisation phi(K) = K. The paper's "
        "figures are for its own room."
    )
    return Table(title, (*hunts[0], *["both right"] * simulated, "paper"), rows, note)


def _components_table(hunt: _Hunt) -> Table:
    rows = {}
    for name, stage in hunt.items():
        frequencies, amplitudes = stage.spectra
        warnings = [d.code for d in stage.found.diagnostics if d.is_warning]
        peaks = frequencies[amplitudes.argmax(axis=1)]
        rows[name] = [report.listed(peaks, ".1f"), ", ".join(warnings) or "none"]
    title = f"The components in the figure (spe, {_SHOWN})"
    return Table(title, ("peaks (Hz)", "warnings"), rows)


def _plot_data(hunt: _Hunt) -> Figure:
    figure, panels = report.subplots(2, 2, figsize=(11, 6), sharey=True)
    first = hunt["before"].room
    unfiltered = _amplitudes(first.get_data(units="fT"), first.info["sfreq"])[1]
    floor = np.median(unfiltered)
    levels = LogNorm(floor, unfiltered.max())
    for (left, right), stage in zip(panels, hunt, strict=True):
        room = hunt[stage].room
        data = room.get_data(units="fT")
        data -= data.mean(axis=1, keepdims=True)
        rows, limit = (len(data) + 0.5, 0.5), np.percentile(np.abs(data), 99.5)
        norm, extent = Normalize(-limit, limit), (0.0, room.duration, *rows)
        image = left.imshow(data, "RdBu_r", norm, aspect="auto", extent=extent)
        figure.colorbar(image, ax=left, label="Field (fT)")
        left.set(title=f"Data {stage} the cut", xlabel="Time (s)")
        # Over a longer time, the mains' cycles would blur into grey.
        left.set(xlim=(0, min(room.duration, 1)), ylabel="Magnetometer")
        frequencies, amplitudes = _amplitudes(data, room.info["sfreq"])
        shown = frequencies <= _HIGHEST_SHOWN_HZ
        amplitudes = np.maximum(amplitudes[:, shown], floor)
        extent = frequencies[0], frequencies[shown][-1], *rows
        image = right.imshow(amplitudes, "gray", levels, aspect="auto", extent=extent)
        figure.colorbar(image, ax=right, label="Amplitude (fT)")
        right.set(title=f"Spectrum {stage} the cut", xlabel="Frequency (Hz)")
    return figure


def _plot_components(hunt: _Hunt) -> Figure:
    n_rows = max(1, *(len(stage.spectra[1]) for stage in hunt.values()))
    figure = plt.figure(figsize=(11, 0.9 + 1.25 * n_rows), layout="constrained")
    halves: Any = figure.subfigures(1, 2)
    for half, stage in zip(halves, hunt, strict=True):
        result, (frequencies, amplitudes) = hunt[stage].found, hunt[stage].spectra
        some = f", the first {len(amplitudes)} shown" * (len(amplitudes) < result)
        half.suptitle(f"{stage.capitalize()} the cut: {int(result)} found{some}")
        grid, info = half.add_gridspec(n_rows, 2, width_ratios=(1, 3)), result.info
        for k, amplitude in enumerate(amplitudes):
            head, axes = half.add_subplot(grid[k, 0]), half.add_subplot(grid[k, 1])
            mne.viz.plot_topomap(result.patterns[:, k], info, axes=head, **_TOPOMAP)
            axes.semilogy(frequencies, amplitude / amplitude.max(), "k", linewidth=0.6)
            axes.set(xlim=(0, min(_HIGHEST_SHOWN_HZ, frequencies[-1])), ylim=(1e-4, 2))
            peak = f"{k + 1}: peak at {frequencies[amplitude.argmax()]:.1f} Hz"
            axes.set_title(peak, loc="left", fontsize="medium")
            axes.set_ylabel("Amplitude")
            if k == len(amplitudes) - 1:
                axes.set_xlabel("Frequency (Hz)")
    return figure
