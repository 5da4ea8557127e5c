"""Measure the dipole count. docs/dipoles.rst has the results.

Run as ``python -m tests.benchmarks.dipoles PART``; ``--help`` lists the parts.
"""

import argparse
import itertools
import tempfile
import time
import tracemalloc
from collections import Counter
from pathlib import Path

import mne
import numpy as np

from mne_spiked import estimate_n_sources, fit_dipoles
from mne_spiked.datasets import fetch
from mne_spiked.simulation import simulate_four_dipoles

from ..recordings import warning_codes
from . import dipole_peers, dipole_scenes
from .dipole_scenes import RestingEEG, SampleHead, position_errors

# The number of dipoles, their correlation, and their peak in nAm.
CELLS = [
    (0, 0, 0),
    (1, 0, 20),
    (1, 0, 60),
    *itertools.product((2, 3, 4), (0, 0.5, 1), (20, 60)),
]
PEER_CELLS = [(0, 0, 0), (1, 0, 20), (2, 1, 20), (3, 0.5, 20), (3, 1, 60), (4, 0.5, 60)]
RECORDINGS = [
    "test_edf_overlapping_annotations.edf",
    "S001R01.edf",
    "S001R02.edf",
    "S002R01.edf",
]
AUDITORY_WINDOWS = [(90, 90), (85, 95), (80, 100), (70, 110), (60, 120), (50, 150)]


def row(*cells):
    print(" | ".join(map(str, cells)), flush=True)


def percent(events):
    return f"{100 * np.mean(events):.0f}%" if len(events) else "n/a"


def median(errors):
    return f"{np.median(errors):.1f}" if len(errors) else "n/a"


def tally(counts):
    return " ".join(f"{n}:{k}" for n, k in sorted(Counter(counts).items()))


def scene(head, cell, seed):
    n, correlation, nam = cell
    rng = np.random.default_rng([seed, n, round(10 * correlation), nam])
    return head.scene(*cell, rng)


def covered(result, true):
    """Say for each dipole whether its 95% ellipsoid holds the true position."""
    offsets = result.positions[position_errors(result.positions, true)[1]] - true
    covs = result.position_covs[position_errors(result.positions, true)[1]]
    return [
        d @ np.linalg.solve(c, d) < 7.815 for d, c in zip(offsets, covs, strict=True)
    ]


def simulated(args):
    """Known dipoles in the sample subject's head, fitted in it and in a sphere."""
    head = SampleHead(args.cache)
    row(
        "model", "dipoles, correlation, nAm", "exact", "counts", "mm", "covered", "warn"
    )
    for name, forward in (("BEM", head.forward), ("sphere", head.sphere)):
        total = [[], [], [], []]
        for cell in CELLS:
            counts, errors, inside, warned = [], [], [], []
            for seed in args.seeds:
                evoked, true = scene(head, cell, seed)
                result = estimate_n_sources(evoked, head.cov, forward=forward)
                counts.append(int(result))
                errors += list(position_errors(result.positions, true)[0])
                inside += covered(result, true) if result == len(true) else []
                warned.append(bool(warning_codes(result)))
            found = [[n == cell[0] for n in counts], errors, inside, warned]
            total = [a + b for a, b in zip(total, found, strict=True)]
            shares = median(errors), percent(inside), percent(warned)
            row(name, cell, percent(found[0]), tally(counts), *shares)
        row(
            name,
            "all",
            percent(total[0]),
            "",
            median(total[1]),
            *map(percent, total[2:]),
        )


