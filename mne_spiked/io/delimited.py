"""Read and write delimited text, as programs, spreadsheets and people save it."""

import codecs
import csv
import io
import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

from ..diagnostics import printable

Cells = dict[str, str]
_FORMULA = re.compile(r"\s*[=+\-@]")
# Such as 007, 1e5 and 3/4. A short plain integer comes through unharmed.
_NUMBER_OR_DATE = re.compile(r"(?!(0|[1-9]\d{0,9})$)[.\s]*\d[\d\s.,:/eE%+-]*$")
_MOST_TITLES = 20


def read_text(path: Path) -> str:
    """Return a file's text, from UTF-8, UTF-16 or a Western spreadsheet's encoding."""
    data = path.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    decoder = codecs.getincrementaldecoder("utf-16" if is_wide else "utf-8-sig")()
    try:
        return decoder.decode(data)  # which passes over a last character that was cut
    except UnicodeError:
        return data.decode("cp1252", errors="replace")


def read_table(
    path: Path, needed: Collection[str], loose: bool = False
) -> tuple[list[str], dict[int, Cells]]:
    """Return the headings, and the rows by their lines. A short row lacks some keys.

    The delimiter is the one that gives the ``needed`` headings. ``loose`` is for tables
    that are not written back: it passes over titles, padding and the headings' case.
    """
    lines = io.StringIO(read_text(path), newline="").readlines()
    for delimiter in "\t,;|":
        records, header = _records(lines, delimiter, loose), list[str]()
        for line, cells in records:
            header = [re.sub(r"[ -]", "_", x.lower()) if loose else x for x in cells]
            if set(needed) <= set(header) or not loose or line > _MOST_TITLES:
                break
        if not header or set(needed) <= set(header):
            break
    else:
        raise ValueError(
            f"{path} lacks some of the columns {', '.join(needed)}. Name them in its "
            "first line, with tabs between, or choose another table."
        )
    for k in range(len(header)):
        while header[k] in header[:k]:
            header[k] += "_"
    rows = {}
    for line, cells in records:
        if any(cells[len(header) :]):
            raise ValueError(f"Line {line} of {path} has more cells than headings.")
        rows[line] = dict(zip(header, cells, strict=False))
    return header, rows


def _records(
    lines: list[str], delimiter: str, strip: bool
) -> Iterator[tuple[int, list[str]]]:
    """Yield the first line and the cells of each record that is not blank."""
    start = 0
    while start < len(lines):
        rest = (lines[k] for k in range(start, len(lines)))
        reader = csv.reader(
            rest, delimiter=delimiter, skipinitialspace=strip, strict=True
        )
        try:
            cells, n_lines = next(reader), reader.line_num
        except csv.Error:  # a stray quote must not swallow the lines below it
            cells, n_lines = lines[start].rstrip("\r\n").split(delimiter), 1
            cells = [cell.strip().strip('"') for cell in cells] if strip else cells
        if any(map(str.strip, cells)):
            yield start + 1, [cell.strip() for cell in cells] if strip else cells
        start += n_lines


def number(cell: str) -> float:
    """Return a cell's number, which may have a decimal comma or a typeset minus."""
    return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))


def write_table(path: Path, header: Sequence[str], rows: Iterable[Cells]) -> None:
    """Write tab-separated text, and return only when it would survive a power cut."""
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as out:
        writer = csv.DictWriter(
            out, header, "", "ignore", "excel-tab", lineterminator="\n"
        )
        writer.writeheader()
        writer.writerows(rows)
        out.flush()
        os.fsync(out.fileno())


def protected(text: str) -> str:
    """Return a cell that no spreadsheet rewrites and no terminal obeys."""
    text = printable(re.sub(r"[\t\r\n]", " ", text))
    return f"'{text}" if _FORMULA.match(text) or _NUMBER_OR_DATE.match(text) else text


def unprotected(cell: str) -> str:
    """Return a cell without the apostrophe that `protected` gave it."""
    return cell[1:] if protected(cell[1:]) == cell != "" else cell
