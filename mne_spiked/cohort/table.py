"""Keep a cohort's tables on disk as they grow, and take up an earlier run's.

Other runs may write to a table, and users add columns to it. So each write reads the
table again under a lock, and replaces only this run's cells.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from itertools import filterfalse
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..io import delimited
from ..io.bids import ENTITIES, shown_entities
from ..io.delimited import Cells, protected, unprotected
from ..io.paths import PathLike, absolute, check_target, replacing
from ..results.table import ANATOMY_COLUMNS, COLUMNS, LATER_COLUMNS
from .job import VERSION, Fingerprint, Job, collected_warnings, digest, located
from .row import DIPOLE_KEYS, ROW_COLUMNS, FileCount

_KEYS = ("file", "condition", "dipole")
_OF_DIPOLE = (*COLUMNS, *LATER_COLUMNS, *ANATOMY_COLUMNS)
_FINGERPRINT = re.compile(r"(?:(v.+)-)?(\d+of\d+)" + r"-([0-9a-f]{10})" * 4)
_GONE = "The file no longer gives this count. The row stays for the added columns."


class Tables:
    """The table of counts and that of dipoles, if they were asked for."""

    def __init__(
        self,
        jobs: list[Job],
        output: PathLike | None,
        overwrite: bool,
        resume: bool,
        dipole_output: PathLike | None = None,
        notify: Callable[[str], Any] = mne.utils.logger.warning,
    ) -> None:
        if resume and output is None:
            raise ValueError("To resume, name the table as output (--output).")
        if resume and overwrite:
            raise ValueError("resume keeps rows and overwrite drops them. Choose one.")
        self._counts, self._dipoles = (
            check_target(x, (".tsv",), overwrite or resume).resolve() if x else None
            for x in (output, dipole_output)
        )
        if self._counts and self._counts == self._dipoles:
            raise ValueError("Counts and dipoles are two tables. Give them two names.")
        self._jobs, self._overwrite, self._notify = jobs, overwrite, notify
        self._references = defaultdict[str, set[str]](set)  # by file
        for job in jobs:
            self._references[job.fingerprint.file].add(job.fingerprint.references)
        # Other files may have their own noise or model, as in an array job. But one
        # word for all files, such as "fft", is an option, and binds other rows too.
        given = (x for j in jobs for x in (j.noise, j.info, j.forward, j.montage))
        are_words = all(isinstance(x, str | None) for x in given)
        shared = {job.fingerprint.references for job in jobs}
        self._shared = shared if are_words and len(shared) == 1 else set()
        self._finished: dict[int, list[Cells]] = {}
        self._namesakes: set[str] = set()

    def take_up(self) -> dict[int, list[FileCount]]:
        """Return the rows that still hold, by their jobs' numbers."""
        self._read(self._dipoles)  # another run's is refused before any work
        _, rows = self._read(self._counts)
        earlier, fates, others = defaultdict(list), Counter[str](), set()
        for row, mark in zip(rows, map(_mark, rows), strict=True):
            if not (is_named := mark.file in self._references):
                others.add(row["file"])
            if mark.version != VERSION:
                fates["are counted again" if is_named else "stay until named"] += 1
            elif not row.get("error"):
                earlier[mark._replace(place="", state="")].append(row)
        for fate, n in fates.items():
            self._notify(f"The files of {n} row(s) from another version {fate}.")
        self._namesakes = others & {protected(job.name) for job in self._jobs}
        for name in sorted(self._namesakes):
            self._notify(f"Another folder's {name} keeps its row; this gets its path.")
        found = (_resumed(job, earlier[job.fingerprint]) for job in self._jobs)
        if resumed := {k: rows for k, rows in enumerate(found) if rows}:
            self.add(resumed)
        return resumed

    def add(self, finished: dict[int, list[FileCount]]) -> None:
        """Put some jobs' rows on disk, among the others in the order of the jobs."""
        for k, counts in finished.items():
            job = self._jobs[k]
            name = str(job.path) if protected(job.name) in self._namesakes else job.name
            self._finished[k] = [_cells(x.to_dict() | {"file": name}) for x in counts]
        try:
            self._write()
        except FileNotFoundError:  # this run was paused, and its lock was broken
            self._write()
        self._overwrite = False

    def _write(self) -> None:
        rows = [row for k in sorted(self._finished) for row in self._finished[k]]
        if self._counts:
            rows = self._merge(self._counts, ROW_COLUMNS, rows, rows)
        if self._dipoles:
            dipoles = [dipole for row in rows for dipole in _dipoles(row)]
            names = ["file", "condition", *COLUMNS]
            if any(x.subject for x in self._jobs) or any(x["mni_x"] for x in dipoles):
                names += ANATOMY_COLUMNS
            names += *ENTITIES, *LATER_COLUMNS, "fingerprint"
            self._merge(self._dipoles, names, dipoles, rows)

    def _merge(
        self, path: Path, names: Collection[str], rows: list[Cells], counts: list[Cells]
    ) -> list[Cells]:
        """Put rows in the place of those of the files in ``counts``. Return all."""
        failed = {_mark(row).file: bool(row.get("error")) for row in counts}

        def stays(row: Cells) -> bool:
            # Another version's count is given up only for a new one.
            is_old = (mark := _mark(row)).version != VERSION and not row.get("error")
            return mark.file not in failed or (is_old and failed[mark.file])

        with replacing(path) as draft:
            header, earlier = self._read(path)
            own = {*names, *(ANATOMY_COLUMNS if "mni_x" in header else ())}
            kept = [*filter(stays, earlier)]
            kept += _carry_over(rows, [*filterfalse(stays, earlier)], own)
            if not set(names) <= set(header):
                header = list(dict.fromkeys([*names, *header]))
            delimited.write_table(draft, header, kept)
        return kept

    def _read(self, path: Path | None) -> tuple[list[str], list[Cells]]:
        """Return a table's headings and rows, if this run may add to them."""
        if path is None or self._overwrite or not path.exists():
            return [], []
        needed = _KEYS if path == self._dipoles else (*_KEYS[:2], "n_sources")
        header, lines = delimited.read_table(path, needed)
        ours, rows = self._jobs[0].fingerprint, []
        for line, cells in lines.items():
            if not cells.keys() >= {*needed, *{"fingerprint"} & {*header}}:
                if line == max(lines) and not path.read_bytes().endswith(b"\n"):
                    break  # it was cut short
                raise ValueError(f"Cells are missing in line {line} of {path}.")
            rows.append(row := _mended(cells))
            # Where nothing was counted, the options may have been mended.
            if (mark := _mark(row)).version != VERSION or row.get("error"):
                continue
            allowed = self._references.get(mark.file, self._shared)
            is_same = not allowed or mark.references in allowed
            if not is_same or mark.options != ours.options:
                what = "other options" if is_same else "another noise, info or model"
                raise ValueError(
                    f"In {path}, {row['file']} was counted with {what}. Repeat that "
                    "run's options, choose another table, or count afresh with "
                    "overwrite=True (--overwrite in the command)."
                )
        return header, rows


