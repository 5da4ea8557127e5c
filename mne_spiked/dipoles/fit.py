"""A least-squares fit of several dipoles, and its refinement between grid points."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..linalg import Array
from .grid import MIRROR, RIDGE, Grid

#: The `Dipole.tie` of one that stays where the user put it.
HELD = -1
_MOST_STEPS = 25
# The full ridge is reached where the residual's strongest field is 40% of the fit's.
_RIDGE_EACH = RIDGE / 0.4
# A fit has converged when a step gains less than the first share of the residual, or
# the second of what separates it from a rival.
_CONVERGED, _HOPELESS = 2e-4, 0.05


@dataclass(frozen=True, eq=False)
class Dipole:
    """One dipole of a fit."""

    #: The nearest point of the grid.
    index: int
    position: Array
    #: Orthonormal rows that span its moment: one, unless it rotates.
    axes: Array
    #: The same for all the moments that the sensors see there, strongest last.
    visible: Array
    #: Shape (1 or 4, n_orientations, K): the field and, if it can move, its gradient.
    lead: Array
    #: The squared norm of the strongest field there.
    power: float
    #: `HELD`, or a positive number that it shares with its mirror image, or 0.
    tie: int = 0

    @classmethod
    def at(cls, grid: Grid, position: Array, axes: Array, tie: int = 0) -> "Dipole":
        """Place a dipole as near to a position, and to some axes, as is possible."""
        place = grid.space.place(position)
        nodes = grid.fields[place.nodes].reshape(len(place.nodes), -1)
        lead = (place.weights.astype(np.float32) @ nodes).astype(float)
        lead = lead.reshape(len(lead), *grid.fields.shape[1:])[
            : 1 if tie == HELD else 4
        ]
        powers, directions = np.linalg.eigh(lead[0] @ lead[0].T)
        visible = directions.T[grid.is_seen(powers)]
        axes = _orthonormal(axes[: len(visible)] @ visible.T) @ visible
        power = float(powers[-1])
        return cls(place.nearest, place.position, axes, visible, lead, power, tie)

    @cached_property
    def fields(self) -> Array:
        """The field of each axis, as rows."""
        return self.axes @ self.lead[0]

    @cached_property
    def other_axes(self) -> Array:
        """The visible directions that its moment does not take, as rows."""
        turned = np.linalg.svd(self.axes @ self.visible.T)[2]
        return turned[len(self.axes) :] @ self.visible

    @property
    def can_move(self) -> bool:
        """Whether it may lie between the grid's points."""
        return len(self.lead) > 1

    def with_axes(self, axes: Array) -> "Dipole":
        """Return the dipole with other orthonormal axes."""
        return replace(self, axes=axes)

    def correlation(self, other: "Dipole") -> float:
        """Return the largest correlation between fields from the two positions."""
        first, second = (
            np.linalg.qr((d.visible @ d.lead[0]).T)[0] for d in (self, other)
        )
        return float(np.linalg.norm(first.T @ second, 2))


def _orthonormal(rows: Array) -> Array:
    if len(rows) == 1 and (norm := np.sqrt(np.sum(rows**2))) > 0:
        return rows / norm
    return np.linalg.qr(rows.T)[0].T


