"""Keep a cohort's tables on disk as they grow, and take up an earlier run's."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..io.bids import ENTITIES
from ..io.paths import (
    PathLike,
    append_tsv,
    check_target,
    protected,
    read_tsv,
    unprotected,
    write_tsv,
)
from ..results import table
from ..results.table import ANATOMY_COLUMNS
from .job import Fingerprint, Job, collected_warnings, located
from .row import RANGES, ROW_COLUMNS, FileCount

_START_AFRESH = (
    "Choose another table, or count afresh with overwrite=True (--overwrite in the "
    "command)."
)
_BOOLEANS = {"true": True, "false": False}
_Earlier = dict[Fingerprint, list[FileCount]]
_FIRST = ["file", "condition", *table.COLUMNS]


class Table:
    """The rows that are finished. The file is not touched until there is a new one.

    Each is appended as it comes, and `close` puts them in the order of the jobs.
    """

    def __init__(self, path: Path, jobs: Sequence[Job], resume: bool) -> None:
        self.path = path
        self.finished: dict[int, list[FileCount]] = {}
        self.others: list[FileCount] = []  # of files that this run does not name
        self._started = self._amended = False
        if resume and path.exists():
            self._take_up(_whole_files(_read(path)), jobs)

    def add(self, index: int, rows: list[FileCount]) -> None:
        """Put one job's rows on disk."""
        self.finished[index] = rows
        if self._started:
            append_tsv(self.path, map(_cells, rows))
        else:
            self._rewrite()
            self._started = True

    def close(self) -> None:
        """Sort the file, and give resumed rows their new anatomy."""
        if self._started or self._amended:
            self._rewrite()

    def _rewrite(self) -> None:
        ours = (row for k in sorted(self.finished) for row in self.finished[k])
        write_tsv(self.path, [list(ROW_COLUMNS), *map(_cells, [*self.others, *ours])])

    def _take_up(self, earlier: _Earlier, jobs: Sequence[Job]) -> None:
        wanted = defaultdict(set)
        for job in jobs:
            wanted[job.fingerprint.file].add(job.fingerprint.references)
        references = set().union(*wanted.values())
        names, by_job = {job.name for job in jobs}, {}
        for mark, rows in earlier.items():
            if all(row.error for row in rows) and mark.file in wanted:
                continue  # nothing was counted, so the options may have been mended
            # Where each file has its own references, another file's are unknown.
            allowed = wanted.get(mark.file, references if len(references) == 1 else ())
            counted = any(row.error is None for row in rows)
            if any(map(_has_released_dipoles, rows)):
                raise ValueError(
                    f"Cannot resume: the dipoles in {self.path} were counted by an "
                    f"earlier version, in another way. {_START_AFRESH}"
                )
            if counted and mark.options != jobs[0].fingerprint.options:
                self._refuse(rows[0], "other options, or another version")
            if counted and allowed and mark.references not in allowed:
                self._refuse(rows[0], "another noise, info or forward")
            if mark.file in wanted:
                by_job[mark._replace(state="")] = mark.state, rows
            elif rows[0].fname not in names:  # or else it has moved, and is recounted
                self.others += rows
        for index, job in enumerate(jobs):
            state, rows = by_job.get(job.fingerprint, ("", []))
            if rows and not any(row.error for row in rows) and _holds(job, state):
                named = [replace(row, fname=job.name) for row in rows]
                self.finished[index] = located(named, job.subject)
                self._amended |= job.subject is not None

    def _refuse(self, row: FileCount, what: str) -> None:
        raise ValueError(
            f"Cannot resume: in {self.path}, {row.fname} was counted with {what}. "
            f"Repeat that run's options. {_START_AFRESH.replace('Choose', 'Or choose')}"
        )


def _has_released_dipoles(row: FileCount) -> bool:
    columns = row.to_dict()
    return columns["counted"] == "dipoles" and columns["plausible_min"] is None


def _holds(job: Job, state: str) -> bool:
    """Tell whether a count still stands. That of a file which has gone does."""
    if not job.path.exists():
        return True
    try:
        with collected_warnings():
            return state == job.state(job.noise_source())
    except (ValueError, OSError):  # which counting it again will report
        return False


