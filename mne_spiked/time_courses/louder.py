"""Count what is louder in the data than in a noise reference.

Real backgrounds wax and wane. Blocks of atoms that are dealt to two sides at random
show by how much, and the threshold rises by that excess.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..data.atoms import atom_covariance
from ..linalg import Array, correlation, eigh_descending, largest_eigenvalues, whitener
from .edge import Detection, NoiseModel, Spectrum
from .spikes import split_at_edge
from .weights import WELL_SAMPLED, AtomTest, Evened, even_out, reweighed

# Two stretches of one real recording stay within this factor of the bulk's lower edge.
_MISFIT = 1.3
_N_DEALS = 40
# Few blocks are long, and so keep the states that last for seconds.
_BLOCKS_A_SIDE, _MOST_BLOCKS = 6, 40
# The deals' upper quantile is compared with a higher one of steady noise, so that its
# own error costs steady noise nothing.
_RARE, _RARER = 0.05, 0.01
# The most that a component's own bursts may raise its threshold. Without a bound, a
# source that is active in one block would not be counted at any strength.
_OWN_BURSTS = 2.0


def most_dims(n_noise: float, n_dims: int) -> int:
    """Return how many of some dimensions a noise of so many atoms can whiten."""
    return n_dims if n_noise >= 2 * n_dims else max(int(n_noise / WELL_SAMPLED), 2)


def reference_misfit(tested: AtomTest, plain: Array, noise: Array) -> float:
    """Return how far the data lie below their noise, if a tenth of them do.

    Sources only add, so more than 1 says that the reference does not fit. It must
    show in the atoms and in the ``plain`` covariance alike.
    """
    model, filters = tested.model, tested.filters
    if (g := model.data_ratio) >= 1 or not tested.detection.n_above:
        return 1.0
    data, promised = (np.sum(filters @ c * filters, axis=1) for c in (plain, noise))
    ratios = np.maximum(tested.values, data / promised)
    # The lower edge of the bulk (Wachter 1980).
    h = model.noise_ratio
    lowest = ((1 - np.sqrt(g + h - g * h)) / (1 - h)) ** 2
    lowest *= min(float(np.median(ratios)), 1)
    if _MISFIT * np.quantile(ratios, 0.1) >= lowest:
        return 1.0
    return float(lowest / max(ratios.min(), 1e-6 * lowest))


def leading_filters(atoms: Array, noise: Array, n_noise: float) -> Array:
    """Return the filters, as rows, in the order of their variance on both sides.

    ``noise`` is atoms or a covariance. Without sources, how the pooled covariance
    divides between data and noise does not depend on that covariance. So a test within
    its leading components keeps its level.
    """
    if noise.ndim == 3:
        noise = atom_covariance(noise, even_out(noise).weights)
    pooled = atoms[0].size * atom_covariance(atoms, even_out(atoms).weights)
    return eigh_descending(pooled + n_noise * noise)[1].T


def count_against_recording(
    atoms: Array, noise: Array, alpha: float, rng: np.random.Generator
) -> AtomTest:
    """Test atoms against those of a noise recording, both (K, n_frames, n_freqs)."""
    n_dims = len(atoms)

    def test(weighing: Array) -> AtomTest:
        quiet = even_out(noise, weighing)
        cov = atom_covariance(noise, quiet.weights)
        evened = even_out(atoms, weighing, cov, quiet.weights.size)
        values, filters = _over(atom_covariance(atoms, evened.weights), cov)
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
        return AtomTest(found, values, filters, evened, model)

    return reweighed(test, n_dims)


def count_against_covariance(
    atoms: Array,
    plain: Array,
    cov: Array,
    n_noise: float,
    alpha: float,
    rng: np.random.Generator,
) -> AtomTest:
    """Test atoms against a covariance of samples that were worth ``n_noise`` atoms.

    A covariance cannot be weighted or dealt. Since weights only turn the data down,
    what passes it is louder for certain, and the data's own blocks are dealt. ``plain``
    is their covariance as they are, which shows whether the scales agree.
    """
    n_dims = len(atoms)

    def test(weighing: Array) -> AtomTest:
        evened = even_out(atoms, weighing, cov, 2 * n_dims, gently=True)
        values, filters = _over(atom_covariance(atoms, evened.weights), cov)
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
        return AtomTest(found, values, filters, evened, model)

    return reweighed(test, n_dims)


def _split(
    values: Array,
    model: NoiseModel,
    alpha: float,
    assumed: Callable[[int, float], float],
) -> Detection:
    """Do `split_at_edge`, with the strength that it takes to reach a raised edge."""
    found = split_at_edge(values, model, alpha, assumed)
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


class Side(NamedTuple):
    """A recording's atoms, shape (K, n_frames, n_freqs), and their weights."""

    atoms: Array
    evened: Evened


