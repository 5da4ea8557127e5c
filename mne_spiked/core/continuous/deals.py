"""Find how much more two stretches of a recording differ than steady noise would.

Real backgrounds wax and wane. Blocks of atoms that are dealt to two sides at random
show by how much, and the threshold rises by that excess.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..atoms import covariance
from ..bulk.edge import NoiseModel, Spectrum
from ..linalg import Array, correlation
from ..nulls.draws import largest_eigenvalues
from .weights import Evened

_N_DEALS = 40
# Few blocks are long, and so keep the states that last for seconds.
_BLOCKS_A_SIDE, _MOST_BLOCKS = 6, 40
# The deals' upper quantile is compared with a higher one of steady noise, so that its
# own error costs steady noise nothing.
_RARE, _RARER = 0.05, 0.01
# The most that a component's own bursts may raise its threshold. Without a bound, a
# source that is active in one block would not be counted at any strength.
_OWN_BURSTS = 2.0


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
    playing = np.flatnonzero(n_dealt)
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
    covs = np.array([covariance(atoms[:, part], weights[part]) for part in parts])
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
