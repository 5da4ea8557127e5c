"""Print the command's own output, and nothing else; stop cleanly when asked."""

import argparse
import ctypes
import json
import os
import re
import signal
import sys
import textwrap
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NoReturn

from ..cohort.row import RANGES, FileCount
from ..diagnostics import one_line, printable, span
from ..results.paragraph import who_chose


class Parser(argparse.ArgumentParser):
    """A parser whose complaints, which quote the arguments, are safe to show."""

    def error(self, message: str) -> NoReturn:
        """Print the usage and the message, and exit."""
        super().error(one_line(message))


def complain(kind: str, message: object) -> None:
    """Print a warning or an error on one line of standard error."""
    print(f"mne-spiked: {kind}: {one_line(message)}", file=sys.stderr, flush=True)


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Treat a request to terminate as Ctrl-C, so that the output is finished off."""

    def stop(number: int, _: Any) -> None:
        raise KeyboardInterrupt(number)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, stop)
            stack.callback(signal.signal, signal.SIGTERM, before or signal.SIG_DFL)
        yield


@contextmanager
def reserved(stream: Any, redirect: Any) -> Iterator[None]:
    """Let Python write to a copy of a standard stream, which itself leads nowhere.

    Compiled readers write straight to the descriptors, and workers inherit them.
    """
    if not stream or stream not in (sys.__stdout__, sys.__stderr__):
        yield
        return
    stream.flush()
    copy = os.dup(descriptor := stream.fileno())
    with (
        os.fdopen(copy, "w", -1, stream.encoding, "backslashreplace") as moved,
        open(os.devnull, "w") as nowhere,  # noqa: PTH123
        redirect(moved),
    ):
        os.dup2(nowhere.fileno(), descriptor)
        try:
            yield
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
        self._print([row for k in sorted(self._held) for row in self._held[k]])
        if self._as_json and self._n_printed:
            print("\n]")
        elif self._notes:
            print(*self._notes, sep="\n")
        if self._n_resumed:
            complain("note", f"{self._n_resumed} row(s) were resumed from the table.")

    def _print(self, rows: list[FileCount]) -> None:
        for row in rows:
            condition = f" [{row.condition}]" if row.condition else ""
            if self._as_json:
                text = textwrap.indent(json.dumps(row.to_dict(), indent=2), "  ")
                print(f"{',' if self._n_printed else '['}\n{text}", end="")
            elif row.error is None:
                print(printable(f"{row.fname}{condition}: {_describe(row)}"))
            sys.stdout.flush()
            self._n_printed += 1
            self._n_resumed += row.recorded is not None
            # A combined average's comment lists every term, and would bury a warning.
            label = row.fname + re.sub(r"(?<=^.{52}).+\]$", "...]", condition)
            for warning in row.warnings:
                complain("warning", f"{label}: {warning}")
            if row.error is not None:
                self.failed = True
                complain("error", f"{label}: {row.error}")
            for found in () if row.result is None else row.result.diagnostics:
                if not found.is_warning:
                    self._notes[one_line(f"note ({found.code}): {found}")] = None


def _describe(found: FileCount) -> str:
    row = found.to_dict()
    count = row["n_sources"]
    text = f"{count} {row['counted'].removesuffix('s' * (count == 1))}"
    details = _choice(row)
    if dipoles := row["dipoles"]:
        places = ([round(x) for x in each["position_mm"]] for each in dipoles)
        text += f" at {', '.join(map(str, places))} mm"
        radii = ", ".join(str(each["radius_mm"]) for each in dipoles)
        details += f"95% radius: {radii.replace('None', 'unknown')} mm; "
    if not row["conclusive"]:
        text += ", but these data cannot tell"
    codes = ", ".join(row["diagnostics"])
    return (
        f"{text} ({details}{row['method']}, rank {row['rank']}, "
        f"{row['n_samples']} samples, noise: {row['noise']}{'; ' * bool(codes)}{codes})"
    )


def _choice(row: dict[str, Any]) -> str:
    """Say who chose the number of dipoles, and which numbers the data allow."""
    lowest, highest, fewest, most = (row[name] for name in RANGES)
    text = f"plausible: {span(range(lowest, highest + 1))}; "
    if fewest is None:
        return text * (lowest < highest or row["counted"] == "dipoles")
    return f"{who_chose((fewest, most))}; {text}"
