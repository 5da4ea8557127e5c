"""The paper's demonstration: known population levels in Gaussian data."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import mne
import numpy as np
from matplotlib.figure import Figure

from ..api.count import estimate_n_sources
from ..diagnostics import Verbose
from ..draws import Seed
from ..linalg import Array
from ..results.count import SourceCount
from ..time_courses import paper
from ..time_courses.methods import METHODS
from .report import Counts, Share, Study, Table, draw_seeds, listed, progress, subplots


class _Model(NamedTuple):
    levels: tuple[float, ...]
    sizes: tuple[int, ...]
    n_channels: int
    n_samples: int


_FOUR = _Model((20, 17, 10, 7), (20, 10, 40, 30), 300, 6000)
_EIGHT = _Model((20, 18, 16, 14, 12, 10, 8, 6), (*[10] * 7, 30), 1000, 10_000)
# The eight-level model is slow, and gets one run in this many.
_EIGHT_EVERY = 5
_TOLERANCE = 0.05
_SCORES = ("levels", "right", f"within {_TOLERANCE:.0%}", "mean if right")
_STOP_FRACTION, _N_DRAWS = 0.4, METHODS["spe-paper"]["n_draws"].default
_SHOWN = (0.1, "gaussian")
# The paper's estimates by epsilon_0, as a share of the top eigenvalue, and draws.
_PUBLISHED = {
    (0.05, "gaussian"): (19.81, 17.09, 9.89, 6.78),
    (0.05, "uniform"): (20.60, 16.74, 10.38, 7.50),
    (0.05, "t"): (19.15, 16.28, 9.64, 6.40),
    (0.10, "gaussian"): (20.42, 16.85, 10.53, 7.9),
    (0.10, "uniform"): (19.13, 16.43, 10.91, 8.71),
    (0.10, "t"): (18.65, 15.85, 9.32, 5.22),
    (0.15, "gaussian"): (20.43, 17.64, 11.03, 8.93),
    (0.15, "uniform"): (19.42, 18.32, 9.66, 5.95),
    (0.15, "t"): (17.84, 15.14, 8.90, 6.13),
}


class _Run(NamedTuple):
    """One sample, by the default method and by each setting of Algorithm 2."""

    default: SourceCount
    steps: dict[tuple[float, str], list[paper.Grouping]]

    def chosen(self, setting: tuple[float, str]) -> paper.Grouping:
        return min(self.steps[setting], key=lambda step: step.discrepancy)


def run_spikes(
    *, n_seeds: int = 40, rng: Seed = None, verbose: Verbose = None
) -> Study:
    """Estimate known population levels, as in the paper's demonstration.

    One model has 300 channels, 6000 samples and levels 20, 17, 10 and 7. The other
    has 1000 channels, 10,000 samples and eight levels from 20 down to 6.

    Parameters
    ----------
    n_seeds : int
        How many samples of the four-level model to draw. The eight-level model gets
        a fifth as many, and at least one.
    rng : int | Generator | None
        The seed. None uses a fixed one.
    verbose : bool | str | int | None
        MNE's log level; above "info" there is no progress bar.

    Returns
    -------
    Study
        Tables ``"levels"`` and ``"epsilon"``; figures ``"levels"`` and ``"epsilon"``.

    See Also
    --------
    run_four_dipoles : The paper's comparison of methods.

    Examples
    --------
    >>> from mne_spiked.studies import run_spikes
    >>> print(run_spikes(n_seeds=1))  # doctest: +SKIP
    """
    seeds = draw_seeds(n_seeds, rng)
    fewer = seeds[: max(len(seeds) // _EIGHT_EVERY, 1)]
    four = [_run(_FOUR, _PUBLISHED, s) for s in progress(seeds, "4 levels", verbose)]
    eight = [_run(_EIGHT, [_SHOWN], s) for s in progress(fewer, "8 levels", verbose)]
    cases = {_FOUR: four, _EIGHT: eight}
    tables = {"levels": _levels_table(cases), "epsilon": _epsilon_table(four)}
    figures = {"levels": _plot_levels(cases), "epsilon": _plot_learning(four[0])}
    return Study("spikes", tables, figures)


def _run(model: _Model, settings: Iterable[tuple[float, str]], seed: int) -> _Run:
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((model.n_channels, model.n_samples))
    data *= np.sqrt(_population(model))[:, None]
    info = mne.create_info(model.n_channels, 1000.0, "mag")
    raw = mne.io.RawArray(data, info, verbose="error")
    identity = mne.Covariance(np.ones(len(data)), raw.ch_names, [], [], nfree=0)
    default = estimate_n_sources(raw, identity, verbose="error")
    values, steps = default.eigenvalues, {}
    options: Any = {"stop_fraction": _STOP_FRACTION, "n_draws": _N_DRAWS}
    for fraction, draws in settings:
        options |= {"epsilon_0_fraction": fraction, "distribution": draws}
        _, steps[fraction, draws] = paper.estimate(values, raw.n_times, rng, **options)
    return _Run(default, steps)


def _population(model: _Model) -> Array:
    spikes = np.repeat(model.levels, model.sizes)
    return np.r_[spikes, np.ones(model.n_channels - len(spikes))]


def _scores(model: _Model, estimates: list[Array]) -> list[object]:
    """Return the cells of ``_SCORES``."""
    matched = [found for found in estimates if len(found) == len(model.levels)]
    errors = [np.abs(found / model.levels - 1).max() for found in matched]
    return [
        Counts(map(len, estimates)),
        Share(len(matched), len(estimates)),
        Share(sum(1 for error in errors if error <= _TOLERANCE), len(estimates)),
        listed(np.mean(matched, axis=0), ".1f") if matched else "",
    ]


def _levels_table(cases: dict[_Model, list[_Run]]) -> Table:
    rows = {}
    for model, runs in cases.items():
        n = len(model.levels)
        ours = [run.default.population_eigenvalues for run in runs]
        theirs = [run.chosen(_SHOWN).levels for run in runs]
        rows[f"{n} levels, truth"] = [n, "", "", listed(model.levels, ".1f")]
        rows[f"{n} levels, spe"] = _scores(model, ours)
        rows[f"{n} levels, spe-paper"] = _scores(model, theirs)
    title = "Population levels"
    note = (
        "The columns: the commonest number of levels, with its range; the runs with "
        "the right number; those that also have every level close; the mean estimates "
        "where the number is right. spe-paper has epsilon_0 at 10% of the top "
        "eigenvalue, a stop at 40% and Gaussian draws. The paper reports the right "
        "number in every run."
    )
    return Table(title, _SCORES, rows, note)


def _epsilon_table(runs: list[_Run]) -> Table:
    rows = {}
    for (fraction, draws), published in _PUBLISHED.items():
        scores = _scores(_FOUR, [run.chosen((fraction, draws)).levels for run in runs])
        rows[f"{fraction:.0%}, {draws}"] = [*scores, listed(published, ".1f")]
    title = "spe-paper on four levels, by epsilon_0 and sampling distribution"
    return Table(title, (*_SCORES, "paper"), rows)


def _plot_levels(cases: dict[_Model, list[_Run]]) -> Figure:
    figure, panels = subplots(1, 2, figsize=(10, 4))
    for axes, (model, (run, *_)) in zip(panels, cases.items(), strict=True):
        shown = sum(model.sizes) + 20
        ranks = np.arange(1, shown + 1)
        truth = _population(model)[:shown]
        axes.step(ranks, truth, "k", where="mid", linewidth=1, label="population")
        values = run.default.eigenvalues[:shown]
        axes.plot(ranks, values, "o", color="0.6", mfc="none", ms=3, label="sample")
        ours, theirs = run.default, run.chosen(_SHOWN)
        for label, sizes, levels, style in (
            ("spe", ours.multiplicities, ours.population_eigenvalues, "C0o"),
            ("spe-paper", theirs.sizes, theirs.levels, "C1x"),
        ):
            middles = np.cumsum(sizes) - (np.asarray(sizes) - 1) / 2
            axes.plot(middles, levels, style, ms=7, mew=2, label=label)
        axes.set_title(f"{model.n_channels} channels, {model.n_samples} samples")
        axes.set(xlabel="Component", ylabel="Eigenvalue")
    panels[0].legend(frameon=False)
    return figure


def _plot_learning(run: _Run) -> Figure:
    steps, values = run.steps[_SHOWN], run.default.eigenvalues
    size = 8, 1 + 1.5 * len(steps)
    figure, panels = subplots(len(steps), figsize=size, sharex=True, squeeze=False)
    bracket = {"arrowstyle": "|-|", "mutation_scale": 3, "shrinkA": 0, "shrinkB": 0}
    for axes, step in zip(panels.flat, steps, strict=True):
        spikes = values[: sum(step.sizes)]
        height = axes.hist(spikes, 50, color="0.75")[0].max()
        for top in spikes[np.cumsum(step.sizes) - step.sizes]:
            bottom, y = max(top - step.epsilon, spikes[-1]), 1.2 * height
            axes.annotate("", (bottom, y), (top, y), arrowprops=bracket)
        y = 1.45 * height
        axes.plot(step.levels, [y] * len(step.levels), "C1x", label="estimated level")
        axes.plot(_FOUR.levels, [y] * len(_FOUR.levels), "kv", label="true level")
        axes.set(ylim=(0, 1.65 * height), ylabel="Spikes")
        part = f"$\\epsilon$ = {step.epsilon / values[0]:.0%} of the top eigenvalue"
        found = f"{len(step.sizes)} groups, discrepancy {step.discrepancy:.3f}"
        chosen = " (least, so chosen)" * (step is run.chosen(_SHOWN))
        axes.set_title(f"{part}: {found}{chosen}", loc="left", fontsize="medium")
    label = "Sample eigenvalue; each group reaches $\\epsilon$ down from its top"
    panels[-1, 0].set_xlabel(label)
    handles = panels[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper right", ncols=2, frameon=False)
    return figure
