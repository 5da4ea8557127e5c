"""The points of a source space, the fields between them, and the scan for a dipole."""

import itertools
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from ..linalg import Array

# A cubic has 20 terms, and a stable spline needs about three times as many points.
_N_NODES = 64
_POWERS = np.array([p for p in itertools.product(range(4), repeat=3) if sum(p) <= 3])
_IS_QUADRATIC = _POWERS.sum(axis=1) <= 2
# The exponents and factors of the cubic's terms, and of their three derivatives.
_LOWERED = np.maximum(_POWERS - np.eye(4, 3, -1, int)[:, None], 0)
_FACTORS = np.vstack([np.ones(len(_POWERS)), _POWERS.T])
# In grid steps. A cell's corner is 0.87 away; beyond that a dipole has left the grid.
_REACH = 0.9
# Beyond this many steps, it is outside the volume that the points stand for.
_OUTSIDE = 0.5
#: Each dipole's field is taken to be wrong by up to this share, which a fit pays for.
#: So two dipoles cannot have huge moments whose fields cancel.
RIDGE = 0.05
# The cheap bound on a position's gain is seldom far off, so few need the exact one.
_SHORTLIST = 64
# Enough positions to show what a typical dipole's field is like.
_N_TYPICAL, _N_PROBES = 500, 128
# In variances, about what a dipole must gain.
_CRITICAL = 20.0
# Peaks at the edge of the source space, and between its points, add as many again.
_EDGES = 2.0
MIRROR = np.array([-1, 1, 1])
# In radii. Points whose middle is farther from the head's cover only a part of it.
_OFF_CENTRE = 0.15
# In radii, about 2 cm. A closer pair mimics any deep field, with opposed moments.
_LATERAL = 0.25
# In radii. No paired cortex lies nearer to the middle than the insula does.
_PAIRED_CORTEX = 0.5
# About 12 mm apart in an adult's hemisphere.
_N_MIRRORED = 400


class Place(NamedTuple):
    """A position, and how its field follows from those of the grid's points."""

    position: Array
    nearest: int
    #: The points whose fields are combined.
    nodes: Array
    #: Shape (1 or 4, n_nodes): for the field and, if it can move, its derivatives.
    weights: Array


class SourceSpace:
    """Where dipoles may lie. At the ``movable`` points they may leave the grid."""

    def __init__(self, positions: Array, movable: Array) -> None:
        self.positions = positions
        self._movable = movable & (len(positions) >= _N_NODES)
        self._tree = scipy.spatial.KDTree(positions)
        self._neighbours: dict[int, tuple[Array, float]] = {}
        low, high = positions.min(axis=0), positions.max(axis=0)
        self.centre, self._semi_axes = (low + high) / 2, (high - low) / 2 + 1e-9
        #: Half the width of the points; about 75 mm in an adult.
        self.radius = float(self._semi_axes[0])
        if abs(self.centre[0]) > _OFF_CENTRE * self.radius:
            self.centre[0] = 0

    def mirrored(self, positions: Array) -> Array:
        """Return the same places in the other hemisphere."""
        return self.centre + (positions - self.centre) * MIRROR

    def off_midline(self, positions: Array) -> Array:
        """Move places sideways, as far as is needed for one of a pair."""
        offsets = (positions - self.centre) / self._semi_axes
        to_cortex = _PAIRED_CORTEX**2 - np.sum(offsets[..., 1:] ** 2, axis=-1)
        least = np.sqrt(np.maximum(to_cortex, _LATERAL**2))
        sides = offsets[..., 0]
        offsets[..., 0] = np.copysign(np.maximum(np.abs(sides), least), sides)
        return self.centre + offsets * self._semi_axes

    @cached_property
    def mirror_pairs(self) -> Array:
        """Some points that face each other across the midline, shape (2, n_pairs)."""
        sides = self.positions[:, 0] - self.off_midline(self.positions)[:, 0]
        right = np.flatnonzero(
            (self.positions[:, 0] > self.centre[0]) & (sides > -1e-6)
        )
        right = np.random.default_rng(0).permutation(right)[:_N_MIRRORED]
        gaps, left = self._tree.query(self.mirrored(self.positions[right]))
        return np.array([left, right])[:, gaps < _OFF_CENTRE * self.radius]

    def eccentricity(self, position: Array) -> float:
        """Return 0 for the middle of the points, and about 1 for the outermost."""
        return float(np.linalg.norm((position - self.centre) / self._semi_axes))

    def distance(self, position: Array) -> float:
        """Return how far a position lies from the nearest point."""
        return float(self._tree.query(position)[0])

    def spacing(self, index: int) -> float:
        """Return the distance from a point to its nearest neighbour."""
        return self._around(index)[1]

    def place(self, position: Array) -> Place:
        """Return the place nearest to a position at which the field is known."""
        distance, index = self._tree.query(position)
        centre, (nodes, step) = self.positions[index], self._around(index)
        spline = None
        if self._movable[index] and step:
            offsets = np.round((self.positions[nodes] - centre) / step, 4) + 0.0
            spline = _spline(offsets.tobytes())
        if spline is None:
            return Place(centre, int(index), np.array([index]), np.ones((1, 1)))
        if distance > _REACH * step:
            position = centre + (position - centre) * _REACH * step / distance
        weights = _basis_at((position - centre) / step, offsets) @ spline
        weights[1:] /= step
        return Place(position, int(index), nodes, weights)

    def is_outside(self, position: Array) -> bool:
        """Say whether a dipole lies well beyond the outermost points around it."""
        distance, index = self._tree.query(position)
        nodes, step = self._around(index)
        if distance > 0.99 * _REACH * step > 0:
            return True
        offsets = position - self.positions[nodes]
        outward = offsets.mean(axis=0)
        beyond = np.min(offsets @ outward)
        return bool(beyond > _OUTSIDE * step * np.linalg.norm(outward))

    def _around(self, index: int) -> tuple[Array, float]:
        if index not in self._neighbours:
            n_nodes = min(_N_NODES, len(self.positions))
            centre = self.positions[index]
            distances, nodes = self._tree.query(centre, range(1, n_nodes + 1))
            step = float(distances[1]) if n_nodes > 1 else 0.0
            self._neighbours[index] = np.sort(nodes), step
        return self._neighbours[index]


