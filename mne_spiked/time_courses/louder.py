"""Count what is louder in the data than in a noise reference.

Real backgrounds wax and wane. Blocks of atoms that are dealt to two sides at random
show by how much, and the threshold rises by that excess.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ..data.atoms import atom_covariance
from ..linalg import Array, correlation, largest_eigenvalues, whitener
from .edge import Detection, NoiseModel, Spectrum
from .spikes import split_at_edge
from .weights import AtomTest, Evened, even_out, reweighed
from .whitening import components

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


def count_against_recording(
    atoms: Array, noise: Array, alpha: float, rng: np.random.Generator
) -> AtomTest:
    """Test atoms against those of a noise recording, both (K, n_frames, n_freqs)."""

    def test(weighing: Array) -> AtomTest:
        quiet = even_out(noise, weighing)
        cov = quiet.covariance()
        evened = even_out(atoms, weighing, cov, quiet.weights.size)
        values, filters, model = _against(evened, cov, quiet.n_effective)
        excess = _excess_of_deals([evened, quiet], filters, model, rng)
        # Where the data are the quieter side, the other directions are no sources.
        usual = min(float(np.median(values)), 1)
        found = _split(values, model, alpha, lambda m, own: excess(m) * max(own, usual))
        return AtomTest(found, values, filters, evened, model)

    return reweighed(test, len(atoms))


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

    def test(weighing: Array) -> AtomTest:
        evened = even_out(atoms, weighing, cov, 2 * len(atoms), gently=True)
        n_effective = n_noise * evened.n_effective / evened.weights.size
        values, filters, model = _against(evened, cov, n_effective)
        excess = _excess_of_deals([evened], filters, model, rng)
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

    return reweighed(test, len(atoms))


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


def _against(
    data: Evened, noise: Array, n_noise: float
) -> tuple[Array, Array, NoiseModel]:
    """Return the eigenvalues over a noise covariance, their filters, and their law."""
    values, filters = components(data.covariance(), whitener(noise, np.eye(len(noise))))
    # Never so short that it could not whiten at all.
    length = Spectrum(max(n_noise, 1.25 * len(noise) + 1))
    return values, filters, NoiseModel(len(noise), Spectrum(data.n_effective), length)


def _excess_of_deals(
    sides: Sequence[Evened], filters: Array, model: NoiseModel, rng: np.random.Generator
) -> Callable[[int], float]:
    """Return the excess in the components from number m on, as a function of m.

    Data and noise are dealt in their own proportions, and data alone in halves.
    ``filters`` has the components, strongest first, of the test that ``model`` is for.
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
    n_atoms = sum(side.n_effective for side in sides) * sizes.sum() / total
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


def _blocks(side: Evened, size: float, n: int, filters: Array) -> tuple[Array, Array]:
    """Return the scatters of ``n`` blocks of about ``size`` frames, and sizes."""
    atoms, weights = side.atoms, side.weights
    n_blocks = max(round(len(weights) / size), 1)
    ends = np.round(np.linspace(0, len(weights), n_blocks + 1)).astype(int)
    chosen = np.linspace(0, n_blocks - 1, n).round().astype(int)
    parts = [slice(ends[k], ends[k + 1]) for k in chosen]
    sizes = np.diff(ends)[chosen]
    covs = np.array([atom_covariance(atoms[:, part], weights[part]) for part in parts])
    covs = filters @ covs @ filters.T
    # The test follows the level of each side, so neither may outweigh the other.
    level = np.median(np.einsum("bkk->k", covs)[: int(side.n_effective) + 1]) / n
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
