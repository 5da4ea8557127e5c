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
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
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


def print_rows(finished: Generator[Any, None, None], as_json: bool) -> bool:
    """Print rows at once on a terminal, and in the files' order to a program.

    ``finished`` yields each file's number and rows. Return whether any row failed.
    """
    in_order = as_json or not sys.stdout.isatty()
    held, tally, notes = dict[int, list[FileCount]](), Counter[str](), dict[str, None]()

    def show(rows: list[FileCount]) -> None:
        tally["files"] += 1
        for row in rows:
            condition = f" [{row.condition}]" if row.condition else ""
            if as_json:
                text = textwrap.indent(json.dumps(row.to_dict(), indent=2), "  ")
                print(f"{',' if tally['rows'] else '['}\n{text}", end="")
            elif row.error is None:
                print(printable(f"{row.fname}{condition}: {_describe(row)}"))
            sys.stdout.flush()
            tally.update(rows=1, resumed=int(row.recorded is not None))
            # A combined average's comment lists every term, and would bury a warning.
            label = row.fname + re.sub(r"(?<=^.{52}).+\]$", "...]", condition)
            for warning in row.warnings:
                complain("warning", f"{label}: {warning}")
            if row.error is not None:
                tally["failed"] += 1
                complain("error", f"{label}: {row.error}")
            for found in () if row.result is None else row.result.diagnostics:
                if not found.is_warning:
                    notes[one_line(f"note ({found.code}): {found}")] = None

    try:
        with closing(finished):
            for index, rows in finished:
                held[index] = rows
                while (due := tally["files"] if in_order else index) in held:
                    show(held.pop(due))
    finally:
        show([row for k in sorted(held) for row in held[k]])  # behind an unfinished one
        if as_json and tally["rows"]:
            print("\n]")
        elif notes:
            print(*notes, sep="\n")
        if tally["resumed"]:
            complain("note", f"{tally['resumed']} row(s) were resumed from the table.")
    return bool(tally["failed"])


def _describe(found: FileCount) -> str:
    row = found.to_dict()
    count = row["n_sources"]
    text = f"{count} {row['counted'].removesuffix('s' * (count == 1))}"
    lowest, highest, fewest, most = (row[name] for name in RANGES)
    details = "" if fewest is None else f"{who_chose((fewest, most))}; "
    if details or lowest < highest or row["counted"] == "dipoles":
        details += f"plausible: {span(range(lowest, highest + 1))}; "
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
