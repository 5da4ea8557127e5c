"""Count continuous data on their atoms, and describe the recording as it is."""

from dataclasses import replace

import numpy as np

from ..data import Prepared
from ..data.atoms import atom_covariance, filter_atoms
from ..linalg import Array, correlation, eigh_descending, split_space, whitener
from . import louder, shared
from .edge import Spectrum
from .refit import sparse_noise
from .spikes import Spikes
from .weights import WELL_SAMPLED, AtomTest, even_out, plausible_counts
from .whitening import Decomposition

# An eigenvector with this share of itself among the sources' patterns is a source's.
_UNMIXED = 0.8
# Enough frames to show the mean spectrum of all the noise's components.
_N_FRAMES = 16


def by_sharing(prepared: Prepared, alpha: float) -> Spikes:
    """Count what the sensors share."""
    data, filters = prepared.recording.moments, prepared.subspace.basis.T
    assert data.atoms is not None
    atoms = filter_atoms(filters, data.atoms)
    sensors = (filters @ _own_noises(prepared, data.atoms, atoms)).T
    test = shared.count_shared(atoms, sensors, alpha)
    noise = shared.own_noise(filters @ data.cov @ filters.T, sensors, test)
    return _as_plain_components(prepared, test, filters, noise)


def by_loudness(prepared: Prepared, alpha: float, rng: np.random.Generator) -> Spikes:
    """Count what is louder than a noise recording or its covariance."""
    data, noise = prepared.recording.moments, prepared.reference.moments
    filters, frames = prepared.subspace.basis.T, prepared.setup.frames
    assert data.atoms is not None
    assert frames is not None
    atoms, cov = filter_atoms(filters, data.atoms), filters @ noise.cov @ filters.T
    share = frames.n_freqs / (frames.length * frames.stride)
    if noise.atoms is None:
        # Its samples are taken to fill the data's band.
        n_noise, quiet = noise.n_free * share, None
    else:
        n_noise, quiet = noise.atoms[0].size, filter_atoms(filters, noise.atoms)
    if n_noise < 2 * len(filters) and len(filters) > 2:
        # Without sources, how the pooled scatter divides between data and noise does
        # not depend on that scatter. So its leading components keep the test's level.
        pooled = n_noise * (cov if quiet is None else even_out(quiet).covariance())
        pooled += atoms[0].size * even_out(atoms).covariance()
        leading = eigh_descending(pooled)[1].T[: max(int(n_noise / WELL_SAMPLED), 2)]
        filters, cov = leading @ filters, leading @ cov @ leading.T
        atoms = filter_atoms(leading, atoms)
        quiet = None if quiet is None else filter_atoms(leading, quiet)
    plain = filters @ data.cov @ filters.T
    if quiet is None:
        test = louder.count_against_covariance(atoms, plain, cov, n_noise, alpha, rng)
    else:
        test = louder.count_against_recording(atoms, quiet, alpha, rng)
    spikes = _as_plain_components(prepared, test, filters, cov)
    spikes = replace(spikes, inflation=_inflation(test, noise.n_free * share))
    if (misfit := louder.reference_misfit(test, plain, cov)) == 1:
        return spikes
    # Where the reference is that much too high, it may be as much too low.
    assert spikes.plausible is not None
    n_sure = int(np.sum(test.values > misfit * test.detection.threshold))
    fewest = min(n_sure, spikes.plausible.start)
    return replace(spikes, plausible=range(fewest, spikes.plausible.stop), misfit=True)


def _inflation(test: AtomTest, n_noise: float) -> float:
    """Return how much more a plain covariance inflates a source than an evened one.

    Where slow frequencies hold most of the variance, it is worth few samples.
    """
    atoms = test.evened.atoms
    some = atoms[:, :: -(-atoms.shape[1] // _N_FRAMES)]
    bulk = filter_atoms(test.filters[test.detection.n_above :], some)
    power = np.einsum("kft,kft->t", bulk, bulk, dtype=float)
    plain = Spectrum.binned(n_noise, power, np.ones(len(power)))
    ratio = replace(test.model, noise=plain).bulk_mean / test.model.bulk_mean
    return max(ratio, 1.0) if np.isfinite(ratio) else 1.0


def _own_noises(prepared: Prepared, of_channels: Array, atoms: Array) -> Array:
    """Return the field of each independent noise, shape (n_channels, n_noises)."""
    noise = prepared.reference
    if noise.montage is not None:
        return noise.montage * np.sqrt(np.median(np.diag(noise.moments.cov)) / 2)
    cov = None
    if noise.kind == "threshold":
        evened = even_out(atoms)
        weighted = atom_covariance(of_channels, evened.weights)
        cov = sparse_noise(weighted, evened.n_effective, prepared.subspace.basis)
    if cov is None:
        return np.diag(correlation(noise.moments.cov)[1])
    corr, std = correlation(cov)
    # The symmetric root stays closest to the channels themselves.
    values, vectors = np.linalg.eigh(corr)
    return std[:, None] * (vectors * np.sqrt(np.abs(values)) @ vectors.T)


def _as_plain_components(
    prepared: Prepared, test: AtomTest, tested: Array, noise: Array
) -> Spikes:
    """Return the components of the plain data, with the sources' kept apart.

    ``tested`` has the filters (K, n_channels) whose atoms were tested, and
    ``noise`` the covariance of their outputs that gives the unit.
    """
    data = prepared.recording.moments
    found, white = test.detection, whitener(noise, np.eye(len(noise)))
    sources = white @ np.linalg.inv(test.filters)[:, : found.n_above]
    white = white @ tested
    variances, axes, is_source = _components(white @ data.cov @ white.T, sources)
    filters = axes.T @ white
    # A field is the regression of the channels on a component.
    corr, std = correlation(filters @ data.cov @ filters.T)
    inverse = np.linalg.pinv(corr, 1e-13, hermitian=True)
    fields = data.cov @ filters.T / std @ inverse / std
    reduced = len(filters) < prepared.subspace.basis.shape[1]
    whitened = Decomposition(variances, filters, data, test.model, fields, reduced)
    # The sources take the tested p-values in their order, and so do the rest.
    places = np.argsort(np.argsort(~is_source, kind="stable"))
    found = found._replace(p_values=found.p_values[places])
    name = "shared atoms" if prepared.reference.self_estimated else "louder atoms"
    counted = np.flatnonzero(is_source)
    return Spikes(name, found, counted, whitened, test.values, plausible_counts(test))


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
