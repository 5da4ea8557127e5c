"""Write rows as a TSV file whose text a spreadsheet leaves as text."""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .paths import replacing

_FORMULA = re.compile(r"\s*[=+\-@]")
# Such as 007, 1e5 and 3/4. A short plain integer comes through unharmed.
_NUMBER_OR_DATE = re.compile(r"(?!(0|[1-9]\d{0,9})$)[.\s]*\d[\d\s.,:/eE%+-]*$")


def write_tsv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a header, and one line for each row."""
    with (
        replacing(path) as draft,
        draft.open(
            "w", encoding="utf-8", errors="backslashreplace", newline=""
        ) as file,
    ):
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(rows[0])
        writer.writerows([_cell(value) for value in row.values()] for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        value = " | ".join(value)
    if not isinstance(value, str):
        return value
    text = re.sub(r"[\t\r\n]", " ", value)
    return f"'{text}" if _FORMULA.match(text) or _NUMBER_OR_DATE.match(text) else text
