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
#: Beyond this many, a least-squares search no longer finds the best fit.
MOST_DIPOLES = 12
# In metres. A held dipole is brought onto the source space from up to this far.
_FARTHEST_HELD = 0.015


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

    ``moments``, ``khi2`` and both ``gofs`` have a first axis for the condition.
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
    # Earlier releases lack the rest.
    pairs: Array = np.zeros((0, 2), int)
    fixed: Array | None = None
    sensor_gofs: Array | None = None


class Ladder(NamedTuple):
    """All the models of one count."""

    #: ``rungs[k]`` has k dipoles, and ``steps[k]`` is the evidence for one more.
    rungs: tuple[Rung, ...]
    steps: tuple[Step, ...]
    times: Array
    #: The fields that were fitted, shape (n_conditions, n_channels, n_columns).
    measured: Array
    whitener: Array
    outline: Array
    #: Those that hold for every rung.
    diagnostics: tuple[Diagnostic, ...]
    settings: dict[str, Any]
    #: The rule's verdict before any rung that the user asked for.
    kept_choice: Choice | None = None

    @property
    def choice(self) -> Choice:
        """The number that the data ask for, and its range."""
        return self.kept_choice or _choice_of_version_0_3(self.steps)

    def fields(self, n_dipoles: int, condition: int = 0) -> dict[str, Any]:
        """Return the attributes of the count that stands on one rung."""
        if n_dipoles < (n_held := self.settings.get("n_fixed", 0)):
            raise ValueError(f"The number of dipoles includes the {n_held} fixed ones.")
        rung = self.rungs[n_dipoles]
        return rung._asdict() | {
            "moments": rung.moments[condition],
            "gofs": rung.gofs[condition],
            "khi2": rung.khi2[condition],
            "sensor_gofs": None
            if rung.sensor_gofs is None
            else rung.sensor_gofs[condition],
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
        if n_dipoles == len(self.steps):
            return None
        if margin(step := self.steps[n_dipoles]) > 1 and n_dipoles != self.choice.best:
            return None
        rung, above = self.rungs[n_dipoles : n_dipoles + 2]
        x, y, z = above.positions[-1].tolist()
        reason = "model error" if step.gain > step.noise else "noise"
        gain = max(above.gof - rung.gof, 0.0)
        return RejectedDipole((x, y, z), gain, min(margin(step), 1), reason)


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
    """The arguments ``n_dipoles``, ``start``, ``symmetric`` and ``fixed``."""

    bounds: Bounds | None = None
    start: Array = np.zeros((0, 3))
    symmetric: bool | str = "auto"
    fixed: Array = np.zeros((0, 3))

    @classmethod
    def checked(
        cls,
        forward: Any,
        n_dipoles: Any,
        start: Any = None,
        symmetric: Any = "auto",
        fixed: Any = None,
    ) -> Self:
        """Return those of a call, or raise for ones that cannot be met."""
        if isinstance(symmetric, bool | np.bool_):
            symmetric = bool(symmetric)
        elif not (isinstance(symmetric, str) and symmetric == "auto"):
            raise ValueError(
                f'symmetric must be "auto", True or False, not {symmetric!r}.'
            )
        are_given = (value is not None for value in (n_dipoles, start, fixed))
        if forward is None and (any(are_given) or symmetric != "auto"):
            raise ValueError(
                "symmetric, fixed, n_dipoles and start are for a count of dipoles. "
                'Give forward too, such as forward="sphere", or leave them out.'
            )
        bounds, held = as_bounds(n_dipoles), _positions(fixed, "fixed")
        self = cls(bounds, _positions(start, "start"), symmetric, held)
        if bounds is None:
            return self
        if self.fewest > (most := bounds[1]):
            raise ValueError(
                f"n_dipoles allows at most {most}, but it includes any fixed dipoles, "
                "and with symmetric=True the free ones come in pairs. The next "
                f"possible number is {self.fewest}."
            )
        return self._replace(bounds=(self.fewest, most - (self.allowed(most) > most)))

    @property
    def fewest(self) -> int:
        """The least number of dipoles."""
        return self.allowed(self.bounds[0] if self.bounds else 0)

    def most(self, n_dims: int, n_positions: int) -> int:
        """Return the highest rung. A held dipole has only an orientation to fit."""
        n_held = len(self.fixed)
        n_left = n_dims - 1 - 3 * n_held
        n_free = max(n_left // 5, 0 if n_held else 1)
        n_free = max(min(n_free, min(MOST_DIPOLES, n_positions) - n_held), 0)
        if self.symmetric is True:
            # A pair has seven coordinates, and not ten.
            n_free = max(n_free - n_free % 2, 2 * (n_left >= 7))
        return n_held + n_free

    def allowed(self, n_dipoles: int) -> int:
        """Return a number that has all the held dipoles, and any pairs whole."""
        n_free = max(n_dipoles - len(self.fixed), 0)
        return len(self.fixed) + n_free + n_free % 2 * (self.symmetric is True)

    def check_against(self, n_dims: int, space: SourceSpace) -> None:
        """Refuse what these dimensions and this source space cannot give."""
        most, n_held = self.most(n_dims, len(space.positions)), len(self.fixed)
        if 3 * n_held >= n_dims:
            raise ValueError(
                f"{n_held} fixed dipoles are too many for data of rank {n_dims}. Hold "
                "fewer, or pick more channels."
            )
        if (n := max(self.fewest, n_held + len(self.start))) > most:
            name = "n_dipoles asks for" if n == self.fewest else "start holds"
            raise ValueError(
                f"{name} {n} dipoles, and no more than {most} can be fitted with these "
                "channels and this source space. Ask for fewer, or pick more channels."
            )
        if self.symmetric is True and not (most and space.mirror_pairs.size):
            raise ValueError(
                "symmetric=True needs data of rank 8 or more, and a source space with "
                'points in both hemispheres. Pick more channels, or try "sphere".'
            )
        width = np.ptp(space.positions, axis=0).max()
        for name, places, reach in (
            ("start", self.start, width / 2 + space.spacing(0)),
            ("fixed dipole", self.fixed, _FARTHEST_HELD),
        ):
            for place in places:
                if (gap := space.distance(place)) > reach:
                    raise ValueError(
                        f"The {name} at {np.round(place, 4).tolist()} lies "
                        f"{1e3 * gap:.0f} mm from the source space. Give it in metres "
                        "and head coordinates."
                    )


def _positions(places: Any, name: str) -> Array:
    if places is None:
        return np.zeros((0, 3))
    if isinstance(places, int) and hasattr(places, "positions"):  # a DipoleCount
        return places.positions
    items = [places] if isinstance(places, mne.Dipole) else places
    try:
        # A dipole that moves is taken where it explains most.
        found = [
            x.pos[x.gof.argmax()] if isinstance(x, mne.Dipole) else x for x in items
        ]
        positions = np.array(found, float, ndmin=2)
    except (TypeError, ValueError):
        positions = np.full((1, 1), np.nan)
    if positions.size and (
        positions.shape[1:] != (3,) or not np.isfinite(positions).all()
    ):
        raise ValueError(
            f"{name} must be finite positions of shape (n, 3), Dipoles, a DipoleCount "
            f"or None, not {places!r}."
        )
    return positions.reshape(-1, 3)


def _choice_of_version_0_3(steps: Sequence[Step]) -> Choice:
    """Return the verdict that a pickle of that version stood for, but does not hold.

    This is that version's rule with its constants, and must not follow `rule`.
    """
    gain, noise, explained, misfit, along = np.transpose(steps)[:5]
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
