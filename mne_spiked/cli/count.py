"""``mne-spiked count``: count the sources of files."""

import argparse
import sys
from contextlib import closing
from typing import Any

from ..cohort import Run, plan
from ..dipoles.ladder import Bounds, as_bounds
from ..io.bids import ENTITIES
from ..io.mri import TEMPLATE
from ..time_courses.methods import METHODS
from . import terminal
from .terminal import Printer


def add_parser(subparsers: Any) -> None:
    """Add the command and its options."""
    parser = subparsers.add_parser(
        "count",
        help="count the sources of one or many files",
        description="Count the sources of each file. A file that fails costs only its "
        "own row, and makes the exit status 1.",
    )
    parser.set_defaults(func=run)
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a recording that MNE opens, epochs, evoked responses, a covariance, or "
        "the folder of a BIDS dataset",
    )
    add = parser.add_argument_group("what to count").add_argument
    add(
        "--noise",
        action="append",
        help="an empty room or covariance file, or auto (default), emptyroom (each "
        "BIDS recording's own), fft, residual, threshold or none; give it once for all "
        "files, or once for each",
    )
    add(
        "--forward",
        action="append",
        metavar="FILE|sphere",
        help="count dipoles, with this forward solution or in a sphere fitted to the "
        "head; once for all, or once for each",
    )
    add(
        "--n-dipoles",
        type=_n_dipoles,
        metavar="N|MIN,MAX",
        help="with --forward, the number of dipoles, or the fewest and the most "
        "(default: the data decide)",
    )
    add(
        "--info",
        action="append",
        metavar="FILE",
        help="the recording behind a data covariance or FieldTrip file; once for all, "
        "or once for each",
    )
    add(
        "--condition", metavar="NAME", help="one evoked response, or some of the epochs"
    )
    add(
        "--picks",
        action="extend",
        type=_names,
        help="channel types or names, such as meg or mag,eeg (default: all good ones)",
    )
    add("--tmin", type=float, metavar="SECONDS", help="the start of the window")
    add("--tmax", type=float, metavar="SECONDS", help="its end")
    add("--fmin", type=float, metavar="HZ", help="the lowest frequency to count")
    add("--fmax", type=float, metavar="HZ", help="the highest")
    add("--pool", action="store_true", help="count epochs' trials, not their average")

    add = parser.add_argument_group(
        "which BIDS recordings", "Give several labels with commas: --subject 01,02"
    ).add_argument
    for entity in ENTITIES:
        add(f"--{entity}", action="extend", type=_names, metavar="LABEL")

    add = parser.add_argument_group("how to count").add_argument
    add("--method", choices=METHODS, default="spe", help="(default: spe)")
    add(
        "--alpha", type=float, default=0.05, help="the false-alarm rate (default: 0.05)"
    )
    add("--rank", type=_rank, help="a number, info, full, or such as meg=70,eeg=50")
    add("--seed", type=int, help="for what is random (default: a fixed one)")
    add("--n-jobs", type=int, metavar="N", help="files at once; -1 uses every core")

    add = parser.add_argument_group(
        "anatomy of the dipoles", "Give each once for all files, or once for each."
    ).add_argument
    add(
        "--trans",
        action="append",
        metavar="FILE|fsaverage",
        help="the head-to-MRI transform, for MNI coordinates and labels",
    )
    add("--mri-subject", action="append", metavar="NAME", help="the FreeSurfer subject")
    add(
        "--subjects-dir",
        action="append",
        metavar="FOLDER",
        help="the folder that holds it (default: MNE's SUBJECTS_DIR)",
    )

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the rows as JSON, and nothing else")
    add("-o", "--output", metavar="FILE.tsv", help="also write the rows as a table")
    add("--dipole-output", metavar="FILE.tsv", help="write a table of one row a dipole")
    add("--overwrite", action="store_true", help="replace the tables if they exist")
    add(
        "--resume",
        action="store_true",
        help="keep the output's counts, and add those it lacks",
    )


def run(args: argparse.Namespace) -> int:
    """Count, print, and return 1 if any row failed."""
    _check_dipole_options(args)
    noises = [None if name == "none" else name for name in args.noise or ["auto"]]
    options = plan.checked_options(
        args.condition,
        args.n_dipoles,
        method=args.method,
        picks=args.picks,
        tmin=args.tmin,
        tmax=args.tmax,
        fmin=args.fmin,
        fmax=args.fmax,
        rank=args.rank,
        alpha=args.alpha,
        average=not args.pool,
        reject_by_annotation=True,
        method_params=None,
        rng=args.seed,
    )
    progress = sys.stderr.isatty()  # a bar would litter a log
    cohort = Run(
        args.output,
        args.overwrite,
        args.resume,
        args.n_jobs,
        progress,
        args.dipole_output,
    )
    with terminal.reserved(), terminal.stopping_cleanly():
        jobs = plan.jobs(
            args.files,
            {entity: getattr(args, entity) for entity in ENTITIES},
            _one_or_each(noises),
            _one_or_each(args.info),
            _one_or_each(args.forward),
            options,
            (
                _one_or_each(args.trans),
                _one_or_each(args.mri_subject),
                _one_or_each(args.subjects_dir),
            ),
        )
        with (
            closing(Printer(args.json)) as printer,
            closing(cohort.finishing(jobs, isolate=len(jobs) > 1)) as finishing,
        ):
            for index, rows in finishing:
                printer.add(index, rows)
    return int(printer.failed)


def _check_dipole_options(args: argparse.Namespace) -> None:
    for name in ("dipole_output", "trans"):
        if getattr(args, name) and not args.forward:
            raise ValueError(
                f"--{name.replace('_', '-')} is for a count of dipoles. Give --forward "
                "too, such as --forward sphere."
            )
    if set(args.trans or ()) - {TEMPLATE} and not args.mri_subject:
        raise ValueError(
            "With --trans, name the FreeSurfer subject as --mri-subject."
            + " --subject only chooses among BIDS recordings." * bool(args.subject)
        )


def _one_or_each(values: list[Any] | None) -> Any:
    return values[0] if values and len(values) == 1 else values


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _n_dipoles(text: str) -> Bounds | None:
    try:
        numbers = [int(number) for number in text.split(",")]
        return as_bounds(numbers[0] if len(numbers) == 1 else numbers)
    except ValueError:
        raise argparse.ArgumentTypeError(
            "expected a number such as 2, or the fewest and the most such as 1,3, not "
            f"{text!r}"
        ) from None


def _rank(text: str) -> int | str | dict[str, int]:
    if text in ("info", "full"):
        return text
    try:
        if "=" not in text:
            return int(text)
        pairs = (item.split("=") for item in text.split(","))
        return {kind.strip(): int(number) for kind, number in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected a number, info, full, or such as meg=70,eeg=50, not {text!r}"
        ) from None