def background(args):
    """Real EEG at random events, alone and with two synchronous dipoles added."""
    row(
        "recording",
        "data",
        "false alarms",
        "seen",
        "exact if seen",
        "counts",
        "mm",
        "warn",
    )
    for name in args.recordings:
        rest, runs = RestingEEG(name), {}
        for seed, n in itertools.product(args.seeds, (0, 2)):
            epochs, true = rest.scene(n, args.nam, np.random.default_rng([seed, n]))
            cov = mne.compute_covariance(epochs, tmax=0)
            for kind, inputs in {
                "Epochs": (epochs,),
                "Evoked, covariance": (epochs.average(), cov),
                "Evoked alone": (epochs.average(),),
            }.items():
                result = estimate_n_sources(*inputs, forward=rest.sphere, tmin=0)
                runs.setdefault(kind, ([], []))[bool(n)].append((result, true))
        for kind, (empty, planted) in runs.items():
            seen = [(r, true) for r, true in planted if len(r.components)]
            errors = [
                e for r, true in seen for e in position_errors(r.positions, true)[0]
            ]
            row(
                name[:8],
                kind,
                percent([r > 0 for r, _ in empty]),
                f"{len(seen)} of {len(planted)}",
                percent([r == 2 for r, _ in seen]),
                tally(int(r) for r, _ in planted),
                median(errors),
                percent([bool(warning_codes(r)) for r, _ in empty + planted]),
            )


def continuous(args):
    """Real EEG in pieces dealt at random, alone and with two dipoles added."""
    row("recording", "data", "counts with none", "counts with two", "mm", "warn")
    for name in args.recordings:
        rest, runs = RestingEEG(name), {}
        for seed, n in itertools.product(args.seeds, (0, 2)):
            rng = np.random.default_rng([seed, n])
            raw, noise, true = rest.dealt(n, 2 * args.nam, rng)
            result = estimate_n_sources(raw, noise, forward=rest.sphere)
            runs.setdefault("Raw", ([], []))[bool(n)].append((result, true))
            epochs, true = rest.scene(n, 10 * args.nam, rng)
            result = estimate_n_sources(epochs, forward=rest.sphere, average=False)
            runs.setdefault("pooled Epochs", ([], []))[bool(n)].append((result, true))
        for kind, (empty, planted) in runs.items():
            errors = [position_errors(r.positions, true)[0] for r, true in planted]
            counts = (tally(int(r) for r, _ in part) for part in (empty, planted))
            warned = [bool(warning_codes(r)) for r, _ in empty + planted]
            row(name[:8], kind, *counts, median(np.ravel(errors)), percent(warned))


def real(args):
    """Fit the auditory response, and with --median-nerve one on 256 electrodes."""

    def show(name, evoked, noise, window, **options):
        tmin, tmax = np.divide(window, 1e3)
        result = estimate_n_sources(evoked, noise, tmin=tmin, tmax=tmax, **options)
        places = np.round(1e3 * result.positions).astype(int).tolist()
        row(
            name,
            window,
            int(result),
            f"{result.gof:.0%}",
            places,
            *warning_codes(result),
        )

    head, (evoked, cov) = SampleHead(args.cache), dipole_scenes.auditory()
    xfit = mne.read_dipole(fetch("sample_audvis-ave_xfit.dip"))
    row("Xfit", 1e3 * xfit.times, np.round(1e3 * xfit.pos))
    before = [(start, start + 50) for start in range(-200, -45, 10)]
    for name, forward in (("BEM", head.forward), ("sphere", head.sphere)):
        for window in [(80, 80), *AUDITORY_WINDOWS, *before]:
            show(name, evoked, cov, window, forward=forward, picks="meg")
    for window in AUDITORY_WINDOWS:
        show("no covariance", evoked, "auto", window, forward=head.sphere)
        show("MEG and EEG", evoked, cov, window, forward="sphere")
    if args.median_nerve:
        evoked = dipole_scenes.median_nerve(args.median_nerve)
        forward = dipole_scenes.sphere_forward(evoked.info, evoked.ch_names)
        peaks = [(t, t) for t in (13.5, 19.5, 29)]
        for window in [*peaks, (18, 22), (27, 32), (17, 32), (12, 40), (10, 100)]:
            show("median nerve", evoked, "auto", window, forward=forward)


