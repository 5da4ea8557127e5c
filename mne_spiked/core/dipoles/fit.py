"""A least-squares fit of several dipoles, and its refinement between grid points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg import Array
from .grid import Grid

# In grid steps. A cell's corner is 0.87 away; beyond that a dipole has left the grid.
_REACH = 0.9
_MOST_STEPS = 25
# A fit has converged when a step gains less than the first share of the residual, or
# the second of what separates it from a rival.
_CONVERGED, _HOPELESS = 1e-4, 0.03


@dataclass(frozen=True, eq=False)
class Source:
    """One dipole of a fit.

    Attributes
    ----------
    index : int
        The nearest point of the grid.
    position : array, shape (3,)
        In metres.
    moments : array, shape (n_moments, n_orientations)
        Orthonormal directions that span its moment: one, unless it rotates.
    audible : array, shape (n_audible, n_orientations)
        The same for all the moments that have a field there.
    lead : array, shape (1 or 4, n_orientations, K)
        The lead field there and, if it can move, the derivatives by position.
    """

    index: int
    position: Array
    moments: Array
    audible: Array
    lead: Array

    @classmethod
    def at(
        cls, grid: Grid, position: Array, moments: Array, n_audible: int = 0
    ) -> "Source":
        """Place a dipole as near to a position as the grid allows."""
        distance, index = grid.tree.query(position)
        stencil = grid.stencil(index)
        if stencil is None:
            position, lead = grid.positions[index], grid.fields[index][None]
        else:
            if distance > (reach := _REACH * stencil.step):
                position = (
                    stencil.centre + (position - stencil.centre) * reach / distance
                )
            lead = stencil.lead(position)
        lead = lead.astype(float)
        n_audible = n_audible or max(int(grid.axes[index].any(axis=1).sum()), 1)
        audible = np.linalg.eigh(lead[0] @ lead[0].T)[1].T[-n_audible:]
        moments = _orthonormal(moments @ audible.T) @ audible
        return cls(int(index), position, moments, audible, lead)

    @property
    def fields(self) -> Array:
        """The field of each of its moments, as rows."""
        return self.moments @ self.lead[0]

    @cached_property
    def spare(self) -> Array:
        """The audible directions that its moment does not take, as rows."""
        turned = np.linalg.svd(self.moments @ self.audible.T)[2]
        return turned[len(self.moments) :] @ self.audible

    def likeness(self, other: "Source") -> float:
        """Return the largest correlation between fields from the two positions."""
        first, second = (
            np.linalg.qr((s.audible @ s.lead[0]).T)[0] for s in (self, other)
        )
        return float(np.linalg.norm(first.T @ second, 2))


def _orthonormal(rows: Array) -> Array:
    if len(rows) == 1 and (norm := np.sqrt(np.sum(rows**2))) > 0:
        return rows / norm
    return np.linalg.qr(rows.T)[0].T


class Fit:
    """Some dipoles, with the time courses that fit the data best.

    Attributes
    ----------
    fields : array, shape (K, n_moments)
        Those of all the sources' moments.
    basis : array, shape (K, n_moments)
        An orthonormal basis of them.
    courses : array, shape (n_moments, n_columns)
        Their amplitudes.
    residual : array, shape (K, n_columns)
        What they leave of the data, and ``cost`` is its energy.
    """

    def __init__(self, data: Array, sources: tuple[Source, ...] = ()) -> None:
        self.data, self.sources = data, sources
        self.fields = np.vstack([data.T[:0], *(s.fields for s in sources)]).T
        self.owners = np.repeat(range(len(sources)), [len(s.moments) for s in sources])
        self.basis, self._triangle = np.linalg.qr(self.fields)
        self.inside = self.basis.T @ data
        self.residual = data - self.basis @ self.inside
        self.cost = float(np.sum(self.residual**2))

    @cached_property
    def courses(self) -> Array:  # noqa: D102
        return np.linalg.pinv(self._triangle) @ self.inside

    @property
    def n_parameters(self) -> int:
        """The number of coordinates and angles that were fitted."""
        return sum(3 + len(s.moments) * len(s.spare) for s in self.sources)

    def without(self, k: int) -> "Fit":
        """Return the fit that lacks one source, with the others where they are."""
        return Fit(self.data, self.sources[:k] + self.sources[k + 1 :])

    def replacing(self, k: int, source: Source) -> "Fit":
        """Return the fit with another source in place of one, or after the last."""
        return Fit(self.data, (*self.sources[:k], source, *self.sources[k + 1 :]))

    def jacobian(self) -> tuple[Array, Array, Array]:
        """Return the change of the fit with each position and orientation.

        Parameter p adds ``outer(changes[i], courses[i])`` for each row i with
        ``parameters[i] == p``. The time courses follow, so only the part outside the
        fields counts (Kaufman 1975). Each source has its position first.
        """
        changes, rows, parameters, n_parameters = [self.data.T[:0]], [], [], 0
        for k, source in enumerate(self.sources):
            own = np.flatnonzero(self.owners == k).tolist()
            for derivative in source.lead[1:]:
                changes.append(source.moments @ derivative)
                rows += own
                parameters += [n_parameters] * len(own)
                n_parameters += 1
            for row in own:
                changes.append(source.spare @ source.lead[0])
                rows += [row] * len(source.spare)
                parameters += range(n_parameters, n_parameters + len(source.spare))
                n_parameters += len(source.spare)
        stacked = np.vstack(changes)
        stacked -= stacked @ self.basis @ self.basis.T
        return stacked, self.courses[rows], np.eye(n_parameters)[parameters]


def refine(grid: Grid, fit: Fit, rival: float = np.inf) -> Fit:
    """Move and turn all the dipoles at once, by Levenberg and Marquardt's method.

    A fit that is only to be compared with the cost of a ``rival`` stops sooner.
    """
    damping = 1e-3
    for _ in range(_MOST_STEPS):
        changes, courses, member = fit.jacobian()
        curvature = member.T @ ((changes @ changes.T) * (courses @ courses.T)) @ member
        slope = np.sum(changes @ fit.residual * courses, axis=1) @ member
        scale = np.sqrt(np.diag(curvature))
        if not scale.any():
            break
        scale[scale == 0] = 1
        curvature /= np.outer(scale, scale)
        for _ in range(4):
            damped = curvature + damping * np.eye(len(scale))
            step = np.linalg.solve(damped, slope / scale) / scale
            if step @ slope < _CONVERGED * fit.cost:
                return fit
            moved = Fit(fit.data, _stepped(grid, fit.sources, step))
            if moved.cost < fit.cost:
                break
            damping = max(10 * damping, 1e-2)
        else:
            break
        fit, gain, damping = moved, fit.cost - moved.cost, max(damping / 10, 1e-8)
        if gain < max(_CONVERGED * fit.cost, _HOPELESS * (fit.cost - rival)):
            break
    return fit


def _stepped(
    grid: Grid, sources: tuple[Source, ...], step: Array
) -> tuple[Source, ...]:
    moved = []
    for source in sources:
        shape = len(source.moments), len(source.spare)
        n_free = len(source.lead) - 1
        shift, turn, step = np.split(step, [n_free, n_free + shape[0] * shape[1]])
        position = source.position + shift if n_free else source.position
        moments = source.moments + turn.reshape(shape) @ source.spare
        moved.append(Source.at(grid, position, moments, len(source.audible)))
    return tuple(moved)
