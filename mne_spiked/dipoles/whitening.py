"""Whiten a lead field and the data alike, by the noise and the model's own error."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ..data import channels
from ..data.periods import FEWEST_SAMPLES
from ..data.subspace import Subspace
from ..draws import FEWEST_TRIALS
from ..head import LeadField
from ..linalg import Array, split_space, whitener
from .grid import Grid, SourceSpace
from .target import Target

# A channel that was made from others has at least this share in the silent filters, and
# nobody interpolates more than this share of the channels.
_DEPENDENT, _MOST_INTERPOLATED = 0.3, 0.25
# The sensors' share of the target, and the target's share of the result.
_SENSOR_SHARES = (0.003, 0.03, 0.3)
_TARGET_SHARES = (0.001, 0.01, 0.1, 0.3, 0.7)
_MIDDLING = (0.03, 0.3)
# To try the shares takes thirty factorisations, which is too slow in more dimensions.
_MOST_DIMS = 600
# The error of a modelled field at one sensor, as a share of the field's RMS.
_FIELD_ERROR = 0.1
# Only the power beyond this many times the noise's is surely a source's.
_SURELY_SIGNAL = 2.0
# A direction whose field is below this share of the best one's takes no moment. The
# first is the limit of mne.fit_dipole, and drops the radial direction of MEG.
_SILENT_IN_MEG, _SILENT_WITH_EEG = 0.2, 0.02
_SOME = 600


class Cleaning(NamedTuple):
    """Filters that see a modelled field as they see the data, and those that may not.

    Attributes
    ----------
    basis : array, shape (n_channels, K)
        The usable filters.
    unexplained : array, shape (n_channels, n_lost)
        Silent filters whose cause is unknown, orthonormal in ``unit``.
    unit : array, shape (n_channels,)
        Scales under which the channels are comparable.
    referenced : array of bool, shape (n_channels,)
        The electrodes that share a reference.
    """

    basis: Array
    unexplained: Array
    unit: Array
    referenced: Array

    def lost_share(self, field: Array) -> float:
        """Return the share of a field's amplitude that the data cannot hold."""
        if self.referenced.any():
            field = field - self.referenced * field[self.referenced].mean()
        size = np.linalg.norm(field / self.unit) or 1
        return float(np.linalg.norm(field @ self.unexplained) / size)


def cleaning_of(subspace: Subspace, referenced: Array) -> Cleaning:
    """Return the filters that ignore the reference and any interpolated channels.

    Projectors are in the filters already. A new reference, interpolation and ICA leave
    no record, and show only as filters on which the data are silent.
    """
    assert subspace.silent is not None
    assert subspace.unit is not None
    basis, silent = (
        _reference_free(x, referenced) for x in (subspace.basis, subspace.silent)
    )
    n_channels, n_silent = silent.shape
    if 0 < n_silent <= _MOST_INTERPOLATED * n_channels:
        scaled = silent * subspace.unit[:, None]
        triangle, pivots = scipy.linalg.qr(scaled.T, mode="r", pivoting=True)
        made = pivots[:n_silent]
        if np.min(np.diag(triangle) ** 2) > _DEPENDENT:
            # These give the same outputs, and ignore the channels that were made.
            basis = basis - silent @ np.linalg.solve(silent[made], basis[made])
            silent = silent[:, :0]
    return Cleaning(basis, silent, subspace.unit, referenced)


def _reference_free(basis: Array, referenced: Array) -> Array:
    """Keep the filters that ignore what all electrodes share, whatever its cause."""
    common = basis.T @ referenced
    if np.linalg.norm(common) <= 1e-6 * np.linalg.norm(basis[referenced]):
        return basis
    return basis @ split_space(common[:, None])[1]


