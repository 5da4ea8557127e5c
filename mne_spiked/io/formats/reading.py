"""What all formats share: the kinds of content, and the wording of a failure."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import mne

Data: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | list[mne.Evoked]
Content: TypeAlias = Data | mne.Covariance

COPY_AGAIN = "Copy it again from its source."


class RefusalError(ValueError):
    """A failure whose message already names the file, the cause and the remedy."""


def instances(content: Data) -> list[Any]:
    """Return a file's averages, or its one recording or set of trials."""
    return content if isinstance(content, list) else [content]


def warn(message: str) -> None:
    """Raise a warning about a file, which a cohort keeps on that file's row."""
    warnings.warn(message, RuntimeWarning, stacklevel=3)


def first_bytes(path: Path, size: int = 32) -> bytes:
    """Return the start of a file, where most formats sign their name."""
    with path.open("rb") as file:
        return file.read(size)


def attempt(reader: Callable[..., Any], path: Path, **options: Any) -> Any:
    """Call a reader, and name the file and the cause in whatever it raises.

    Only an EOFError says that the file is cut short.
    """
    try:
        return reader(path, **options)
    except RefusalError:
        raise
    except Exception as error:  # readers raise almost anything
        raise RefusalError(f"{path.name} {_explain(error)}") from error


def _explain(error: Exception) -> str:
    detail = f"{type(error).__name__}: {error}"
    if package := _missing_package(error):
        return f"is of a format that needs {package}. Run: pip install -U {package}"
    if "Unsupported file type" in detail:
        return (
            "is of an unsupported type. Give a recording in a format that MNE reads, "
            "or the folder of a BIDS dataset."
        )
    if isinstance(error, FileNotFoundError):
        return f"needs another file that is missing. Put it back ({error})."
    if isinstance(error, PermissionError):
        return f"cannot be opened with your permissions ({error})."
    if isinstance(error, MemoryError):
        return "does not fit in memory. Use fewer jobs, or a shorter recording."
    if isinstance(error, NotImplementedError):
        return (
            f"is a variant of its format that MNE cannot read ({detail}). Export it "
            "in another format."
        )
    if isinstance(error, EOFError):
        return f"is truncated or damaged: {error}. {COPY_AGAIN}"
    return f"cannot be read. Its reader says: {detail.rstrip(': .')}."


def _missing_package(error: BaseException | None) -> str | None:
    """MNE reports an absent package in several ways, and often as a RuntimeError."""
    if error is None:
        return None
    if isinstance(error, ModuleNotFoundError) and error.name:
        return error.name.partition(".")[0]
    if found := re.search(
        r"the module (\w+).* is needed|(\w+) is required to", str(error)
    ):
        return found[1] or found[2]
    return _missing_package(error.__cause__)
