"""Measure the dipole count. docs/benchmarks.rst has the results.

Run as ``python -m tests.benchmarks.dipoles PART``; ``--help`` lists the parts.
"""

import argparse
import itertools
import tempfile
import time
from collections import Counter
from pathlib import Path

import mne
import numpy as np

from mne_spiked import estimate_n_sources, fit_dipoles
from mne_spiked.simulation import simulate_four_dipoles
from tests.head.helpers import sphere_forward

from ..recordings import warning_codes
from . import dipole_ladders, dipole_peers, dipole_real
from .dipole_nothing import HELD_OUT
from .dipole_scenes import RestingEEG, SampleHead, auditory, position_errors

# The number of dipoles, their correlation, and their peak in nAm.
PEER_CELLS = [(0, 0, 0), (1, 0, 20), (2, 1, 20), (3, 0.5, 20), (3, 1, 60), (4, 0.5, 60)]
AUDITORY_WINDOWS = [
    (90, 90),
    (85, 95),
    (80, 100),
    (80, 110),
    (70, 110),
    (60, 120),
    (50, 150),
]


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


def judged(args):
    """Judge the rule on one suite of calls."""
    for cells in dipole_ladders.table(dipole_ladders.ladders(args.part, args)):
        row(*cells)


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


def moments(args):
    """Compare rung 1 with mne.fit_dipole, and find the largest auditory moment."""
    head, (evoked, cov) = SampleHead(args.cache), auditory()
    evoked.pick("meg")
    sphere = mne.make_sphere_model("auto", None, evoked.info)
    grid = mne.setup_volume_source_space(pos=8.0, sphere=(*sphere["r0"], 0.08))
    in_sphere = mne.make_forward_solution(evoked.info, None, grid, sphere)
    models = {
        "BEM": (head.forward, head.bem, head.trans),
        "sphere": (in_sphere, sphere, None),
    }
    row("model", "ms", "mm from fit_dipole", "ratio of moments")
    for (name, model), ms in itertools.product(models.items(), range(70, 115, 5)):
        sample = evoked.copy().crop(ms / 1e3, ms / 1e3)
        theirs = mne.fit_dipole(sample, cov, *model[1:])[0]
        ours = estimate_n_sources(sample, cov, forward=model[0], n_dipoles=1)
        gap = 1e3 * np.linalg.norm(ours.positions - theirs.pos)
        row(
            name,
            ms,
            f"{gap:.1f}",
            f"{abs(ours.moments).max() / theirs.amplitude[0]:.2f}",
        )
    row("model", "window", "nAm")
    for (name, model), window in itertools.product(models.items(), AUDITORY_WINDOWS):
        tmin, tmax = np.divide(window, 1e3)
        found = estimate_n_sources(evoked, cov, forward=model[0], tmin=tmin, tmax=tmax)
        row(name, window, [round(1e9 * abs(d.amplitude).max()) for d in found.dipoles])


def sesame(args):
    """Run SESAME on the 17 real calls, with its own default noise level."""
    row("call", "right", "mm", "seconds")
    for call in dipole_real.seventeen():
        start, inst = time.process_time(), call.inst
        evoked = inst.average() if isinstance(inst, mne.BaseEpochs) else inst.copy()
        names = call.count().ch_names
        forward = call.forward
        if isinstance(forward, str):
            forward = sphere_forward(evoked.info, names)
        cov = None if isinstance(call.noise, str) else call.noise
        window = evoked.pick(names).crop(call.options["tmin"], call.options["tmax"])
        found = dipole_peers.sesame(window, forward, cov)
        places = np.round(1e3 * found).astype(int).tolist()
        row(
            call.name,
            call.answer.accepts(found),
            places,
            round(time.process_time() - start),
        )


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
    """Time counts of the auditory response, as ratios to mne.fit_dipole."""
    evoked, cov = auditory()
    evoked.pick("meg")
    sphere = mne.make_sphere_model("auto", None, evoked.info)
    window = {"forward": "sphere", "tmin": 0.08, "tmax": 0.11}

    def seconds(function, *inputs, **options):
        start = time.perf_counter()
        function(*inputs, **options)
        return time.perf_counter() - start

    unit = seconds(mne.fit_dipole, evoked.copy().crop(0.08, 0.11), cov, sphere)
    row("mne.fit_dipole", f"{unit:.2f} s")
    for name in ("first count", "another count"):
        row(name, f"{seconds(evoked.estimate_n_sources, cov, **window) / unit:.2f}")
    track = seconds(evoked.track_n_sources, cov, forward="sphere", tmin=0, tmax=0.3)
    row("26 windows", f"{track / unit:.2f}")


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
    parts = dict.fromkeys(dipole_ladders.SUITES, judged)
    for part in (continuous, moments, sesame, peers, speed, solvers):
        parts[part.__name__] = part
    parser = argparse.ArgumentParser(
        description="\n".join(
            f"{name}: {part.__doc__}" for name, part in parts.items()
        ),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--recordings", nargs="+", default=HELD_OUT)
    parser.add_argument("--nam", type=float, default=40, help="of added dipoles")
    parser.add_argument("--peers", nargs="*", default=["rap_music", "irmxne"])
    parser.add_argument("--alpha", type=float, default=0.05)
    parser.add_argument(
        "--ladders", help="a folder that keeps the ladders, to try rules"
    )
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
