"""What the studies share: running the methods, and the report that they return."""

import os
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import mne
from matplotlib.figure import Figure

from ..api.count import compare_methods, estimate_n_sources
from ..data.reference import ESTIMATORS
from ..diagnostics import Verbose, log_level
from ..draws import Seed, as_generator
from ..progress import progress as bar
from ..results.count import SourceCount
from ..simulation import arguments
from ..time_courses.methods import pca

_TEXT_WIDTH = 88
CountsByRow = dict[str, list[int | None]]
subplots: Any = partial(plt.subplots, layout="constrained")
HOW_TO_READ = (
    'Cells are the commonest count, with the range; "no gap" is where the published '
    "algorithm has no answer. PCA reads unwhitened data; aic, mdl and eif are pooled "
    "over the three noise estimators."
)


class Counts(tuple[int | None, ...]):
    """Repeated runs' counts, or None for no answer, shown as: commonest (range)."""

    def __str__(self) -> str:
        commonest = Counter(self).most_common(1)[0][0]
        answers = sorted(n for n in self if n is not None)
        text = "no gap" if commonest is None else str(commonest)
        if len(set(self)) == 1:
            return text
        if answers[0] == answers[-1]:
            return f"{text} ({answers[0] if commonest is None else 'or no gap'})"
        return f"{text} ({answers[0]}-{answers[-1]})"


class Share(NamedTuple):
    """How many of some runs or windows have a property."""

    hits: int
    total: int

    def __str__(self) -> str:
        return f"{self.hits}/{self.total}"


def share(outcomes: Any) -> Share:
    """Count the true ones among some outcomes."""
    outcomes = [bool(outcome) for outcome in outcomes]
    return Share(sum(outcomes), len(outcomes))


def listed(values: Any, spec: str) -> str:
    """Write numbers as one cell."""
    return ", ".join(format(value, spec) for value in values)


@dataclass(frozen=True, repr=False)
class Table:
    """A table that prints as text. ``table[row, column]`` gives a cell, by labels.

    A cell is text, a number, a tuple of the counts of repeated runs, or a pair
    ``(hits, total)``.

    Attributes
    ----------
    title : str
        What it shows.
    columns : tuple of str
        The columns' labels.
    rows : dict
        Each row's cells, by its label.
    note : str
        How to read it.
    """

    title: str
    columns: tuple[str, ...]
    rows: Mapping[str, list[Any]]
    note: str = ""

    def __getitem__(self, labels: tuple[str, str]) -> Any:
        row, column = labels
        return dict(zip(self.columns, self.rows[row], strict=True))[column]

    def __repr__(self) -> str:
        grid = [["", *self.columns]]
        for label, cells in self.rows.items():
            texts = [f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells]
            grid.append([label, *texts])
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        grid.insert(1, ["-" * width for width in widths])
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in grid]
        note = textwrap.wrap(self.note, _TEXT_WIDTH, break_on_hyphens=False)
        return "\n".join([self.title, *lines, *note])


@dataclass(frozen=True, repr=False)
class Study:
    """The tables and figures of a study. It prints as its tables.

    Attributes
    ----------
    name : str
        The study's name in the command.
    tables : dict
        Each `Table`, by name.
    figures : dict
        Each Matplotlib figure, by name.
    """

    name: str
    tables: Mapping[str, Table]
    figures: Mapping[str, Figure]

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.tables.values()))

    def save_figures(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False
    ) -> list[Path]:
        """Write each figure as ``STUDY_FIGURE.png``.

        Parameters
        ----------
        folder : path-like
            Where to write. It is created if need be.
        overwrite : bool
            Whether files of the same names may be replaced.

        Returns
        -------
        list of Path
            The files.
        """
        paths = [Path(folder) / f"{self.name}_{name}.png" for name in self.figures]
        if not overwrite and (taken := [path for path in paths if path.exists()]):
            raise FileExistsError(
                f"{taken[0]} exists. Choose another folder, or pass overwrite=True."
            )
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, figure in zip(paths, self.figures.values(), strict=True):
            figure.savefig(path, dpi=150)
        return paths


def draw_seeds(n_seeds: int, rng: Seed) -> list[int]:
    """Return a seed a run. A longer study begins with the runs of a shorter one."""
    n_seeds = arguments.integer("n_seeds", n_seeds, 1, 100_000)
    return as_generator(rng).integers(2**32, size=n_seeds).tolist()


def progress(items: Iterable[Any], label: str, verbose: Verbose) -> Any:
    """Show a progress bar, if ``verbose`` lets information through."""
    with log_level(verbose):
        return bar(items, label)


def every_method(
    raw: mne.io.BaseRaw, seed: int, shown: str, **for_paper: Any
) -> tuple[CountsByRow, SourceCount]:
    """Return the rows of the paper's tables, and spe's result with one estimator."""
    options: Any = {"method_params": {"spe-paper": for_paper}, "verbose": "error"}
    results: Any = {e: compare_methods(raw, e, rng=seed, **options) for e in ESTIMATORS}

    def counts(method: str) -> list[int | None]:
        found = (results[estimator][method] for estimator in ESTIMATORS)
        return [None if result is None else int(result) for result in found]

    rows = {}
    for method in ("spe", "spe-paper"):
        for estimator, count in zip(ESTIMATORS, counts(method), strict=True):
            rows[f"{method}, {estimator}"] = [count]
    plain = estimate_n_sources(raw, None, method="pca", verbose="error").eigenvalues
    rows |= {f"pca {part}": [pca(plain, part)] for part in (0.9, 0.8, 0.7)}
    rows |= {method: counts(method) for method in ("aic", "mdl", "eif")}
    return rows, results[shown]["spe"]


def check_raw(raw: Any) -> None:
    """Refuse a recording that is not a Raw."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(
            f"raw must be an MNE Raw, or None for a simulation, not "
            f"{type(raw).__name__}. Read a file with mne.io.read_raw()."
        )
