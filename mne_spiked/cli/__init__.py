"""The ``mne-spiked`` command."""

import io
import os
import signal
import sys
from collections.abc import Sequence

import mne

from .._version import __version__
from . import count, study, terminal


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    about = "Count the active sources in an MEG or EEG recording."
    parser = terminal.Parser(prog="mne-spiked", description=about)
    version = f"%(prog)s {__version__}"
    parser.add_argument("--version", action="version", version=version)
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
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
        return 128 + (*stop.args, signal.SIGINT)[0]  # as a shell reports a signal
    return status
