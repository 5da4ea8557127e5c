"""Count what is louder in the data than in a noise reference."""

from collections.abc import Callable

import numpy as np

from ..atoms import covariance
from ..bulk.edge import NoiseModel, Spectrum
from ..linalg import Array, eigh_descending, whitener
from ..nulls.edge_split import split
from ..nulls.verdict import Detection
from .deals import Side, excess_of_deals
from .trial import Trial, reweighed
from .weights import WELL_SAMPLED, even_out

# Two stretches of one real recording stay within this factor of the bulk's lower edge.
_MISFIT = 1.3


def most_dims(n_noise: float, n_dims: int) -> int:
    """Return how many of some dimensions a noise of so many atoms can whiten."""
    return n_dims if n_noise >= 2 * n_dims else max(int(n_noise / WELL_SAMPLED), 2)


def misfit(trial: Trial, plain: Array, noise: Array) -> float:
    """Return how far the data lie below their noise, if a tenth of them do.

    Sources only add, so more than 1 says that the reference does not fit. It must
    show in the atoms and in the ``plain`` covariance alike.
    """
    model, filters = trial.model, trial.filters
    if (g := model.data_ratio) >= 1 or not trial.detection.n_above:
        return 1.0
    data, promised = (np.sum(filters @ c * filters, axis=1) for c in (plain, noise))
    ratios = np.maximum(trial.values, data / promised)
    # The lower edge of the bulk (Wachter 1980).
    h = model.noise_ratio
    lowest = ((1 - np.sqrt(g + h - g * h)) / (1 - h)) ** 2
    lowest *= min(float(np.median(ratios)), 1)
    if _MISFIT * np.quantile(ratios, 0.1) >= lowest:
        return 1.0
    return float(lowest / max(ratios.min(), 1e-6 * lowest))


def leading(atoms: Array, noise: Array, n_noise: float) -> Array:
    """Return the filters, as rows, in the order of their variance on both sides.

    ``noise`` is atoms or a covariance. Without sources, how the pooled covariance
    divides between data and noise does not depend on that covariance. So a test within
    its leading components keeps its level.
    """
    if noise.ndim == 3:
        noise = covariance(noise, even_out(noise).weights)
    pooled = atoms[0].size * covariance(atoms, even_out(atoms).weights)
    return eigh_descending(pooled + n_noise * noise)[1].T


def count_against_recording(
    atoms: Array, noise: Array, alpha: float, rng: np.random.Generator
) -> Trial:
    """Test atoms against those of a noise recording, both (K, n_frames, n_freqs)."""
    n_dims = len(atoms)

    def test(weighing: Array) -> Trial:
        quiet = even_out(noise, weighing)
        cov = covariance(noise, quiet.weights)
        evened = even_out(atoms, weighing, cov, quiet.weights.size)
        values, filters = _over(covariance(atoms, evened.weights), cov)
        model = NoiseModel(
            n_dims, Spectrum(evened.n_effective), _whitening(quiet.n_effective, n_dims)
        )
        sides = [Side(atoms, evened), Side(noise, quiet)]
        excess = excess_of_deals(sides, filters, model, rng)
        # Where the data are the quieter side, the other directions are no sources.
        usual = min(float(np.median(values)), 1)
        found = _split(
            values, model, alpha, lambda m, level: excess(m) * max(level, usual)
        )
        return Trial(found, values, filters, evened, model)

    return reweighed(test, n_dims)


def count_against_covariance(
    atoms: Array,
    plain: Array,
    cov: Array,
    n_noise: float,
    alpha: float,
    rng: np.random.Generator,
) -> Trial:
    """Test atoms against a covariance of samples that were worth ``n_noise`` atoms.

    A covariance cannot be weighted or dealt. Since weights only turn the data down,
    what passes it is louder for certain, and the data's own blocks are dealt. ``plain``
    is their covariance as they are, which shows whether the scales agree.
    """
    n_dims = len(atoms)

    def test(weighing: Array) -> Trial:
        evened = even_out(atoms, weighing, cov, 2 * n_dims, gently=True)
        values, filters = _over(covariance(atoms, evened.weights), cov)
        n_effective = n_noise * evened.n_effective / evened.weights.size
        model = NoiseModel(
            n_dims, Spectrum(evened.n_effective), _whitening(n_effective, n_dims)
        )
        excess = excess_of_deals([Side(atoms, evened)], filters, model, rng)
        variances = np.sum(filters @ plain * filters, axis=1)
        usual = float(np.median(variances))

        def plain_level(m: int) -> float:
            return float(variances[m:].mean() / model.without(m, 0).bulk_mean)

        def assumed(m: int, level: float) -> float:
            # What the atoms and their weights leave out, the covariance still holds.
            return max(excess(m) * level, min(max(plain_level(m), usual), 1))

        found = _split(values, model, alpha, assumed)
        found = found._replace(level=plain_level(found.n_above))
        return Trial(found, values, filters, evened, model)

    return reweighed(test, n_dims)


def _split(
    values: Array,
    model: NoiseModel,
    alpha: float,
    assumed: Callable[[int, float], float],
) -> Detection:
    """Do `split`, with the strength that it takes to reach a raised edge."""
    found = split(values, model, alpha, assumed)
    level, rest = found.level or 1.0, model.without(found.n_above + 0.5, 0)
    edge = rest.edge()
    raised = found.threshold / level * edge.location / edge.threshold(alpha)
    strength = float(rest.population(np.array(raised))) - 1
    return found._replace(limit=level * max(strength, edge.limit))


def _whitening(n_atoms: float, n_dims: int) -> Spectrum:
    """Return a noise's length, but never so short that it could not whiten at all."""
    return Spectrum(max(n_atoms, 1.25 * n_dims + 1))


def _over(cov: Array, noise: Array) -> tuple[Array, Array]:
    white = whitener(noise, np.eye(len(noise)))
    values, vectors = eigh_descending(white @ cov @ white.T)
    return np.maximum(values, 0), vectors.T @ white
