"""Run the accuracy benchmark's cases over seeds."""

import csv
import zlib
from dataclasses import dataclass

import mne
import numpy as np
from scipy import stats

import mne_spiked

from ..recordings import codes, warning_codes


@dataclass(frozen=True)
class Run:
    """One recording's counts by method, and what the default method said of its own."""

    truth: int
    counts: dict
    warnings: set
    is_marginal: bool
    population_errors: np.ndarray
    top_eigenvalue: float
    plausible: range

    def is_exact(self, method="spe"):
        return self.counts[method] == self.truth


def run_cell(case, n_sources, strength, seeds, peers=None):
    """Count one case once a seed. ``strength`` is in the case's unit.

    ``peers`` names the other packages' rules to run; None runs the default alone.
    """
    runs = []
    with mne.use_log_level("error"):
        for seed in seeds:
            rng = np.random.default_rng(
                [seed, n_sources, zlib.crc32(case.name.encode())]
            )
            trial = case.draw(n_sources, strength, rng)
            result, counts = _count(trial, peers)
            levels = np.repeat(result.population_eigenvalues, result.multiplicities)
            is_paired = len(levels) == len(trial.population)
            runs.append(
                Run(
                    n_sources,
                    counts,
                    warning_codes(result),
                    "marginal" in codes(result),
                    levels / trial.population - 1 if is_paired else np.zeros(0),
                    result.eigenvalues[0],
                    result.plausible,
                )
            )
    return runs


def _count(trial, peers):
    if peers is None:
        ours = mne_spiked.estimate_n_sources(
            trial.inst, trial.noise_cov, **trial.options
        )
        return ours, {"spe": int(ours)}
    # Only the full benchmark needs the peers to be installed.
    from .peers import count_with_peers

    return count_with_peers(trial, peers)


def percent(events):
    """Return a rate in percent, with its 95% Wilson interval."""
    events = list(events)
    if not events:
        return "n/a"
    test = stats.binomtest(int(np.sum(events)), len(events))
    low, high = test.proportion_ci(method="wilson")
    return f"{100 * test.statistic:.0f} ({100 * low:.0f}-{100 * high:.0f})"


def mean_with_margin(values):
    """Return a mean, and the half-width of its 95% interval."""
    return f"{np.mean(values):.2f} ± {1.96 * stats.sem(values):.2f}"


def write_table(name, header, rows, folder):
    """Print a table and, if there is a folder, write it there."""
    table = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    print(f"\n{name}")
    for row in table:
        print("  ".join(map(str.ljust, row, widths)), flush=True)
    if folder:
        with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(table)
