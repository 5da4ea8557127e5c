"""A whitened lead field: scan it for a dipole, and interpolate between its points."""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ..linalg import Array

# An orientation this much weaker than the best one is silent, as a radial one is in
# MEG. Fitting it would turn noise into a huge moment.
_SILENT = 0.1
# A field with less than this share outside the other dipoles' fields is one of them.
_DISTINCT = 1e-3
# The cheap bound on a position's gain is seldom far off, so few need the exact one.
_SHORTLIST = 256
# A cubic has 20 terms, and a stable stencil needs about three times as many points.
_STENCIL = 64
_POWERS = np.array([p for p in itertools.product(range(4), repeat=3) if sum(p) <= 3])
# Enough positions to show what a typical dipole's field is like.
_TYPICAL = 1000
_N_PROBES = 64
_MOST_STENCILS = 200


class Grid:
    """The fields of candidate dipoles, in units of the noise.

    Parameters
    ----------
    fields : array, shape (n_positions, n_orientations, K)
        The whitened lead field, with 1 or 3 orientations.
    positions : array, shape (n_positions, 3)
        In metres.
    movable : array of bool, shape (n_positions,)
        Where a dipole may leave the grid: in a volume, with a free orientation.
    error : float
        The energy of the fields' error, as a multiple of what it is in MEG.
    """

    def __init__(
        self, fields: Array, positions: Array, movable: Array, error: float = 1.0
    ) -> None:
        self.error = error
        self.fields, self.positions, self.movable = fields, positions, movable
        self.tree = scipy.spatial.KDTree(positions)
        values, vectors = np.linalg.eigh((fields @ fields.swapaxes(1, 2)).astype(float))
        audible = values > _SILENT**2 * values[:, -1:]
        audible &= values > 1e-12 * values.max()
        scales = audible / np.sqrt(np.where(audible, values, 1))
        #: Rows of moments whose fields are orthonormal; a silent one is zero.
        self.axes = (vectors * scales[:, None]).swapaxes(1, 2).astype(np.float32)
        self._stencils: dict[int, _Stencil | None] = {}

    @cached_property
    def sample(self) -> Array:
        """The orthonormal fields of some positions, (n_some, n_orientations, K)."""
        some = slice(None, None, max(len(self.fields) // _TYPICAL, 1))
        return self.axes[some] @ self.fields[some]

    @cached_property
    def typical(self) -> Array:
        """The mean of ``a a'`` over unit fields ``a``, shape (K, K)."""
        unit = self.sample.reshape(-1, self.fields.shape[2])
        scatter = (unit.T @ unit).astype(float)
        return scatter / np.trace(scatter)

    @cached_property
    def n_distinct(self) -> float:
        """How many independent tests a scan of this grid is worth.

        Scans of random directions show it: the best of N fields has a p-value whose
        median is log(2) / N.
        """
        n_dims = self.fields.shape[2]
        directions = np.random.default_rng(0).standard_normal((n_dims, _N_PROBES))
        directions /= np.linalg.norm(directions, axis=0)
        shares = np.sum(self.project(directions) ** 2, axis=1).max(axis=0)
        share = min(float(np.median(shares)), 1 - 1e-6)
        p_value = scipy.special.betainc((n_dims - 1) / 2, 0.5, 1 - share)
        return float(np.log(2) / p_value)

    def changed(self, matrix: Array) -> "Grid":
        """Return the grid whose every field is multiplied by a (K, K) matrix."""
        flat = self.fields.reshape(-1, len(matrix)) @ matrix.T.astype(np.float32)
        return Grid(
            flat.reshape(self.fields.shape), self.positions, self.movable, self.error
        )

    def project(self, vectors: Array) -> Array:
        """Return columns of shape (K,) on each position's orthonormal fields."""
        flat = self.fields.reshape(-1, len(vectors)) @ vectors.astype(np.float32)
        return self.axes @ flat.reshape(*self.fields.shape[:2], vectors.shape[1])

    def scan(self, residual: Array, taken: Array) -> tuple[int, Array]:
        """Return the point and orientation that explain most of a residual.

        Parameters
        ----------
        residual, taken : array, shape (n_positions, n_orientations, n_columns)
            `project` of the residual, and of an orthonormal basis of the fields that
            it was made orthogonal to.
        """
        explained, room = _scan_matrices(residual, taken)
        bound = _trace_of_ratio(explained, room)
        n_best = min(_SHORTLIST, len(bound))
        best = np.argpartition(-bound, n_best - 1)[:n_best]
        gains, directions = _largest_ratio(explained[best], room[best])
        k = int(gains.argmax())
        moment = directions[k] @ self.axes[best[k]]
        return int(best[k]), moment / (np.linalg.norm(moment) or 1)

    def gains(self, residual: Array, taken: Array) -> Array:
        """Return what `scan` maximises, at every position."""
        return _largest_ratio(*_scan_matrices(residual, taken))[0]

    def spacing(self, index: int) -> float:
        """Return the distance from a point to its nearest neighbour."""
        distance = self.tree.query(self.positions[index], 2)[0][1]
        return float(distance) if np.isfinite(distance) else 0.0

    def stencil(self, index: int) -> "_Stencil | None":
        """Return the interpolation around a point, or None if there can be none."""
        if index not in self._stencils:
            if len(self._stencils) > _MOST_STENCILS:
                self._stencils.clear()
            self._stencils[index] = _Stencil.around(self, index)
        return self._stencils[index]


class _Stencil(NamedTuple):
    """A polyharmonic spline, r^5 plus a cubic, through the points around one.

    It is exact at those points, so refinement cannot spoil a dipole on the grid.
    """

    centre: Array
    step: float
    fields: Array
    nodes: Array
    inverse: Array

    @classmethod
    def around(cls, grid: Grid, index: int) -> "_Stencil | None":
        step = grid.spacing(index)
        if not grid.movable[index] or len(grid.positions) < _STENCIL or not step:
            return None
        centre = grid.positions[index]
        indices = grid.tree.query(centre, _STENCIL)[1]
        nodes = (grid.positions[indices] - centre) / step
        terms = np.prod(nodes[:, None] ** _POWERS, axis=2)
        singular = np.linalg.svd(terms, compute_uv=False)
        distances = scipy.spatial.distance.pdist(nodes)
        # Points in a sheet say nothing of the field beside it, and twins clash.
        if singular[9] < 1e-6 * singular[0] or distances.min() < 1e-3:
            return None
        terms = terms if singular[-1] > 1e-6 * singular[0] else terms * _QUADRATIC
        kernel = scipy.spatial.distance.squareform(distances**5)
        system = np.block([[kernel, terms], [terms.T, np.diag(~terms.any(axis=0))]])
        try:
            inverse = np.linalg.inv(system)[:, :_STENCIL]
        except np.linalg.LinAlgError:
            return None
        inverse[_STENCIL:] *= terms.any(axis=0)[:, None]
        return cls(centre, step, grid.fields[indices], nodes, inverse)

    def lead(self, position: Array) -> Array:
        """Return the lead field and its 3 derivatives, shape (4, 3, K)."""
        x = (position - self.centre) / self.step
        offsets = x - self.nodes
        squares = (offsets * offsets).sum(axis=1)
        cubes = squares * np.sqrt(squares)
        values = np.empty((4, len(self.inverse)))
        values[0, :_STENCIL] = cubes * squares
        values[1:, :_STENCIL] = 5 * cubes * offsets.T
        values[:, _STENCIL:] = (x**_LOWERED).prod(axis=2) * _FACTORS
        weights = (values @ self.inverse).astype(np.float32)
        weights[1:] /= self.step
        lead = weights @ self.fields.reshape(_STENCIL, -1)
        return lead.reshape(4, *self.fields.shape[1:])


_QUADRATIC = _POWERS.sum(axis=1) <= 2
# The exponents and factors of the cubic's terms, and of their three derivatives.
_LOWERED = np.maximum(_POWERS - np.eye(4, 3, -1, int)[:, None], 0)
_FACTORS = np.vstack([np.ones(len(_POWERS)), _POWERS.T])


def rotating_gains(residual: Array, taken: Array) -> Array:
    """Return what a rotating dipole gains, for the arguments of `Grid.scan`."""
    return _trace_of_ratio(*_scan_matrices(residual, taken))


def _scan_matrices(residual: Array, taken: Array) -> tuple[Array, Array]:
    """Return each position's explained energy and free norm, as quadratic forms."""
    return _gram(residual), (1 + _DISTINCT) * np.eye(residual.shape[1]) - _gram(taken)


def _gram(rows: Array) -> Array:
    """Return ``rows @ rows.T`` for each position, several times faster than that."""
    gram = np.empty((rows.shape[1], rows.shape[1], len(rows)))
    for i, j in itertools.combinations_with_replacement(range(len(gram)), 2):
        gram[i, j] = gram[j, i] = np.einsum("pt,pt->p", rows[:, i], rows[:, j])
    return gram.transpose(2, 0, 1)


def _trace_of_ratio(explained: Array, room: Array) -> Array:
    """Return trace(room^-1 explained), which is a rotating dipole's gain."""
    if room.shape[1] == 1:
        return explained[:, 0, 0] / room[:, 0, 0]
    (a, b, c), (_, d, e), (_, _, f) = room.transpose(1, 2, 0)
    (p, q, r), (_, s, t), (_, _, u) = explained.transpose(1, 2, 0)
    first, second, third = d * f - e * e, c * e - b * f, b * e - c * d
    diagonal = first * p + (a * f - c * c) * s + (a * d - b * b) * u
    mixed = second * q + third * r + (b * c - a * e) * t
    return (diagonal + 2 * mixed) / (a * first + b * second + c * third)


def _largest_ratio(explained: Array, room: Array) -> tuple[Array, Array]:
    """Solve each generalised eigenproblem for its largest value and its vector."""
    root = np.linalg.inv(np.linalg.cholesky(room))
    values, vectors = np.linalg.eigh(root @ explained @ root.swapaxes(1, 2))
    return values[:, -1], np.einsum("pij,pi->pj", root, vectors[..., -1])
