"""Test the eigenvalues against the edge that a model of the noise predicts."""

from functools import partial

import numpy as np

from ..whitening.decomposition import Decomposition
from .edge_split import split
from .verdict import Spikes

# On real EEG, the level before a stimulus predicts that after it to about an eighth.
_OUTSIDE_MARGIN = 1.25
# A measured reference this far above the bulk has the wrong scale.
_LOW_LEVEL = 0.8


def by_edge(whitened: Decomposition, alpha: float, *, measured: bool) -> Spikes:
    """Test the eigenvalues against the noise edge."""
    test = partial(
        split,
        whitened.eigenvalues,
        whitened.model,
        alpha,
        overlap=whitened.overlap,
        highest=_OUTSIDE_MARGIN * whitened.outside_level,
    )
    found = test(lambda _, level: level)
    if measured and _LOW_LEVEL <= found.level < 1:
        found = test(lambda _, level: max(level, 1))
    return Spikes(found, np.arange(found.n_above), whitened)
