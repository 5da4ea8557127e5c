"""How well the data determine each dipole's position."""

import numpy as np

from ..linalg import Array
from .fit import Fit
from .grid import Grid
from .noise import quantile, shown_variances

# In metres. No head is larger, so this stands for "undetermined".
_HEAD = 0.1
# In grid steps: how far interpolation between the points of a BEM displaces a dipole.
_ROUGH = 0.07
# A dipole's field is not linear in its position, which widens the tail of its errors.
_CURVED = 1.2


def position_covariances(grid: Grid, fit: Fit) -> Array:
    r"""Return the covariance of each position, shape (n_dipoles, 3, 3).

    For a dipole that moves freely it is the linearised one, :math:`H^{-1} V H^{-1}`:
    :math:`H` is the curvature of the cost, and :math:`V` the variance of its slope
    under noise of the variances that the residual shows. All the dipoles vary at once.
    For one that is bound to the grid, it is the spread of the points' likelihoods.
    """
    if not fit.dipoles:
        return np.zeros((0, 3, 3))
    variances = shown_variances(grid, fit)[0]
    changes, courses, members = fit.jacobian()
    overlaps = fit.overlaps(changes)
    curvature = members.T @ (overlaps * (courses @ courses.T)) @ members
    variance = members.T @ (overlaps * (courses * variances @ courses.T)) @ members
    scale = np.sqrt(np.diag(curvature))
    scale[scale == 0] = 1
    scales = np.outer(scale, scale)
    inverse = np.linalg.inv(curvature / scales + 1e-12 * np.eye(len(scale))) / scales
    full = inverse @ variance @ inverse

    covariances, first = [], 0
    for k, dipole in enumerate(fit.dipoles):
        if dipole.can_move:
            cov = full[first : first + 3, first : first + 3]
            cov = cov + (_ROUGH * grid.space.spacing(dipole.index)) ** 2 * np.eye(3)
        else:
            cov = _on_grid(grid, fit, k, variances)
        values, vectors = np.linalg.eigh(cov)
        covariances.append(vectors * np.clip(values, 1e-14, _HEAD**2) @ vectors.T)
        first += 3 * dipole.can_move + len(dipole.axes) * len(dipole.other_axes)
    return np.array(covariances)


def radii(covariances: Array, model_error: float) -> Array:
    """Return the radius that holds each source 95% of the time.

    ``model_error`` is that radius without noise. The two errors are independent.
    """
    squares = [quantile(0.05, values) for values in np.linalg.eigvalsh(covariances)]
    return np.sqrt(_CURVED**2 * np.array(squares) + model_error**2)


def _on_grid(grid: Grid, fit: Fit, k: int, variances: Array) -> Array:
    dipole, others = fit.dipoles[k], fit.without(k)
    course = np.linalg.svd(others.residual - fit.residual, full_matrices=False)[2][0]
    along = others.residual @ course[:, None]
    scale = np.linalg.norm(along) or 1
    gains = grid.gains(grid.project(along / scale), grid.project(others.basis))
    variance = max(variances @ course**2 / scale**2, 1e-7)
    weights = np.exp((gains - gains.max()) / (2 * variance))
    offsets = grid.space.positions - dipole.position
    spread = offsets.T * weights @ offsets / weights.sum()
    # The true source lies anywhere in its point's cell.
    return spread + grid.space.spacing(dipole.index) ** 2 / 12 * np.eye(3)
