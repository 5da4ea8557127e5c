"""What a count has to say about itself, and how that reaches the user."""

import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Self

from mne import use_log_level
from mne.utils import logger, warn

#: Codes that describe the count. Every other code casts doubt on it.
NOTES = frozenset(
    {
        "bare_covariance",
        "baseline_only",
        "brief_component",
        "continuum",
        "dead_stretches",
        "drift",
        "filter_edges",
        "inconclusive",
        "marginal",
        "nearly_empty",
        "no_noise_reference",
        "noise_free",
        "noise_model",
        "regularised",
        "set_aside",
        "shared_samples",
    }
)
_LOG_LEVEL_LOCK = threading.RLock()
# Warnings point at the first line outside these packages, which is the user's.
_NAMESPACES = ("mne", "mne_spiked")
# Controls (the escape among them), line separators, and what reverses a line's order.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
Verbose = bool | str | int | None


class Diagnostic(str):
    """A message about a count, with its remedy. It works as a string.

    Attributes
    ----------
    code : str
        A stable name for the kind of message, such as ``"short_noise"``.
    """

    code: str

    def __new__(cls, message: str, code: str) -> Self:  # noqa: D102
        self = super().__new__(cls, printable(message))
        self.code = code
        return self

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (str(self), self.code)

    @property
    def is_warning(self) -> bool:
        """Whether the message casts doubt on the count; if not, it is a note."""
        return self.code not in NOTES


def log_level(verbose: bool | str | int | None) -> AbstractContextManager[None]:
    """Set MNE's log level for a block. None keeps it, which MNE 1.10's would not."""
    return nullcontext() if verbose is None else use_log_level(verbose)


@contextmanager
def quiet() -> Iterator[None]:
    """Silence MNE for a block. Threads take turns, or one could leave it silent."""
    with _LOG_LEVEL_LOCK, use_log_level("error"):
        yield


def announce(diagnostics: Iterable[Diagnostic]) -> None:
    """Pass diagnostics to MNE's log: warnings as warnings, notes as information."""
    for diagnostic in diagnostics:
        if diagnostic.is_warning:
            warn(str(diagnostic), module="mne_spiked", ignore_namespaces=_NAMESPACES)
        else:
            logger.info(str(diagnostic))


def one_of_each(*diagnostics: Diagnostic) -> tuple[Diagnostic, ...]:
    """Keep the last message of each code, at the place of the first."""
    return tuple({found.code: found for found in diagnostics}.values())


def name_some(names: Iterable[str]) -> str:
    """List channel names for a message, the first few only."""
    names = list(names)
    more = f" and {len(names) - 4} more" if len(names) > 4 else ""
    return printable(", ".join(names[:4])) + more


def printable(text: str) -> str:
    """Replace with "?" each character that a terminal would obey and not show."""
    return _UNSAFE.sub("?", text)


def one_line(text: object) -> str:
    """Return a message as one printable line."""
    return printable(" ".join(str(text).split()))


def span(numbers: range) -> str:
    """Write a range of numbers as "2" or "2 to 4"."""
    return " to ".join(map(str, sorted({numbers[0], numbers[-1]})))
