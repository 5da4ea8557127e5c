"""Count data that have no noise."""

import numpy as np

from ..whitening.decomposition import Decomposition
from .verdict import Detection, Spikes


def by_rank(whitened: Decomposition, rank: int) -> Spikes:
    """Count noise-free data, whose bulk is the zero eigenvalues."""
    values = whitened.eigenvalues
    floor = max(values[rank], np.finfo(float).eps * values[0])
    threshold = float(np.sqrt(floor * values[rank - 1]))
    p_values = (np.arange(len(values)) >= rank).astype(float)
    return Spikes(
        Detection(rank, threshold, p_values, 0.0, 0.0), np.arange(rank), whitened
    )
