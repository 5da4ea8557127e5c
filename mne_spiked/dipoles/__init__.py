"""Count dipoles: fit models of 0, 1, 2, ... of them, and take the last that is needed.

1. `target` picks the fields to fit.
2. `whitening` whitens them and the lead field alike.
3. `windows` turns their samples into columns, and finds what noise could gain there.
4. `climb` fits rung after rung, by `search`, `fit` and `grid`.
5. `rule` weighs each step and chooses the number. Change it there.
6. `rungs` and `doubts` describe the models, which `ladder` holds.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..diagnostics import one_of_each
from ..linalg import Array
from ..progress import progress
from .cleaning import by_side
from .climb import LOOK_AHEAD, Climb, best_eeg_factor, climb_clearest, fits_better
from .doubts import doubts_of_ladder, doubts_of_rung
from .ladder import Constraints, Ladder, Rung
from .rule import Choice, choose
from .rungs import RungMaker, outline
from .target import Target
from .whitening import HeadModel, Whitening, whiten
from .windows import Window, Windows, filled, windows_of

_MOST_RESCALINGS = 2


class LadderFit:
    """One set of dipoles fitted to all the targets, for each number of dipoles.

    ``choice`` is the number that the data ask for, and ``diagnostics`` hold for every
    rung. If ``is_rms``, the moments are root mean squares over trials, with no sign.
    """

    def __init__(
        self,
        targets: Sequence[Target],
        head: HeadModel,
        alpha: float,
        constraints: Constraints,
        rng: np.random.Generator,
    ) -> None:
        first, n_points = targets[0], len(head.lead.positions)
        self.times = np.array(first.times, float)
        self.is_rms = not first.response and first.prepared.setup.kind != "Raw"
        self._constraints, unbounded = constraints, constraints._replace(bounds=None)

        def climb_in(groups: Array | None) -> None:
            self._whitening = whitening = whiten(head, targets, groups)
            constraints.check_against(len(whitening.filters), head.space)
            self._targets = filled(targets, whitening)
            self._windows = windows_of(self._targets, whitening, alpha, rng)
            # The range must not depend on how far the user makes the ladder go.
            self._found, self._eeg_factor = self._climb(unbounded)

        climb_in(None)
        sides = by_side(first.prepared, head.lead.referenced[self._whitening.rows])
        if fits_better(self._whitening.filters @ sides, self._found):
            climb_in(sides)
        best, plausible = choose(self._found.steps)
        ends = constraints.allowed(plausible[0]), constraints.allowed(plausible[-1])
        self.choice = Choice(constraints.allowed(best), range(ends[0], ends[1] + 1))
        n_dims = len(self._whitening.filters)
        self._most = most = constraints.most(n_dims, n_points)
        if len(self._found.steps) < min(constraints.fewest + LOOK_AHEAD, most):
            self._found, self._eeg_factor = self._climb(constraints)
        self._maker = RungMaker(self._targets, self._whitening, self._found.window)
        self.filters = self._maker.filters

        is_limited = len(constraints.fixed) < best == most < n_points
        shared = [found for target in targets for found in target.diagnostics]
        shared += doubts_of_ladder(
            targets, self._whitening, most if is_limited else None
        )
        self.diagnostics = one_of_each(*shared[::-1])[::-1]

    def rungs(self, numbers: Iterable[int]) -> list[Rung]:
        """Describe the models of some numbers of dipoles."""
        fits, plain = [self._found.fits[k] for k in numbers], self._windows.plain
        return [
            rung._replace(diagnostics=doubts_of_rung(fit, rung, plain, self._maker))
            for fit, rung in zip(fits, self._maker.rungs(fits), strict=True)
        ]

    def ladder(self) -> Ladder:
        """Describe every model."""
        targets, whitening = self._targets, self._whitening
        lead = whitening.head.lead
        return Ladder(
            rungs=tuple(self.rungs(range(len(self._found.fits)))),
            steps=tuple(self._found.steps),
            times=self.times,
            measured=np.array([target.samples for target in targets]),
            whitener=self.filters,
            outline=outline(lead.positions),
            diagnostics=self.diagnostics,
            settings={
                "forward": lead.kind,
                "n_positions": len(lead.positions),
                "refined": bool(lead.movable.any()),
                "eeg_factor": self._eeg_factor,
                "dipole_noise": whitening.kind,
                "noise_completed": whitening.background is not None,
                "is_response": targets[0].response is not None,
                "most_dipoles": self._most,
                "n_starts": len(self._constraints.start),
                "n_fixed": len(self._constraints.fixed),
                "symmetric": self._constraints.symmetric,
                "naves": [float(target.prepared.recording.nave) for target in targets],
            },
            kept_choice=self.choice,
        )

    def _climb(self, constraints: Constraints) -> tuple[Climb, float]:
        """Climb, and again as long as another size of EEG against MEG fits better."""
        total, eeg_part = 1.0, _eeg_part(self._whitening)
        with progress(label="Dipoles", unit="model") as bar:
            how = constraints, bar.update
            found = climb_clearest(self._windows, *how)
            for _ in range(0 if eeg_part is None else _MOST_RESCALINGS):
                assert eeg_part is not None
                best = max(choose(found.steps).best, constraints.fewest)
                if (factor := best_eeg_factor(found.fits[1 : best + 1], eeg_part)) == 1:
                    break
                data, noise = found.window
                grid = noise.grid.transformed(
                    np.eye(len(data)) + (factor - 1) * eeg_part
                )
                window = Window(data, replace(noise, grid=grid))
                found = climb_clearest(Windows(window), *how)
                total *= factor
        if all(target.is_noise for target in self._targets):
            found = found._replace(steps=[s._replace(noise=1.0) for s in found.steps])
        return found, total


def _eeg_part(whitening: Whitening) -> Array | None:
    """Return the map from a whitened field to what EEG gave to it, if MEG gave too."""
    is_eeg = whitening.types == "eeg"
    if is_eeg.all() or not is_eeg.any():
        return None
    filters = whitening.filters
    filters = filters / (np.linalg.norm(filters, axis=0) + np.finfo(float).tiny)
    return (filters * is_eeg) @ np.linalg.pinv(filters)
