"""Test the eigenvalues against the edge that a model of the noise predicts."""

import numpy as np

from ..linalg import Array
from ..moments import Moments
from ..whitening.decomposition import Decomposition, decompose
from ..whitening.estimators import factor_variances, leftover_variances
from .edge_split import CERTAIN, detect
from .fluctuations import glitch_variances, own_noise_p_value
from .verdict import Detection, Spikes

# Channel variances that differ by less than this share of the bulk's own width do not
# move its edge. Once they have, each refit is held to less.
_UNEVEN = (0.25, 0.1, 0.1)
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


def by_refitted_edge(
    whitened: Decomposition, noise: Moments, basis: Array, alpha: float
) -> Spikes:
    """Test against channel variances from the data, refitted if sources biased them.

    Broadband sources raise the estimates of the channels that see them, and the other
    channels' noise would then stand out as more sources.
    """
    spikes = by_edge(whitened, alpha, measured=False)
    variances, channels = np.diag(noise.cov), np.arange(len(noise.cov))
    n_dims = len(whitened.eigenvalues)
    for tolerance in _UNEVEN:
        values, model = spikes.whitened.eigenvalues, spikes.whitened.model
        most = int(min(n_dims, model.data.n_passed) / 3)
        n_factors = min(_n_certain(values, spikes.detection), most)
        bulk = spikes.whitened.filters[n_factors:] * np.sqrt(variances)
        unevenness = leftover_variances(values[n_factors:], bulk, channels).std()
        width = np.sqrt(n_dims / model.data.n_effective)
        if unevenness < tolerance * min(width, 1):
            break
        data = whitened.data
        variances = factor_variances(data.cov, variances, basis, n_factors, channels)
        refitted = decompose(data, Moments.bare(np.diag(variances), np.inf), basis)
        spikes = by_edge(refitted, alpha, measured=False)
    return spikes


def _n_certain(values: Array, found: Detection) -> int:
    return int(np.sum(values[: found.n_above] > CERTAIN * found.threshold))
