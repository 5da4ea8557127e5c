"""Print the command's own output, and nothing else; stop cleanly when asked."""

import argparse
import ctypes
import json
import os
import signal
import sys
import textwrap
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, NoReturn, TextIO

from ..cohort.row import FileCount
from ..diagnostics import one_line, printable, span

# A combined average's comment lists its every term, which would bury a warning.
_LONGEST_CONDITION = 50


class Parser(argparse.ArgumentParser):
    """A parser whose complaints, which quote the arguments, are safe to show."""

    def error(self, message: str) -> NoReturn:
        """Print the usage and the message, and exit."""
        super().error(one_line(message))


class Terminated(KeyboardInterrupt):
    """The system, or a cluster's scheduler, asked the command to stop."""


def complain(kind: str, message: object) -> None:
    """Print a warning or an error on one line of standard error."""
    print(f"mne-spiked: {kind}: {one_line(message)}", file=sys.stderr, flush=True)


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Treat a request to terminate as Ctrl-C, so that the output is finished off."""

    def stop(*_: Any) -> None:
        raise Terminated

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, stop)
            stack.callback(signal.signal, signal.SIGTERM, before or signal.SIG_DFL)
        yield


@contextmanager
def reserved() -> Iterator[None]:
    """Let only ``sys.stdout`` and ``sys.stderr`` through.

    Compiled readers write straight to the descriptors, and workers inherit them.
    """
    with ExitStack() as stack:
        if sys.stdout is sys.__stdout__ and sys.stdout:
            stack.enter_context(
                redirect_stdout(stack.enter_context(_moved(sys.stdout)))
            )
        if sys.stderr is sys.__stderr__ and sys.stderr:
            stack.enter_context(
                redirect_stderr(stack.enter_context(_moved(sys.stderr)))
            )
        yield


@contextmanager
def _moved(stream: TextIO) -> Iterator[TextIO]:
    """Yield a copy of a stream, while the original leads nowhere."""
    stream.flush()
    descriptor = stream.fileno()
    copy = os.dup(descriptor)
    with (
        os.fdopen(
            copy, "w", encoding=stream.encoding, errors="backslashreplace"
        ) as moved,
        open(os.devnull, "w") as nowhere,  # noqa: PTH123
    ):
        os.dup2(nowhere.fileno(), descriptor)
        try:
            yield moved
        finally:
            stream.flush()
            if os.name == "posix":  # C keeps a buffer of its own
                ctypes.CDLL(None).fflush(None)
            os.dup2(copy, descriptor)


class Printer:
    """Shows each row at once on a terminal, and in the files' order to a program."""

    def __init__(self, as_json: bool) -> None:
        self.failed = False
        self._as_json = as_json
        self._in_order = as_json or not sys.stdout.isatty()
        self._held: dict[int, list[FileCount]] = {}
        self._next = self._n_printed = self._n_resumed = 0
        self._notes: dict[str, None] = {}

    def add(self, index: int, rows: list[FileCount]) -> None:
        """Take one file's rows."""
        self._held[index] = rows
        if not self._in_order:
            self._print(self._held.pop(index))
        while self._next in self._held:
            self._print(self._held.pop(self._next))
            self._next += 1

    def close(self) -> None:
        """Print what waited for an unfinished file, and end the output."""
        for index in sorted(self._held):
            self._print(self._held.pop(index))
        if self._as_json and self._n_printed:
            print("\n]")
        elif not self._as_json:
            for note in self._notes:
                print(note)
        if self._n_resumed:
            complain("note", f"{self._n_resumed} row(s) were resumed from the table.")

    def _print(self, rows: list[FileCount]) -> None:
        for row in rows:
            if self._as_json:
                text = textwrap.indent(json.dumps(row.to_dict(), indent=2), "  ")
                opening = "," if self._n_printed else "["
                print(f"{opening}\n{text}", end="", flush=True)
            elif row.error is None:
                print(printable(f"{_label(row)}: {_describe(row)}"), flush=True)
            self._n_printed += 1
            self._n_resumed += row.recorded is not None
            label = _label(row, _LONGEST_CONDITION)
            for warning in row.warnings:
                complain("warning", f"{label}: {warning}")
            if row.error is not None:
                self.failed = True
                complain("error", f"{label}: {row.error}")
            for found in () if row.result is None else row.result.diagnostics:
                if not found.is_warning:
                    self._notes[one_line(f"note ({found.code}): {found}")] = None


def _label(row: FileCount, width: int | None = None) -> str:
    if not row.condition:
        return row.fname
    shown = row.condition[:width]
    return f"{row.fname} [{shown}{'...' * (shown != row.condition)}]"


def _describe(found: FileCount) -> str:
    row = found.to_dict()
    count = row["n_sources"]
    text = f"{count} {row['counted'].removesuffix('s' * (count == 1))}"
    if row["dipoles"]:
        places = ([round(x) for x in each["position_mm"]] for each in row["dipoles"])
        text += f" at {', '.join(map(str, places))} mm"
    if not row["conclusive"]:
        text += ", but these data cannot tell"
    codes = ", ".join(row["diagnostics"])
    return (
        f"{text} ({_choice(row)}{row['method']}, rank {row['rank']}, "
        f"{row['n_samples']} samples, noise: {row['noise']}{'; ' * bool(codes)}{codes})"
    )


def _choice(row: dict[str, Any]) -> str:
    """Say which numbers the data allow, and who chose that of the dipoles."""
    if row["plausible_min"] is None:
        return ""
    plausible = range(row["plausible_min"], row["plausible_max"] + 1)
    is_worth_saying = len(plausible) > 1 or row["counted"] == "dipoles"
    text = f"plausible: {span(plausible)}; " * is_worth_saying
    fewest, most = row["requested_min"], row["requested_max"]
    if fewest is None:
        return text
    if fewest == most:
        return f"chosen by the user; {text}"
    return f"bounded by the user to {fewest} to {most}; {text}"
