"""Let the windows of one response share the work of `prepare.pose`.

Dipoles take from a problem its channels, its subspace and its noise, and not the
eigenvalues, which cost most. Wherever a window could change those, it is posed anew.
"""

import itertools
from dataclasses import replace

import numpy as np

from ..core.nulls.sign_flip import FEWEST_TRIALS
from ..inputs import reference
from ..inputs.recording import Recording
from ..inputs.reference import Reference
from .prepare import Problem, Setup, pose, usable_channels

# `decompose` finds no noise short that has this many effective samples a dimension.
_ENOUGH = 1.25


class Poser:
    """A `prepare.pose` for dipoles. The eigenvalues may be an earlier window's."""

    def __init__(self) -> None:
        self._last: Problem | None = None

    def __call__(
        self, setup: Setup, data: Recording, rng: np.random.Generator
    ) -> Problem:
        """Return the problem of one window."""
        if self._last is not None and (moved := _moved(self._last, setup, data)):
            return moved
        if data.response and data.moments.means is None and setup.noise != "auto":
            # Here the quiet part's moments would serve only the test of eigenvalues.
            data = replace(data, before=None)
        self._last = pose(setup, data, rng)
        return self._last


def _moved(known: Problem, setup: Setup, data: Recording) -> Problem | None:
    """Return a problem with another window's samples, if all else still holds."""
    noise, before = reference.candidates(setup.noise, data)[0], known.recording
    if (
        data.response is None
        or not isinstance(noise, Reference)
        or noise.kind != known.reference.kind
        or data.diagnostics != before.diagnostics
        or not _holds_throughout(known, data)
    ):
        return None
    keep = usable_channels(setup, data, noise)[0]
    if list(itertools.compress(setup.names, keep)) != known.names:
        return None
    moved = replace(known, setup=setup, recording=data.pick(keep))
    if noise.kind == "trials":
        own = replace(noise, moments=noise.moments.pick(keep))
        moved = replace(moved, reference=own)
    if "whitened" in vars(known):
        vars(moved)["whitened"] = known.whitened
    return moved


def _holds_throughout(known: Problem, data: Recording) -> bool:
    """Say whether the rank and the noise's length were judged as for another window."""
    noise, n_channels = known.reference, len(known.names)
    if noise.kind == "trials":
        assert data.residuals is not None
        # With few samples, each window spans a subspace of its own.
        is_full = data.support.n_free * data.support.band_fraction > n_channels
        return is_full and len(data.residuals) >= FEWEST_TRIALS
    # Only an Evoked has its rank, its transients and any regularisation of its noise
    # judged on all its samples.
    if data.n_before is None:
        return False
    assert data.response is not None
    if noise.kind == "baseline":
        earlier = known.recording.response
        return bool(earlier and earlier.periods.quiet == data.response.periods.quiet)
    if noise.moments.segments:
        return True
    # A covariance is given the window's spectrum, which at worst is a single line.
    fewest = noise.moments.n_free / data.moments.n_samples
    n_dims = known.subspace.basis.shape[1]
    return fewest >= _ENOUGH * n_dims or noise.moments.n_free < n_dims
