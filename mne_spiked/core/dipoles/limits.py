"""How well the data determine each dipole's position."""

import numpy as np

from ..linalg import Array
from .fit import Fit
from .grid import Grid
from .rule import dipolarity

# In metres. No head is larger, so this stands for "undetermined".
_HEAD = 0.1
# In grid steps: how far interpolation between the points of a BEM displaces a dipole.
_ROUGH = 0.07


def position_covariances(grid: Grid, fit: Fit) -> Array:
    r"""Return the covariance of each position, shape (n_dipoles, 3, 3).

    For a dipole that moves freely it is the linearised one, :math:`H^{-1} V H^{-1}`:
    :math:`H` is the curvature of the cost, and :math:`V` the variance of its slope
    under noise with the residual's covariance over time. All the dipoles vary at once.
    For one that is bound to the grid, it is the spread of the points' likelihoods.
    """
    if not fit.sources:
        return np.zeros((0, 3, 3))
    n_left = len(fit.data) - fit.basis.shape[1]
    noise = fit.residual.T @ fit.residual * dipolarity(grid, fit)
    noise /= max(n_left - fit.n_parameters / fit.basis.shape[1], 1)
    changes, courses, member = fit.jacobian()
    overlaps = changes @ changes.T
    curvature = member.T @ (overlaps * (courses @ courses.T)) @ member
    variance = member.T @ (overlaps * (courses @ noise @ courses.T)) @ member
    scale = np.sqrt(np.diag(curvature))
    scale[scale == 0] = 1
    scales = np.outer(scale, scale)
    inverse = np.linalg.inv(curvature / scales + 1e-12 * np.eye(len(scale))) / scales
    full = inverse @ variance @ inverse

    covariances, first = [], 0
    for k, source in enumerate(fit.sources):
        if len(source.lead) > 1:
            cov = full[first : first + 3, first : first + 3]
            cov = cov + (_ROUGH * grid.spacing(source.index)) ** 2 * np.eye(3)
        else:
            cov = _on_grid(grid, fit, k, noise)
        values, vectors = np.linalg.eigh(cov)
        covariances.append(vectors * np.clip(values, 1e-14, _HEAD**2) @ vectors.T)
        first += len(source.lead) - 1 + len(source.moments) * len(source.spare)
    return np.array(covariances)


def _on_grid(grid: Grid, fit: Fit, k: int, noise: Array) -> Array:
    source, others = fit.sources[k], fit.without(k)
    course = np.linalg.svd(others.residual - fit.residual, full_matrices=False)[2][0]
    along = grid.project(others.residual @ course[:, None])
    gains = grid.gains(along, grid.project(others.basis))
    variance = max(course @ noise @ course, 1e-7 * gains.max(), 1e-30)
    weights = np.exp((gains - gains.max()) / (2 * variance))
    offsets = grid.positions - source.position
    spread = offsets.T * weights @ offsets / weights.sum()
    # The true source lies anywhere in its point's cell.
    return spread + grid.spacing(source.index) ** 2 / 12 * np.eye(3)
