"""Count what the sensors share, where nothing shows the noise by itself.

A sensor's own noise is what the others cannot predict of it. That is the paper's
residual estimator, and by Guttman's bound (1956) it can only be too high. The
eigenvalues over that noise are tested against the edge that independent residuals
with the same spectra and bursts would give.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array, eigh_descending
from .edge import Detection, Edge, NoiseModel, Spectrum
from .weights import WELL_SAMPLED, AtomTest, Evened, even_out, reweighed

# Chance correlations are judged on this many atoms for each dimension, or a few
# thousand, and on enough frames to show bursts.
_ENOUGH_A_DIM, _ENOUGH, _FEWEST_FRAMES = 8, 4096, 8
# With less, the errors of the variances pass for sources where there are about as many
# atoms as sensors.
_RIDGE = 4.0
# In thresholds. Sampling error never makes a component this strong.
_STRONG = 10.0
_MOST_STEPS = 30


class _Scaled(NamedTuple):
    """A covariance's components, where the noise of each sensor has the variance 1.

    ``directions`` has them as orthonormal columns over the sensors, and ``filters``
    as rows over the dimensions of the data.
    """

    variances: Array
    values: Array
    directions: Array
    filters: Array


def _steady_edge(n_dims: int, n_atoms: float) -> Edge:
    return NoiseModel(n_dims - 0.5, Spectrum(max(n_atoms, 2) - 0.5)).edge()


def count_shared(atoms: Array, sensors: Array, alpha: float) -> AtomTest:
    """Count the components that stand above the sensors' own noise.

    ``sensors``, shape (n_sensors, K), is a first guess of what each sensor's own noise
    adds to the K dimensions of the atoms.
    """
    n_dims = len(atoms)

    def test(weighing: Array) -> AtomTest:
        evened = even_out(atoms, weighing)
        cov, n_atoms = evened.covariance(), evened.n_effective
        bound = _residual_variances(cov, sensors, n_atoms)
        n_worth = _worth(evened, bound)
        threshold = _steady_edge(n_dims, n_worth).threshold(alpha)
        scaled = _without_sources(bound, cov, sensors, n_atoms, threshold)
        values, count = scaled.values, 0
        while True:
            edge = _steady_edge(n_dims - count, n_worth)
            threshold = edge.threshold(alpha)
            if (above := min(int(np.sum(values > threshold)), n_dims - 1)) <= count:
                break
            count = above
        found = Detection(count, threshold, edge.p_values(values), edge.limit, 1.0)
        model = NoiseModel(n_dims, Spectrum(n_atoms))
        return AtomTest(found, values, scaled.filters, evened, model)

    return reweighed(test, n_dims)


def own_noise(cov: Array, sensors: Array, tested: AtomTest) -> Array:
    """Return the covariance of the sensors' own noise, in unweighted data."""
    n_atoms, found = tested.evened.n_effective, tested.detection
    bound = _residual_variances(cov, sensors, n_atoms)
    scaled = _without_sources(bound, cov, sensors, n_atoms, found.threshold)
    variances = scaled.variances * scaled.values[found.n_above :].mean()
    return sensors.T * variances @ sensors


def _scale(cov: Array, sensors: Array, variances: Array) -> _Scaled:
    # Data without noise in some sensors would leave no digits for the others.
    variances = np.maximum(variances, 1e-14 * variances.max() + 1e-300)
    directions, root = np.linalg.qr(sensors * np.sqrt(variances)[:, None])
    whitener = np.linalg.inv(root).T
    values, vectors = eigh_descending(whitener @ cov @ whitener.T)
    values = np.maximum(values, 1e-15 * values[0] + 1e-300)
    return _Scaled(variances, values, directions @ vectors, vectors.T @ whitener)


def _ridge(n_dims: int, n_atoms: float) -> float:
    return _RIDGE * max(n_dims / n_atoms - 1 / WELL_SAMPLED, 0)


