"""Whiten a lead field and the data alike, by the noise and the model's own error."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ..data import channels
from ..data.periods import FEWEST_SAMPLES
from ..draws import FEWEST_TRIALS
from ..head import LeadField
from ..linalg import Array, whitener
from .cleaning import Cleaning, cleaning_of, of_any
from .grid import Grid, SourceSpace
from .target import Target, merged, pooled_trials, quiet_parts

# The sensors' share of the target, and the target's share of the result.
_SENSOR_SHARES = (0.003, 0.03, 0.3)
_TARGET_SHARES = (0.001, 0.01, 0.1, 0.3, 0.7)
_FINE_SHARES = np.geomspace(0.001, 0.8, 16)
# The strongest time courses of a trial are enough to judge the shares by.
_N_COURSES = 8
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


class Background:
    """A model of the noise, made to complete the covariances of one recording.

    Background activity is close to that of many independent dipoles (de Munck, Vijn and
    Lopes da Silva 1992). Their covariance, plus each sensor's own noise, is the target
    that a sample covariance is shrunk toward.

    ``gain`` is the lead field of some hundred positions, in the reference of ``cov``.
    """

    def __init__(self, cov: Array, gain: Array, types: Array) -> None:
        self._targets, self._shares = _targets(cov, gain, types), _MIDDLING

    def fit_halves(self, halves: Array, basis: Array) -> None:
        """Take the shares with which each half's covariance predicts the other best."""
        first, second, *targets = (
            basis.T @ cov @ basis for cov in (*halves, *self._targets)
        )

        def loss(shares: tuple[float, float]) -> float:
            pairs = ((first, second), (second, first))
            return sum(_deviance(_mixed(a, targets, shares), b) for a, b in pairs)

        self._shares = min(itertools.product(_SENSOR_SHARES, _TARGET_SHARES), key=loss)

    def fit_trials(self, trials: Array, basis: Array) -> None:
        """Take the shares with which the other trials predict each trial best.

        Unlike two halves, that does not hang on the trials' order. ``trials`` has shape
        (n_trials, n_channels, n_times), and their products add up to the covariance.
        """
        n_trials, n_dims = len(trials), basis.shape[1]
        trials = basis.T @ trials
        rows, columns = np.vstack([*trials]), np.hstack([*trials])
        cov = columns @ columns.T
        courses = np.linalg.eigh(rows.T @ rows)[1][:, -_N_COURSES:]
        # Without a trial, the average moves too.
        left_out = trials @ courses * np.sqrt(n_trials / (n_trials - 1))
        brain, sensors = (basis.T @ target @ basis for target in self._targets)
        losses = {}
        for own in _SENSOR_SHARES:
            target = (1 - own) * brain + own * sensors
            values, vectors = scipy.linalg.eigh(cov, target)
            turned, volume = vectors.T @ left_out, np.linalg.slogdet(target)[1]
            for share in _FINE_SHARES:
                mixed = (1 - share) * np.maximum(values, 0) + share
                sizes = np.linalg.eigvalsh(turned.swapaxes(1, 2) / mixed @ turned)
                kept = np.maximum(1 - (1 - share) * sizes, 1e-12)
                spread = np.log(mixed).sum() + np.log(kept).sum() / n_trials
                scale = np.log(np.sum(sizes / kept) + np.finfo(float).tiny)
                losses[own, float(share)] = volume + spread + n_dims * scale
        self._shares = min(losses, key=losses.__getitem__)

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
        #: The last baseline's covariances, and the model that completes them.
        self.last: tuple[Array, Background] | None = None


@dataclass(frozen=True)
class Whitening:
    """The filters that whiten the data of all conditions, and the fields they give."""

    head: HeadModel
    #: Which of the lead field's channels the data have, and their types.
    rows: Array
    types: Array
    #: The filters that any condition can use, and those of each.
    cleaning: Cleaning
    cleanings: Sequence[Cleaning]
    #: The kind of noise reference.
    kind: str
    #: The noise of the first condition, and what the lead field's error adds to it.
    cov: Array
    errors: Array
    #: What completed the covariance, if it had too few samples.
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

    @cached_property
    def whitened_grid(self) -> Grid:
        """The `grid` of the whitener."""
        return self.grid(self.filters)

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


