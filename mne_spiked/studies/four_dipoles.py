"""The paper's comparison of methods on four dipoles, from no noise to SNR 0.0001."""

import itertools
import operator
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import NullFormatter

from ..api.count import estimate_n_sources
from ..data.reference import ESTIMATORS
from ..diagnostics import Verbose
from ..draws import Seed
from ..results.dipole_count import DipoleCount
from ..simulation.dipoles import Simulation, grid_forward, simulate_four_dipoles
from ..time_courses import paper
from . import report
from .report import Counts, CountsByRow, Study, Table, share

_CONTROL = "no dipoles"
_SNRS = {"no noise": np.inf, **{f"SNR {10.0**-k:g}": 10.0**-k for k in range(5)}}
_DIPOLE_SNRS = {f"SNR {10.0**-k:g}": 10.0**-k for k in range(-1, 5)}
_GRID_MM = 10.0
_N_PLOTTED_VALUES = 20
_BIN_FRACTION = 0.2
# The paper's table, in the order of _SNRS.
_PUBLISHED = {
    "pca 0.9": "3 21 69 76 78 78",
    "pca 0.8": "3 3 48 57 59 59",
    "pca 0.7": "3 2 34 44 46 46",
    "aic": "120-127 120-127 122-127 121-127 120-127 121-127",
    "mdl": "120-127 120-127 120-127 120-127 120-127 121-127",
    "eif": "4-127 3-19 1-11 1-11 1-10 1-13",
    "spe-paper, threshold": "4 4 4 4 4 4",
}
#: For each case, the counts of each seed.
_Runs = dict[str, list[CountsByRow]]


def run_four_dipoles(
    *,
    n_seeds: int = 20,
    ch_type: str = "mag",
    rng: Seed = None,
    verbose: Verbose = None,
) -> Study:
    """Compare every method on the paper's four dipoles, over its range of SNR.

    Beside the paper's table are the number of sources that eigenvalues can show at
    all, and a control that has the noise of SNR 1 and no dipoles. A last table counts
    dipoles, with a forward model.

    Parameters
    ----------
    n_seeds : int
        How many times to draw the sensors and the noise.
    ch_type : "mag" | "eeg"
        The sensors, as in `~mne_spiked.simulation.simulate_four_dipoles`.
    rng, verbose
        As in `run_spikes`.

    Returns
    -------
    Study
        Tables ``"counts"``, ``"detection"`` and ``"dipoles"``; figures ``"sensors"``
        and ``"eigenvalues"``.

    See Also
    --------
    mne_spiked.simulation.simulate_four_dipoles : One of its recordings.

    Examples
    --------
    >>> from mne_spiked.studies import run_four_dipoles
    >>> print(run_four_dipoles(n_seeds=1))  # doctest: +SKIP
    """
    seeds = report.draw_seeds(n_seeds, rng)
    found: _Runs = {}
    for case in report.progress([*_SNRS, _CONTROL], "four dipoles", verbose):
        found[case] = [_count(case, ch_type, seed) for seed in seeds]
    fits = [_fit(ch_type, seed) for seed in report.progress(seeds, "fits", verbose)]
    shown = {case: _record(case, ch_type, seeds[0]) for case in list(_SNRS)[:5]}
    tables = {"counts": _counts_table(found), "detection": _detection_table(found)}
    figures = {"sensors": _plot_sensors(shown.pop("no noise"))}
    figures["eigenvalues"] = _plot_eigenvalues(shown)
    return Study("four-dipoles", tables | {"dipoles": _dipoles_table(fits)}, figures)


def _record(case: str, ch_type: str, seed: int) -> Simulation:
    """Simulate a case. The control has the noise of SNR 1, and no signal."""
    snr = (_SNRS | _DIPOLE_SNRS).get(case, 1)
    simulation = simulate_four_dipoles(snr, ch_type=ch_type, rng=seed)
    if case != _CONTROL:
        return simulation
    noise = simulation.simulate_noise(simulation.raw.duration, rng=seed)
    return replace(simulation, raw=noise, time_courses=0 * simulation.time_courses)


def _count(case: str, ch_type: str, seed: int) -> CountsByRow:
    simulation = _record(case, ch_type, seed)
    raw = simulation.raw
    limit = np.sqrt(len(raw.ch_names) / raw.n_times)
    counts, default = report.every_method(raw, seed, "fft")
    for method in ("aic", "mdl"):
        plain = estimate_n_sources(raw, None, method=method, verbose="error")
        counts[f"{method}, unwhitened"] = [int(plain)]
    values = default.eigenvalues
    bins = paper.group_by_radius(values, _BIN_FRACTION * values[0])
    counts[f"bins of {_BIN_FRACTION:.0%}"] = [len(bins)]
    return {"detectable": [int(np.sum(simulation.strengths > limit))], **counts}


def _fit(ch_type: str, seed: int) -> dict[str, list[float]]:
    """Return, for each case, how far each counted dipole is from a true one, in mm."""
    forward, errors = None, {}
    for case in (*_DIPOLE_SNRS, _CONTROL):
        simulation = _record(case, ch_type, seed)
        raw, cov = simulation.raw, simulation.noise_cov
        forward = forward or grid_forward(raw.info, simulation.sphere, _GRID_MM, 1.0)
        result = estimate_n_sources(raw, cov, forward=forward, verbose="error")
        assert isinstance(result, DipoleCount)
        offsets = result.positions[:, None] - simulation.dipoles.pos
        errors[case] = list(1e3 * np.linalg.norm(offsets, axis=2).min(axis=1))
    return errors


