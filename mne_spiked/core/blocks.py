"""Cut a recording into blocks, and keep the covariances of a bounded number of them."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .linalg import Array

# Twice as many as the shorter side has. More would add time and memory, and no power.
_MOST_KEPT = 32


class Cut(NamedTuple):
    """The lengths, in samples, of a block and of the pieces that it is made of.

    Each piece is centred by itself. Data and noise get the same cut, so that their
    blocks hold the same frequencies and can stand in for each other.
    """

    block: float
    piece: float


class Blocks(NamedTuple):
    """The covariances of blocks, shape (n_blocks, n, n), and the samples of each."""

    covs: Array
    n_samples: float


class _Piece(NamedTuple):
    start: int
    stop: int
    block: int


class Cutter:
    """Label the chunks of one pass over a recording with their blocks."""

    def __init__(self, lengths: Sequence[int], cut: Cut | None) -> None:
        self._pieces = _kept_pieces(lengths, cut) if cut else [[] for _ in lengths]
        self._sums: dict[tuple[int, _Piece], Array] = {}

    def split(
        self, span: int, start: int, chunk: Array
    ) -> Iterator[tuple[int | None, Array]]:
        """Yield the parts of a chunk, each with its block; None if that is not kept."""
        pieces, done, stop = self._pieces[span], start, start + chunk.shape[1]
        for piece in pieces[bisect_right(pieces, start, key=lambda p: p.stop) :]:
            if piece.start >= stop:
                break
            if piece.start > done:
                yield None, chunk[:, done - start : piece.start - start]
            first, done = max(piece.start, start), min(piece.stop, stop)
            part = chunk[:, first - start : done - start]
            sums = part @ np.ones(part.shape[1])
            self._sums[span, piece] = self._sums.get((span, piece), 0) + sums
            yield piece.block, part
        if done < stop:
            yield None, chunk[:, done - start :]

    def blocks(self, scatters: Mapping[int | None, Array]) -> Blocks | None:
        """Centre the blocks' summed products, once the pass is over."""
        members: dict[int, list[tuple[int, Array]]] = {}
        for (_, piece), sums in self._sums.items():
            members.setdefault(piece.block, []).append((piece.stop - piece.start, sums))
        covs, sizes = [], []
        for block, pieces in members.items():
            means = np.array([sums / np.sqrt(size) for size, sums in pieces])
            sizes.append(sum(size - 1 for size, _ in pieces))
            covs.append((scatters[block] - means.T @ means) / sizes[-1])
        return Blocks(np.array(covs), float(np.mean(sizes))) if covs else None


def _kept_pieces(lengths: Sequence[int], cut: Cut) -> list[list[_Piece]]:
    """Return each span's pieces that belong to blocks spread evenly over the whole."""
    total = sum(lengths)
    n_blocks = max(round(total / cut.block), 1)
    pieces, sizes, position = [], np.zeros(n_blocks), 0
    for length in lengths:
        n_pieces = max(round(length / cut.piece), 1)
        bounds = np.round(np.linspace(0, length, n_pieces + 1)).astype(int)
        middles = position + (bounds[:-1] + bounds[1:]) / 2
        labels = (middles * n_blocks / total).astype(int)
        np.add.at(sizes, labels, np.diff(bounds))
        pieces.append(np.column_stack([bounds[:-1], bounds[1:], labels]))
        position += length
    # What is left between two bad segments may be too little to stand for a block.
    whole = np.flatnonzero(sizes >= cut.block / 2)
    chosen = np.linspace(0, len(whole) - 1, min(len(whole), _MOST_KEPT))
    is_kept = np.zeros(n_blocks, bool)
    is_kept[whole[np.round(chosen).astype(int)]] = True
    return [[_Piece(*row) for row in p[is_kept[p[:, 2]]].tolist()] for p in pieces]
