"""The paper's comparison of methods on four dipoles, from no noise to SNR 0.0001."""

import itertools
import operator
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import NullFormatter

from ..api.count import estimate_n_sources
from ..data.reference import ESTIMATORS
from ..diagnostics import Verbose
from ..draws import Seed
from ..results.dipole_count import DipoleCount
from ..simulation.dipoles import Simulation
from ..simulation.four_dipoles import simulate_four_dipoles
from ..time_courses import paper
from .report import (
    HOW_TO_READ,
    Counts,
    CountsByRow,
    Study,
    Table,
    draw_seeds,
    every_method,
    progress,
    share,
)

_CONTROL = "no dipoles"
_SNRS = {"no noise": np.inf, **{f"SNR {10.0**-k:g}": 10.0**-k for k in range(5)}}
_PLOTTED = list(_SNRS)[1:5]
_DIPOLE_SNRS = {f"SNR {10.0**-k:g}": 10.0**-k for k in range(-1, 5)}
_GRID_MM = 10.0
_N_PLOTTED_VALUES = 20
_BIN_FRACTION = 0.2
_RELATIONS: dict[str, Any] = {"equal": operator.eq, "above": operator.gt}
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


@dataclass(frozen=True)
class _Run:
    """What one recording gave: a list of counts for each row of the table."""

    detectable: int
    counts: CountsByRow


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
    rng : int | Generator | None
        The seed. None uses a fixed one.
    verbose : bool | str | int | None
        MNE's log level; above "info" there is no progress bar.

    Returns
    -------
    Study
        Tables ``"counts"``, ``"detection"`` and ``"dipoles"``; figures ``"sensors"``
        and ``"eigenvalues"``.

    See Also
    --------
    mne_spiked.simulation.simulate_four_dipoles : One of its recordings.

    References
    ----------
    Yao, Zhang, Bai and Eddy, Estimating the Number of Sources in
    Magnetoencephalography Using Spiked Population Eigenvalues, arXiv:1707.04225.

    Examples
    --------
    >>> from mne_spiked.studies import run_four_dipoles
    >>> study = run_four_dipoles(n_seeds=1)
    >>> study.name
    'four-dipoles'
    """
    seeds = draw_seeds(n_seeds, rng)
    found: dict[str, list[_Run]] = {case: [] for case in (*_SNRS, _CONTROL)}
    jobs = list(itertools.product(seeds, found))
    for seed, case in progress(jobs, "four dipoles", verbose):
        found[case].append(_run(case, ch_type, seed))

    fits = [
        _fit_dipoles(ch_type, seed) for seed in progress(seeds, "dipole fits", verbose)
    ]

    def example(case: str) -> Simulation:
        return simulate_four_dipoles(_SNRS[case], ch_type=ch_type, rng=seeds[0])

    return Study(
        "four-dipoles",
        {
            "counts": _counts_table(found),
            "detection": _detection_table(found),
            "dipoles": _dipoles_table(fits),
        },
        {
            "sensors": _plot_sensors(example("no noise")),
            "eigenvalues": _plot_eigenvalues(
                {case: example(case) for case in _PLOTTED}
            ),
        },
    )


def _run(case: str, ch_type: str, seed: int) -> _Run:
    simulation = simulate_four_dipoles(_SNRS.get(case, 1), ch_type=ch_type, rng=seed)
    raw = simulation.raw
    limit = np.sqrt(len(raw.ch_names) / raw.n_times)
    detectable = int(np.sum(simulation.strengths > limit))
    if case == _CONTROL:
        raw, detectable = simulation.simulate_noise(raw.duration, rng=seed), 0

    counts, default = every_method(raw, seed, "fft")
    for method in ("aic", "mdl"):
        plain = estimate_n_sources(raw, None, method=method, verbose="error")
        counts[f"{method}, unwhitened"] = [int(plain)]
    values = default.eigenvalues
    bins = paper.group_by_radius(values, _BIN_FRACTION * values[0])
    counts[f"bins of {_BIN_FRACTION:.0%}"] = [len(bins)]
    return _Run(detectable, counts)


def _fit_dipoles(ch_type: str, seed: int) -> dict[str, list[float]]:
    """Return, for each case, how far each counted dipole is from a true one, in mm."""
    forward, errors = None, {}
    for case in (*_DIPOLE_SNRS, _CONTROL):
        snr = _DIPOLE_SNRS.get(case, 1)
        simulation = simulate_four_dipoles(snr, ch_type=ch_type, rng=seed)
        raw, sphere = simulation.raw, simulation.sphere
        if case == _CONTROL:
            raw = simulation.simulate_noise(raw.duration, rng=seed)
        with mne.use_log_level("error"):
            if forward is None:
                # MNE has no formula for EEG at the very centre.
                grid = mne.setup_volume_source_space(
                    pos=_GRID_MM, sphere=sphere, exclude=1.0
                )
                forward = mne.make_forward_solution(raw.info, None, grid, sphere)
            result = estimate_n_sources(raw, simulation.noise_cov, forward=forward)
        assert isinstance(result, DipoleCount)
        offsets = result.positions[:, None] - simulation.dipoles.pos
        errors[case] = list(1e3 * np.linalg.norm(offsets, axis=2).min(axis=1))
    return errors


def _dipoles_table(fits: list[dict[str, list[float]]]) -> Table:
    cases = [[fit[case] for fit in fits] for case in fits[0]]
    errors = [np.concatenate(case) for case in cases[:-1]]
    rows: dict[str, list[object]] = {
        "dipoles": [Counts(map(len, case)) for case in cases],
        "runs with 4": [share(len(run) == 4 for run in case) for case in cases],
        "median error, mm": [
            *(f"{np.median(mm):.1f}" if mm.size else "" for mm in errors),
            "",
        ],
    }
    return Table(
        f"The dipole count, on a {_GRID_MM:g} mm grid and with the true noise",
        tuple(fits[0]),
        rows,
        "The error is the distance from a counted dipole to the nearest true one.",
    )


def _counts_table(found: dict[str, list[_Run]]) -> Table:
    rows: dict[str, list[object]] = {
        "detectable": [
            Counts(run.detectable for run in case) for case in found.values()
        ]
    }
    for row in found[_CONTROL][0].counts:
        rows[row] = [
            Counts(n for run in case for n in run.counts[row])
            for case in found.values()
        ]
        if row in _PUBLISHED:
            label = "SPE" if row.startswith("spe") else row.upper()
            rows[f"paper's {label}"] = [*_PUBLISHED[row].split(), ""]
    return Table(
        f"Counts of four dipoles, over {len(found[_CONTROL])} seed(s)",
        tuple(found),
        rows,
        f"{HOW_TO_READ} A source is detectable if its whitened strength exceeds "
        "sqrt(K / T). The last row cuts all the eigenvalues into bins of 20% of the "
        "largest, with no test against noise.",
    )


def _detection_table(found: dict[str, list[_Run]]) -> Table:
    rows = {}
    for (relation, holds), estimator in itertools.product(
        _RELATIONS.items(), ESTIMATORS
    ):
        rows[f"{relation}, {estimator}"] = [
            share(
                holds(run.counts[f"spe, {estimator}"][0], run.detectable)
                for run in case
            )
            for case in found.values()
        ]
    return Table(
        "Runs in which spe is equal to, or above, the detectable count",
        tuple(found),
        rows,
        "At alpha = 0.05, one run in 20 may be above it by chance.",
    )


def _plot_sensors(simulation: Simulation) -> Figure:
    figure, (above, traces) = plt.subplots(
        1, 2, figsize=(10, 4.2), width_ratios=(1, 1.5), layout="constrained"
    )
    raw, dipoles = simulation.raw, simulation.dipoles
    for shell in simulation.sphere["layers"]:
        above.add_patch(Circle((0, 0), 1e3 * shell["rad"], fill=False, color="0.8"))
    places = 1e3 * np.array([channel["loc"][:2] for channel in raw.info["chs"]])
    above.plot(*places.T, ".", color="0.6")
    above.quiver(
        *1e3 * dipoles.pos[:, :2].T, *dipoles.ori[:, :2].T, color="C3", scale=8
    )
    for k, place in enumerate(1e3 * dipoles.pos[:, :2]):
        above.plot(*place, "C3o")
        above.text(
            *(place - 5), str(k + 1), color="C3", ha="right", va="top", weight="bold"
        )
    above.set(
        aspect="equal",
        xlabel="x (mm)",
        ylabel="y (mm)",
        title="Sensors and dipoles, from above",
    )
    unit = {"mag": "fT", "eeg": "µV"}[raw.get_channel_types()[0]]
    traces.plot(1e3 * raw.times, raw.get_data(units=unit).T, "k", lw=0.4, alpha=0.4)
    traces.set(
        xlim=(0, 400),
        xlabel="Time (ms)",
        ylabel=f"Signal ({unit})",
        title="The signal, without noise",
    )
    return figure


def _plot_eigenvalues(simulations: dict[str, Simulation]) -> Figure:
    figure, panels = plt.subplots(
        4, 4, figsize=(11, 9), sharex=True, layout="constrained"
    )
    ranks = np.arange(1, _N_PLOTTED_VALUES + 1)
    for axes, (noise, case) in zip(
        panels.flat, itertools.product((None, *ESTIMATORS), simulations), strict=True
    ):
        result = estimate_n_sources(simulations[case].raw, noise, verbose="error")
        values = result.eigenvalues[:_N_PLOTTED_VALUES]
        axes.plot(ranks, values, "o", color="0.4", mfc="none", ms=4, label="sample")
        levels = np.repeat(result.population_eigenvalues, result.multiplicities)
        axes.plot(result.components + 1, levels, "C0*", label="estimated population")
        axes.axhline(
            result.threshold, color="C3", ls="--", lw=1, label="noise threshold"
        )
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
