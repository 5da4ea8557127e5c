"""``mne-spiked study`` and ``demo``: count recordings whose truth is known."""

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import Any

import mne

from ..api.count import compare_methods
from ..io.paths import as_path
from ..io.recordings import read
from .terminal import complain

_SUMMARIES = {
    "spikes": "estimate known population levels",
    "four-dipoles": "compare the methods on four dipoles, over a range of SNR",
    "empty-room": "find the sources of an empty room, before and after a 50 Hz cut",
    "bci": "count sources over time",
}
_PUBLIC_RECORDINGS = {
    "empty-room": "test_move_anon_erm_raw.fif",
    "bci": "test_edf_overlapping_annotations.edf",
}
_OPTIONS = ("n_seeds", "ch_type", "n_jobs", "rng")
_BAND = (1.0, 40.0)
_DURATION, _ROOM_DURATION = 20.0, 60.0
_AMPLITUDE = 3e-8
_METHODS = {
    "spe": "the default: a calibrated test against the noise",
    "spe-paper": "the published algorithm",
    "pca": "components that explain 90% of the variance",
    "aic": "Akaike's information criterion",
    "mdl": "minimum description length",
    "eif": "Malinowski's indicator function",
}


def add_parser(subparsers: Any) -> None:
    """Add the command, with a subcommand for each study."""
    parser = subparsers.add_parser(
        "study",
        help="run one of the paper's studies",
        description="Run a study, print its tables beside the paper's results, and "
        "save its figures.",
    )
    parser.set_defaults(func=run, recording=None, real=False)
    names = parser.add_subparsers(dest="name", metavar="NAME", required=True)
    for name, summary in _SUMMARIES.items():
        study = names.add_parser(name, help=summary, description=f"Study: {summary}.")
        add = study.add_argument
        if name in _PUBLIC_RECORDINGS:
            either = study.add_mutually_exclusive_group().add_argument
            either("--recording", metavar="FILE", help="use this, not a simulation")
            either("--real", action="store_true", help="download and use a public one")
        add("--n-seeds", type=int, metavar="N", help="how many simulations to run")
        if name == "four-dipoles":
            add("--ch-type", choices=("mag", "eeg"), help="the sensors (default: mag)")
        if name == "bci":
            add("--n-jobs", type=int, metavar="N", help="workers; -1 uses every core")
        add("--seed", type=int, help="(default: a fixed one)")
        about = "where to save the figures (default: figures)"
        add("-o", "--output", type=Path, default="figures", metavar="DIR", help=about)
        add("--overwrite", action="store_true", help="replace this study's figures")


def run(args: argparse.Namespace) -> int:
    """Run the study, print its tables and save its figures."""
    import matplotlib.pyplot as plt

    from .. import studies

    given = vars(args) | {"rng": args.seed}
    options = {name: given[name] for name in _OPTIONS if given.get(name) is not None}
    if args.real or args.recording is not None:
        options["raw"] = _read_raw(args)
    _check_output(args)
    plt.switch_backend("agg")
    function = getattr(studies, f"run_{args.name.replace('-', '_')}")
    study = function(**options, verbose="info")
    print(f"{study}\n")
    for path in study.save_figures(args.output, overwrite=args.overwrite):
        print(f"Saved {path}")
    return 0


def _read_raw(args: argparse.Namespace) -> Any:
    from ..datasets import fetch

    path = fetch(_PUBLIC_RECORDINGS[args.name]) if args.real else args.recording
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # Undoing the shielding would remove the very sources that are looked for.
        if args.name == "empty-room":
            warnings.filterwarnings("ignore", ".*MaxShield")
        raw = read(as_path(path))
    for warning in caught:
        complain("warning", warning.message)
    if not isinstance(raw, mne.io.BaseRaw):
        raise ValueError(f"This study needs a continuous recording, unlike {path}.")
    return raw


def _check_output(args: argparse.Namespace) -> None:
    """Refuse now what would otherwise fail after a minute's work."""
    if not args.overwrite and any(args.output.glob(f"{args.name}_*.png")):
        raise FileExistsError(f"{args.output} has these figures. Pass --overwrite.")
    try:
        args.output.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=args.output).close()
    except OSError as error:
        problem = f"Cannot write to the folder {args.output} ({error.strerror})."
        raise OSError(f"{problem} Choose another --output.") from None


def add_demo_parser(subparsers: Any) -> None:
    """Add the command and its options."""
    parser = subparsers.add_parser(
        "demo",
        help="count simulated dipoles with every method; needs no download",
        description="Simulate dipoles under a Neuromag helmet and an empty room, "
        "filter both, and print each method's count beside the truth.",
    )
    parser.set_defaults(func=run_demo)
    about = "the number of dipoles, from 0 to 20 (default: 4)"
    parser.add_argument("--sources", type=int, default=4, metavar="N", help=about)
    parser.add_argument("--seed", type=int, help="(default: a fixed one)")


def run_demo(args: argparse.Namespace) -> int:
    """Simulate, count and print."""
    from ..simulation.helmet import simulate_helmet

    options = {"duration": _DURATION, "amplitude": _AMPLITUDE, "rng": args.seed}
    raw = (simulation := simulate_helmet(args.sources, **options)).raw
    room = simulation.simulate_noise(_ROOM_DURATION, rng=args.seed)
    print(
        f"{args.sources} dipole(s) under a Neuromag helmet: {len(raw.ch_names)} "
        f"channels, {_DURATION:g} s.\nThe noise is {_ROOM_DURATION:g} s of the empty "
        f"room. Both are filtered to {_BAND[0]:g}-{_BAND[1]:g} Hz.\n",
        flush=True,
    )
    for recording in (raw, room):
        recording.filter(*_BAND, verbose="error")
    results = compare_methods(raw, room, rng=args.seed, verbose="error")

    print(f"{'method':<10}{'count':>7}{'truth':>7}")
    for method, result in results.items():
        count = "no gap" if result is None else int(result)
        about = _METHODS.get(method, "")
        print(f"{method:<10}{count:>7}{args.sources:>7}   {about}".rstrip())
    for found in getattr(results["spe"], "diagnostics", ()):
        print(f"\n{'warning' if found.is_warning else 'note'} ({found.code}): {found}")
    print("\nCount your own: mne-spiked count FILE --noise EMPTY_ROOM")
    return 0
