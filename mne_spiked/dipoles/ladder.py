"""The models of 0, 1, 2, ... dipoles that a count keeps, and the user's say in them."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple, Self, TypeAlias

import mne
import numpy as np

from ..diagnostics import Diagnostic, one_of_each
from ..linalg import Array
from .grid import SourceSpace
from .rule import Choice, Step, margin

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
        The rule's verdict before any rung that the user asked for.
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
        return self.kept_choice or _choice_of_version_0_3(self.steps)

    def fields(self, n_dipoles: int, condition: int = 0) -> dict[str, Any]:
        """Return the attributes of the count that stands on one rung."""
        rung = self.rungs[n_dipoles]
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
            "diagnostics": one_of_each(*self.diagnostics, *rung.diagnostics),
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


class Constraints(NamedTuple):
    """The arguments ``n_dipoles`` and ``start``, in one form."""

    bounds: Bounds | None = None
    start: Array = np.zeros((0, 3))

    @classmethod
    def checked(cls, forward: Any, n_dipoles: Any, start: Any = None) -> Self:
        """Return those of a call, or raise for ones that cannot be met."""
        if forward is None and (n_dipoles is not None or start is not None):
            raise ValueError(
                "n_dipoles and start are for a count of dipoles. Give forward too, "
                'such as forward="sphere", or leave them out.'
            )
        return cls(as_bounds(n_dipoles), _positions(start))

    @property
    def fewest(self) -> int:
        """The least number of dipoles."""
        return self.bounds[0] if self.bounds else 0

    def check_against(self, most: int, space: SourceSpace) -> None:
        """Refuse more than ``most`` dipoles, and a start far from the source space."""
        if (n := max(self.fewest, len(self.start))) > most:
            name = "n_dipoles asks for" if n == self.fewest else "start holds"
            raise ValueError(
                f"{name} {n} dipoles, and no more than {most} can be fitted with these "
                "channels and this source space. Ask for fewer, or pick more channels."
            )
        for place in self.start:
            gap = np.linalg.norm(space.positions - place, axis=1).min()
            if gap > np.ptp(space.positions, axis=0).max() / 2 + space.spacing(0):
                raise ValueError(
                    f"The start at {np.round(place, 4).tolist()} lies {1e3 * gap:.0f} "
                    "mm from the source space. Give it in metres and head coordinates."
                )


def _positions(start: Any) -> Array:
    if start is None:
        return np.zeros((0, 3))
    if isinstance(start, int) and hasattr(start, "positions"):  # a DipoleCount
        return start.positions
    items = [start] if isinstance(start, mne.Dipole) else start
    try:
        found = [
            _place(item) if isinstance(item, mne.Dipole) else item for item in items
        ]
        positions = np.array(found, float, ndmin=2)
    except (TypeError, ValueError):
        positions = np.full((1, 1), np.nan)
    if positions.size and (
        positions.shape[1:] != (3,) or not np.isfinite(positions).all()
    ):
        raise ValueError(
            "start must be finite positions of shape (n, 3), Dipoles, a DipoleCount or "
            f"None, not {start!r}."
        )
    return positions.reshape(-1, 3)


def _place(dipole: "mne.Dipole") -> Array:
    """Return where a dipole, which may move, explains most."""
    return dipole.pos[np.argmax(dipole.gof)]


def _choice_of_version_0_3(steps: Sequence[Step]) -> Choice:
    """Return the verdict that a pickle of that version stood for, but does not hold.

    This is that version's rule with its constants, and must not follow `rule`.
    """
    gain, noise, explained, misfit, along = np.transpose(steps)
    shown = np.minimum(2 * misfit, 0.13 * (explained + misfit))

    def unseen(noise: Array) -> Array:
        return np.minimum(0.04 * along, 100 * (noise + misfit))

    def highest(noise: Array, error: float) -> int:
        needed = np.maximum(noise, error * shown) + error * unseen(noise)
        return int(np.flatnonzero(gain > np.maximum(needed, 1e-9)).max(initial=-1)) + 1

    best, fewest = highest(noise, 1), highest(noise, 3)
    fewest -= int(np.sum((gain < unseen(noise))[:fewest]))
    most = highest(0.85 * noise, 1 / 3)
    return Choice(best, range(min(max(fewest, 1), best), most + 1))
