"""Whiten a lead field and the data alike, by the noise and the model's own error."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.dipoles.background import Background
from ...core.dipoles.grid import Grid
from ...core.dipoles.space import SourceSpace
from ...core.linalg import Array, whitener
from ...core.nulls.sign_flip import FEWEST_TRIALS
from ...inputs import channels
from ...inputs.forward import LeadField
from ...inputs.periods import FEWEST_SAMPLES
from .cleaning import Cleaning, cleaning_of
from .target import Target

# The error of a modelled field at one sensor, as a share of the field's RMS.
_FIELD_ERROR = 0.1
# Only the power beyond this many times the noise's is surely a source's.
_SURELY_SIGNAL = 2.0
# A direction whose field is below this share of the best one's takes no moment. The
# first is the limit of mne.fit_dipole, and drops the radial direction of MEG.
_SILENT_IN_MEG, _SILENT_WITH_EEG = 0.2, 0.02
_SOME = 600


class HeadModel:
    """A lead field, with what can be kept from one window to the next."""

    def __init__(self, lead: LeadField) -> None:
        self.lead = lead
        self.space = SourceSpace(lead.positions, lead.movable)
        #: Enough of the points to show what a typical dipole's field is like.
        self.some = slice(None, None, max(len(lead.positions) // _SOME, 1))
        self._last: Background | None = None

    def background(
        self, halves: list[Array], rows: Array, types: Array, basis: Array
    ) -> Background:
        """Return the model that completes some noise, on the channels in a mask."""
        if self._last is None or not np.array_equal(self._last.halves, halves):
            gain = self.lead.gain[:, self.some][rows]
            self._last = Background(halves, gain, types, basis)
        return self._last


@dataclass(frozen=True)
class Whitening:
    """The filters that whiten the data of all conditions, and the fields they give.

    Attributes
    ----------
    head : HeadModel
        The lead field.
    rows : array of bool
        Those of its channels that the data have.
    types : array, shape (n_channels,)
        Their types.
    cleaning : Cleaning
        The usable spatial filters.
    kind : str
        The kind of noise reference.
    cov : array, shape (n_channels, n_channels)
        The noise of the first condition.
    errors : array, shape (n_channels,)
        The variance that the lead field's error adds to it.
    background : Background | None
        What completed the covariance, if it had too few samples.
    """

    head: HeadModel
    rows: Array
    types: Array
    cleaning: Cleaning
    kind: str
    cov: Array
    errors: Array
    background: Background | None

    @cached_property
    def filters(self) -> Array:
        """The whitener, shape (K, n_channels)."""
        return self.filters_for(self.cov)

    @cached_property
    def noise(self) -> Array:
        """The whitened noise's covariance: the identity, less the model's error."""
        return self.filters @ self.cov @ self.filters.T

    @cached_property
    def unit(self) -> float:
        """A moment in A m whose whitened fields are near 1, for single precision."""
        gain = self.head.lead.gain[:, self.head.some][self.rows][:, ::10]
        return float(1 / np.abs(self.filters @ gain.reshape(len(gain), -1)).max())

    def filters_for(self, cov: Array) -> Array:
        """Return the whitener that another estimate of the noise would give."""
        return whitener(cov + np.diag(self.errors), self.cleaning.basis)

    def grid(self, filters: Array, points: slice = slice(None)) -> Grid:
        """Return the fields of a moment of ``unit``, seen through some filters."""
        gain = self.head.lead.gain[:, points]
        padded = np.zeros((len(filters), len(self.rows)), np.float32)
        padded[:, self.rows] = self.unit * filters
        fields = gain.reshape(len(gain), -1).T @ padded.T
        silent = _SILENT_WITH_EEG if "eeg" in self.types else _SILENT_IN_MEG
        return Grid(fields.reshape(*gain.shape[1:], -1), self.head.space, silent)


def whiten(head: HeadModel, targets: Sequence[Target]) -> Whitening:
    """Give the lead field the data's channels, projectors, reference and rank."""
    problem = targets[0].problem
    rows = np.isin(head.lead.names, problem.names)
    cleaning = cleaning_of(problem.subspace, head.lead.referenced[rows])
    if (basis := cleaning.basis).shape[1] < 2:
        raise ValueError(
            "Without their common reference, the electrodes span one dimension, "
            "which determines no dipole. Pick more channels."
        )
    types = channels.channel_types(problem.setup.info, problem.names)
    scales = [target.nave / targets[0].nave for target in targets]
    kinds, covs = zip(*map(_short_noise, targets), strict=True)
    if len(set(kinds)) > 1:
        raise ValueError(
            f"The conditions show their noise in different ways ({', '.join(kinds)}). "
            "Give a noise covariance."
        )
    cov, background = problem.reference.moments.cov, None
    if all(covs):
        n_shared = min(map(len, covs))
        pooled = np.tensordot(scales, [own[:n_shared] for own in covs], 1) / len(covs)
        whole, *halves = pooled
        background = head.background(halves or [whole], rows, types, basis)
        cov = background.complete(whole)
    power = np.mean([_power(t) * s for t, s in zip(targets, scales, strict=True)], 0)
    errors = _field_errors(np.diag(cov), power, types)
    return Whitening(head, rows, types, cleaning, kinds[0], cov, errors, background)


def _power(target: Target) -> Array:
    """Return each channel's mean square over time."""
    n_times = len(target.times) if target.response else 1
    return np.sum(target.samples**2, axis=1) / n_times


def _field_errors(noise: Array, power: Array, types: Array) -> Array:
    """Return the variance that the lead field's error adds to each channel's noise.

    Whitening amplifies the patterns in which noise is weakest. In a strong response
    they hold little but that error, which would then decide the fit.
    """
    errors = np.zeros(len(types))
    for kind in np.unique(types):
        signal = np.mean((power - _SURELY_SIGNAL * noise)[types == kind])
        errors[types == kind] = _FIELD_ERROR**2 * max(signal, 0)
    return errors


def _short_noise(target: Target) -> tuple[str, list[Array]]:
    """Return the noise's kind and, if it needs completing, its covariance.

    Those of two independent halves of the noise follow, if it has them.
    The eigenvalue test gives up dimensions when its noise is short. A dipole's field
    cannot be told from the few that are left.
    """
    problem, response = target.problem, target.response
    noise = problem.reference
    if response is None:
        return noise.kind, []
    if problem.setup.noise == "auto":
        if response.residuals is not None:
            trials = response.trials_in_window
            if len(trials) < FEWEST_TRIALS and response.quiet.size:
                # Their windows hold too few samples, and any change in the response.
                trials = response.without_offsets(response.residuals)
            parts = (
                [trials, *np.array_split(trials, 2)] if len(trials) > 3 else [trials]
            )
            return "trials", [_scatter(part) / len(trials) for part in parts]
        quiet = response.quiet
        is_long = response.quiet_is_noise and quiet.shape[1] >= FEWEST_SAMPLES
        if is_long and np.ptp(quiet, axis=1).any():
            # About their common mean, two halves would mirror each other.
            halves = [np.cov(x) for x in np.array_split(quiet, 2, axis=1)]
            return "baseline", [np.mean(halves, axis=0), *halves]
    return noise.kind, [noise.moments.cov] if problem.whitened.reduced else []


def _scatter(trials: Array) -> Array:
    """Return the covariance of a trial about the trials' average."""
    samples = np.hstack([*(trials - trials.mean(axis=0))])
    return samples @ samples.T / ((len(trials) - 1) * trials.shape[2])
