"""``mne-spiked demo``: every method on a simulation whose truth is known."""

import argparse
from typing import Any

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
    """Add the command and its options."""
    parser = subparsers.add_parser(
        "demo",
        help="count simulated dipoles with every method; needs no download",
        description="Simulate dipoles under a Neuromag helmet and an empty room, "
        "filter both, and print each method's count beside the truth.",
    )
    parser.set_defaults(func=run)
    parser.add_argument(
        "--sources",
        type=int,
        default=4,
        metavar="N",
        help="the number of dipoles, from 0 to 20 (default: 4)",
    )
    parser.add_argument("--seed", type=int, help="(default: a fixed one)")


def run(args: argparse.Namespace) -> int:
    """Simulate, count and print."""
    from ..api.count import compare_methods
    from ..simulation import simulate_helmet

    simulation = simulate_helmet(
        args.sources, duration=_DURATION, amplitude=_AMPLITUDE, rng=args.seed
    )
    raw, room = simulation.raw, simulation.simulate_noise(_ROOM_DURATION, rng=args.seed)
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
    if (default := results["spe"]) is not None:
        for found in default.diagnostics:
            print(
                f"\n{'warning' if found.is_warning else 'note'} ({found.code}): {found}"
            )
    print("\nCount your own: mne-spiked count FILE --noise EMPTY_ROOM")
    return 0
