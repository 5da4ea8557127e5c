"""Find the best model of one more dipole.

Adding the best dipole with the others projected out, and then placing each again in
turn, is alternating projection (Ziskind and Wax 1988). Unlike MUSIC, it does not care
how the time courses are correlated. Nothing here says how many dipoles there are.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..linalg import Array
from .fit import HELD, Dipole, Fit, refine
from .grid import Grid, rotating_gains

# Fainter components of the data than these hold nothing that a scan could find.
_MOST_COLUMNS, _FAINT = 24, 1e-2
_MOST_SWEEPS = 2
# About 2 cm apart in an adult's head, from where refinement finds the rest of the way.
_N_POINTS = 150
# Closer pairs mimic any field by cancelling, which is the trap itself. They are this
# share of all pairs: those within about 4 cm.
_TOO_CLOSE = 0.12
_N_COLUMNS = 2


class Search:
    """Scans of a grid for one set of whitened data, of shape (K, n_times).

    Its fits hold only the data's leading components.
    """

    def __init__(self, grid: Grid, data: Array) -> None:
        left, sizes, _ = np.linalg.svd(data, full_matrices=False)
        n_columns = np.sum(sizes**2 >= _FAINT * np.median(sizes[:10] ** 2))
        columns = (left * sizes)[:, : min(n_columns, _MOST_COLUMNS)]
        self.empty = Fit(np.ascontiguousarray(columns / (sizes[0] or 1)))
        #: The data's energy over that of the fits.
        self.scale = float(sizes[0] ** 2)
        self.grid, self._projected = grid, grid.project(self.empty.data)

    def grown(self, fit: Fit) -> Fit:
        """Return the best fit that has one more dipole, with a fixed orientation."""
        fit = refine(self.grid, fit.replacing(len(fit.dipoles), self._best(fit)))
        return self._relocated(self._paired(fit))

    def placed(self, fit: Fit, positions: Iterable[Array], tie: int = 0) -> Fit:
        """Return the fit with more dipoles, which begin at some places."""
        unturned, first = np.eye(self.grid.fields.shape[1]), len(fit.dipoles)
        new = [Dipole.at(self.grid, x, unturned, tie) for x in positions]
        fit = fit.replacing(first, *new)
        for k in range(first, len(fit.dipoles)):
            fit = fit.replacing(k, _strongest_axes(fit, k, 1))
        return refine(self.grid, fit)

    def descent(self, fit: Fit) -> list[Fit]:
        """Return the fits of 1, 2, ... of a fit's dipoles. Held ones come first."""
        fits = []
        while fit.dipoles:
            fits.append(fit := refine(self.grid, fit))
            fit = without_weakest(fit)
        return fits[::-1]

    def mirrored(self, fit: Fit, k: int) -> Fit | None:
        """Return the fit with the best mirrored pair in place of one dipole."""
        others = fit.without(k)
        if not (pair := _best_two(self.grid, others, *self.grid.space.mirror_pairs)):
            return None
        return self.tied(others.of((*others.dipoles, *pair)), -2, -1)

    def tied(self, fit: Fit, i: int, j: int) -> Fit:
        """Return the fit in which two dipoles have become each other's mirror image."""
        space, dipoles = self.grid.space, list(fit.dipoles)
        place = (dipoles[i].position + space.mirrored(dipoles[j].position)) / 2
        place, tie = space.off_midline(place), max(0, *(d.tie for d in dipoles)) + 1
        for k, position in ((i, place), (j, space.mirrored(place))):
            dipoles[k] = Dipole.at(self.grid, position, dipoles[k].axes, tie)
        return refine(self.grid, fit.of(tuple(dipoles)))

    def untied(self, fit: Fit, pair: tuple[int, int]) -> Fit:
        """Return the fit in which the dipoles of a pair have gone their own ways."""
        for k in pair:
            fit = fit.replacing(k, replace(fit.dipoles[k], tie=0))
        return refine(self.grid, fit)

    def split(self, fit: Fit, k: int) -> Fit:
        """Return the fit in which a dipole's last axis has become a dipole."""
        dipole = fit.dipoles[k]
        last = Dipole.at(self.grid, dipole.position, dipole.axes[-1:])
        fit = fit.replacing(k, dipole.with_axes(dipole.axes[:-1]), last)
        return refine(self.grid, fit)

    def rotated(self, fit: Fit) -> Fit | None:
        """Return the best fit in which one dipole has one more axis, if any can."""
        options = []
        for k, dipole in enumerate(fit.dipoles):
            if not len(dipole.other_axes) or len(dipole.axes) >= fit.data.shape[1]:
                continue
            fields = dipole.other_axes @ dipole.lead[0]
            fields -= fields @ fit.basis @ fit.basis.T
            moments = np.linalg.lstsq(fields.T, fit.residual, rcond=None)[0]
            explained = fields.T @ moments
            best = moments @ np.linalg.eigh(explained.T @ explained)[1][:, -1]
            if best.any():
                axes = [*dipole.axes, best @ dipole.other_axes / np.linalg.norm(best)]
                options.append(fit.replacing(k, dipole.with_axes(np.array(axes))))
        return min(options, key=lambda option: option.cost, default=None)

    def without_axis(self, fit: Fit, k: int) -> Fit:
        """Return the fit in which a dipole has lost its weakest axis."""
        fewer = _strongest_axes(fit, k, len(fit.dipoles[k].axes) - 1)
        return refine(self.grid, fit.replacing(k, fewer))

    def _best(self, fit: Fit, taken: Array | None = None) -> Dipole:
        """Return the dipole that explains most of what a fit leaves."""
        taken = self.grid.project(fit.basis) if taken is None else taken
        return self._scanned(self._projected - _times(taken, fit.fitted), taken)

    def _scanned(self, residual: Array, taken: Array) -> Dipole:
        index, orientation = self.grid.scan(residual, taken)
        return Dipole.at(self.grid, self.grid.space.positions[index], orientation[None])

    def _relocated(self, fit: Fit) -> Fit:
        """Move each fixed dipole in turn to where it explains more."""
        for _ in range(_MOST_SWEEPS if len(fit.dipoles) > 1 else 0):
            start, projected = fit, self.grid.project(fit.basis)
            for k in fit.singles:
                if len(fit.dipoles[k].axes) > 1:
                    continue
                # The others' fields lie in the whole fit's, which are projected.
                others = fit.without(k)
                mixes = np.linalg.lstsq(fit.basis, others.basis, rcond=None)[0]
                other = self._best(others, _times(projected, mixes))
                if self._are_neighbours(other, fit.dipoles[k]):
                    continue
                moved = refine(self.grid, fit.replacing(k, other), fit.cost)
                if moved.cost < fit.cost:
                    fit, projected = moved, self.grid.project(moved.basis)
            if fit.cost > (1 - _FAINT) * start.cost:
                break
        return fit

    def _paired(self, fit: Fit) -> Fit:
        """Place the last dipole and the one most like it anew, if that gains."""
        *singles, last = (fit.dipoles[k] for k in fit.singles)
        if not singles:
            return fit
        nearest = max(singles, key=last.correlation)
        others = [dipole for dipole in fit.dipoles if dipole not in (nearest, last)]
        if not (pair := best_pair(self.grid, fit.of(tuple(others)))):
            return fit
        moved = refine(self.grid, fit.of((*others, *pair)), fit.cost)
        return moved if moved.cost < fit.cost else fit

    def _are_neighbours(self, dipole: Dipole, other: Dipole) -> bool:
        """Say whether refinement would take two dipoles to the same place."""
        if not dipole.can_move:
            return dipole.index == other.index
        distance = np.linalg.norm(dipole.position - other.position)
        return bool(distance < 2 * self.grid.space.spacing(dipole.index))


