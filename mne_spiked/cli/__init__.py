"""The ``mne-spiked`` command."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

import mne

from .._version import __version__
from . import count, demo, study

_INTERRUPTED = 130  # what a shell reports for Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="mne-spiked",
        description="Count the active sources in an MEG or EEG recording.",
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {__version__}"
    )
    subparsers = parser.add_subparsers(
        title="commands", metavar="COMMAND", required=True
    )
    for command in (count, demo, study):
        command.add_parser(subparsers)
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
        print(f"mne-spiked: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("mne-spiked: interrupted", file=sys.stderr)
        return _INTERRUPTED
    return status
