"""Check paths and write text files, so that none is lost or left half written."""

import codecs
import csv
import io
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..diagnostics import printable

PathLike = str | os.PathLike[str]
_FORMULA = re.compile(r"\s*[=+\-@]")
# Such as 007, 1e5 and 3/4. A short plain integer comes through unharmed.
_NUMBER_OR_DATE = re.compile(r"(?!(0|[1-9]\d{0,9})$)[.\s]*\d[\d\s.,:/eE%+-]*$")


def as_path(fname: Any) -> Path:
    """Return a user's file name as a Path."""
    if not isinstance(fname, str | os.PathLike):
        raise TypeError(f"A file name must be a path, not {type(fname).__name__}.")
    return Path(os.path.expanduser(fname))  # noqa: PTH111 (Path's fails on "~lock")


def check_target(fname: PathLike, suffixes: tuple[str, ...], overwrite: bool) -> Path:
    """Return the path to write, or say why it cannot be written."""
    path = as_path(fname)
    # The suffix also keeps a slip of the hand from replacing a recording.
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"The name {path} must end in {' or '.join(suffixes)}.")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists. Choose another name, or replace it with overwrite=True "
            "(--overwrite in the command)."
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"The folder {path.parent} is read-only. Choose another.")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft's path; the draft takes the place of ``path`` if all goes well."""
    path = path.resolve()
    # A folder beside the target is on its file system, where a rename is atomic.
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=path.parent) as folder:
        draft = Path(folder, path.name)
        yield draft
        draft.replace(path)


def absolute(fname: Any) -> Path:
    """Return a path that holds in any current folder, with its links left as named."""
    path = Path()
    for part in as_path(fname).absolute().parts:
        path = path.resolve().parent if part == ".." else path / part
    return path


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
