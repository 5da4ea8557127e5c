"""Find the stretches in which channels hold one value: padding, dropouts, saturation.

In a noise recording they make the noise seem lower than it is. The times are left out
or, if that would cost more, the channel.
"""

from typing import NamedTuple

import numpy as np

from ..diagnostics import Diagnostic, name_some
from ..linalg import Array

# In seconds and in samples. A live channel can repeat a value, but not for this long.
_SHORTEST, _FEWEST = 0.5, 32
# Of a channel's usual step. Filtering leaves this little of a constant.
_STILL = 1e-9
# A channel is given up rather than this share of the time.
_MOST_LOST = 0.1


class Dead(NamedTuple):
    """The stretches, as rows of start and stop, and the channels to leave out."""

    stretches: Array
    channels: Array

    def describe(self, names: list[str], places: list[str]) -> tuple[Diagnostic, ...]:
        """Name the channels, and the stretches by their ``places``."""
        parts = [name_some(places)] * bool(places)
        if self.channels.any():
            parts.append(f"the channel(s) {name_some(np.array(names)[self.channels])}")
        message = (
            "Channels hold one value for a while, as after padding, a dropout or "
            f"saturation. This was left out: {'; '.join(parts)}. To choose for "
            "yourself, annotate the times or mark the channels as bad."
        )
        return (Diagnostic(message, "dead_stretches"),) * bool(parts)


class Watch:
    """Note where channels stand still, during one pass over a Raw."""

    def __init__(self, n_channels: int, sfreq: float) -> None:
        self._shortest = max(round(_SHORTEST * sfreq), _FEWEST)
        self._steps = np.zeros((n_channels, 1))
        self._runs: list[list[list[int]]] = [[] for _ in range(n_channels)]

    def add(self, first: int, chunk: Array) -> None:
        """Take the chunk that begins at sample ``first``."""
        n_times = chunk.shape[1]
        # A few pairs of samples clear nearly every channel.
        at = np.r_[np.arange(0, n_times - 1, self._shortest // 2), n_times - 2]
        steps = np.abs(chunk[:, at + 1] - chunk[:, at])
        self._steps = np.fmax(self._steps, np.median(steps, axis=1, keepdims=True))
        still = _STILL * self._steps
        for channel in np.flatnonzero((steps <= still).any(axis=1)):
            is_still = np.abs(np.diff(chunk[channel])) <= still[channel]
            ends = np.flatnonzero(np.diff(is_still, prepend=False, append=False))
            starts, stops = ends[::2], ends[1::2] + 1
            is_open = (starts == 0) | (stops == n_times)
            chosen = is_open | (stops - starts >= self._shortest)
            runs = self._runs[channel]
            for start, stop in (first + np.c_[starts, stops][chosen]).tolist():
                if runs and runs[-1][1] == start == first:
                    runs[-1][1] = stop
                else:
                    runs.append([start, stop])

    def verdict(self, n_times: int) -> Dead:
        """Return what to leave out of the ``n_times`` samples that were watched."""
        runs = [[r for r in own if r[1] - r[0] >= self._shortest] for own in self._runs]
        bounds = np.unique([0, *(end for own in runs for run in own for end in run)])
        is_still = np.zeros((len(runs), len(bounds) - 1), bool)
        for row, own in zip(is_still, runs, strict=True):
            for run in own:
                row[slice(*np.searchsorted(bounds, run))] = True
        is_lost, channels = _choose(is_still, np.diff(bounds), n_times)
        ends = np.flatnonzero(np.diff(is_lost, prepend=False, append=False))
        return Dead(bounds[ends].reshape(-1, 2), channels)


def in_trials(trials: Array) -> Dead:
    """Return what to leave out of some epochs. A stretch is one whole epoch."""
    is_still = (trials[..., 0] == trials[..., -1]) & (trials.shape[2] >= _FEWEST)
    is_still[is_still] = np.ptp(trials[is_still].real, axis=1) == 0
    is_lost, channels = _choose(is_still.T, np.ones(len(trials)), len(trials))
    return Dead(np.flatnonzero(is_lost)[:, None] + np.arange(2), channels)


def _choose(is_still: Array, sizes: Array, total: int) -> tuple[Array, Array]:
    """Return masks of the pieces and the channels to leave out.

    ``is_still`` has shape (n_channels, n_pieces).
    """
    # A channel that never moves is flat, which has a warning of its own.
    moves = is_still @ sizes < total
    is_still = is_still & moves[:, None]
    everywhere = 2 * is_still.sum(axis=0) > moves.sum()
    channels = is_still @ (sizes * ~everywhere) > _MOST_LOST * total
    is_lost = is_still[~channels].any(axis=0)
    # Simulations without noise are still most of the time, and rightly so.
    if is_lost @ sizes > (1 - _MOST_LOST) * total or 2 * channels.sum() > moves.sum():
        return np.zeros_like(is_lost), np.zeros_like(channels)
    return is_lost, channels
