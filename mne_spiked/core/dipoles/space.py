"""The points of a source space, and the interpolation of fields between them."""

import itertools
from functools import lru_cache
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


class Place(NamedTuple):
    """A position, and how its field follows from those of the grid's points.

    Attributes
    ----------
    position : array, shape (3,)
        In metres.
    nearest : int
        The nearest point.
    nodes : array of int, shape (n_nodes,)
        The points whose fields are combined.
    weights : array, shape (1 or 4, n_nodes)
        For the field and, where a dipole can move, for its derivatives by position.
    """

    position: Array
    nearest: int
    nodes: Array
    weights: Array


class SourceSpace:
    """Where dipoles may lie.

    Parameters
    ----------
    positions : array, shape (n_positions, 3)
        In metres.
    movable : array of bool, shape (n_positions,)
        Where a dipole may leave the grid: in a volume, with a free orientation.
    """

    def __init__(self, positions: Array, movable: Array) -> None:
        self.positions = positions
        self._movable = movable & (len(positions) >= _N_NODES)
        self._tree = scipy.spatial.KDTree(positions)
        self._neighbours: dict[int, tuple[Array, float]] = {}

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
