"""``mne-spiked count``: count the sources of files."""

import argparse
import json
import sys
from typing import Any

from ..api.cohort import count_files
from ..pipeline.methods import METHODS
from ..results.count import SourceCount
from ..results.file_count import FileCount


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
        help="a recording that MNE opens, or epochs, evoked responses or a covariance",
    )
    add = parser.add_argument_group("what to count").add_argument
    add(
        "--noise",
        action="append",
        help="an empty room or covariance file, or auto (default), fft, residual, "
        "threshold or none; give it once for all files, or once for each",
    )
    add(
        "--info",
        action="append",
        metavar="FILE",
        help="the recording behind a data covariance; once for all, or once for each",
    )
    add(
        "--condition", metavar="NAME", help="one evoked response, or some of the epochs"
    )
    add(
        "--picks",
        action="extend",
        type=lambda text: [name.strip() for name in text.split(",")],
        help="channel types or names, such as meg or mag,eeg (default: all good ones)",
    )
    add("--tmin", type=float, metavar="SECONDS", help="the start of the window")
    add("--tmax", type=float, metavar="SECONDS", help="its end")
    add("--pool", action="store_true", help="count epochs' trials, not their average")

    add = parser.add_argument_group("how to count").add_argument
    add("--method", choices=METHODS, default="spe", help="(default: spe)")
    add(
        "--alpha", type=float, default=0.05, help="the false-alarm rate (default: 0.05)"
    )
    add("--rank", type=_rank, help="a number, info, full, or such as meg=70,eeg=50")
    add("--seed", type=int, help="for what is random (default: a fixed one)")
    add("--n-jobs", type=int, metavar="N", help="files at once; -1 uses every core")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the rows as JSON, and nothing else")
    add("-o", "--output", metavar="FILE.tsv", help="also write the rows as a table")
    add("--overwrite", action="store_true", help="replace that table if it exists")


def run(args: argparse.Namespace) -> int:
    """Count, print, and return 1 if any row failed."""
    noises = [None if name == "none" else name for name in args.noise or ["auto"]]
    infos = args.info or [None]
    rows = count_files(
        args.files,
        noises if len(noises) > 1 else noises[0],
        info=infos if len(infos) > 1 else infos[0],
        condition=args.condition,
        method=args.method,
        picks=args.picks,
        tmin=args.tmin,
        tmax=args.tmax,
        rank=args.rank,
        alpha=args.alpha,
        average=not args.pool,
        rng=args.seed,
        output=args.output,
        overwrite=args.overwrite,
        n_jobs=args.n_jobs,
    )
    for row in rows:
        if row.result is not None and not args.json:
            print(f"{_label(row)}: {_describe(row.result)}", flush=True)
        for warning in row.warnings:
            print(f"mne-spiked: warning: {_label(row)}: {warning}", file=sys.stderr)
        if row.error is not None:
            print(f"mne-spiked: error: {_label(row)}: {row.error}", file=sys.stderr)
    if args.json:
        print(json.dumps([row.to_dict() for row in rows], indent=2))
    else:
        counted = [row.result for row in rows if row.result is not None]
        notes = [
            d for result in counted for d in result.diagnostics if not d.is_warning
        ]
        for note in dict.fromkeys(notes):
            print(f"note ({note.code}): {note}")
    return int(any(row.error is not None for row in rows))


def _label(row: FileCount) -> str:
    label = row.fname + (f" [{row.condition}]" if row.condition else "")
    return "".join(letter if letter.isprintable() else "?" for letter in label)


def _describe(result: SourceCount) -> str:
    codes = ", ".join(found.code for found in result.diagnostics)
    return (
        f"{int(result)} source{'s' * (result != 1)} ({result.method}, "
        f"rank {result.rank}, {result.n_samples} samples, "
        f"noise: {result.settings['noise']}{'; ' * bool(codes)}{codes})"
    )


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