def _mark(row: Cells) -> Fingerprint:
    """Return a row's fingerprint. One that has none is known by its file's name."""
    if found := _FINGERPRINT.fullmatch(row.get("fingerprint", "").strip()):
        return Fingerprint(*found.groups(""))
    return Fingerprint("", "", "", "", digest(absolute(unprotected(row["file"]))), "")


def _mended(row: Cells) -> Cells:
    """Undo what pandas and R do to a table: 2 as 2.0, 01 as 1, and nothing as NA."""
    for name in row.keys() & {*ROW_COLUMNS, *_KEYS}:
        if row[name] == "NA" and name != "file":
            row[name] = ""
        elif row[name].endswith("0") and ROW_COLUMNS.get(name) is not float:
            row[name] = re.sub(r"^(\d+)[.,]0$", r"\1", row[name])
    labels = shown_entities(absolute(unprotected(row["file"])))
    return row | {k: x for k, x in labels.items() if row.get(k) == x.lstrip("0")}


def _carry_over(rows: list[Cells], old: list[Cells], own: set[str]) -> list[Cells]:
    """Return the rows with what a user added to those that they replace."""

    def keyed(rows: list[Cells]) -> Iterator[tuple[tuple[Any, ...], Cells]]:
        seen = Counter[tuple[str, ...]]()
        for row in rows:
            key = _mark(row).file, row["condition"], row.get("dipole", "")
            seen[key] += 1
            yield (*key, seen[key]), row

    added, used, merged = dict(keyed(old)), set(), []
    for key, row in keyed(rows):
        # A file that failed had one row for all its conditions.
        used.add(source := key if key in added else (key[0], "", "", 1))
        ours = {k: row[k] for k in own & row.keys() if row[k] or k not in ENTITIES}
        merged.append(added.get(source, {}) | ours)
    for key, row in added.items():
        if key not in used and any(row[name] for name in row.keys() - own):
            emptied = dict.fromkeys(own - {*_KEYS, *ENTITIES, "fingerprint"}, "")
            merged.append(row | emptied | dict.fromkeys(own & {"error"}, _GONE))
    return merged


