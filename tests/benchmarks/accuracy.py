"""Score the default method and its peers on recordings whose count is known.

Run as ``python -m tests.benchmarks.accuracy``, with the ``peers`` dependency group
installed and ``MNE_SPIKED_DATA`` set for the real backgrounds.
"""

import argparse
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from . import phantom, responses
from .cases import SIMULATED, Simulated
from .real_cases import HELD_OUT, REAL, Trials, data_folder
from .runs import mean_with_margin, percent, run_cell, write_table
from .strengths import BROADBAND

TRUTHS = (0, 1, 4, 10)
PEERS = ("Kritchman-Nadler", "ScreeNOT", "Dyson equalizer", "Minka")
# In each case's unit: the targets' weakest source, and a clear one. A simulation's unit
# is its true detection limit, and a real background's a fixed strength.
WEAK, CLEAR = 2.0, 20.0
# Strengths in units of the noise, so that the calls can be compared.
PLANTED = (5.0, 30.0, 200.0)
SWEEP = (0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 3.0, 5.0, 10.0, 20.0)
# The sweep of every reference: first in detection limits, then in units of the noise.
NEAR_LIMIT, STRONG = (1.0, 1.5, 2.0, 3.0, 10.0), (1e2, 1e4, 1e6)
SWEPT = (
    Simulated(),
    Simulated("low-passed", "covariance 50K"),
    Trials("Epochs"),
    Trials("Evoked and covariance"),
)


class Benchmark:
    def __init__(self, args):
        self.args = args
        self.seeds = range(args.first_seed, args.first_seed + args.seeds)
        cases = SIMULATED + (REAL if data_folder() else [])
        self.cases = [case for case in cases if re.search(args.cases, case.name)]

    def run(self, cells, peers):
        """Return the runs of each (case, n_sources, strength)."""
        peers = None if self.args.no_peers else peers
        tasks = (delayed(run_cell)(*cell, self.seeds, peers) for cell in cells)
        done = Parallel(self.args.n_jobs, return_as="generator")(tasks)
        return dict(zip(cells, tqdm(done, total=len(cells), leave=False), strict=True))

    def write(self, name, header, rows):
        write_table(name, header, rows, self.args.output)

    def scorecard(self):
        cells = self.run([(c, n, WEAK) for c in self.cases for n in TRUTHS], PEERS)
        by_case, by_group = defaultdict(list), defaultdict(list)
        for (case, _, _), runs in cells.items():
            by_case[case] += runs
            by_group[case.group] += runs
        everything = [run for runs in cells.values() for run in runs]
        methods = sorted(
            everything[0].counts, key=lambda m: -_exact_rate(everything, m)
        )

        self.write(
            "methods",
            ["Method", "Exact, %", "False alarms, %", "Mean error"]
            + [f"Exact: {group}" for group in by_group],
            [
                [
                    method,
                    percent(run.is_exact(method) for run in everything),
                    _false_alarms(everything, method),
                    _mean_error(everything, method),
                    *(f"{_exact_rate(runs, method):.0f}" for runs in by_group.values()),
                ]
                for method in methods
            ],
        )
        self.write(
            "cases",
            [
                "Case",
                "False alarms, %",
                *(f"Exact with {n}, %" for n in TRUTHS[1:]),
                "Oracle with 1, %",
                "Mean error",
                "Exact overall, %",
                "In the range, %",
                "Best peer, %",
            ],
            [
                [
                    case.name,
                    _false_alarms(runs, "spe"),
                    *(
                        percent(run.is_exact() for run in cells[case, n, WEAK])
                        for n in TRUTHS[1:]
                    ),
                    _oracle(cells[case, 0, WEAK], cells[case, 1, WEAK]),
                    _mean_error(runs, "spe"),
                    f"{_exact_rate(runs, 'spe'):.0f}",
                    f"{100 * np.mean([r.truth in r.plausible for r in runs]):.0f}",
                    _best_peer(runs),
                ]
                for case, runs in by_case.items()
            ],
        )
        outcomes = {
            "right": [run for run in everything if run.is_exact()],
            "one too many": [r for r in everything if r.counts["spe"] == r.truth + 1],
            "more too many": [r for r in everything if r.counts["spe"] > r.truth + 1],
            "one too few": [r for r in everything if r.counts["spe"] == r.truth - 1],
            "more too few": [r for r in everything if r.counts["spe"] < r.truth - 1],
            "wrong in any way": [run for run in everything if not run.is_exact()],
        }
        self.write(
            "diagnostics",
            ["Count", "Runs", "With a warning, %", "With a warning or marginal, %"],
            [
                [
                    name,
                    len(runs),
                    percent(bool(run.warnings) for run in runs),
                    percent(bool(run.warnings) or run.is_marginal for run in runs),
                ]
                for name, runs in outcomes.items()
            ],
        )

    def clear(self):
        cells = self.run([(case, 4, CLEAR) for case in self.cases], None)
        rows = []
        for (case, _, _), runs in cells.items():
            errors = 100 * np.concatenate([run.population_errors for run in runs])
            bias = f"{np.median(errors):+.1f}" if errors.size else "n/a"
            exact = percent(run.is_exact() for run in runs)
            rows.append([case.name, exact, bias, percent(np.abs(errors) < 10)])
        self.write(
            "clear", ["Case", "Exact, %", "Median error, %", "Within 10%, %"], rows
        )

    def sweep(self):
        cases = [case for case in SWEPT if case in self.cases]
        cells = self.run([(case, 4, s) for case in cases for s in SWEEP], PEERS[:2])
        methods = ["spe"] if self.args.no_peers else ["spe", *PEERS[:2], "mdl"]
        rates = {
            (case, method): [_exact_rate(cells[case, 4, s], method) for s in SWEEP]
            for case in cases
            for method in methods
        }
        self.write(
            "white_sweep",
            ["Strength / limit", *(f"{s:g}" for s in SWEEP)],
            [[m, *(f"{rate:.0f}" for rate in rates[cases[0], m])] for m in methods[:2]],
        )
        if self.args.output:
            _plot_sweep(rates, cases).savefig(self.args.output / "sweep.png", dpi=110)

    def strengths(self):
        rows = []
        for case in (c for c in BROADBAND if re.search(self.args.cases, c.name)):
            cells = [(case, 2, s) for s in NEAR_LIMIT]
            cells += [(case, 2, s / case.unit()) for s in STRONG]
            cells += [(replace(case, loudest=STRONG[-1]), 2, 3.0)]
            by_cell = self.run(cells, None)
            rates = (f"{_exact_rate(by_cell[cell], 'spe'):.0f}" for cell in cells)
            rows.append([case.name, *rates])
        header = [f"{s:g} x limit" for s in NEAR_LIMIT] + [f"{s:,.0f}" for s in STRONG]
        self.write("strengths", ["Reference", *header, "One of each"], rows)

    def held_out(self):
        cases = [case for case in self.cases if case in HELD_OUT]
        cells = [(0, 0.0), *((3, strength) for strength in PLANTED)]
        runs = self.run(
            [(case, n, s / case.unit()) for case in cases for n, s in cells], None
        )
        by_case = np.reshape(
            [percent(r.is_exact() for r in x) for x in runs.values()], (-1, len(cells))
        )
        self.write(
            "held_out",
            ["Call", "No source", *(f"3 of strength {s:g}" for s in PLANTED)],
            [[HELD_OUT[case], *row] for case, row in zip(cases, by_case, strict=True)],
        )

    def responses(self):
        if data_folder():
            self.write("responses", *responses.counts(data_folder()))

    def phantom(self):
        if data_folder():
            self.write("phantom", *phantom.components(data_folder()))


