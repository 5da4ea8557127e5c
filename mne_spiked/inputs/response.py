"""The samples that dipoles are fitted to."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np

from ..core.linalg import Array
from .channels import indices
from .periods import Periods, length
from .samples import trial_data

_CHUNK = 20_000
# A squared mean this many times the variance is an offset. Half a sine wave has 4.3.
_ONE_SIDED = 10.0
# In seconds. A shorter piece that lies on one side of zero may be a single peak.
_LONGEST_PEAK = 0.2


@dataclass(frozen=True)
class Response:
    """One time course of fields: an average, or a brief stretch of a Raw.

    Attributes
    ----------
    all_times : array, shape (n_all_times,)
        In seconds.
    average : array, shape (n_channels, n_all_times)
        All the samples at hand, as they were recorded.
    residuals : array, shape (n_trials, n_channels, n_all_times) | None
        The trials less their average, if they differ.
    periods : Periods
        Where the window and the quiet part lie.
    quiet_is_noise : bool
        Whether the quiet part is all that shows the noise.
    info : Info
        For the filters and the sampling rate.
    """

    all_times: Array
    average: Array
    residuals: Array | None
    periods: Periods
    quiet_is_noise: bool
    info: mne.Info

    def pick(self, keep: Array) -> "Response":
        """Return the response on the channels in a mask."""
        residuals = None if self.residuals is None else self.residuals[:, keep]
        return replace(self, average=self.average[keep], residuals=residuals)

    @property
    def times(self) -> Array:
        """Those of the window."""
        return self.all_times[self.periods.window]

    @cached_property
    def data(self) -> Array:
        """The window, shape (n_channels, n_times)."""
        return self.without_offsets(self.average)[:, self.periods.window]

    @cached_property
    def trials_in_window(self) -> Array:
        """The window of the residuals, shape (n_trials, n_channels, n_times)."""
        assert self.residuals is not None
        return self.without_offsets(self.residuals)[..., self.periods.window]

    @cached_property
    def quiet(self) -> Array:
        """The finite samples of the quiet part, shape (n_channels, n_samples)."""
        samples = self.without_offsets(self.average)[:, self.periods.quiet]
        return samples[:, np.isfinite(samples).all(axis=0)]

    def without_offsets(self, samples: Array) -> Array:
        """Return the average or the trials, less any offsets that they still have."""
        if self._zero_level is None:
            return samples
        return samples - samples[..., self._zero_level].mean(axis=-1, keepdims=True)

    @cached_property
    def _zero_level(self) -> Array | None:
        """A mask of the samples whose mean is each channel's offset."""
        if self.periods.baseline is not None:
            return None
        usable = np.asarray(np.isfinite(self.average).all(axis=0))
        chosen = np.zeros(len(usable), bool)
        if self.quiet_is_noise and length(self.periods.quiet):
            chosen[self.periods.quiet] = True
        elif self._has_offsets(self.average[:, usable]):
            chosen[:] = True
            if 2 * length(self.periods.window) < len(chosen):
                chosen[self.periods.window] = False
        return chosen & usable if (chosen & usable).any() else None

    def _has_offsets(self, samples: Array) -> bool:
        is_brief = samples.shape[1] <= _LONGEST_PEAK * self.info["sfreq"]
        if is_brief or self.info["highpass"]:
            return False
        is_offset = samples.mean(axis=1) ** 2 > _ONE_SIDED * samples.var(axis=1)
        return bool(is_offset.mean() > 0.1)


def stretches(
    inst: mne.io.BaseRaw | mne.BaseEpochs, names: list[str], part: slice
) -> Iterator[Array]:
    """Yield a long window without its offsets, as (n_trials, n_channels, n_times).

    A Raw comes in pieces, so that it need not be loaded.
    """
    if not isinstance(inst, mne.io.BaseRaw):
        trials = trial_data(inst, names)[..., part]
        is_centred = inst.baseline is None
        yield trials - trials.mean(axis=2, keepdims=True) if is_centred else trials
        return
    picks = indices(inst.info, names)

    def pieces() -> Iterator[Array]:
        for start in range(part.start, part.stop, _CHUNK):
            # Segments that are annotated as bad may hold anything.
            piece = inst[picks, start : min(start + _CHUNK, part.stop)][0]
            yield np.nan_to_num(piece, posinf=0, neginf=0)

    mean = sum(piece.sum(axis=1) for piece in pieces()) / length(part)
    for piece in pieces():
        yield (piece - np.reshape(mean, (-1, 1)))[None]