def whiten(
    head: HeadModel, targets: Sequence[Target], groups: Array | None = None
) -> Whitening:
    """Give the lead field the data's channels, projectors, reference and rank.

    ``groups`` are those of `Cleaning`. By default all electrodes share one reference.
    """
    prepared = targets[0].prepared
    rows, unit = np.isin(head.lead.names, prepared.names), prepared.subspace.unit
    assert unit is not None
    if groups is None:
        groups = head.lead.referenced[rows, None].astype(float)
        groups = groups[:, groups.any(axis=0)]
    own = [cleaning_of(target.prepared.subspace, unit, groups) for target in targets]
    cleaning = of_any(own)
    if cleaning.basis.shape[1] < 2:
        raise ValueError(
            "Without their common reference, the electrodes span one dimension, "
            "which determines no dipole. Pick more channels."
        )
    types = channels.channel_types(prepared.setup.info, prepared.names)
    kind, cov, background = _noise(head, rows, types, targets, cleaning)
    n_times = len(targets[0].times) if targets[0].response else 1
    fields = cleaning.rereferenced(merged(targets, [t.samples for t in targets]))
    powers = np.sum(fields**2, axis=2) / n_times
    errors = np.max([_field_errors(np.diag(cov), p, types) for p in powers], axis=0)
    return Whitening(head, rows, types, cleaning, own, kind, cov, errors, background)


def _noise(
    head: HeadModel,
    rows: Array,
    types: Array,
    targets: Sequence[Target],
    cleaning: Cleaning,
) -> tuple[str, Array, Background | None]:
    """Return the noise's kind, its covariance, and any model that completed that.

    The eigenvalue test gives up dimensions when its noise is short. A dipole's field
    cannot be told from the few that are left. All is in the average reference, so that
    the one in which the data came has no say.
    """
    basis, first, common = cleaning.basis, targets[0], cleaning.rereferenced
    noise, can_fit = first.prepared.reference, basis.shape[1] <= _MOST_DIMS
    is_own = first.response is not None and first.prepared.setup.noise == "auto"

    def model(cov: Array) -> Background:
        gain = head.lead.gain[:, head.some][rows]
        return Background(cov, common(gain.reshape(len(gain), -1)), types)

    if is_own and (trials := pooled_trials(targets)) is not None:
        if len(trials) < FEWEST_TRIALS and quiet_parts(targets).size:
            # Their windows hold too few samples, and any change in the response.
            trials = pooled_trials(targets, whole=True)
            assert trials is not None
        n_trials, _, n_times = trials.shape
        trials = common(trials) / np.sqrt(n_trials * (n_trials - 1) * n_times)
        samples = np.hstack([*trials])
        background = model(cov := samples @ samples.T)
        if can_fit and n_trials > 3:
            background.fit_trials(trials, basis)
        return "trials", background.complete(cov), background
    quiet = quiet_parts(targets)
    is_baseline = is_own and all(
        t.response and t.response.quiet_is_noise for t in targets
    )
    if is_baseline and quiet.shape[2] >= FEWEST_SAMPLES and np.ptp(quiet, axis=2).any():
        halves = half_covariances(common(quiet))
        if head.last is None or not np.array_equal(head.last[0], halves):
            head.last = halves, model(halves.mean(axis=0))
            if can_fit:
                head.last[1].fit_halves(halves, basis)
        return "baseline", head.last[1].complete(halves.mean(axis=0)), head.last[1]
    covs = [target.weight * target.prepared.reference.moments.cov for target in targets]
    cov = common(common(np.mean(covs, axis=0)).T)
    if not any(target.has_short_noise for target in targets):
        return noise.kind, cov, None
    background = model(cov)
    return noise.kind, background.complete(cov), background


def half_covariances(quiet: Array) -> Array:
    """Return the covariance of each half of some baselines, (n, n_channels, n_times).

    About their common mean, two halves would mirror each other.
    """
    halves = np.array_split(quiet, 2, axis=2)
    return np.array([np.mean([np.cov(one) for one in half], axis=0) for half in halves])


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
