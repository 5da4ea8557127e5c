"""Check paths, so that no file is overwritten by accident or left half written."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]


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