def _whole_files(rows: list[tuple[Fingerprint, FileCount]]) -> _Earlier:
    """Group the rows by file, and leave out a file of which some are missing."""
    groups: dict[Fingerprint, dict[int, FileCount]] = defaultdict(dict)
    for mark, row in rows:
        groups[mark._replace(row=1)][mark.row] = row
    return {
        mark._replace(n_rows=1): [found[k] for k in sorted(found)]
        for mark, found in groups.items()
        if len(found) == mark.n_rows
    }


def _read(path: Path) -> list[tuple[Fingerprint, FileCount]]:
    lines, is_cut = read_tsv(path)
    if not lines:
        return []
    header = [name.strip() for name in lines.pop(min(lines))]
    if sorted(header) not in (sorted(ROW_COLUMNS), sorted(ROW_COLUMNS.keys() - RANGES)):
        odd = ", ".join(sorted(set(header) ^ set(ROW_COLUMNS))[:3])
        raise ValueError(
            f"Cannot resume: {path} does not have the tab-separated columns that this "
            f"version writes (it differs in {odd[:80]}). {_START_AFRESH}"
        )
    rows = []
    for number, cells in lines.items():
        named = dict(zip(header, cells, strict=False))
        mark = Fingerprint.parsed(named.get("fingerprint", "").strip())
        if mark is None and is_cut and number == max(lines):
            break  # the run was killed while it wrote this line
        try:
            if mark is None or len(cells) != len(header):
                raise ValueError("its fingerprint or another cell is missing")
            values = {name: _value(name, cell.strip()) for name, cell in named.items()}
        except (ValueError, KeyError) as error:
            raise ValueError(
                f"Cannot resume: line {number} of {path} was altered ({error}). Delete "
                "the line to have its file counted again."
            ) from None
        rows.append((mark, _recorded_row(values)))
    return rows


def _recorded_row(values: dict[str, Any]) -> FileCount:
    return FileCount(
        values["file"],
        values["condition"],
        None,
        values["error"],
        tuple(values["warnings"]),
        {name: values[name] for name in ENTITIES if values[name]} or None,
        values["noise_file"],
        values["fingerprint"],
        values,
    )


def _cells(row: FileCount) -> list[str]:
    return [as_cell(name, value) for name, value in row.to_dict().items()]


def as_cell(name: str, value: Any) -> str:
    """Return the text that stands for a value in the column of that name."""
    if value is None:
        return ""
    if name == "dipoles":
        return json.dumps(value)
    if name in ENTITIES and value.isalnum():  # a key for joining with other tables
        return value
    if isinstance(value, list):
        value = " | ".join(value)
    return protected(value) if isinstance(value, str) else str(value)


def _value(name: str, cell: str) -> Any:
    kind, text = ROW_COLUMNS[name], unprotected(cell)
    if name == "dipoles":
        return json.loads(text or "null")
    if kind is list:
        return text.split(" | ") if text else []
    if not text:
        return None
    return _BOOLEANS[text.lower()] if kind is bool else kind(text)


def checked_dipole_target(fname: PathLike, overwrite: bool, resume: bool) -> Path:
    """Return the path to write. To resume may replace only a table of dipoles."""
    path = check_target(fname, (".tsv",), overwrite or resume)
    if resume and path.exists():
        header = next(iter(read_tsv(path)[0].values()), _FIRST)
        if header[: len(_FIRST)] != _FIRST:
            raise FileExistsError(
                f"{path} exists, and is no table of dipoles. Choose another name."
            )
    return path.absolute()


def write_dipole_table(
    path: Path, rows: Iterable[FileCount], with_anatomy: bool
) -> None:
    """Replace the file. It is made from the rows alone, so resumed ones serve too."""
    dipoles = [dipole for row in rows for dipole in _dipoles(row.to_dict())]
    with_anatomy |= any(dipole["mni_x"] is not None for dipole in dipoles)
    names = [*_FIRST, *(ANATOMY_COLUMNS if with_anatomy else ()), *ENTITIES]
    lines = ([as_cell(name, dipole[name]) for name in names] for dipole in dipoles)
    write_tsv(path, [names, *lines])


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
            **dict(zip(ANATOMY_COLUMNS, located, strict=True)),
        }