def excess_of_deals(
    sides: Sequence[Side], filters: Array, model: NoiseModel, rng: np.random.Generator
) -> Callable[[int], float]:
    """Return the excess in the components from number m on, as a function of m.

    Parameters
    ----------
    sides : list of Side
        The data and the noise, which are dealt in their own proportions, or the data
        alone, which are dealt in halves.
    filters : array, shape (K, K)
        The components, strongest first.
    model : NoiseModel
        The lengths of the test that the excess is for.
    rng : Generator
        The source of the deals.
    """
    lengths = [side.atoms.shape[1] for side in sides]
    total = sum(lengths)
    n_data = lengths[0] if len(sides) > 1 else total / 2
    shorter = min(n_data, total - n_data)
    size = max(min(total / (_BLOCKS_A_SIDE * len(sides)), shorter), 1)
    counts = [min(max(round(n / size), 1), _MOST_BLOCKS) for n in lengths]
    # Each side is drawn from in proportion, so that a steady source is on both sides
    # of every deal and cannot hide itself. A side too short for that takes no part.
    share = max(round(shorter / size), 1) / sum(counts)
    n_dealt = np.diff(np.floor(np.cumsum([0, *counts]) * share + 0.49))
    playing = np.flatnonzero(n_dealt).tolist()
    blocks = [_blocks(sides[k], size, counts[k], filters) for k in playing]
    scatters, sizes = (np.concatenate(part) for part in zip(*blocks, strict=True))
    scatters = _as_shares(scatters)
    hands = np.hstack([_hands(counts[k], n_dealt[k], rng) for k in playing])
    hands = np.unique(hands, axis=0)
    if n_data > shorter:
        hands = ~hands
    dealt, shares = np.tensordot(hands, scatters, 1), hands @ sizes / sizes.sum()
    n_atoms = sum(side.evened.n_effective for side in sides) * sizes.sum() / total
    n_own, n_other = n_atoms * shares.mean(), n_atoms * (1 - shares.mean())

    @cache
    def in_rest(m: int) -> float:
        n_dims = len(filters) - m - 0.5
        if n_dims < 0 or n_other < 1.2 * n_dims + 1 or n_own < 2:
            return 1.0  # So few atoms have a threshold that is high enough.
        tops = np.clip(largest_eigenvalues(dealt[:, m:, m:]), 1e-6, 1 - 1e-6)
        ratio = np.quantile(tops / (1 - tops) * (1 - shares) / shares, 1 - _RARE)
        steady = NoiseModel(n_dims, Spectrum(n_own), Spectrum(n_other)).edge()
        excess = max(ratio / steady.threshold(_RARER), 1)
        # Halves have a wider bulk than the test has.
        tested = model.without(m + 0.5, 0).edge()
        return float(excess ** (np.log(tested.location) / np.log(steady.location)))

    def excess(m: int) -> float:
        if in_rest(m) <= _OWN_BURSTS:
            return in_rest(m)
        return min(in_rest(m), _OWN_BURSTS * in_rest(m + 1))

    return excess


def _blocks(side: Side, size: float, count: int, filters: Array) -> tuple[Array, Array]:
    """Return the scatters of ``count`` blocks of about ``size`` frames, and sizes."""
    atoms, weights = side.atoms, side.evened.weights
    n_blocks = max(round(len(weights) / size), 1)
    ends = np.round(np.linspace(0, len(weights), n_blocks + 1)).astype(int)
    chosen = np.linspace(0, n_blocks - 1, count).round().astype(int)
    parts = [slice(ends[k], ends[k + 1]) for k in chosen]
    sizes = np.diff(ends)[chosen]
    covs = np.array([atom_covariance(atoms[:, part], weights[part]) for part in parts])
    covs = filters @ covs @ filters.T
    # The test follows the level of each side, so neither may outweigh the other.
    level = np.median(
        np.einsum("bkk->k", covs)[: int(side.evened.n_effective) + 1]
    ) / len(covs)
    return covs * sizes[:, None, None] / (level or 1), sizes


def _as_shares(scatters: Array) -> Array:
    """Return blocks that add up to the identity."""
    # Whitened from the last component up, the first m can be dropped for any m.
    total = scatters.sum(axis=0)
    corr, std = correlation((total + total.T) / 2)
    ridge = 1e-9 - 2 * min(np.linalg.eigvalsh(corr)[0], 0)
    root = np.linalg.cholesky(corr[::-1, ::-1] + ridge * np.eye(len(corr)))
    white = np.linalg.inv(root)[::-1, ::-1] / std
    return (white @ scatters @ white.T).astype(np.float32)


def _hands(n_blocks: int, n_dealt: int, rng: np.random.Generator) -> Array:
    """Return random masks of ``n_dealt`` blocks."""
    keys = rng.random((_N_DEALS, n_blocks))
    # Block k leads hand k, so that hands of one block leave none out.
    keys[np.arange(_N_DEALS), np.arange(_N_DEALS) % n_blocks] = -1
    return keys.argsort(axis=1).argsort(axis=1) < n_dealt
