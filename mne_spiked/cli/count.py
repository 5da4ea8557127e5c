"""``mne-spiked count``: count the sources of files."""

import argparse
import sys
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from typing import Any

from .. import cohort
from ..dipoles.ladder import Bounds, as_bounds
from ..io.bids import ENTITIES
from ..time_courses.methods import METHODS
from . import terminal

_SYMMETRIC = {"auto": "auto", "yes": True, "no": False}
_NOISES = "auto (default), emptyroom (from BIDS), fft, residual, threshold or none"
_WITH_EACH_FILE = {
    "--noise": ("FILE|WORD", f"an empty room or a covariance, or {_NOISES}"),
    "--info": ("FILE", "the recording behind a data covariance or FieldTrip file"),
    "--montage": ("NAME|FILE", "the electrodes' positions, such as biosemi64"),
    "--forward": ("FILE|sphere", "count dipoles, with this forward solution or BEM"),
    "--trans": ("FILE|fsaverage", "the head-to-MRI transform, for a BEM or anatomy"),
    "--mri-subject": ("NAME", "the FreeSurfer subject, for MNI places and labels"),
    "--subjects-dir": ("FOLDER", "which holds it (default: MNE's SUBJECTS_DIR)"),
}


def add_parser(subparsers: Any) -> None:
    """Add the command and its options."""
    parser = subparsers.add_parser(
        "count",
        help="count the sources of one or many files",
        description="Count the sources of each file. A file that fails costs only its "
        "own row, and makes the exit status 1.",
    )
    parser.set_defaults(func=run, reject_by_annotation=True, method_params=None)
    about = "a recording, epochs, evoked responses, a covariance, or a BIDS dataset"
    parser.add_argument("fnames", nargs="+", metavar="FILE", help=about)

    add = parser.add_argument_group("what to count").add_argument
    add("--condition", metavar="NAME", help="the responses or epochs with these tags")
    about = "channel types or names, such as meg or mag,eeg (default: all good ones)"
    add("--picks", action="extend", type=_names, help=about)
    add("--tmin", type=float, metavar="SECONDS", help="the start of the window")
    add("--tmax", type=float, metavar="SECONDS", help="its end")
    add("--fmin", type=float, metavar="HZ", help="the lowest frequency to count")
    add("--fmax", type=float, metavar="HZ", help="the highest")
    add("--pool", action="store_true", help="count epochs' trials, not their average")

    about = "Give each once for all files, or once for each."
    group = parser.add_argument_group("what goes with the files", about)
    for flag, (metavar, about) in _WITH_EACH_FILE.items():
        group.add_argument(flag, action="append", metavar=metavar, help=about)

    about = "Give several labels with commas: --subject 01,02"
    add = parser.add_argument_group("which BIDS recordings", about).add_argument
    for entity in ENTITIES:
        add(f"--{entity}", action="extend", type=_names, metavar="LABEL")

    add = parser.add_argument_group("how to count").add_argument
    add("--method", choices=METHODS, default="spe", help="(default: spe)")
    add("--alpha", type=float, default=0.05, help="false-alarm rate (default: 0.05)")
    add("--rank", type=_rank, help="a number, info, full, or such as meg=70,eeg=50")
    about = "with --forward, how many dipoles (default: the data decide)"
    add("--n-dipoles", type=_n_dipoles, metavar="N|MIN,MAX", help=about)
    about = "with --forward, fit only mirrored pairs, or none (default: they compete)"
    add("--symmetric", choices=_SYMMETRIC, default="auto", help=about)
    add("--seed", type=int, help="for what is random (default: a fixed one)")
    add("--n-jobs", type=int, metavar="N", help="files at once; -1 uses every core")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the rows as JSON, and nothing else")
    add("-o", "--output", metavar="FILE.tsv", help="also write the rows as a table")
    add("--dipole-output", metavar="FILE.tsv", help="write a table of one row a dipole")
    add("--overwrite", action="store_true", help="replace the tables if they exist")
    add("--resume", action="store_true", help="keep the tables' rows, and add to them")


def run(args: argparse.Namespace) -> int:
    """Count, print, and return 1 if any row failed."""
    if args.dipole_output and not args.forward:
        raise ValueError("--dipole-output needs dipoles. Give --forward too.")
    # Most options have the names of count_files' arguments.
    given = {name: x for name, x in vars(args).items() if name not in ("func", "json")}
    given["noise"] = [None if x == "none" else x for x in args.noise or ["auto"]]
    for name in (flag[2:].replace("-", "_") for flag in _WITH_EACH_FILE):
        given[name] = given[name][0] if len(given[name] or ()) == 1 else given[name]
    given |= {
        "noise_cov": given.pop("noise"),
        "entities": {entity: given.pop(entity) for entity in ENTITIES},
        "average": not given.pop("pool"),
        "symmetric": _SYMMETRIC[args.symmetric],
        "rng": given.pop("seed"),
        "progress": sys.stderr.isatty(),  # a bar would litter a log
        "notify": partial(terminal.complain, "note"),
    }
    with (
        terminal.reserved(sys.stdout, redirect_stdout),
        terminal.reserved(sys.stderr, redirect_stderr),
        terminal.stopping_cleanly(),
    ):
        finished = cohort.finishing(isolate=True, **given)
        return int(terminal.print_rows(finished, args.json))


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _n_dipoles(text: str) -> Bounds | None:
    try:
        numbers = [int(number) for number in text.split(",")]
        return as_bounds(numbers[0] if len(numbers) == 1 else numbers)
    except ValueError:
        message = f"expected a number, or the fewest and most such as 1,3, not {text!r}"
        raise argparse.ArgumentTypeError(message) from None


def _rank(text: str) -> int | str | dict[str, int]:
    if text in ("info", "full"):
        return text
    try:
        pairs = (item.split("=") for item in _names(text))
        return {kind.strip(): int(n) for kind, n in pairs} if "=" in text else int(text)
    except ValueError:
        message = f"expected a number, info, full, or such as meg=70, not {text!r}"
        raise argparse.ArgumentTypeError(message) from None
