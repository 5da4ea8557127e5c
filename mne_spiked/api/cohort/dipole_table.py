"""Write a cohort's dipoles as a table of one row a dipole."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ...io import tsv
from ...io.bids.layout import ENTITIES
from ...io.paths import PathLike, check_target
from ...results import anatomy, table
from ...results.file_count import FileCount
from .table import as_cell

_FIRST = ["file", "condition", *table.COLUMNS]


def checked_target(fname: PathLike, overwrite: bool, resume: bool) -> Path:
    """Return the path to write. To resume may replace only a table of dipoles."""
    path = check_target(fname, (".tsv",), overwrite or resume)
    if resume and path.exists():
        header = next(iter(tsv.read_tsv(path)[0].values()), _FIRST)
        if header[: len(_FIRST)] != _FIRST:
            raise FileExistsError(
                f"{path} exists, and is no table of dipoles. Choose another name."
            )
    return path.absolute()


def write(path: Path, rows: Iterable[FileCount], with_anatomy: bool) -> None:
    """Replace the file. It is made from the rows alone, so resumed ones serve too."""
    dipoles = [dipole for row in rows for dipole in _dipoles(row.to_dict())]
    with_anatomy |= any(dipole["mni_x"] is not None for dipole in dipoles)
    names = [*_FIRST, *(anatomy.COLUMNS if with_anatomy else ()), *ENTITIES]
    lines = ([as_cell(name, dipole[name]) for name in names] for dipole in dipoles)
    tsv.write_tsv(path, [names, *lines])


def _dipoles(row: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for number, dipole in enumerate(row["dipoles"] or [], start=1):
        located = (*(dipole.get("mni_mm") or [None] * 3), dipole.get("label"))
        yield {
            **row,
            **dipole,
            "dipole": number,
            **dict(zip(table.PLACE, dipole["position_mm"], strict=True)),
            **dict(zip(table.ORIENTATION, dipole["orientation"], strict=True)),
            "peak_time": dipole["time"],
            "moment_nAm": dipole["amplitude_nAm"],
            **dict(zip(anatomy.COLUMNS, located, strict=True)),
        }