def _dipoles_table(fits: list[dict[str, list[float]]]) -> Table:
    cases = [[fit[case] for fit in fits] for case in fits[0]]
    errors = [np.concatenate(case) for case in cases[:-1]] + [np.empty(0)]
    rows: dict[str, list[object]] = {
        "dipoles": [Counts(map(len, case)) for case in cases],
        "runs with 4": [share(len(run) == 4 for run in case) for case in cases],
        "median error, mm": [f"{np.median(e):.1f}" if e.size else "" for e in errors],
    }
    title = f"The dipole count, on a {_GRID_MM:g} mm grid and with the true noise"
    note = "The error is the distance from a counted dipole to the nearest true one."
    return Table(title, tuple(fits[0]), rows, note)


def _counts_table(found: _Runs) -> Table:
    rows: dict[str, list[object]] = {}
    cases = found.values()
    for row in found[_CONTROL][0]:
        rows[row] = [Counts(n for run in case for n in run[row]) for case in cases]
        if row in _PUBLISHED:
            label = "SPE" if row.startswith("spe") else row.upper()
            rows[f"paper's {label}"] = [*_PUBLISHED[row].split(), ""]
    title = f"Counts of four dipoles, over {len(found[_CONTROL])} seed(s)"
    note = (
        f"{report.HOW_TO_READ} A source is detectable if its whitened strength exceeds "
        "sqrt(K / T). The last row cuts all the eigenvalues into bins of 20% of the "
        "largest, with no test against noise."
    )
    return Table(title, tuple(found), rows, note)


def _detection_table(found: _Runs) -> Table:
    rows = {
        f"{relation}, {estimator}": [
            share(holds(run[f"spe, {estimator}"], run["detectable"]) for run in case)
            for case in found.values()
        ]
        for relation, holds in (("equal", operator.eq), ("above", operator.gt))
        for estimator in ESTIMATORS
    }
    title = "Runs in which spe is equal to, or above, the detectable count"
    note = "At alpha = 0.05, one run in 20 may be above it by chance."
    return Table(title, tuple(found), rows, note)


def _plot_sensors(simulation: Simulation) -> Figure:
    figure, panels = report.subplots(1, 2, figsize=(10, 4.2), width_ratios=(1, 1.5))
    above, traces = panels
    raw, dipoles = simulation.raw, 1e3 * simulation.dipoles.pos[:, :2]
    for shell in simulation.sphere["layers"]:
        above.add_patch(Circle((0, 0), 1e3 * shell["rad"], fill=False, color="0.8"))
    places = 1e3 * np.array([channel["loc"][:2] for channel in raw.info["chs"]])
    above.plot(*places.T, ".", color="0.6")
    above.quiver(*dipoles.T, *simulation.dipoles.ori[:, :2].T, color="C3", scale=8)
    above.plot(*dipoles.T, "C3o")
    for k, (x, y) in enumerate(dipoles - 5, start=1):
        above.text(x, y, str(k), color="C3", ha="right", va="top", weight="bold")
    above.set(aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
    above.set_title("Sensors and dipoles, from above")
    unit = {"mag": "fT", "eeg": "µV"}[raw.get_channel_types()[0]]
    traces.plot(1e3 * raw.times, raw.get_data(units=unit).T, "k", lw=0.4, alpha=0.4)
    traces.set(xlim=(0, 400), xlabel="Time (ms)", ylabel=f"Signal ({unit})")
    traces.set_title("The signal, without noise")
    return figure


def _plot_eigenvalues(simulations: dict[str, Simulation]) -> Figure:
    figure, panels = report.subplots(4, 4, figsize=(11, 9), sharex=True)
    ranks = np.arange(1, _N_PLOTTED_VALUES + 1)
    cases = itertools.product((None, *ESTIMATORS), simulations)
    for axes, (noise, case) in zip(panels.flat, cases, strict=True):
        result = estimate_n_sources(simulations[case].raw, noise, verbose="error")
        values = result.eigenvalues[:_N_PLOTTED_VALUES]
        axes.plot(ranks, values, "o", color="0.4", mfc="none", ms=4, label="sample")
        levels = np.repeat(result.population_eigenvalues, result.multiplicities)
        axes.plot(result.components + 1, levels, "C0*", label="estimated population")
        axes.axhline(result.threshold, c="C3", ls="--", lw=1, label="noise threshold")
        if values[0] > 10 * values[-1]:
            axes.set_yscale("log")
            axes.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        axes.set(xlim=(0, _N_PLOTTED_VALUES + 0.5), xticks=[1, 5, 10, 15, 20])
        axes.set_title(f"{case}: {int(result)} found", fontsize="medium")
    for axes, noise in zip(panels[:, 0], ("no whitening", *ESTIMATORS), strict=True):
        axes.set_ylabel(f"Eigenvalue, {noise}")
    figure.supxlabel("Component", fontsize="medium")
    handles = panels[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=3, frameon=False)
    return figure