def without_weakest(fit: Fit) -> Fit:
    """Return the fit less its weakest dipole, which is a held one only if all are."""
    is_held = np.array([dipole.tie == HELD for dipole in fit.dipoles])
    return fit.without(int(np.lexsort((fit.losses(), is_held))[0]))


def _strongest_axes(fit: Fit, k: int, n_axes: int) -> Dipole:
    """Return a dipole with only the axes that give most of its field."""
    dipole = fit.dipoles[k]
    field = dipole.fields.T @ fit.courses[fit.owners == k]
    kept = np.linalg.svd(field, full_matrices=False)[0][:, :n_axes]
    mixes = np.linalg.lstsq(dipole.fields.T, kept, rcond=None)[0]
    return dipole.with_axes(np.linalg.qr(mixes)[0].T @ dipole.axes)


def _times(projected: Array, matrix: Array) -> Array:
    """Multiply all positions' rows at once, which NumPy would do one by one."""
    n_positions, n_axes, n_columns = projected.shape
    flat = projected.reshape(n_positions * n_axes, n_columns)
    return (flat @ matrix.astype(np.float32)).reshape(n_positions, n_axes, -1)


def best_pair(grid: Grid, others: Fit) -> tuple[Dipole, ...]:
    """Return the two distant dipoles that explain most of what a fit leaves, if any.

    Two synchronous dipoles in opposite hemispheres look like one deep dipole between
    them. A search that moves one dipole at a time starts there, and may never leave.
    """
    positions = grid.space.positions
    points = np.random.default_rng(0).permutation(len(positions))[:_N_POINTS]
    first, second = np.triu_indices(len(points), 1)
    if not first.size:
        return ()
    gaps = np.linalg.norm(positions[points[first]] - positions[points[second]], axis=1)
    first, second = (k[gaps >= np.quantile(gaps, _TOO_CLOSE)] for k in (first, second))
    return _best_two(grid, others, points[first], points[second])


