"""Whiten a lead field as the data are whitened, once for as many windows as it fits."""

from typing import NamedTuple

import numpy as np

from ..core.dipoles import background
from ..core.dipoles.grid import Grid
from ..core.linalg import Array, split_space, whitener
from ..inputs import channels
from ..inputs.forward import LeadField
from ..inputs.response import Response
from ..inputs.samples import FEWEST_SAMPLES
from .prepare import Problem


class Whitened(NamedTuple):
    """A lead field and the filters that whitened it.

    Attributes
    ----------
    filters : array, shape (K, n_channels)
        They give the data's noise a variance of 1.
    grid : Grid
        The fields that those filters give, for a moment of ``unit``.
    unit : float
        In A m.
    noise : str
        The kind of noise reference.
    is_completed : bool
        Whether a model of background activity completed its covariance.
    """

    filters: Array
    grid: Grid
    unit: float
    noise: str
    is_completed: bool


class HeadModel:
    """A lead field, which remembers the last way that it was whitened."""

    def __init__(self, lead: LeadField) -> None:
        self.lead = lead
        self._grid: tuple[list[str], Array, Grid, float] | None = None
        self._completed: tuple[list[Array], Array] | None = None

    def whiten(self, problem: Problem, response: Response | None) -> Whitened:
        """Give the lead field the data's channels, projectors, reference and rank."""
        rows = np.isin(self.lead.names, problem.names)
        basis = _reference_free(problem.subspace.basis, self.lead.referenced[rows])
        if basis.shape[1] < 2:
            raise ValueError(
                "Without their common reference, the electrodes span one dimension, "
                "which determines no dipole. Pick more channels."
            )
        kind, halves = _short_noise(problem, response)
        cov = problem.reference.moments.cov
        if halves:
            types = channels.channel_types(problem.setup.info, problem.names)
            cov = self._complete(halves, rows, types, basis)
        filters = whitener(cov, basis)
        scale = self._scale_to_last(problem.names, filters)
        if scale is None:
            self._grid = None  # so that two grids are never in memory at once
            self._grid, scale = (problem.names, filters, *self._build(rows, filters)), 1
        assert self._grid is not None
        _, filters, grid, unit = self._grid
        return Whitened(scale * filters, grid, unit / scale, kind, bool(halves))

    def _complete(
        self, halves: list[Array], rows: Array, types: Array, basis: Array
    ) -> Array:
        if self._completed is None or not np.array_equal(self._completed[0], halves):
            cov = background.completed(halves, self.lead.gain[rows], types, basis)
            self._completed = halves, cov
        return self._completed[1]

    def _scale_to_last(self, names: list[str], filters: Array) -> float | None:
        """Return the factor by which the last filters do the work of these, if any."""
        if self._grid is None or self._grid[0] != names:
            return None
        last = self._grid[1]
        size = np.linalg.norm(last, axis=0) + np.finfo(float).tiny
        then, now = ((w / size).T @ (w / size) for w in (last, filters))
        ratio = np.trace(now) / np.trace(then)
        is_same = last.shape == filters.shape and np.allclose(
            now / ratio, then, 0, 1e-6
        )
        return float(np.sqrt(ratio)) if is_same else None

    def _build(self, rows: Array, filters: Array) -> tuple[Grid, float]:
        lead = self.lead
        padded = np.zeros((len(filters), len(rows)))
        padded[:, rows] = filters
        flat = lead.gain.reshape(len(rows), -1)
        # Single precision halves the time of a scan, and needs numbers near 1.
        unit = 1 / np.abs(padded @ flat[:, :: max(flat.shape[1] // 100, 1)]).max()
        fields = flat.T @ (unit * padded.T).astype(np.float32)
        fields = fields.reshape(*lead.gain.shape[1:], -1)
        return Grid(fields, lead.positions, lead.movable), float(unit)


def _reference_free(basis: Array, referenced: Array) -> Array:
    """Keep the filters that ignore what all electrodes share, whatever its cause."""
    common = basis.T @ referenced
    if np.linalg.norm(common) <= 1e-6 * np.linalg.norm(basis[referenced]):
        return basis
    return basis @ split_space(common[:, None])[1]


def _short_noise(
    problem: Problem, response: Response | None
) -> tuple[str, list[Array]]:
    """Return the noise's kind and, if it needs completing, its halves' covariances.

    The eigenvalue test gives up dimensions when its noise is short. A dipole's field
    cannot be told from the few that are left.
    """
    noise = problem.reference
    if response is None:
        return noise.kind, []
    if problem.setup.noise == "auto":
        residuals, before = response.residuals, response.before
        if residuals is not None and problem.recording.scatter is not None:
            parts = [np.hstack([*half]) for half in np.array_split(residuals, 2)]
            n_less_one = len(residuals) - 1
            return "trials", [x @ x.T / (x.shape[1] * n_less_one) for x in parts]
        if before.shape[1] >= FEWEST_SAMPLES and np.ptp(before, axis=1).any():
            # About their common mean, two halves would mirror each other.
            parts = np.array_split(before, 2, axis=1)
            return "baseline", [np.cov(x) for x in parts]
    return noise.kind, [noise.moments.cov] if problem.whitened.reduced else []
