"""The ``mne-spiked`` command."""

import io
import os
import sys
from collections.abc import Sequence

import mne

from .._version import __version__
from . import count, study, terminal

_INTERRUPTED, _TERMINATED = 130, 143  # what a shell reports for Ctrl-C and kill


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = terminal.Parser(
        prog="mne-spiked",
        description="Count the active sources in an MEG or EEG recording.",
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {__version__}"
    )
    subparsers = parser.add_subparsers(
        title="commands", metavar="COMMAND", required=True
    )
    for add_parser in (count.add_parser, study.add_demo_parser, study.add_parser):
        add_parser(subparsers)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file's name may hold what the terminal's encoding does not.
        sys.stdout.reconfigure(errors="backslashreplace")
    args = parser.parse_args(argv)
    try:
        with mne.use_log_level("error"):
            status = args.func(args)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as head, has gone. Python would flush again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError) as error:
        terminal.complain("error", error)
        return 1
    except KeyboardInterrupt as stop:
        has_table = args.func is count.run and args.output
        advice = "; go on with --resume" if has_table else ""
        print(f"mne-spiked: interrupted{advice}", file=sys.stderr)
        return _TERMINATED if isinstance(stop, terminal.Terminated) else _INTERRUPTED
    return status