@lru_cache(maxsize=512)
def _spline(offsets: bytes) -> Array | None:
    """Return the map from values at some nodes to the coefficients of their spline.

    The spline is a sum of r^5 about each node and a cubic polynomial. It is exact at
    the nodes. There is none if the nodes lie in a plane, or if two coincide.
    """
    nodes = np.frombuffer(offsets).reshape(-1, 3)
    terms = np.prod(nodes[:, None] ** _POWERS, axis=2)
    singular = np.linalg.svd(terms, compute_uv=False)
    distances = scipy.spatial.distance.pdist(nodes)
    if singular[9] < 1e-4 * singular[0] or distances.min() < 1e-3:
        return None
    # At the edge of a grid, the nodes may span too few layers for a cubic.
    terms = terms if singular[-1] > 1e-4 * singular[0] else terms * _IS_QUADRATIC
    kernel = scipy.spatial.distance.squareform(distances**5)
    system = np.block([[kernel, terms], [terms.T, np.diag(~terms.any(axis=0))]])
    try:
        inverse = np.linalg.inv(system)[:, :_N_NODES]
    except np.linalg.LinAlgError:
        return None
    inverse[_N_NODES:] *= terms.any(axis=0)[:, None]
    return inverse


def _basis_at(x: Array, nodes: Array) -> Array:
    """Return the spline's basis functions and their three derivatives, as rows."""
    offsets = x - nodes
    squares = (offsets * offsets).sum(axis=1)
    cubes = squares * np.sqrt(squares)
    values = np.empty((4, _N_NODES + len(_POWERS)))
    values[0, :_N_NODES] = cubes * squares
    values[1:, :_N_NODES] = 5 * cubes * offsets.T
    powers = np.vander(x, 4, increasing=True)
    values[:, _N_NODES:] = powers[(0, 1, 2), _LOWERED].prod(axis=2) * _FACTORS
    return values


