"""The models of 0, 1, 2, ... dipoles that a count keeps, and the choice of one."""

from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..core.dipoles.choose import Choice, choose, margin
from ..core.dipoles.weigh import Step
from ..core.linalg import Array
from ..diagnostics import Diagnostic

#: The fewest and the most dipoles that a user allows.
Bounds: TypeAlias = tuple[int, int]


class RejectedDipole(NamedTuple):
    """The best dipole that was not counted.

    Attributes
    ----------
    position : tuple of float
        In metres and head coordinates.
    explained : float
        The share of the whitened data's energy that it would have added.
    margin : float
        Its gain over the least that it needed, so at most 1.
    reason : "noise" | "model error"
        Whether noise gives as much, or only an error in the other dipoles' fields.
    """

    position: tuple[float, float, float]
    explained: float
    margin: float
    reason: str


class Rung(NamedTuple):
    """One model. `DipoleCount` describes the fields of the same names.

    ``moments``, ``gofs`` and ``khi2`` have a first axis for the condition.
    """

    positions: Array
    position_covs: Array
    position_radii: Array
    explained: Array
    gof: float
    orientations: Array
    owners: Array
    dipole_patterns: Array
    dipole_filters: Array
    moments: Array
    gofs: Array
    khi2: Array
    diagnostics: tuple[Diagnostic, ...] = ()


class Ladder(NamedTuple):
    """All the models of one count.

    Attributes
    ----------
    rungs : tuple of Rung
        ``rungs[k]`` has k dipoles.
    steps : tuple of Step
        ``steps[k]`` is the evidence for rung k + 1 over rung k.
    times, whitener, outline : array
        What all rungs share.
    measured : array, shape (n_conditions, n_channels, n_columns)
        The fields that were fitted.
    diagnostics : tuple of Diagnostic
        Those that hold for every rung.
    settings : dict
        How the dipoles were fitted.
    kept_choice : Choice | None
        The rule's verdict before any rung that the user asked for. Pickles of version
        0.3 lack it.
    """

    rungs: tuple[Rung, ...]
    steps: tuple[Step, ...]
    times: Array
    measured: Array
    whitener: Array
    outline: Array
    diagnostics: tuple[Diagnostic, ...]
    settings: dict[str, Any]
    kept_choice: Choice | None = None

    @property
    def choice(self) -> Choice:
        """The number that the data ask for, and its range."""
        return self.kept_choice or choose(self.steps)

    def best(self, bounds: Bounds | None) -> int:
        """Return the rule's number, brought within the user's bounds."""
        best = self.choice.best
        return best if bounds is None else min(max(best, bounds[0]), bounds[1])

    def fields(self, n_dipoles: int, condition: int = 0) -> dict[str, Any]:
        """Return the attributes of the count that stands on one rung."""
        rung = self.rungs[n_dipoles]
        found = {d.code: d for d in (*self.diagnostics, *rung.diagnostics)}
        return rung._asdict() | {
            "moments": rung.moments[condition],
            "gofs": rung.gofs[condition],
            "khi2": rung.khi2[condition],
            "measured": self.measured[condition],
            "times": self.times,
            "dipole_whitener": self.whitener,
            "outline": self.outline,
            "margins": self._margins(n_dipoles),
            "rejected": self._rejected(n_dipoles),
            "diagnostics": tuple(found.values()),
        }

    def _margins(self, n_dipoles: int) -> Array:
        """Return the step's margin for the weakest dipole, and so on in proportion."""
        if not n_dipoles:
            return np.zeros(0)
        explained = np.maximum(self.rungs[n_dipoles].explained, 1e-12)
        return margin(self.steps[n_dipoles - 1]) * explained / explained.min()

    def _rejected(self, n_dipoles: int) -> RejectedDipole | None:
        if n_dipoles == len(self.steps) or margin(step := self.steps[n_dipoles]) > 1:
            return None
        rung, above = self.rungs[n_dipoles : n_dipoles + 2]
        x, y, z = above.positions[-1].tolist()
        reason = "model error" if step.gain > step.noise else "noise"
        gain = max(above.gof - rung.gof, 0.0)
        return RejectedDipole((x, y, z), gain, margin(step), reason)


def as_bounds(n_dipoles: Any) -> Bounds | None:
    """Return the bounds that a user's ``n_dipoles`` sets."""
    if n_dipoles is None:
        return None
    is_pair = isinstance(n_dipoles, tuple | list | np.ndarray) and np.ndim(n_dipoles)
    ends = list(n_dipoles) if is_pair else [n_dipoles] * 2
    if isinstance(n_dipoles, range) and n_dipoles:
        ends = [n_dipoles[0], n_dipoles[-1]]
    are_whole = all(isinstance(n, Integral) and not isinstance(n, bool) for n in ends)
    if not (len(ends) == 2 and are_whole and 0 <= ends[0] <= ends[1]):
        raise ValueError(
            "n_dipoles must be a whole number of 0 or more, a pair (fewest, most) of "
            f"them, or None, not {n_dipoles!r}."
        )
    return int(ends[0]), int(ends[1])
