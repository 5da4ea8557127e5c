"""Check paths and replace files, so that none is lost or left half written."""

import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]
# In seconds. A table takes far less to write, so such a lock's holder has died.
_STALE = 15.0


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
        or_resume = " To add to it, use resume=True (--resume)." * (".tsv" in suffixes)
        raise FileExistsError(
            f"{path} exists. Choose another name, or replace it with overwrite=True "
            f"(--overwrite in the command).{or_resume}"
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"The folder {path.parent} is read-only. Choose another.")
    # The administrator may write to any file, so the mode is asked too.
    if path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
        raise PermissionError(f"{path} is read-only. Allow writing, or choose another.")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft's path; the draft takes the place of ``path`` if all goes well.

    Writers take turns. The lock is a folder that is renamed into place, which is atomic
    on network file systems too, where ``flock`` may fail or hold for one machine only.
    The draft lies in it, so a writer whose lock was broken gets a FileNotFoundError,
    and cannot undo the work of the next.
    """
    path, token = path.resolve(), uuid.uuid4().hex
    bid, lock = path.with_name(f".{token}"), path.with_name(f".{path.name}.lock")
    try:
        (bid / token).mkdir(0o700, parents=True)
        _rename_when_free(bid, lock)
        yield (draft := lock / token / path.name)
        if path.exists():
            with suppress(OSError, AttributeError):  # not our group, or Windows
                os.chown(draft, -1, path.stat().st_gid)
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        _release(bid, [token])
        _release(lock, [token])


def _rename_when_free(bid: Path, lock: Path) -> None:
    holders, since = list[str](), time.monotonic()
    while True:
        with suppress(OSError):
            bid.rename(lock)
            return
        with suppress(OSError):
            if holders != (holders := [holder.name for holder in lock.iterdir()]):
                since = time.monotonic()
        waited = time.monotonic() - since
        if waited > 2 * _STALE:
            raise TimeoutError(f"{lock} stays locked. If no run holds it, delete it.")
        _release(lock, holders if waited > _STALE else [])
        time.sleep(0.05)


def _release(lock: Path, holders: list[str]) -> None:
    for holder in holders:
        shutil.rmtree(lock / holder, ignore_errors=True)
    with suppress(OSError):  # another has taken it
        lock.rmdir()


def absolute(fname: Any) -> Path:
    """Return a path that holds in any current folder, with its links left as named."""
    path = Path()
    for part in as_path(fname).absolute().parts:
        path = path.resolve().parent if part == ".." else path / part
    return path