class Fit:
    """Some dipoles, with the time courses that fit the data best.

    With the fields A as columns, the time courses S minimise the cost
    |data - A S|^2 + |D S|^2, where D is ``ridge`` times each dipole's strongest field.
    ``basis`` is the B for which ``B @ B.T @ data`` are the fitted data, orthonormal if
    ``ridge`` is 0, and ``fitted`` is ``B.T @ data``.
    """

    def __init__(
        self, data: Array, dipoles: tuple[Dipole, ...] = (), ridge: float = RIDGE
    ) -> None:
        self.data, self.dipoles, self.ridge = data, dipoles, ridge
        self.fields = np.vstack([data.T[:0], *(d.fields for d in dipoles)]).T
        powers = np.array([d.power for d in dipoles for _ in d.axes])
        penalty = (ridge**2 + 1e-12) * powers + np.finfo(float).tiny
        root = np.linalg.cholesky(self.fields.T @ self.fields + np.diag(penalty))
        self._inverse_root = np.linalg.inv(root).T
        self.basis = self.fields @ self._inverse_root
        self.fitted = self.basis.T @ data
        self.cost = float(np.vdot(data, data) - np.vdot(self.fitted, self.fitted))

    @cached_property
    def courses(self) -> Array:
        """The amplitude along each axis, shape (n_axes, n_columns)."""
        return self._inverse_root @ self.fitted

    @cached_property
    def residual(self) -> Array:
        """What the dipoles leave of the data."""
        return self.data - self.basis @ self.fitted

    @property
    def owners(self) -> Array:
        """The dipole that each axis belongs to."""
        sizes = np.array([len(d.axes) for d in self.dipoles], int)
        return np.repeat(np.arange(len(sizes)), sizes)

    @property
    def n_axes(self) -> int:
        """The number of time courses."""
        return int(self.fields.shape[1])

    @property
    def n_parameters(self) -> int:
        """The number of coordinates and angles that were fitted."""
        n_angles = (len(d.axes) * (len(d.visible) - len(d.axes)) for d in self.dipoles)
        n_places = sum(d.tie != HELD for d in self.dipoles) - len(self.pairs)
        return 3 * n_places + sum(n_angles)

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The dipoles that mirror each other."""
        ties = [dipole.tie for dipole in self.dipoles]
        couples = itertools.combinations(range(len(ties)), 2)
        return [(i, j) for i, j in couples if ties[i] == ties[j] > 0]

    @property
    def singles(self) -> list[int]:
        """The dipoles that are neither held nor one of a pair."""
        paired = set(itertools.chain(*self.pairs))
        ties = (dipole.tie for dipole in self.dipoles)
        return [k for k, tie in enumerate(ties) if tie != HELD and k not in paired]

    @property
    def starts(self) -> Array:
        """Where each dipole's parameters begin in `jacobian`, and where all end."""
        sizes = [3 * d.can_move + len(d.axes) * len(d.other_axes) for d in self.dipoles]
        return np.cumsum([0, *sizes])

    def ties(self) -> Array:
        """Return the map from the free parameters to all those of `jacobian`."""
        starts = self.starts
        ties, is_free = np.eye(starts[-1]), np.ones(starts[-1], bool)
        for pair in self.pairs:
            if all(self.dipoles[k].can_move for k in pair):
                first, second = (starts[k] + np.arange(3) for k in pair)
                ties[second, first], is_free[second] = MIRROR, False
        return ties[:, is_free]

    def of(self, dipoles: tuple[Dipole, ...]) -> "Fit":
        """Return the fit of other dipoles to the same data."""
        return Fit(self.data, dipoles, self.ridge)

    def with_own_ridge(self) -> "Fit":
        """Return the fit with a ridge that follows how much it misfits.

        A ridge also pulls dipoles together, so a good model gets little of it.
        """
        if not self.fitted.any():
            return Fit(self.data, self.dipoles, 0)
        misfit = np.linalg.norm(self.residual, 2) / np.linalg.norm(self.fitted)
        return Fit(self.data, self.dipoles, min(RIDGE, _RIDGE_EACH * float(misfit)))

    def without(self, k: int) -> "Fit":
        """Return the fit that lacks one dipole, with the others where they are."""
        return self.of(self.dipoles[:k] + self.dipoles[k + 1 :])

    def losses(self) -> Array:
        """Return what the fit would lose without each dipole."""
        costs = [self.without(k).cost for k in range(len(self.dipoles))]
        return np.array(costs, float) - self.cost

    def replacing(self, k: int, *new: Dipole) -> "Fit":
        """Return the fit with other dipoles in place of one, or after the last."""
        return self.of((*self.dipoles[:k], *new, *self.dipoles[k + 1 :]))

    def jacobian(self) -> tuple[Array, Array, Array]:
        """Return the change of the fit with each position and orientation.

        Parameter p adds ``outer(changes[i], courses[i])`` for each row i at which
        ``members[i, p]`` is 1. Each dipole has its position first.
        """
        changes, rows, parameters = [self.data.T[:0]], [], []
        n_parameters = first = 0
        for dipole in self.dipoles:
            own = list(range(first, first + len(dipole.axes)))
            for derivative in dipole.lead[1:]:
                changes.append(dipole.axes @ derivative)
                rows += own
                parameters += [n_parameters] * len(own)
                n_parameters += 1
            turns = dipole.other_axes @ dipole.lead[0]
            for row in own:
                changes.append(turns)
                rows += [row] * len(turns)
                parameters += range(n_parameters, n_parameters + len(turns))
                n_parameters += len(turns)
            first += len(own)
        return np.vstack(changes), self.courses[rows], np.eye(n_parameters)[parameters]

    def overlaps(self, changes: Array) -> Array:
        """Return the products of some changes, less what the time courses take up.

        Leaving out how the fields' span turns is Kaufman's (1975) approximation.
        """
        inside = changes @ self.basis
        return changes @ changes.T - inside @ inside.T


