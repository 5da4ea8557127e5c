"""The ways to change a fit: add a dipole, move one elsewhere, or let one rotate.

Adding the best dipole with the others projected out, and then placing each again in
turn, is alternating projection (Ziskind and Wax 1988). Unlike MUSIC, it does not care
how the time courses are correlated.
"""

from dataclasses import replace

import numpy as np

from ..linalg import Array
from .fit import Fit, Source, refine
from .grid import Grid

_MOST_SWEEPS = 3


class Search:
    """Scans of a grid for one set of data, of shape (K, n_columns)."""

    def __init__(self, grid: Grid, data: Array) -> None:
        self.grid, self.data, self._projected = grid, data, grid.project(data)

    def projected(self, fit: Fit) -> tuple[Array, Array]:
        """Return the arguments of `Grid.scan` for a fit's residual."""
        taken = self.grid.project(fit.basis)
        n_rows = taken.shape[0] * taken.shape[1]
        fitted = taken.reshape(n_rows, -1) @ fit.inside.astype(np.float32)
        return self._projected - fitted.reshape(self._projected.shape), taken

    def additions(self, fit: Fit, shared: Array) -> list[Fit]:
        """Return fits with one more dipole: the best, and the best along ``shared``."""
        residual, taken = self.projected(fit)
        sources = [self._best(residual, taken)]
        if 0 < shared.shape[1] < len(shared):
            other = self._best(residual @ shared.astype(np.float32), taken)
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
                moved = refine(self.grid, fit.replacing(k, other))
                # Where nothing refines a dipole, small moves are its refinement.
                if fit.cost - moved.cost > least_gain * (len(other.lead) > 1):
                    fit = moved
            if fit is before:
                break
        return fit

    def turned(self, fit: Fit) -> Fit | None:
        """Return the best fit in which one dipole rotates through one more axis."""
        options = []
        for k, source in enumerate(fit.sources):
            if not len(source.spare):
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
        if not options:
            return None
        return refine(self.grid, min(options, key=lambda option: option.cost))

    def _best(self, residual: Array, taken: Array) -> Source:
        index, orientation = self.grid.scan(residual, taken)
        return Source.at(self.grid, self.grid.positions[index], orientation[None])

    def _are_neighbours(self, source: Source, other: Source) -> bool:
        """Say whether refinement would take two dipoles to the same place."""
        if len(source.lead) == 1:
            return source.index == other.index
        distance = np.linalg.norm(source.position - other.position)
        return bool(distance < 2 * self.grid.spacing(source.index))