def _best_two(
    grid: Grid, others: Fit, first: Array, second: Array
) -> tuple[Dipole, ...]:
    """Scan the pairs of points ``first[k]`` and ``second[k]``, beside a fit."""
    if not first.size:
        return ()
    points, indices = np.unique([first, second], return_inverse=True)
    first, second = indices.reshape(2, -1)
    left, sizes, _ = np.linalg.svd(others.residual, full_matrices=False)
    target = (left * sizes)[:, :_N_COLUMNS].astype(np.float32)
    fields = _outside(grid.axes[points] @ grid.fields[points], others.basis)
    flat = fields.reshape(-1, len(target))
    if len(first) > len(points):
        overlaps = (flat @ flat.T).reshape(2 * fields.shape[:2])[second, :, first]
    else:
        overlaps = fields[second] @ fields[first].swapaxes(1, 2)
    seen = (flat @ target).reshape(*fields.shape[:2], -1)
    rest = seen[second] - overlaps @ seen[first]
    gains = np.sum(seen**2, axis=(1, 2))[first] + rotating_gains(rest, overlaps)
    pair = points[[first[gains.argmax()], second[gains.argmax()]]]

    both = (grid.axes[pair] @ grid.fields[pair]).reshape(-1, len(target)).T
    both = both - others.basis @ (others.basis.T @ both)
    courses = np.split(np.linalg.lstsq(both, target, rcond=1e-4)[0], 2)
    return tuple(
        Dipole.at(grid, x, np.linalg.svd(c)[0].T[:1] @ grid.axes[k])
        for k, x, c in zip(pair, grid.space.positions[pair], courses, strict=True)
    )


def _outside(fields: Array, basis: Array) -> Array:
    """Return each position's orthonormal fields, with a basis projected out."""
    flat, basis = fields.reshape(-1, len(basis)), basis.astype(np.float32)
    fields = (flat - flat @ basis @ basis.T).reshape(fields.shape)
    values, vectors = np.linalg.eigh(fields @ fields.swapaxes(1, 2))
    scales = 1 / np.sqrt(np.maximum(values, 1e-2))
    return (vectors * scales[:, None]).swapaxes(1, 2) @ fields
