"""Where the eigenvalues of whitened noise lie, for any spectrum and noise length.

With d the noise's power at each frequency and E[.] the mean over frequencies::

    w(g) = E[d g / (1 - (K/T) d g)]        over the data's spectrum
    u(h) = E[d h / (1 + (K/N) d h)]        over the noise recording's

An eigenvalue z outside the bulk satisfies ``u(z g) = 1 + w(g)`` and belongs to the
population spike ``1 + 1/w``. The bulk's edge is the smallest such z.
"""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..linalg import Array

#: Below this share of the mean power, a frequency lies in a filter's stop band.
STOP_BAND = 0.01
# Depths below the peak, in log power. The edge depends most on the top of d.
_BIN_DEPTHS = 0.02 * (1.2 ** np.arange(1, 33) - 1) / 0.2
_LOW, _HIGH = -7.0, 12.0
#: A component whose p-value is below this may well pass in another recording.
LIKELY = 0.4


@dataclass(frozen=True)
class Spectrum:
    """How the noise's power is distributed over frequencies."""

    #: Degrees of freedom in time. Infinite for a noise that is known exactly.
    n_samples: float
    #: Each bin's power, with mean 1, and its share of the frequencies.
    power: Array = field(default_factory=lambda: np.ones(1))
    share: Array = field(default_factory=lambda: np.ones(1))

    @classmethod
    def binned(cls, n_samples: float, power: Array, counts: Array) -> "Spectrum":
        """Summarise powers that each stand for ``counts`` frequencies."""
        if not power.max() > 0:
            return cls(n_samples)
        power = np.maximum(power / power.max(), 1e-30)
        index = np.digitize(-np.log(power), _BIN_DEPTHS)
        share, total = np.bincount(index, counts), np.bincount(index, counts * power)
        total, share = total[share > 0], share[share > 0]
        power = total / share * share.sum() / total.sum()
        return cls(n_samples, power, share / share.sum())

    @classmethod
    def band_limited(cls, n_samples: float, fraction: float) -> "Spectrum":
        """Return a spectrum that is flat over a fraction of the frequencies."""
        shares = np.array([fraction, 1 - fraction])
        return cls.binned(n_samples, np.array([1.0, 0.0]), shares)

    @property
    def n_effective(self) -> float:
        """The number of independent samples that would estimate a variance as well."""
        return float(self.n_samples / (self.share @ self.power**2))

    @property
    def n_passed(self) -> float:
        """The number of frequencies outside a filter's stop band."""
        return float(self.n_samples * self.share[self.power > STOP_BAND].sum())

    def transform(self, x: float, ratio: float) -> tuple[float, float, float]:
        """Return E[d x / (1 + ratio d x)] and its first two derivatives."""
        # The innermost loop of every count, so it makes as few NumPy calls as it can.
        inverse, weights = self._transform_terms
        damped = 1 / (inverse + ratio * x)
        squared = damped * damped
        value, slope = float(self.share.dot(damped)), float(weights.dot(squared))
        return x * value, slope, -2 * ratio * float(weights.dot(squared * damped))

    @cached_property
    def _transform_terms(self) -> tuple[Array, Array]:
        return 1 / self.power, self.share / self.power

    def invert(self, target: float, ratio: float) -> float:
        """Solve ``transform(x, ratio) == target``; infinite if nothing does."""
        if not ratio:
            return target
        x = target
        # Newton's steps rise monotonically to the root of a concave function.
        for _ in range(100):
            value, slope, _ = self.transform(x, ratio)
            if target - value <= 1e-11 * target:
                return x
            x += (target - value) / slope
            if x > 1e12:
                break
        return np.inf


class Edge(NamedTuple):
    """The top of the noise bulk."""

    #: The centring and scale of the largest eigenvalue's Tracy-Widom law.
    location: float
    scale: float
    #: The bulk's mean.
    mean: float
    #: The strength (population eigenvalue less noise) that it takes to leave the bulk.
    limit: float

    # The law is applied to the logarithm, which agrees to first order and fits the
    # longer right tail that an estimated noise covariance gives.
    def threshold(self, alpha: float) -> float:
        """Return the eigenvalue that noise exceeds with probability ``alpha``."""
        quantile = tracy_widom_quantile(alpha)
        return float(self.location * np.exp(quantile * self.scale / self.location))

    def p_values(self, eigenvalues: Array) -> Array:
        """Return the chance that the noise's largest eigenvalue exceeds each."""
        excess = np.log(np.maximum(eigenvalues / self.location, 1e-300))
        return tracy_widom_survival(excess * self.location / self.scale)


