"""Whiten a lead field as the data are whitened, once for as many windows as it fits."""

from typing import NamedTuple

import numpy as np

from ..core.dipoles import floors
from ..core.dipoles.background import Background
from ..core.dipoles.grid import Grid
from ..core.linalg import Array, split_space, whitener
from ..inputs import channels
from ..inputs.forward import LeadField
from ..inputs.response import Response
from ..inputs.samples import FEWEST_SAMPLES
from .prepare import Problem

# The error of a modelled field at one sensor, as a share of the field's RMS.
_FIELD_ERRORS = {"mag": 0.02, "grad": 0.02, "eeg": 0.1}
_NEGLIGIBLE = 0.01
_SOME = 600
# Away from its baseline, an average's noise can be this many times its reference.
_DRIFT = 4.0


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
    floor : callable
        What a scan finds in the recording's own noise.
    """

    filters: Array
    grid: Grid
    unit: float
    noise: str
    is_completed: bool
    floor: floors.Floor


class HeadModel:
    """A lead field, which remembers the last way that it was whitened."""

    def __init__(self, lead: LeadField) -> None:
        self.lead = lead
        self._grid: tuple[list[str], Array, Grid, float] | None = None
        self._last: Background | None = None
        self._some = slice(None, None, max(len(lead.positions) // _SOME, 1))

    def whiten(
        self, problem: Problem, response: Response | None, power: Array
    ) -> Whitened:
        """Give the lead field the data's channels, projectors, reference and rank.

        ``power`` is the mean square of what is to be fitted, on each channel.
        """
        rows = np.isin(self.lead.names, problem.names)
        basis = _reference_free(problem.subspace.basis, self.lead.referenced[rows])
        if basis.shape[1] < 2:
            raise ValueError(
                "Without their common reference, the electrodes span one dimension, "
                "which determines no dipole. Pick more channels."
            )
        kind, halves = _short_noise(problem, response)
        types = channels.channel_types(problem.setup.info, problem.names)
        cov = problem.reference.moments.cov
        floor: floors.Floor = floors.no_floor
        if halves:
            background = self._background(halves, rows, types, basis)
            cov = background.complete(np.mean(halves, axis=0))
        errors = np.diag(_field_errors(cov, power, types))
        filters = whitener(cov + errors, basis)
        if response is not None and kind == "baseline" and len(halves) == 2:
            parts = np.array_split(response.before, 2, axis=1)
            held_out = []
            for half, own, other in zip(halves, parts, parts[::-1], strict=True):
                theirs = whitener(background.complete(half) + errors, basis)
                unseen = theirs @ (other - own.mean(axis=1, keepdims=True))
                held_out.append((self._build(rows, theirs, self._some)[0], unseen))
            floor = floors.by_baseline(held_out, len(response.times))
        scale = self._scale_to_last(problem.names, filters)
        if scale is None:
            self._grid = None  # so that two grids are never in memory at once
            self._grid, scale = (problem.names, filters, *self._build(rows, filters)), 1
        assert self._grid is not None
        _, filters, grid, unit = self._grid
        return Whitened(scale * filters, grid, unit / scale, kind, bool(halves), floor)

    def _background(
        self, halves: list[Array], rows: Array, types: Array, basis: Array
    ) -> Background:
        if self._last is None or not np.array_equal(self._last.halves, halves):
            gain = self.lead.gain[:, self._some][rows]
            self._last = Background(halves, gain, types, basis)
        return self._last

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

    def _build(
        self, rows: Array, filters: Array, points: slice = slice(None)
    ) -> tuple[Grid, float]:
        lead, gain = self.lead, self.lead.gain[:, points]
        padded = np.zeros((len(filters), len(rows)))
        padded[:, rows] = filters
        flat = gain.reshape(len(rows), -1)
        # Single precision halves the time of a scan, and needs numbers near 1.
        unit = 1 / np.abs(padded @ flat[:, :: max(flat.shape[1] // 100, 1)]).max()
        fields = flat.T @ (unit * padded.T).astype(np.float32)
        fields = fields.reshape(*gain.shape[1:], -1)
        # The skull, which MEG hardly notices, doubles the error of a model of EEG.
        error = 1 + float(lead.referenced[rows].mean())
        grid = Grid(fields, lead.positions[points], lead.movable[points], error)
        return grid, float(unit)


def _field_errors(cov: Array, power: Array, types: Array) -> Array:
    """Return the variance that the lead field's error adds to each channel's noise.

    Whitening amplifies the patterns in which noise is weakest. In a strong response
    they hold little but that error, which would then decide the fit.
    """
    errors = np.zeros(len(types))
    for kind in np.unique(types):
        noise = np.diag(cov)[types == kind].mean()
        signal = power[types == kind].mean() - _DRIFT * noise
        ratio = _FIELD_ERRORS[kind] ** 2 * signal / noise
        if ratio > _NEGLIGIBLE:
            # In steps, so that windows which are alike share their whitened grid.
            errors[types == kind] = noise * 2 ** np.round(np.log2(ratio))
    return errors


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
