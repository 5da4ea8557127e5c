"""The calibrated count: test the eigenvalues, then group and estimate the spikes."""

from dataclasses import dataclass

import numpy as np

from .decomposition import Decomposition
from .detection import Detection, detect
from .fluctuations import glitch_variance, narrow_noise_p_value
from .levels import group_levels, population_eigenvalue
from .linalg import Array
from .sign_flip import flip_test


@dataclass(frozen=True)
class Spikes:
    """A test and the components that passed it, as indices of the eigenvalues."""

    detection: Detection
    components: Array

    @property
    def set_aside(self) -> Array:
        """Components above the threshold that proved to be noise."""
        return np.setdiff1d(np.arange(self.detection.n_above), self.components)


def by_edge(whitened: Decomposition, alpha: float, *, measured: bool) -> Spikes:
    """Test the eigenvalues against the noise edge."""
    values = whitened.eigenvalues
    found = detect(values, whitened.model, whitened.overlap, alpha, measured=measured)

    def is_source(k: int) -> bool:
        if whitened.power is None:
            return True
        if values[k] - glitch_variance(whitened, k) <= found.threshold:
            return False
        return not measured or narrow_noise_p_value(whitened, k, found.level) < alpha

    return Spikes(found, np.array(list(filter(is_source, range(found.n_above))), int))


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
    return Spikes(found, np.arange(count))


def by_rank(whitened: Decomposition, rank: int) -> Spikes:
    """Count noise-free data, whose bulk is the zero eigenvalues."""
    values = whitened.eigenvalues
    floor = max(values[rank], np.finfo(float).eps * values[0])
    threshold = float(np.sqrt(floor * values[rank - 1]))
    p_values = (np.arange(len(values)) >= rank).astype(float)
    return Spikes(Detection(rank, threshold, p_values, 0.0, 0.0), np.arange(rank))


def levels_of(
    whitened: Decomposition, components: Array, penalty: float
) -> tuple[list[int], list[float]]:
    """Return each level's multiplicity and population eigenvalue."""
    values, model = whitened.eigenvalues, whitened.model
    sizes = group_levels(values[components], model.data.n_effective, penalty)
    groups = np.split(components, np.cumsum(sizes, dtype=int))[:-1]
    return sizes, [population_eigenvalue(values, group, model) for group in groups]
