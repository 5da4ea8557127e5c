"""Keep the terminal for the command's own output, and stop cleanly when asked."""

import argparse
import ctypes
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, NoReturn, TextIO

from ..text import one_line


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
