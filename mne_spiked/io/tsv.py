"""Write rows as a TSV file whose text a spreadsheet leaves as text, and read them."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..text import printable
from .paths import replacing

_FORMULA = re.compile(r"\s*[=+\-@]")
# Such as 007, 1e5 and 3/4. A short plain integer comes through unharmed.
_NUMBER_OR_DATE = re.compile(r"(?!(0|[1-9]\d{0,9})$)[.\s]*\d[\d\s.,:/eE%+-]*$")


def protected(text: str) -> str:
    """Return a cell that no spreadsheet rewrites and no terminal obeys."""
    text = printable(re.sub(r"[\t\r\n]", " ", text))
    return f"'{text}" if _FORMULA.match(text) or _NUMBER_OR_DATE.match(text) else text


def unprotected(cell: str) -> str:
    """Return a cell without the apostrophe that `protected` gave it."""
    return cell[1:] if protected(cell[1:]) == cell != "" else cell


def write_tsv(path: Path, lines: Iterable[Sequence[str]]) -> None:
    """Replace the file in one step."""
    with replacing(path) as draft:
        append_tsv(draft, lines)


def append_tsv(path: Path, lines: Iterable[Sequence[str]]) -> None:
    """Add lines, and return only when they would survive a power cut."""
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(lines)
    with path.open("ab") as file:
        file.write(text.getvalue().encode(errors="backslashreplace"))
        file.flush()
        os.fsync(file.fileno())


def read_tsv(path: Path) -> tuple[dict[int, list[str]], bool]:
    """Return the cells of each line that has any, by its number, and if it was cut."""
    data = path.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    decoder = codecs.getincrementaldecoder("utf-16" if is_wide else "utf-8-sig")()
    try:
        text = decoder.decode(data)  # which waits for the rest of a cut character
    except UnicodeError:
        raise ValueError(f"{path} is not UTF-8 text. Save it again as such.") from None
    lines = {
        number: next(csv.reader([line], delimiter="\t"))
        for number, line in enumerate(re.split(r"\r\n?|\n", text), start=1)
        if line.strip()
    }
    return lines, not text.endswith(("\n", "\r"))
