"""The ways to change a fit: add a dipole, move one elsewhere, or let one rotate.

Adding the best dipole with the others projected out, and then placing each again in
turn, is alternating projection (Ziskind and Wax 1988). Unlike MUSIC, it does not care
how the time courses are correlated.
"""

from dataclasses import replace

import numpy as np

from ..linalg import Array
from .fit import Fit, Source, refine
from .floors import Floor
from .grid import Grid
from .pairs import best_pair
from .weights import leading_courses, tempering

_MOST_SWEEPS = 3


class Search:
    """Scans of a grid for one set of data, of shape (K, n_times).

    The fits that it returns hold the data's leading components, weighted and scaled.
    """

    def __init__(self, grid: Grid, data: Array, floor: Floor) -> None:
        self.grid, self._floor, self._scale = grid, floor, np.abs(data).max()
        self._courses = self._weights = leading_courses(data)
        self._components = data @ self._courses / self._scale
        self._unweighted = self._projected = grid.project(self._components)

    def reweighted(self, sources: tuple[Source, ...], n_independent: float) -> Fit:
        """Take what some dipoles leave as the noise, and weigh all later fits by it."""
        weights = tempering(Fit(self._components, sources).residual, n_independent)
        self._weights = self._courses @ weights
        self._projected = _times(self._unweighted, weights)
        return Fit(self._components @ weights, sources)

    def floor(self, view: Array, alpha: float) -> float:
        """Return the floor of a gain along some mixtures of the fits' columns."""
        return self._floor(self._weights @ view, alpha) / self._scale**2

    def projected(self, fit: Fit) -> tuple[Array, Array]:
        """Return the arguments of `Grid.scan` for a fit's residual."""
        taken = self.grid.project(fit.basis)
        return self._projected - _times(taken, fit.inside), taken

    def additions(self, fit: Fit, shared: Array) -> list[Fit]:
        """Return fits with one more dipole: the best, and the best along ``shared``."""
        residual, taken = self.projected(fit)
        sources = [self._best(residual, taken)]
        if 0 < shared.shape[1] < len(shared):
            other = self._best(_times(residual, shared), taken)
            sources += [] if self._are_neighbours(other, sources[0]) else [other]
        return [refine(self.grid, fit.replacing(len(fit.sources), s)) for s in sources]

    def settled(self, fit: Fit, least_gain: float) -> Fit:
        """Move each fixed dipole in turn to where it explains clearly more."""
        for _ in range(_MOST_SWEEPS if len(fit.sources) > 1 else 0):
            before = fit
            for k in range(len(fit.sources)):
                if len(fit.sources[k].moments) > 1:
                    continue
                other = self._best(*self.projected(fit.without(k)))
                if self._are_neighbours(other, fit.sources[k]):
                    continue
                moved = refine(self.grid, fit.replacing(k, other), fit.cost)
                # Where nothing refines a dipole, small moves are its refinement.
                if fit.cost - moved.cost > least_gain * (len(other.lead) > 1):
                    fit = moved
            if fit is before:
                break
        return fit

    def paired(self, fit: Fit, least_gain: float) -> Fit:
        """Place the last dipole and the one most like it anew, if that gains."""
        *others, last = fit.sources
        if not others:
            return fit
        others.remove(max(others, key=last.likeness))
        pair = best_pair(self.grid, Fit(fit.data, tuple(others)))
        moved = refine(self.grid, Fit(fit.data, (*others, *pair)), fit.cost)
        return moved if pair and fit.cost - moved.cost > least_gain else fit

    def turned(self, fit: Fit) -> Fit | None:
        """Return the best fit in which one dipole rotates through one more axis."""
        options = []
        for k, source in enumerate(fit.sources):
            if not len(source.spare) or len(source.moments) >= fit.data.shape[1]:
                continue
            fields = source.spare @ source.lead[0]
            fields -= fields @ fit.basis @ fit.basis.T
            inverse = np.linalg.pinv(fields.T)
            explained = fields.T @ (inverse @ fit.residual)
            best = inverse @ np.linalg.svd(explained, full_matrices=False)[0][:, 0]
            if best.any():
                moment = best @ source.spare / np.linalg.norm(best)
                moments = np.vstack([source.moments, moment])
                options.append(fit.replacing(k, replace(source, moments=moments)))
        return min(options, key=lambda option: option.cost, default=None)

    def stilled(self, fit: Fit, k: int) -> Fit:
        """Return the fit in which dipole ``k`` has lost its weakest axis."""
        source = fit.sources[k]
        field = source.fields.T @ fit.courses[fit.owners == k]
        strongest = np.linalg.svd(field, full_matrices=False)[0]
        kept = strongest[:, : len(source.moments) - 1]
        mixes = np.linalg.lstsq(source.fields.T, kept, rcond=None)[0]
        moments = np.linalg.qr(mixes)[0].T @ source.moments
        return refine(self.grid, fit.replacing(k, replace(source, moments=moments)))

    def _best(self, residual: Array, taken: Array) -> Source:
        index, orientation = self.grid.scan(residual, taken)
        return Source.at(self.grid, self.grid.positions[index], orientation[None])

    def _are_neighbours(self, source: Source, other: Source) -> bool:
        """Say whether refinement would take two dipoles to the same place."""
        if len(source.lead) == 1:
            return source.index == other.index
        distance = np.linalg.norm(source.position - other.position)
        return bool(distance < 2 * self.grid.spacing(source.index))


def _times(projected: Array, matrix: Array) -> Array:
    """Multiply all positions' rows at once, which NumPy would do one by one."""
    n_positions, n_axes, n_columns = projected.shape
    flat = projected.reshape(n_positions * n_axes, n_columns)
    return (flat @ matrix.astype(np.float32)).reshape(n_positions, n_axes, -1)
