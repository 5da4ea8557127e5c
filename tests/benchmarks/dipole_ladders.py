"""Fit the benchmark's calls once, store their ladders, and judge the rule on them."""

import pickle
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from mne_spiked.dipoles.rule import choose

from . import dipole_nothing as nothing
from . import dipole_real as real
from .dipole_call import Answer, Call, known
from .dipole_cortex import SENSORS, Cortex
from .dipole_scenes import CELLS, SampleHead, position_errors

_cortex, _head = cache(Cortex), cache(SampleHead)


@dataclass(frozen=True)
class Stored:
    """What judging needs of one call: the steps, and the rungs without their data."""

    group: str
    name: str
    answer: Answer
    steps: tuple
    rungs: tuple
    codes: tuple

    @classmethod
    def of(cls, call, **options):
        ladder = call.count(**options)._ladder
        bulky = ("dipole_patterns", "dipole_filters", "moments", "gofs", "khi2")
        rungs = tuple(rung._replace(**dict.fromkeys(bulky)) for rung in ladder.rungs)
        codes = tuple(found.code for found in ladder.diagnostics if found.is_warning)
        return cls(call.group, call.name, call.answer, ladder.steps, rungs, codes)


def _real(seed, args):
    if seed == args.seeds[0]:
        yield from real.seventeen()
        yield from real.others()
        yield from real.bilateral()
    yield from real.variants(seed)


def _nothing(seed, args):
    yield from nothing.resting(seed, args.recordings)
    yield from nothing.alternating(seed)
    yield from nothing.empty_room(seed)
    yield from nothing.simulated(seed, _cortex(args.cache), SENSORS[seed % 3])


def _points(seed, args):
    head = _head(args.cache)
    for n, correlation, nam in CELLS:
        rng = np.random.default_rng([seed, n, round(10 * correlation), nam])
        evoked, true = head.scene(n, correlation, nam, rng)
        name = f"{n} dipoles, correlation {correlation}, {nam} nAm"
        for model, forward in (("BEM", head.forward), ("sphere", "sphere")):
            yield Call(f"points, {model}", name, evoked, head.cov, forward, known(true))


#: Each yields the calls of one seed.
SUITES = {
    "real": _real,
    "cortex": lambda seed, args: _cortex(args.cache).calls(seed),
    "steadiness": lambda seed, args: real.nine_tenths(seed),
    "pairs": lambda seed, args: _cortex(args.cache).pair_calls(seed),
    "hard": lambda seed, args: _cortex(args.cache).hard_calls(seed),
    "nothing": _nothing,
    "planted": lambda seed, args: nothing.planted(seed, args.recordings),
    "points": _points,
}


def ladders(suite, args):
    """Return a suite's ladders, from the folder ``args.ladders`` if it has them."""
    found = []
    for seed in args.seeds:
        file = args.ladders and Path(
            args.ladders, f"{suite}-{args.alpha}-{seed}.pickle"
        )
        if file and file.exists():
            found += pickle.loads(file.read_bytes())
            continue
        new = [Stored.of(call, alpha=args.alpha) for call in SUITES[suite](seed, args)]
        if file:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(pickle.dumps(new))
        found += new
    return found


def judge(stored, rule=choose):
    """Return what one call adds to each column of the table."""
    best, plausible = rule(stored.steps)
    answer, rung = stored.answer, stored.rungs[best]
    codes = [*stored.codes, *(d.code for d in rung.diagnostics if d.is_warning)]
    found = {
        "right": [answer.accepts(rung.positions)],
        "too few": [best < min(answer.counts)],
        "in range": [any(n in plausible for n in answer.counts)],
        "width": [len(plausible)],
        "warned": [bool(codes)],
    }
    if answer.truth is not None and best == len(answer.truth):
        errors, partners = position_errors(rung.positions, answer.truth)
        radii = 1e3 * rung.position_radii[partners]
        found |= {"error": errors, "radius": radii, "covered": errors <= radii}
        found["rotating"] = np.bincount(rung.owners, minlength=best) > 1
    return found


def table(found, rule=choose):
    """Yield the header, then a row for each group of calls."""
    shares = ("right", "too few", "in range", "covered", "rotating", "warned")
    yield "calls", "n", *shares, "mean width", "median mm", "median radius"
    groups = defaultdict(lambda: defaultdict(list))
    for stored in found:
        for name, values in judge(stored, rule).items():
            groups[stored.group][name] += list(values)
    for group, columns in groups.items():
        yield (
            group,
            len(columns["right"]),
            *(f"{np.mean(columns[k]):.0%}" if columns[k] else "" for k in shares),
            f"{np.mean(columns['width']):.2f}",
            *(
                f"{np.median(columns[k]):.1f}" if columns[k] else ""
                for k in ("error", "radius")
            ),
        )
