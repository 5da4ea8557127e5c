"""Count continuous data on their atoms, and describe the recording as it is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core import atoms as lapped
from ..core.continuous import louder, shared
from ..core.continuous.trial import Trial, plausible
from ..core.continuous.weights import even_out
from ..core.linalg import Array, correlation, eigh_descending, split_space, whitener
from ..core.nulls.verdict import Spikes
from ..core.whitening.decomposition import Decomposition
from ..core.whitening.sparse import sparse_noise
from ..inputs import channels, electrodes
from .prepare import Problem

# An eigenvector with this share of itself among the sources' patterns is a source's.
_UNMIXED = 0.8


class _Tested(NamedTuple):
    """A trial, the filters (K, n_channels) that it ran on, and their atoms."""

    trial: Trial
    filters: Array
    atoms: Array


def by_sharing(problem: Problem, alpha: float, *_: object) -> Spikes:
    """Count what the sensors share."""
    filters = problem.subspace.basis.T
    assert problem.recording.moments.atoms is not None
    atoms = lapped.through(filters, problem.recording.moments.atoms)
    sensors = (filters @ _own_noises(problem, atoms)).T
    trial = shared.count_shared(atoms, sensors, alpha)
    plain = filters @ problem.recording.moments.cov @ filters.T
    noise = shared.own_noise(plain, sensors, trial)
    return _describe(problem, _Tested(trial, filters, atoms), noise)


def by_loudness(
    problem: Problem, alpha: float, _: int, rng: np.random.Generator
) -> Spikes:
    """Count what is louder than a noise recording or its covariance."""
    data, noise = problem.recording.moments, problem.reference.moments
    assert data.atoms is not None
    filters = problem.subspace.basis.T
    atoms, cov = lapped.through(filters, data.atoms), filters @ noise.cov @ filters.T
    if noise.atoms is None:
        # Its samples are taken to fill the data's band.
        n_noise, quiet = noise.n_free * problem.setup.band_share, None
    else:
        n_noise, quiet = noise.atoms[0].size, lapped.through(filters, noise.atoms)
    if (n_dims := louder.most_dims(n_noise, len(filters))) < len(filters):
        other = cov if quiet is None else quiet
        leading = louder.leading(atoms, other, n_noise)[:n_dims]
        filters, cov = leading @ filters, leading @ cov @ leading.T
        atoms = lapped.through(leading, atoms)
        quiet = None if quiet is None else lapped.through(leading, quiet)
    plain = filters @ data.cov @ filters.T
    if quiet is None:
        trial = louder.count_against_covariance(atoms, plain, cov, n_noise, alpha, rng)
    else:
        trial = louder.count_against_recording(atoms, quiet, alpha, rng)
    spikes = _describe(problem, _Tested(trial, filters, atoms), cov)
    if (misfit := louder.misfit(trial, plain, cov)) == 1:
        return spikes
    # Where the reference is that much too high, it may be as much too low.
    assert spikes.plausible is not None
    n_sure = int(np.sum(trial.values > misfit * trial.detection.threshold))
    fewest = min(n_sure, spikes.plausible.start)
    return replace(spikes, plausible=range(fewest, spikes.plausible.stop), misfit=True)


def _own_noises(problem: Problem, atoms: Array) -> Array:
    """Return the field of each independent noise, shape (n_channels, n_noises)."""
    noise = problem.reference
    if noise.of_contacts:
        types = channels.channel_types(problem.setup.info, problem.names)
        montage = electrodes.bipolar_montage(problem.names, types)
        assert montage is not None
        return montage * np.sqrt(np.median(np.diag(noise.moments.cov)) / 2)
    cov = None
    if noise.kind == "threshold":
        evened, data = even_out(atoms), problem.recording.moments.atoms
        assert data is not None
        weighted = lapped.covariance(data, evened.weights)
        cov = sparse_noise(weighted, evened.n_effective, problem.subspace.basis)
    if cov is None:
        return np.diag(correlation(noise.moments.cov)[1])
    corr, std = correlation(cov)
    # The symmetric root stays closest to the channels themselves.
    values, vectors = np.linalg.eigh(corr)
    return std[:, None] * (vectors * np.sqrt(np.abs(values)) @ vectors.T)


def _describe(problem: Problem, tested: _Tested, noise: Array) -> Spikes:
    """Return the components of the plain data, with the sources' kept apart.

    ``noise`` is the covariance on the tested filters that gives the unit.
    """
    trial, data = tested.trial, problem.recording.moments
    found, white = trial.detection, whitener(noise, np.eye(len(noise)))
    sources = white @ np.linalg.inv(trial.filters)[:, : found.n_above]
    white = white @ tested.filters
    variances, axes, is_source = _components(white @ data.cov @ white.T, sources)
    filters = axes.T @ white
    whitened = Decomposition(
        variances,
        filters,
        data,
        trial.model,
        power=None,
        component_power=filters[:, :0],
        borrowed_spectrum=False,
        reduced=len(filters) < problem.subspace.basis.shape[1],
        fields=_fields(data.cov, filters),
    )
    # The sources take the tested p-values in their order, and so do the rest.
    places = np.argsort(np.argsort(~is_source, kind="stable"))
    return Spikes(
        found._replace(p_values=found.p_values[places]),
        np.flatnonzero(is_source),
        whitened,
        trial.values,
        plausible(trial, tested.atoms),
    )


def _components(cov: Array, sources: Array) -> tuple[Array, Array, Array]:
    """Return the variances and axes of a covariance, and which ones span the sources.

    These are its eigenvectors, unless they mix a source with drift or a blink.
    """
    inside, outside = split_space(sources, 0.0)
    values, axes = eigh_descending(cov)
    is_source = np.sum((inside.T @ axes) ** 2, axis=0) > _UNMIXED
    if is_source.sum() != inside.shape[1]:
        parts = [b @ eigh_descending(b.T @ cov @ b)[1] for b in (inside, outside)]
        values = np.sum(cov @ np.hstack(parts) * np.hstack(parts), axis=0)
        order = np.argsort(-values, kind="stable")
        values, axes = values[order], np.hstack(parts)[:, order]
        is_source = order < inside.shape[1]
    return np.maximum(values, 0), axes, is_source


def _fields(cov: Array, filters: Array) -> Array:
    """Return the regression of the channels on the outputs of some filters."""
    corr, std = correlation(filters @ cov @ filters.T)
    inverse = np.linalg.pinv(corr, 1e-13, hermitian=True)
    return cov @ filters.T / std @ inverse / std
