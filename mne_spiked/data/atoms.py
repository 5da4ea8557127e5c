"""Cut a recording into time-frequency atoms, by a lapped cosine transform.

The transform is orthogonal, so noise of any smooth spectrum gives independent atoms.
Its windows fade out at the ends of each span, where filters ring.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..linalg import Array

#: The least frame that keeps more than one frequency.
SHORTEST_FRAME = 4
# Beyond this many values, frames are spread evenly over the recording. That bounds the
# time and the memory: below 40 Hz, it is 5 minutes of 306 channels or 24 of 64.
_MOST_VALUES = 2**23
_FEWEST_FRAMES, _FEWEST_ATOMS = 16, 8


class Framing(NamedTuple):
    """How data and noise are both cut."""

    #: The samples from one frame to the next, and the frequencies in each.
    length: int
    #: The frequencies to keep, in cycles a sample.
    band: tuple[float, float]
    #: Whether the user chose the band, so that nothing outside it is described.
    is_chosen: bool = False
    #: Every so many samples are read. The other fields count only those.
    stride: int = 1
    #: If not, frames stand side by side with no window, and lose no sample.
    is_lapped: bool = True

    @property
    def kept(self) -> slice:
        """The frequencies in the band, but for the first, which holds the drift."""
        low, high = (2 * self.length * edge - self.is_lapped / 2 for edge in self.band)
        return slice(max(int(np.ceil(low)), 1), min(int(high) + 1, self.length))

    @property
    def n_freqs(self) -> int:
        """The number of atoms in each frame."""
        return max(self.kept.stop - self.kept.start, 0)


class AtomCollector:
    """Transform the chunks of one pass over a recording."""

    def __init__(self, lengths: Sequence[int], framing: Framing) -> None:
        size, self._framing = framing.length, framing
        self._width = width = size * (1 + framing.is_lapped)
        self._waiting = [np.arange(n % size // 2, n - width + 1, size) for n in lengths]
        self._held: list[Array] = []
        self._n_done = 0
        #: Shape (n_channels, n_frames, n_freqs), or None if there are too few. The
        #: squares of a frame's atoms add up to its variance in the band.
        self.atoms: Array | None = None

    def _choose_frames(self, n_channels: int) -> None:
        sizes, n_freqs = [len(own) for own in self._waiting], self._framing.n_freqs
        most = max(_MOST_VALUES // (n_channels * n_freqs), _FEWEST_FRAMES)
        is_kept = np.diff(np.arange(sum(sizes) + 1) * most // max(sum(sizes), most)) > 0
        masks = np.split(is_kept, np.cumsum(sizes)[:-1])
        self._waiting = [x[mask] for x, mask in zip(self._waiting, masks, strict=True)]
        if sum(sizes) > 1 and sum(sizes) * n_freqs >= _FEWEST_ATOMS:
            self.atoms = np.empty((n_channels, is_kept.sum(), n_freqs), np.float32)

    def add(self, span: int, start: int, chunk: Array) -> None:
        """Take the next chunk of a span, which begins at sample ``start``."""
        if span == start == 0:
            self._choose_frames(len(chunk))
        waiting, stop = self._waiting[span], start + chunk.shape[1]
        if self.atoms is None or not waiting.size or waiting[0] >= stop:
            return
        self._held.append(chunk)
        if not (n_ready := int(np.sum(waiting + self._width <= stop))):
            return
        samples = np.hstack(self._held) if len(self._held) > 1 else chunk
        first = stop - samples.shape[1]
        windows = np.lib.stride_tricks.sliding_window_view(samples, self._width, 1)
        done = slice(self._n_done, self._n_done + n_ready)
        frames = windows[:, waiting[:n_ready] - first]
        cosines = _cosines(frames, self._framing.is_lapped)
        self.atoms[:, done] = cosines[..., self._framing.kept]
        self._waiting[span], self._n_done = waiting[n_ready:], done.stop
        rest = waiting[n_ready : n_ready + 1]
        self._held = [samples[:, at - first :] for at in rest if at < stop]


def _cosines(frames: Array, is_lapped: bool) -> Array:
    """Return the plain or the modified cosine transform of rows, and overwrite them."""
    if not is_lapped:
        return scipy.fft.dct(frames, norm="ortho") / np.sqrt(frames.shape[-1])
    size = frames.shape[-1] // 2
    # Vorbis's window, whose leakage falls fast enough for unfiltered mains and drift.
    rise = np.sin(np.pi * (np.arange(2 * size) + 0.5) / (2 * size))
    window = np.sin(np.pi / 2 * rise**2)
    frames -= (frames @ (window / window.sum()))[..., None]
    frames *= window / np.sqrt(size)
    a, b, c, d = np.split(frames, 4, axis=-1)
    folded = np.concatenate([-c[..., ::-1] - d, a - b[..., ::-1]], axis=-1)
    return scipy.fft.dct(folded, 4, norm="ortho", overwrite_x=True)


def filter_atoms(filters: Array, atoms: Array) -> Array:
    """Return the outputs of some spatial filters."""
    columns = atoms.reshape(len(atoms), -1)
    outputs = np.empty((len(filters), columns.shape[1]), np.float32)
    for start in range(0, columns.shape[1], 4096):
        outputs[:, start : start + 4096] = filters @ columns[:, start : start + 4096]
    return outputs.reshape(len(filters), *atoms.shape[1:])


def atom_covariance(atoms: Array, weights: Array | None = None) -> Array:
    """Return the covariance of the samples that atoms stand for, once weighted."""
    n_dims, n_frames, n_freqs = atoms.shape
    step, scatter = max(4096 // n_freqs, 1), np.zeros((n_dims, n_dims))
    for part in (slice(start, start + step) for start in range(0, n_frames, step)):
        gains = np.ones(1) if weights is None else np.sqrt(weights[part])
        # In double precision, since drift can exceed the noise a millionfold.
        columns = (atoms[:, part] * gains).reshape(n_dims, -1)
        scatter += columns @ columns.T
    return scatter / n_frames
