"""A noise covariance from few samples, completed by a model of the resting brain.

Background activity is close to that of many independent dipoles (de Munck, Vijn and
Lopes da Silva 1992). Their covariance, plus each sensor's own noise, is the target that
the sample covariance is shrunk toward.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy

from ..linalg import Array

# The sensors' share of the target, and the target's share of the result.
_SENSOR_SHARES = (0.003, 0.03, 0.3)
_TARGET_SHARES = (0.001, 0.01, 0.1, 0.3, 0.7)
_MIDDLING = (0.03, 0.3)
# To try the shares takes thirty factorisations, which is too slow in more dimensions.
_MOST_DIMS = 600


class Background:
    """A model of the noise, made to complete the covariances of one recording.

    Parameters
    ----------
    halves : list of array, shape (n_channels, n_channels)
        The covariances of two halves of the noise. The model gets the shares with
        which each predicts the other best. Given only one, or very many channels, it
        gets middling ones.
    gain : array, shape (n_channels, n_positions, n_orientations)
        The lead field of some hundred positions.
    types : array, shape (n_channels,)
        Channels of one type share a unit.
    basis : array, shape (n_channels, K)
        The usable spatial filters.
    """

    def __init__(
        self, halves: list[Array], gain: Array, types: Array, basis: Array
    ) -> None:
        self.halves = halves
        self._targets = _targets(np.mean(halves, axis=0), gain, types)
        self._shares = _MIDDLING
        if len(halves) == 1 or basis.shape[1] > _MOST_DIMS:
            return
        first, second, *targets = (
            basis.T @ cov @ basis for cov in (*halves, *self._targets)
        )

        def loss(shares: tuple[float, float]) -> float:
            pairs = ((first, second), (second, first))
            return sum(_deviance(_mixed(a, targets, shares), b) for a, b in pairs)

        self._shares = min(itertools.product(_SENSOR_SHARES, _TARGET_SHARES), key=loss)

    @property
    def sample_share(self) -> float:
        """The weight that a covariance keeps when it is completed."""
        return 1 - self._shares[1]

    def complete(self, cov: Array) -> Array:
        """Return a covariance of full rank."""
        return _mixed(cov, self._targets, self._shares)


def _mixed(cov: Array, targets: Sequence[Array], shares: tuple[float, float]) -> Array:
    (brain, sensors), (own, target) = targets, shares
    return (1 - target) * cov + target * ((1 - own) * brain + own * sensors)


def _targets(cov: Array, gain: Array, types: Array) -> tuple[Array, Array]:
    """Return the covariances of random dipoles and of sensors, at the noise's size."""
    fields, variances = gain.astype(float).reshape(len(gain), -1), np.empty(len(gain))
    for kind in np.unique(types):
        own = types == kind
        variances[own] = np.diag(cov)[own].mean()
        fields[own] /= np.sqrt(np.mean(fields[own] ** 2)) or 1
    # The few points next to a sensor must not stand for the whole brain.
    sizes = np.linalg.norm(fields, axis=0)
    fields /= np.maximum(sizes, np.quantile(sizes, 0.9))
    brain = fields @ fields.T
    scale = np.sqrt(variances / np.diag(brain).mean())
    return brain * np.outer(scale, scale), np.diag(variances + np.diag(cov)) / 2


def _deviance(model: Array, cov: Array) -> float:
    """Return minus twice the Gaussian log-likelihood, at the model's best scale."""
    root = scipy.linalg.cho_factor(model)
    scale = np.trace(scipy.linalg.cho_solve(root, cov))
    log_scale = np.log(max(scale, np.finfo(float).tiny))
    return float(2 * np.log(np.diag(root[0])).sum() + len(cov) * log_scale)