def _unpredicted(scaled: _Scaled, n_atoms: float, threshold: float = np.inf) -> Array:
    """Return what regression on the other sensors leaves of each, over its noise.

    Sources make a sensor harder to predict, by its share in their patterns. That is
    allowed for as far as their eigenvalues exceed ``threshold``.
    """
    values, shares = scaled.values, scaled.directions**2 + 1e-12
    ratio, ridge = len(values) / n_atoms, _ridge(len(values), n_atoms)
    gains = 1 / (values + ridge)
    left = (shares @ (values * gains**2)) / (shares @ gains) ** 2
    left *= shares @ np.minimum(threshold / values, 1)
    # What that gives for noise alone, by the Marchenko-Pastur law: 1 - K / n if there
    # is no ridge.
    slope = 1 - ratio + ridge
    root = np.sqrt(slope**2 + 4 * ratio * ridge)
    gain = 2 / (slope + root)
    return left / (1 / gain - ridge * (ratio + 1 / gain) / root)


def _residual_variances(cov: Array, sensors: Array, n_atoms: float) -> _Scaled:
    """Return the components over Guttman's bound on each sensor's noise."""
    scaled = _scale(cov, sensors, np.ones(len(sensors)))
    middle = scaled.values[int(min(len(cov), n_atoms)) // 2]
    scaled = _Scaled(scaled.variances * middle, scaled.values / middle, *scaled[2:])
    # Only a ridge or lost rank makes the result depend on the guess.
    for _ in range(3):
        change = _unpredicted(scaled, n_atoms)
        scaled = _scale(cov, sensors, scaled.variances * change)
        lost = len(sensors) / len(cov) - 1
        if not _ridge(len(cov), n_atoms) and lost * np.log(change).std() < 0.02:
            break
    return scaled


def _without_sources(
    bound: _Scaled, cov: Array, sensors: Array, n_atoms: float, threshold: float
) -> _Scaled:
    """Lower the bound by what the sources add to it, as factor analysis does.

    Strong sources are allowed for in full, so that they hide no others. Weak ones may
    lower a variance only by half of the threshold's margin: more would let the errors
    of the variances pass it, and the count of a continuum would run away.
    """
    scaled = bound
    if bound.values[0] < threshold:
        return bound
    for _ in range(_MOST_STEPS if bound.values[0] > _STRONG * threshold else 0):
        change = _unpredicted(scaled, n_atoms, _STRONG * threshold)
        scaled = _scale(cov, sensors, scaled.variances * change)
        if np.abs(np.log(change)).max() < np.log(threshold) / 10:
            break
    change = np.maximum(_unpredicted(scaled, n_atoms, threshold), threshold**-0.5)
    return _scale(cov, sensors, scaled.variances * change)


def _worth(evened: Evened, bound: _Scaled) -> float:
    """Return how many even atoms would give the sensors' chance correlations.

    Those are larger where two sensors are loud in the same atoms, as with a shared
    spectrum or shared bursts: the variance of one is the sum of ``r_i**2 * r_j**2``
    over the atoms, for residuals r of length 1.
    """
    atoms, weights, n_atoms = evened
    step = max(weights.size // max(_ENOUGH_A_DIM * len(atoms), _ENOUGH), 1)
    step = min(step, max(len(weights) // _FEWEST_FRAMES, 1))
    white = bound.filters @ atoms[:, ::step].reshape(len(atoms), -1)
    white *= np.sqrt(weights[::step].ravel() / len(weights))
    fitted = white / (bound.values + _ridge(len(atoms), n_atoms))[:, None]
    # An atom that helped to fit the regression has too small a residual.
    leverage = np.minimum(np.sum(white * fitted, axis=0), 0.5)
    squares = (bound.directions @ fitted / (1 - leverage)) ** 2
    squares /= squares.sum(axis=1, keepdims=True) + 1e-300
    variances = squares @ squares.T
    np.fill_diagonal(variances, 0)
    # The largest eigenvalue, since a group of sensors that are alike sets the edge.
    variance = np.linalg.eigvalsh(variances)[-1] / (len(variances) - 1)
    worth = min(weights.size / squares.shape[1] / max(variance, 1e-300), n_atoms)
    # The sensors' variances are uncertain too, which matters where atoms are few.
    return float(max(worth - len(atoms) / 4, worth / 2))