def refine(grid: Grid, fit: Fit, rival: float = np.inf) -> Fit:
    """Move and turn all the dipoles at once, by Levenberg and Marquardt's method.

    A fit that is only to be compared with the cost of a ``rival`` stops sooner.
    """
    damping = 1e-3
    for _ in range(_MOST_STEPS):
        changes, courses, members = fit.jacobian()
        members = members @ (ties := fit.ties())
        curvature = members.T @ (fit.overlaps(changes) * (courses @ courses.T))
        curvature = curvature @ members
        # The penalty grows with the field, so it takes no side on a dipole's depth.
        slope = np.sum(changes @ fit.residual * courses, axis=1) @ members
        slope -= _penalty_slope(fit) @ ties
        scale = np.sqrt(np.abs(np.diag(curvature)))
        if not scale.any():
            break
        scale[scale == 0] = 1
        curvature /= np.outer(scale, scale)
        for _ in range(4):
            damped = curvature + damping * np.eye(len(scale))
            step = np.linalg.solve(damped, slope / scale) / scale
            if step @ slope < _CONVERGED * fit.cost:
                return fit
            moved = fit.of(_stepped(grid, fit, ties @ step))
            if moved.cost < fit.cost:
                break
            damping = max(10 * damping, 1e-2)
        else:
            break
        fit, gain, damping = moved, fit.cost - moved.cost, max(damping / 10, 1e-8)
        if gain < max(_CONVERGED * fit.cost, _HOPELESS * (fit.cost - rival)):
            break
    return fit


def _penalty_slope(fit: Fit) -> Array:
    """Return half the derivative of |D S|^2 by each parameter."""
    slopes, energies = [np.zeros(0)], np.bincount(fit.owners, np.sum(fit.courses**2, 1))
    for dipole, energy in zip(fit.dipoles, energies, strict=True):
        strongest = dipole.visible[-1] @ dipole.lead
        slopes.append(fit.ridge**2 * energy * strongest[1:] @ strongest[0])
        slopes.append(np.zeros(len(dipole.axes) * len(dipole.other_axes)))
    return np.concatenate(slopes)


def _stepped(grid: Grid, fit: Fit, step: Array) -> tuple[Dipole, ...]:
    moved: list[Dipole] = []
    partners = {second: first for first, second in fit.pairs}
    steps = np.split(step, fit.starts[1:-1])
    for k, (dipole, own) in enumerate(zip(fit.dipoles, steps, strict=True)):
        shift, turns = np.split(own, [3 * dipole.can_move])
        position = dipole.position + (shift if dipole.can_move else 0)
        if dipole.can_move and k in partners:
            position = grid.space.mirrored(moved[partners[k]].position)
        elif dipole.can_move and k in partners.values():
            position = grid.space.off_midline(position)
        turns = (
            turns.reshape(len(dipole.axes), len(dipole.other_axes)) @ dipole.other_axes
        )
        moved.append(Dipole.at(grid, position, dipole.axes + turns, dipole.tie))
    return tuple(moved)
