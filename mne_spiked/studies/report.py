"""What a study returns."""

import os
import textwrap
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

_TEXT_WIDTH = 88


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
        grid += [[label, *map(_text, cells)] for label, cells in self.rows.items()]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        grid.insert(1, ["-" * width for width in widths])
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in grid]
        note = textwrap.wrap(self.note, _TEXT_WIDTH, break_on_hyphens=False)
        return "\n".join([self.title, *lines, *note])


def _text(cell: Any) -> str:
    return f"{cell:.3g}" if isinstance(cell, float) else str(cell)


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