def _resumed(job: Job, rows: list[Cells]) -> list[FileCount]:
    """Return a file's rows if all are there and hold. Those of a file that went do."""
    places = {_mark(row).place: row for row in rows}
    wanted = [f"{k + 1}of{len(places)}" for k in range(len(places))]
    if not rows or places.keys() != set(wanted):
        return []
    state = _mark(rows[0]).state
    try:
        with collected_warnings():
            job = job.with_room() if job.path.exists() else job
        if job.path.exists() and state not in (job.state(), job.state(job.trans)):
            return []
    except (ValueError, OSError):  # which counting it again will report
        return []
    found = job.labelled([_recorded(places[place]) for place in wanted], state)
    return [located(row, job) for row in found]


def _recorded(row: Cells) -> FileCount:
    try:
        values = {name: _value(name, row.get(name, "").strip()) for name in ROW_COLUMNS}
    except (ValueError, KeyError) as error:
        raise ValueError(
            f"Cannot resume: the row of {row['file']} was altered ({error}). Empty its "
            "fingerprint to have the file counted again."
        ) from None
    found = FileCount("", values["condition"], None, None, (*values["warnings"],))
    return replace(found, recorded=values, noise_file=values["noise_file"])


def _value(name: str, cell: str) -> Any:
    kind, text = ROW_COLUMNS[name], unprotected(cell)
    if name == "dipoles":
        return json.loads(text or "null")
    if kind is list:
        return text.split(" | ") if text else []
    if not text or kind is str:
        return text or None
    if kind is bool:
        return {"true": True, "false": False}[text.lower()]
    return kind(delimited.number(text))


def _cells(values: dict[str, Any]) -> Cells:
    return {name: "" if x is None else _cell(name, x) for name, x in values.items()}


def _cell(name: str, value: Any) -> str:
    if name == "dipoles":
        return json.dumps(value)
    if name in ENTITIES and value.isalnum():  # a key for joining with other tables
        return value
    value = " | ".join(value) if isinstance(value, list) else value
    return protected(value) if isinstance(value, str) else str(value)


def _dipoles(row: Cells) -> Iterator[Cells]:
    """Yield a count's dipoles. They come from its cells, so other runs' serve too."""
    keys = DIPOLE_KEYS | {"mni_mm": (1, *[*ANATOMY_COLUMNS][:3])}
    for number, found in enumerate(json.loads(row.get("dipoles") or "[]"), start=1):
        for key, (_, *names) in keys.items():
            found |= zip(names, np.ravel(found.get(key)).tolist(), strict=False)
        yield row | _cells({x: found.get(x) for x in _OF_DIPOLE} | {"dipole": number})
