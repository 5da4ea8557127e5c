"""Test the eigenvalues against the edge that a model of the noise predicts."""

import numpy as np

from ..whitening.decomposition import Decomposition
from .edge_split import detect
from .fluctuations import glitch_variances, own_noise_p_value
from .verdict import Spikes

# On real EEG, the level before a stimulus predicts that after it to about an eighth.
_OUTSIDE_MARGIN = 1.25


def by_edge(whitened: Decomposition, alpha: float, *, measured: bool) -> Spikes:
    """Test the eigenvalues against the noise edge."""
    values = whitened.eigenvalues
    found = detect(
        values,
        whitened.model,
        whitened.overlap,
        alpha,
        measured=measured,
        highest_level=_OUTSIDE_MARGIN * whitened.outside_level,
    )
    glitches = glitch_variances(whitened, found.n_above)

    def is_source(k: int) -> bool:
        if whitened.power is None:
            return True
        if values[k] - glitches[k] <= found.threshold:
            return False
        level = max(found.level, found.lowest_level)
        return (
            not measured or own_noise_p_value(whitened, k, found.n_above, level) < alpha
        )

    components = np.array(list(filter(is_source, range(found.n_above))), int)
    return Spikes(found, components, whitened)