def _exact_rate(runs, method):
    return 100 * np.mean([run.is_exact(method) for run in runs])


def _false_alarms(runs, method):
    return percent(run.counts[method] > 0 for run in runs if run.truth == 0)


def _mean_error(runs, method):
    return mean_with_margin([abs(run.counts[method] - run.truth) for run in runs])


def _oracle(without, with_one):
    """Return how often one source passes the best fixed threshold, known afterwards."""
    threshold = np.quantile([run.top_eigenvalue for run in without], 0.95)
    return f"{100 * np.mean([run.top_eigenvalue > threshold for run in with_one]):.0f}"


def _best_peer(runs):
    rates = {name: _exact_rate(runs, name) for name in runs[0].counts if name != "spe"}
    best = max(rates, key=rates.get, default=None)
    return f"{rates[best]:.0f} {best}" if best else "n/a"


def _plot_sweep(rates, cases):
    figure, grid = plt.subplots(
        2, 2, figsize=(8, 5.5), sharex=True, sharey=True, layout="constrained"
    )
    panels = dict(zip(cases, grid.flat, strict=False))
    for (case, method), values in rates.items():
        style = {"color": "k", "zorder": 3} if method == "spe" else {"ls": "--"}
        panels[case].semilogx(SWEEP, values, marker=".", label=method, **style)
    for case, axes in panels.items():
        axes.set_title(case.name, fontsize="medium")
        axes.set_xticks([0.5, 1, 2, 5, 10, 20], ["0.5", "1", "2", "5", "10", "20"])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.supxlabel("Weakest of four sources, in detection limits", fontsize="medium")
    figure.supylabel("Exact count, %", fontsize="medium")
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
    return figure


def main():
    parts = ["scorecard", "held_out", "responses", "clear", "sweep"]
    parts += ["strengths", "phantom"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cases", default="", help="a regular expression")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("-o", "--output", type=Path, help="a folder for the tables")
    args = parser.parse_args()
    mne.set_log_level("error")
    if args.output:
        args.output.mkdir(parents=True, exist_ok=True)
    benchmark = Benchmark(args)
    for part in args.only:
        getattr(benchmark, part)()


if __name__ == "__main__":
    main()