def peers(args):
    """Other methods on the same scenes, in the true head."""
    head = SampleHead(args.cache)
    row("dipoles, correlation, nAm", "method", "exact", "counts", "mm", "seconds")
    for cell, name in itertools.product(PEER_CELLS, ["ours", *args.peers]):
        counts, errors, seconds = [], [], []
        for seed in args.seeds:
            evoked, true = scene(head, cell, seed)
            start = time.process_time()
            found = dipole_peers.METHODS[name](evoked, head.forward, head.cov)
            seconds.append(time.process_time() - start)
            counts.append(len(found))
            errors += list(position_errors(found, true)[0])
        exact = percent([n == cell[0] for n in counts])
        row(cell, name, exact, tally(counts), median(errors), f"{np.mean(seconds):.2f}")


def speed(args):
    """Time and memory, on a 6 mm grid and on one with ten times the points."""
    head = SampleHead(args.cache)
    sphere = mne.make_sphere_model(head.centre, None)
    row("positions", "seconds", "peak MB")
    for step in (6.0, 6.0 / 10 ** (1 / 3)):
        grid = mne.setup_volume_source_space(pos=step, sphere=(*head.centre, 0.075))
        forward = mne.make_forward_solution(head.info, None, grid, sphere)
        scenes = [scene(head, (2, 0.5, 60), seed)[0] for seed in args.seeds]
        start = time.process_time()
        for evoked in scenes:
            estimate_n_sources(evoked, head.cov, forward=forward)
        seconds = (time.process_time() - start) / len(scenes)
        tracemalloc.start()
        estimate_n_sources(scenes[0], head.cov, forward=forward)
        row(
            forward["nsource"],
            f"{seconds:.2f}",
            tracemalloc.get_traced_memory()[1] >> 20,
        )
        tracemalloc.stop()


def solvers(args):
    """Compare the solvers of fit_dipoles on the paper's four dipoles at SNR 10."""
    runs = {}
    for seed in args.seeds:
        sim = simulate_four_dipoles(10, rng=seed)
        evoked = mne.EvokedArray(sim.raw.get_data(), sim.raw.info)
        inputs = (evoked, sim.forward, sim.noise_cov)
        found = {"default": fit_dipoles(*inputs)[0]}
        for solver in ("rap_music", "trap_music"):
            found[solver] = fit_dipoles(*inputs, solver=solver)[0]
            found[f"MNE's {solver}, 5 dipoles"] = getattr(mne.beamformer, solver)(
                *inputs
            )
        for name, dipoles in found.items():
            errors = position_errors([d.pos[0] for d in dipoles], sim.dipoles.pos)[0]
            runs.setdefault(name, []).append((len(dipoles), errors))
    row("solver", "counts", "mean mm of dipoles 1 to 4", "worst")
    for name, found in runs.items():
        counts, errors = zip(*found, strict=True)
        row(
            name,
            tally(counts),
            *(f(errors, axis=0).round(1) for f in (np.mean, np.max)),
        )


def main():
    parts = (simulated, background, continuous, real, peers, speed, solvers)
    parts = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(
        description="\n".join(
            f"{name}: {part.__doc__}" for name, part in parts.items()
        ),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--recordings", nargs="+", default=RECORDINGS)
    parser.add_argument("--nam", type=float, default=40, help="of added dipoles")
    parser.add_argument("--peers", nargs="*", default=["rap_music", "irmxne"])
    parser.add_argument("--median-nerve", help="the folder of SpharaPy's CSV files")
    parser.add_argument(
        "--cache",
        default=Path(tempfile.gettempdir(), "mne-spiked-benchmark"),
        help="a folder for forward models",
    )
    args = parser.parse_args()
    args.seeds = range(args.first_seed, args.first_seed + args.seeds)
    mne.set_log_level("error")
    parts[args.part](args)


if __name__ == "__main__":
    main()
