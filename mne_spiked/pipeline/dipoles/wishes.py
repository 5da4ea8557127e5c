"""What the user knows before a count: bounds on the number, and places to start."""

from typing import Any, NamedTuple, Self, TypeAlias

import mne
import numpy as np

from ...core.dipoles.space import SourceSpace
from ...core.linalg import Array
from ...results.dipole_count import DipoleCount
from ...results.ladder import Bounds, as_bounds

Start: TypeAlias = "Array | mne.Dipole | list[Any] | DipoleCount | None"


class Wishes(NamedTuple):
    """The arguments ``n_dipoles`` and ``start``, in one form."""

    bounds: Bounds | None = None
    start: Array = np.zeros((0, 3))

    @classmethod
    def checked(cls, forward: Any, n_dipoles: Any, start: Any = None) -> Self:
        """Return the wishes of a call, or raise for ones that cannot be met."""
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
    if isinstance(start, DipoleCount):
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