class Background:
    """A model of the noise, made to complete the covariances of one recording.

    Background activity is close to that of many independent dipoles (de Munck, Vijn and
    Lopes da Silva 1992). Their covariance, plus each sensor's own noise, is the target
    that a sample covariance is shrunk toward.

    Parameters
    ----------
    halves : list of array, shape (n_channels, n_channels)
        The covariances of two halves of the noise. The model gets the shares with
        which each predicts the other best. Given only one, or very many channels, it
        gets middling ones.
    gain : array, shape (n_channels, n_positions, n_orientations)
        The lead field of some hundred positions.
    types : array, shape (n_channels,)
        Channels of one type share a unit.
    basis : array, shape (n_channels, K)
        The usable spatial filters.
    """

    def __init__(
        self, halves: list[Array], gain: Array, types: Array, basis: Array
    ) -> None:
        self.halves = halves
        self._targets = _targets(np.mean(halves, axis=0), gain, types)
        self._shares = _MIDDLING
        if len(halves) == 1 or basis.shape[1] > _MOST_DIMS:
            return
        first, second, *targets = (
            basis.T @ cov @ basis for cov in (*halves, *self._targets)
        )

        def loss(shares: tuple[float, float]) -> float:
            pairs = ((first, second), (second, first))
            return sum(_deviance(_mixed(a, targets, shares), b) for a, b in pairs)

        self._shares = min(itertools.product(_SENSOR_SHARES, _TARGET_SHARES), key=loss)

    @property
    def sample_share(self) -> float:
        """The weight that a covariance keeps when it is completed."""
        return 1 - self._shares[1]

    def complete(self, cov: Array) -> Array:
        """Return a covariance of full rank."""
        return _mixed(cov, self._targets, self._shares)


def _mixed(cov: Array, targets: Sequence[Array], shares: tuple[float, float]) -> Array:
    (brain, sensors), (own, target) = targets, shares
    return (1 - target) * cov + target * ((1 - own) * brain + own * sensors)


def _targets(cov: Array, gain: Array, types: Array) -> tuple[Array, Array]:
    """Return the covariances of random dipoles and of sensors, at the noise's size."""
    fields, variances = gain.astype(float).reshape(len(gain), -1), np.empty(len(gain))
    for kind in np.unique(types):
        own = types == kind
        variances[own] = np.diag(cov)[own].mean()
        fields[own] /= np.sqrt(np.mean(fields[own] ** 2)) or 1
    # The few points next to a sensor must not stand for the whole brain.
    sizes = np.linalg.norm(fields, axis=0)
    fields /= np.maximum(sizes, np.quantile(sizes, 0.9))
    brain = fields @ fields.T
    scale = np.sqrt(variances / np.diag(brain).mean())
    return brain * np.outer(scale, scale), np.diag(variances + np.diag(cov)) / 2


def _deviance(model: Array, cov: Array) -> float:
    """Return minus twice the Gaussian log-likelihood, at the model's best scale."""
    root = scipy.linalg.cho_factor(model)
    scale = np.trace(scipy.linalg.cho_solve(root, cov))
    log_scale = np.log(max(scale, np.finfo(float).tiny))
    return float(2 * np.log(np.diag(root[0])).sum() + len(cov) * log_scale)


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
    prepared = targets[0].prepared
    rows = np.isin(head.lead.names, prepared.names)
    cleaning = cleaning_of(prepared.subspace, head.lead.referenced[rows])
    if (basis := cleaning.basis).shape[1] < 2:
        raise ValueError(
            "Without their common reference, the electrodes span one dimension, "
            "which determines no dipole. Pick more channels."
        )
    types = channels.channel_types(prepared.setup.info, prepared.names)
    scales = [target.weight for target in targets]
    kinds, covs = zip(*map(_short_noise, targets), strict=True)
    if len(set(kinds)) > 1:
        raise ValueError(
            f"The conditions show their noise in different ways ({', '.join(kinds)}). "
            "Give a noise covariance."
        )
    cov, background = prepared.reference.moments.cov, None
    if all(covs):
        n_shared = min(map(len, covs))
        pooled = np.tensordot(scales, [own[:n_shared] for own in covs], 1) / len(covs)
        whole, *halves = pooled
        background = head.background(halves or [whole], rows, types, basis)
        cov = background.complete(whole)
    power = np.mean([_power(target) * target.weight for target in targets], axis=0)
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
    prepared, response = target.prepared, target.response
    noise = prepared.reference
    if response is None:
        return noise.kind, []
    if prepared.setup.noise == "auto":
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
    return noise.kind, [noise.moments.cov] if target.has_short_noise else []


def _scatter(trials: Array) -> Array:
    """Return the covariance of a trial about the trials' average."""
    samples = np.hstack([*(trials - trials.mean(axis=0))])
    return samples @ samples.T / ((len(trials) - 1) * trials.shape[2])