class Grid:
    """The fields of candidate dipoles, in units of the noise.

    ``fields`` has shape (n_positions, 1 or 3, K). A direction whose field is below the
    share ``silent`` of the best one's takes no moment.
    """

    def __init__(self, fields: Array, space: SourceSpace, silent: float) -> None:
        self.fields, self.space, self.silent = fields, space, silent
        powers, vectors = np.linalg.eigh(_gram(fields))
        is_seen = self.is_seen(powers) & (powers > 1e-12 * powers.max())
        scales = is_seen / np.sqrt(np.where(is_seen, powers, 1))
        #: Rows of moments whose fields are orthonormal; a silent one is zero.
        self.axes = (vectors * scales[:, None]).swapaxes(1, 2).astype(np.float32)
        self.some = np.random.default_rng(0).permutation(len(fields))[:_N_TYPICAL]
        self._norms = 1 + RIDGE**2 * powers[:, -1:] * scales**2

    def is_seen(self, powers: Array) -> Array:
        """Mask the directions that may take a moment, given their ascending powers."""
        return powers >= self.silent**2 * powers[..., -1:]

    @cached_property
    def sample(self) -> Array:
        """The orthonormal fields of some positions, (n_some, n_orientations, K)."""
        return self.axes[self.some] @ self.fields[self.some]

    @cached_property
    def n_tests(self) -> float:
        """The number of independent fields that a scan is worth.

        Noise that gives a field a gain of u variances gives much the same to all fields
        whose correlation c with it has c^u near 1. So the mean of c^u is the share of
        the fields that one false dipole takes up (Aldous 1989).
        """
        probes = self.sample[:_N_PROBES, -1]
        seen = self.sample.reshape(-1, probes.shape[1]) @ probes.T
        squares = np.sum(seen.reshape(len(self.sample), -1, len(probes)) ** 2, axis=1)
        np.fill_diagonal(squares, 0)
        share = np.mean(squares.astype(float) ** (_CRITICAL / 2)) + 1 / len(self.fields)
        n_axes = np.mean(np.sum(self.sample.any(axis=2), axis=1))
        turns = scipy.special.chdtrc([n_axes, 1], _CRITICAL)
        return float(_EDGES * turns[0] / turns[1] / share)

    def power(self, columns: Array) -> Array:
        """Return the mean square of each column on the unit field of a dipole."""
        return np.sum(columns * (self.typical @ columns), axis=0)

    @cached_property
    def typical(self) -> Array:
        """The mean of ``a a'`` over the unit fields ``a`` of dipoles."""
        fields = self.sample.reshape(-1, self.sample.shape[2])
        return (fields.T @ fields).astype(float) / np.sum(fields**2)

    def transformed(self, matrix: Array) -> "Grid":
        """Return the grid whose every field is multiplied by a (K, K) matrix."""
        flat = self.fields.reshape(-1, len(matrix)) @ matrix.T.astype(np.float32)
        return Grid(flat.reshape(self.fields.shape), self.space, self.silent)

    def project(self, vectors: Array) -> Array:
        """Return columns of shape (K,) on each position's orthonormal fields."""
        flat = self.fields.reshape(-1, len(vectors)) @ vectors.astype(np.float32)
        return self.axes @ flat.reshape(*self.fields.shape[:2], vectors.shape[1])

    def scan(self, residual: Array, taken: Array) -> tuple[int, Array]:
        """Return the point and orientation that explain most of a residual.

        The arguments are `project` of a fit's residual, and of its basis.
        """
        explained, free = _gram(residual), self._free(taken)
        bound = trace_of_ratio(explained, free)
        n_best = min(_SHORTLIST, len(bound))
        best = np.argpartition(-bound, n_best - 1)[:n_best]
        gains, directions = _largest_ratio(explained[best], free[best])
        k = int(gains.argmax())
        moment = directions[k] @ self.axes[best[k]]
        return int(best[k]), moment / (np.linalg.norm(moment) or 1)

    def gains(self, residual: Array, taken: Array) -> Array:
        """Return what `scan` maximises, at every position."""
        return _largest_ratio(_gram(residual), self._free(taken))[0]

    def _free(self, taken: Array) -> Array:
        """Return the norm that each position's fields have outside a fit's."""
        return self._norms[:, None] * np.eye(taken.shape[1]) - _gram(taken)


def _gram(rows: Array) -> Array:
    """Return ``rows @ rows.T`` for each position, several times faster than that."""
    gram = np.empty((rows.shape[1], rows.shape[1], len(rows)))
    for i, j in itertools.combinations_with_replacement(range(len(gram)), 2):
        gram[i, j] = gram[j, i] = np.einsum("pt,pt->p", rows[:, i], rows[:, j])
    return gram.transpose(2, 0, 1)


def rotating_gains(residual: Array, taken: Array) -> Array:
    """Return what a rotating dipole gains, for the arguments of `Grid.scan`."""
    free = (1 + RIDGE**2) * np.eye(taken.shape[1]) - _gram(taken)
    return trace_of_ratio(_gram(residual), free)


def trace_of_ratio(explained: Array, free: Array) -> Array:
    """Return trace(free^-1 explained) for stacks of 1 by 1 or 3 by 3 matrices."""
    if free.shape[1] == 1:
        return explained[:, 0, 0] / free[:, 0, 0]
    (a, b, c), (_, d, e), (_, _, f) = free.transpose(1, 2, 0)
    (p, q, r), (_, s, t), (_, _, u) = explained.transpose(1, 2, 0)
    first, second, third = d * f - e * e, c * e - b * f, b * e - c * d
    diagonal = first * p + (a * f - c * c) * s + (a * d - b * b) * u
    mixed = second * q + third * r + (b * c - a * e) * t
    return (diagonal + 2 * mixed) / (a * first + b * second + c * third)


def _largest_ratio(explained: Array, free: Array) -> tuple[Array, Array]:
    """Solve each generalised eigenproblem for its largest value and its vector."""
    root = np.linalg.inv(np.linalg.cholesky(free))
    values, vectors = np.linalg.eigh(root @ explained @ root.swapaxes(1, 2))
    return values[:, -1], np.einsum("pij,pi->pj", root, vectors[..., -1])