@dataclass(frozen=True)
class NoiseModel:
    """Noise in ``n_dims`` dimensions, whitened by a covariance from other samples."""

    n_dims: float
    data: Spectrum
    noise: Spectrum = field(default_factory=lambda: Spectrum(np.inf))

    def without(self, n_dims: float, n_samples: float) -> "NoiseModel":
        """Return the model of what is left when dimensions and samples are used up."""
        data = replace(self.data, n_samples=self.data.n_samples - n_samples)
        return NoiseModel(self.n_dims - n_dims, data, self.noise)

    @property
    def data_ratio(self) -> float:
        """K / T."""
        return self.n_dims / self.data.n_samples

    @property
    def noise_ratio(self) -> float:
        """K / N."""
        return self.n_dims / self.noise.n_samples

    @property
    def bulk_mean(self) -> float:
        """The mean eigenvalue, h(1); infinite if the noise recording is too short."""
        return self.noise.invert(1.0, self.noise_ratio)

    @cached_property
    def edge_g(self) -> float:
        """The g at which z is least. The bulk's mean must be finite."""
        c, y = self.data_ratio, self.noise_ratio
        if len(self.data.power) == len(self.noise.power) == 1 and y < 1:
            # On flat spectra, 1 / w is the least strength of Wang and Yao (2017).
            return float(1 / (c + (y + np.sqrt(c + y - c * y)) / (1 - y)))
        pole = 1 / (self.data_ratio * self.data.power.max())

        def slope(logit: float) -> float:
            """Return a bounded function with the sign of dz/dg."""
            g = pole / (1 + np.exp(-logit))
            w, dw, _ = self.data.transform(g, -self.data_ratio)
            h = self.noise.invert(1 + w, self.noise_ratio)
            if np.isinf(h):
                return 1.0
            du = self.noise.transform(h, self.noise_ratio)[1]
            return (g * dw - h * du) / (g * dw + h * du)

        return pole / (1 + np.exp(-scipy.optimize.brentq(slope, -30, 30, xtol=1e-6)))

    @property
    def edge_w(self) -> float:
        """The w at the edge, which is the highest outside the bulk."""
        return self.data.transform(self.edge_g, -self.data_ratio)[0]

    def strength(self, g: float, power: Array, share: Array) -> float:
        """Return the strength of a source whose eigenvalue belongs to ``g``.

        The source has ``share`` of its variance where the noise has ``power``. With
        the noise's own spectrum, this is 1 / w.
        """
        power = np.minimum(power, self.data.power.max())
        return float(1 / (g * share @ (1 / (1 - self.data_ratio * g * power))))

    def population(self, eigenvalues: Array) -> Array:
        """Return the population eigenvalues that show as these, on flat spectra.

        With g = K / T and h = K / N, a spike l shows as ``l (l - 1 + g) /
        (l (1 - h) - 1)`` (Wang and Yao 2017).
        """
        half = (eigenvalues * (1 - self.noise_ratio) + 1 - self.data_ratio) / 2
        half = np.maximum(half, np.sqrt(eigenvalues))
        return half + np.sqrt(np.maximum(half**2 - eigenvalues, 0))

    def edge(self) -> Edge:
        """Return the bulk's edge."""
        g = self.edge_g
        w, dw, ddw = self.data.transform(g, -self.data_ratio)
        h = self.noise.invert(1 + w, self.noise_ratio)
        _, du, ddu = self.noise.transform(h, self.noise_ratio)
        # The second derivative of log z in w; the first is zero here.
        curvature = (ddw / dw + 1 / g) / (g * dw**2) - (ddu / du + 1 / h) / (h * du**2)
        scale = h / g * np.cbrt(curvature / 2 / self.n_dims**2)
        limit = self.strength(g, self.data.power, self.data.share)
        return Edge(h / g, scale, self.bulk_mean, limit)


def _exact_survival(s: float, nodes: Array, weights: Array) -> float:
    """Evaluate 1 - det(I - Ai(x + y + s)) on x, y > 0 by Gauss quadrature."""
    # The kernel is negligible once its argument is 8 past max(s, 0).
    half = (max(-s, 0) + 8) / 2
    x, root = half * (nodes + 1), np.sqrt(half * weights)
    kernel = scipy.special.airy(s + x[:, None] + x)[0] * np.outer(root, root)
    return float(-np.expm1(np.log1p(-np.linalg.eigvalsh(kernel)).sum()))


@cache
def _spline() -> "scipy.interpolate.CubicSpline":
    """Interpolate log(-log(cdf)), which is smooth through both tails."""
    grid = np.linspace(_LOW, _HIGH, 39)
    quadrature = np.polynomial.legendre.leggauss(24)
    tail = np.array([_exact_survival(s, *quadrature) for s in grid])
    return scipy.interpolate.CubicSpline(grid, np.log(-np.log1p(-tail)))


def _log_hazard(s: ArrayLike) -> Array:
    """Return log(-log(cdf)), continued by each tail's leading order."""
    s = np.asarray(s, float)
    right, left = np.maximum(s, _HIGH), np.minimum(s, _LOW)
    return (
        _spline()(np.clip(s, _LOW, _HIGH))
        - 2 / 3 * (right**1.5 - _HIGH**1.5)
        - 0.75 * np.log(right / _HIGH)
        + 3 * np.log(left / _LOW)
    )


def tracy_widom_survival(s: ArrayLike) -> Array:
    """Return the probability of exceeding ``s``."""
    return -np.expm1(-np.exp(_log_hazard(s)))


@lru_cache(maxsize=64)
def tracy_widom_quantile(alpha: float) -> float:
    """Return the value that is exceeded with probability ``alpha``."""
    target = np.log(-np.log1p(-alpha))
    return float(scipy.optimize.brentq(lambda s: _log_hazard(s) - target, -20, 120))


class Detection(NamedTuple):
    """The outcome of a test."""

    #: How many eigenvalues exceed the threshold.
    n_above: int
    threshold: float
    #: The chance that noise alone reaches each eigenvalue.
    p_values: Array = np.zeros(0)
    #: The weakest strength that leaves the bulk.
    limit: float = np.nan
    #: The noise's variance, in units of the reference.
    level: float = np.nan
