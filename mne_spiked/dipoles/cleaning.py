"""Find the spatial filters that see a modelled field as they see the cleaned data.

Projectors are on record. A new reference, interpolation and ICA are not, and show only
as filters on which the data are silent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..data import Prepared
from ..data.channels import indices
from ..data.subspace import Subspace
from ..linalg import Array, split_space

# A channel that was made from others has at least this share in the silent filters, and
# nobody interpolates more than this share of the channels.
_DEPENDENT, _MOST_INTERPOLATED = 0.3, 0.25
# Filters of two conditions that differ by less than this share are the same, rounded.
_SAME = 0.005
# In widths of the cap, about 12 mm: electrodes this near the midline are on it.
_MIDLINE = 0.07


class Cleaning(NamedTuple):
    """The usable filters of one condition, or of several."""

    #: Shape (n_channels, K).
    basis: Array
    #: Silent filters whose cause is unknown, orthonormal in ``unit``.
    unexplained: Array
    #: Scales under which the channels are comparable.
    unit: Array
    #: A column of ones for each group of electrodes that share a reference.
    groups: Array

    def rereferenced(self, fields: Array) -> Array:
        """Return fields, a column each, less the mean of each group of electrodes."""
        return fields - self.groups / self.groups.sum(axis=0) @ (self.groups.T @ fields)

    def lost_share(self, field: Array) -> float:
        """Return the share of a field's amplitude that the data cannot hold."""
        field = self.rereferenced(field)
        size = np.linalg.norm(field / self.unit) or 1
        return float(np.linalg.norm(field @ self.unexplained) / size)


def cleaning_of(subspace: Subspace, unit: Array, groups: Array) -> Cleaning:
    """Return the filters that ignore the reference and any interpolated channels."""
    assert subspace.silent is not None
    scales = unit[:, None]
    silent = _blind_to(np.linalg.qr(subspace.silent * scales)[0], groups)
    both = scipy.linalg.orth(np.c_[subspace.basis, subspace.silent] * scales)
    # A filter gives the same output with any silent one added. Taking the shortest
    # makes the choice the same for every reference.
    basis = _blind_to(_blind_to(both, groups), silent)
    n_channels, n_silent = silent.shape
    if 0 < n_silent <= _MOST_INTERPOLATED * n_channels:
        triangle, pivots = scipy.linalg.qr(silent.T, mode="r", pivoting=True)
        made = pivots[:n_silent]
        if np.min(np.diag(triangle) ** 2) > _DEPENDENT:
            # These give the same outputs, and ignore the channels that were made.
            basis = basis - silent @ np.linalg.solve(silent[made], basis[made])
            silent = silent[:, :0]
    return Cleaning(basis / scales, silent / scales, unit, groups)


def _blind_to(filters: Array, patterns: Array) -> Array:
    """Return the mixes of some orthonormal filters that give 0 for some patterns."""
    if not (filters.size and patterns.size):
        return filters
    seen = filters.T @ (patterns / np.linalg.norm(patterns, axis=0))
    mixes, sizes, _ = np.linalg.svd(seen)
    return filters @ mixes[:, np.sum(sizes > 1e-4) :]


def of_any(cleanings: Sequence[Cleaning]) -> Cleaning:
    """Return the filters that at least one of some conditions can use."""
    first, scales = cleanings[0], cleanings[0].unit[:, None]
    if len(cleanings) == 1:
        return first
    spans = np.hstack([np.linalg.qr(own.basis * scales)[0] for own in cleanings])
    weights, filters = np.linalg.eigh(spans @ spans.T)
    most = max((own.unexplained for own in cleanings), key=np.size)
    return first._replace(basis=filters[:, weights > _SAME] / scales, unexplained=most)


def missing(own: Cleaning, filters: Array) -> Array:
    """Return the whitened directions of which a condition says nothing, as columns."""
    scaled = filters * own.unit
    usable = np.linalg.qr(own.basis * own.unit[:, None])[0]
    return split_space(np.linalg.lstsq(scaled.T, usable, rcond=None)[0])[1]


def by_side(prepared: Prepared, is_electrode: Array) -> Array:
    """Return the `Cleaning.groups` of the left side, the midline and the right side."""
    info = prepared.setup.info
    across = np.array([info["chs"][k]["loc"][0] for k in indices(info, prepared.names)])
    if not (is_electrode.any() and np.isfinite(across[is_electrode]).all()):
        return np.zeros((len(across), 0))
    low, high = across[is_electrode].min(), across[is_electrode].max()
    offsets = across - (low + high) / 2
    sides = np.sign(offsets) * (np.abs(offsets) > _MIDLINE * (high - low))
    groups = is_electrode[:, None] & (sides[:, None] == [-1, 0, 1])
    return groups[:, groups.any(axis=0)].astype(float)
