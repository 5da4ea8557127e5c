"""The calibrated count: the tests that split the spikes from the bulk."""

from dataclasses import dataclass, replace

import numpy as np

from .decomposition import Decomposition, decompose
from .detection import CERTAIN, Detection, detect
from .fluctuations import burstiness, glitch_variances, own_noise_p_value
from .linalg import Array
from .moments import Moments
from .noise import factor_variances, leftover_variances
from .sign_flip import flip_test

# Channel variances that differ by less than this share of the bulk's own width do not
# move its edge. Once they have, each refit is held to less.
_UNEVEN = (0.25, 0.1, 0.1)


@dataclass(frozen=True)
class Spikes:
    """A test, the indices of the components that passed it, and the model it used."""

    detection: Detection
    components: Array
    whitened: Decomposition

    @property
    def set_aside(self) -> Array:
        """Components above the threshold that proved to be noise."""
        return np.setdiff1d(np.arange(self.detection.n_above), self.components)


def by_edge(whitened: Decomposition, alpha: float, *, measured: bool) -> Spikes:
    """Test the eigenvalues against the noise edge."""
    values = whitened.eigenvalues
    first, n_certain = whitened, 0
    while True:
        found = detect(
            values, whitened.model, whitened.overlap, alpha, measured=measured
        )
        n_before, n_certain = n_certain, _n_certain(values, found)
        if n_certain <= n_before or (cleaner := first.without_leak(n_certain)) is first:
            break
        whitened = cleaner
    if excess := burstiness(whitened, found.n_above):
        whitened = replace(whitened, model=whitened.model.thinned(1 + excess))
        overlap = whitened.overlap / (1 + excess)
        found = detect(values, whitened.model, overlap, alpha, measured=measured)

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


def by_flips(
    whitened: Decomposition,
    residuals: Array,
    alpha: float,
    n_flips: int,
    rng: np.random.Generator,
    *,
    whitened_by_trials: bool,
) -> Spikes:
    """Test an average's eigenvalues against those of its trials with flipped signs.

    Parameters
    ----------
    whitened : Decomposition
        That of the average.
    residuals : array, shape (n_trials, n_channels, n_times)
        The trials less their average, centred in time if the average was.
    alpha, n_flips, rng
        As in `flip_test`.
    whitened_by_trials : bool
        Whether the noise covariance is that of ``residuals``.
    """
    n = len(residuals)
    # Whitening by the residuals alone would flatten the flips but not the average.
    # The covariance of all trials treats both alike, and has the same components.
    pooled = np.ones_like(whitened.eigenvalues)
    if whitened_by_trials:
        pooled = (n - 1 + whitened.eigenvalues) / n
    values = whitened.eigenvalues / pooled
    filters = whitened.filters / np.sqrt(pooled * n * whitened.data.n_free)[:, None]
    components = np.empty((n, len(filters), residuals.shape[2]), np.float32)
    for trial, out in zip(residuals, components, strict=True):
        out[:] = filters @ trial
    if whitened.data.baseline is not None:
        shrink = 1 - np.sqrt(whitened.data.baseline.weight)
        components -= shrink * components.mean(axis=2, keepdims=True)
    null = flip_test(values, components, alpha, n_flips, rng)
    threshold = null.threshold(alpha)
    count = min(int(np.sum(values > threshold)), len(values) - 1)
    if whitened_by_trials:
        threshold *= (n - 1) / max(n - threshold, 1e-9)

    edge = whitened.model.without(count, 0).edge()
    variances = np.einsum("nkt,nkt->k", components, components) * pooled / (n - 1)
    level = float(variances[count:].mean() / edge.mean)
    limit = edge.limit * threshold / edge.threshold(alpha)
    found = Detection(count, threshold, null.p_values(values), limit, level)
    return Spikes(found, np.arange(count), whitened)


def by_rank(whitened: Decomposition, rank: int) -> Spikes:
    """Count noise-free data, whose bulk is the zero eigenvalues."""
    values = whitened.eigenvalues
    floor = max(values[rank], np.finfo(float).eps * values[0])
    threshold = float(np.sqrt(floor * values[rank - 1]))
    p_values = (np.arange(len(values)) >= rank).astype(float)
    return Spikes(
        Detection(rank, threshold, p_values, 0.0, 0.0), np.arange(rank), whitened
    )
