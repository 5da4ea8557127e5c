"""Give a lead field what cleaning did to the data, as far as the data show it.

Projectors are in the filters already. A new reference, interpolation and ICA leave no
record, and show only as filters on which the data are silent.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...core.linalg import Array, split_space
from ...core.whitening.subspace import Subspace

# A channel that was made from others has at least this share in the silent filters, and
# nobody interpolates more than this share of the channels.
_DEPENDENT, _MOST_INTERPOLATED = 0.3, 0.25


class Cleaning(NamedTuple):
    """Filters that see a modelled field as they see the data, and those that may not.

    Attributes
    ----------
    basis : array, shape (n_channels, K)
        The usable filters.
    unexplained : array, shape (n_channels, n_lost)
        Silent filters whose cause is unknown, orthonormal in ``unit``.
    unit : array, shape (n_channels,)
        Scales under which the channels are comparable.
    referenced : array of bool, shape (n_channels,)
        The electrodes that share a reference.
    """

    basis: Array
    unexplained: Array
    unit: Array
    referenced: Array

    def lost_share(self, field: Array) -> float:
        """Return the share of a field's amplitude that the data cannot hold."""
        if self.referenced.any():
            field = field - self.referenced * field[self.referenced].mean()
        size = np.linalg.norm(field / self.unit) or 1
        return float(np.linalg.norm(field @ self.unexplained) / size)


def cleaning_of(subspace: Subspace, referenced: Array) -> Cleaning:
    """Return the filters that ignore the reference and any interpolated channels."""
    assert subspace.silent is not None
    assert subspace.unit is not None
    basis, silent = (
        _reference_free(x, referenced) for x in (subspace.basis, subspace.silent)
    )
    n_channels, n_silent = silent.shape
    if 0 < n_silent <= _MOST_INTERPOLATED * n_channels:
        scaled = silent * subspace.unit[:, None]
        triangle, pivots = scipy.linalg.qr(scaled.T, mode="r", pivoting=True)
        made = pivots[:n_silent]
        if np.min(np.diag(triangle) ** 2) > _DEPENDENT:
            # These give the same outputs, and ignore the channels that were made.
            basis = basis - silent @ np.linalg.solve(silent[made], basis[made])
            silent = silent[:, :0]
    return Cleaning(basis, silent, subspace.unit, referenced)


def _reference_free(basis: Array, referenced: Array) -> Array:
    """Keep the filters that ignore what all electrodes share, whatever its cause."""
    common = basis.T @ referenced
    if np.linalg.norm(common) <= 1e-6 * np.linalg.norm(basis[referenced]):
        return basis
    return basis @ split_space(common[:, None])[1]
