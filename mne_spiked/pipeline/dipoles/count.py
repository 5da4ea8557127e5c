"""Fit a ladder of dipole models to some targets, and describe it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.dipoles.choose import choose
from ...core.dipoles.conductivity import best_factor
from ...core.dipoles.ladder import (
    LOOK_AHEAD,
    Climb,
    climb,
    climb_clearest,
    most_dipoles,
)
from ...core.dipoles.references import Window, Windows
from ...core.linalg import Array
from ...progress import progress
from ...results.ladder import Ladder
from . import doubts
from .rungs import Describer, outline
from .target import Target
from .whitening import HeadModel, Whitening, whiten
from .windows import windows_of
from .wishes import Wishes

_MOST_RESCALINGS = 2


def fit_ladder(
    targets: Sequence[Target],
    head: HeadModel,
    alpha: float,
    wishes: Wishes,
    rng: np.random.Generator,
) -> Ladder:
    """Fit one set of dipoles to all the targets, for each number of dipoles."""
    whitening = whiten(head, targets)
    n_dims, lead = len(whitening.filters), head.lead
    most = most_dipoles(n_dims, len(lead.positions))
    wishes.check_against(most, head.space)
    windows = windows_of(targets, whitening, alpha, rng)

    def climbed(wishes: Wishes) -> tuple[Climb, float]:
        found, factor = _climb(windows, whitening, wishes)
        if all(target.is_noise for target in targets):
            found = found._replace(steps=[s._replace(noise=1.0) for s in found.steps])
        return found, factor

    # The range must not depend on how far the user makes the ladder go.
    (fits, steps, window), eeg_factor = climbed(wishes._replace(bounds=None))
    choice = choose(steps)
    if len(steps) < min(wishes.fewest + LOOK_AHEAD, most):
        (fits, steps, window), eeg_factor = climbed(wishes)

    first = targets[0]
    describer = Describer(targets, whitening, window)
    rungs = describer.rungs(fits)
    for k, (fit, rung) in enumerate(zip(fits, rungs, strict=True)):
        found = doubts.of_rung(fit, rung, windows.plain, first, whitening)
        rungs[k] = rung._replace(diagnostics=found)
    n_top = most if most in choice.plausible else None
    shared = [found for target in targets for found in target.diagnostics]
    shared += doubts.of_ladder(first, whitening, n_top)
    return Ladder(
        rungs=tuple(rungs),
        steps=tuple(steps),
        times=np.array(first.times, float),
        measured=np.array([target.samples for target in targets]),
        whitener=describer.filters,
        outline=outline(lead.positions),
        diagnostics=tuple({found.code: found for found in shared[::-1]}.values())[::-1],
        settings={
            "forward": lead.kind,
            "n_positions": len(lead.positions),
            "refined": bool(lead.movable.any()),
            "eeg_factor": eeg_factor,
            "dipole_noise": whitening.kind,
            "noise_completed": whitening.background is not None,
            "is_response": first.response is not None,
            "most_dipoles": most,
            "n_starts": len(wishes.start),
            "naves": [float(target.nave) for target in targets],
        },
        kept_choice=choice,
    )


def _climb(
    windows: Windows, whitening: Whitening, wishes: Wishes
) -> tuple[Climb, float]:
    """Climb, and again as long as another size of EEG against MEG fits better."""
    total, eeg_part = 1.0, _eeg_part(whitening)
    with progress(label="Dipoles", unit="model") as bar:
        how = wishes.fewest, list(wishes.start), bar.update
        found = climb_clearest(windows, *how)
        for _ in range(0 if eeg_part is None else _MOST_RESCALINGS):
            assert eeg_part is not None
            best = max(choose(found.steps).best, wishes.fewest)
            if (factor := best_factor(found.fits[1 : best + 1], eeg_part)) == 1:
                break
            data, noise = found.window
            grid = noise.grid.transformed(np.eye(len(data)) + (factor - 1) * eeg_part)
            found = climb(Window(data, replace(noise, grid=grid)), *how)
            total *= factor
    return found, total


def _eeg_part(whitening: Whitening) -> Array | None:
    """Return the map from a whitened field to what EEG gave to it, if MEG gave too."""
    is_eeg = whitening.types == "eeg"
    if is_eeg.all() or not is_eeg.any():
        return None
    filters = whitening.filters
    filters = filters / (np.linalg.norm(filters, axis=0) + np.finfo(float).tiny)
    return (filters * is_eeg) @ np.linalg.pinv(filters)
