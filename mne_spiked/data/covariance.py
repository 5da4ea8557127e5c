"""Find what a noise Covariance does not record: regularisation and CTF compensation."""

from contextlib import suppress
from dataclasses import replace

import mne
import numpy as np
import scipy

from ..diagnostics import Diagnostic
from ..linalg import Array, eigh_descending, eigh_relative, split_space
from .channels import MEG_TYPES, by_type, indices, sss_rank
from .moments import Moments, pseudo_whitener
from .periods import Instance, good_spans, length
from .recording import Recording
from .reference import Reference
from .samples import read_samples
from .subspace import Subspace

# The data's share of the reference's variance on its weakest filters, over that on the
# strongest. Sampling error alone makes it more than 1, and little less.
_TOO_QUIET = 0.7
# Enough to tell grades apart, whose noise differs by factors.
_MOST_SAMPLES = 4096


def without_regularisation(
    noise: Reference, data: Moments, subspace: Subspace, types: Array, info: mne.Info
) -> tuple[Reference, list[Diagnostic]]:
    """Take out of a Covariance the diagonal that regularisation added to it.

    With that diagonal D, the weakest filters of ``N + r D`` promise more noise than
    the data hold. The r is found at which they hold as much as the strongest do, or as
    much as promised.
    """
    cov, basis = noise.moments.cov, subspace.basis
    is_comparable = not subspace.lost_in_data and subspace.noise_free_rank is None
    is_covariance = noise.kind == "covariance" and noise.measured
    if not (is_covariance and is_comparable) or (quarter := basis.shape[1] // 4) < 2:
        return noise, []
    added = basis.T @ _diagonal(cov, types, info) @ basis
    promised, filters = eigh_relative(basis.T @ cov @ basis, added)
    if promised[0] <= 1e-6 * promised[-1]:
        return noise, []
    filters = basis @ filters / np.sqrt(promised)
    # Sources are lowered to the bulk, since they reach the weakest filters too.
    values, vectors = eigh_descending(filters.T @ data.cov @ filters)
    highest = max(values[min(quarter, int(data.n_free) // 4)], 2)
    held = promised * (vectors**2 @ np.minimum(values, highest))

    def quietness(r: float) -> float:
        left = promised - r
        strongest = held[-quarter:].sum() / left[-quarter:].sum()
        return float(np.mean(held[:quarter] / left[:quarter]) / min(strongest, 1))

    if not 0 < quietness(0) < _TOO_QUIET:
        return noise, []
    # No filter may be left with far less noise than the data show on it.
    r = max(np.min(promised - held / 2), 0)
    if quietness(r) > 1:
        r = scipy.optimize.brentq(lambda r: quietness(r) - 1, 0, r)
    if np.log(held / (promised - r)).std() >= np.log(held / promised).std():
        return noise, []  # The scale is wrong instead.
    # Only within the usable filters, so that a null space stays one.
    fields = cov @ filters
    moments = replace(noise.moments, cov=cov - fields * (r / promised) @ fields.T)
    message = (
        "The noise covariance seems to be regularised: it promises more noise in its "
        "weakest directions than the data hold. That would hide sources or add some, "
        f"so {r:.2g} of the mean variance was taken off its diagonal. For an exact "
        'test, use method="empirical", without regularize().'
    )
    return replace(noise, moments=moments), [Diagnostic(message, "regularised")]


def _diagonal(cov: Array, types: Array, info: mne.Info) -> Array:
    """Return what MNE's regularize() adds to a covariance, for a factor of 1."""
    added = np.diag(by_type(np.mean, np.diag(cov), types))
    is_meg = np.isin(types, MEG_TYPES)
    if (n_kept := sss_rank(info)) and is_meg.any():
        # After SSS it treats both types of sensor as one, within their rank.
        block = np.ix_(is_meg, is_meg)
        values, vectors = (x[..., :n_kept] for x in eigh_descending(cov[block]))
        added[block] = 1e-9 * added[block] + values.mean() * vectors @ vectors.T
    return added


def without_cross_terms(
    noise: Reference, data: Recording, types: Array
) -> list[Diagnostic]:
    """Warn of a Covariance that takes the noise of EEG and MEG to be independent."""
    cov, is_eeg = noise.moments.cov, types == "eeg"
    between = cov[np.ix_(is_eeg, ~is_eeg)]
    # Sharing can double a variance, which few samples cannot show. Flips allow for it.
    shows = data.moments.n_free * data.moments.band_fraction > len(cov)
    is_zero = between.size and not between.any()
    if not (noise.measured and is_zero and shows and data.residuals is None):
        return []
    message = (
        "The noise covariance is zero between EEG and the other channels, as "
        'method="shrunk" makes it, so noise that they share counts as sources. Use '
        'method="empirical", or count each with picks.'
    )
    return [Diagnostic(message, "no_cross_covariance")]


def at_any_grade(
    noise: Reference, inst: Instance, names: list[str]
) -> tuple[Reference, list[Diagnostic]]:
    """Project out what compensation changes, if another grade fits a Covariance better.

    Grades differ by a few fixed patterns, times what the reference sensors record.
    """
    info, own = inst.info, inst.info.compensation_grade
    picked = mne.pick_types(info, ref_meg=True, exclude=())
    references = [info["ch_names"][k] for k in picked]
    if own is None or not (info["comps"] and references and noise.measured):
        return noise, []
    recorded = _some_samples(inst, [*names, *references])
    whitener = pseudo_whitener(noise.moments.cov)
    changes = _changes_of_grade(info, names, references)
    touched, others = split_space(whitener @ np.hstack(list(changes.values())), 1e-3)
    if min(touched.size, others.size) == 0 or not recorded.any():
        return noise, []
    sensors, outside = np.split(recorded, [len(names)])
    level = np.median(np.var(others.T @ whitener @ sensors, axis=1))

    def misfit(grade: int) -> float:
        outputs = touched.T @ whitener @ (sensors + changes[grade] @ outside)
        values = np.linalg.svd(outputs, compute_uv=False) ** 2 / outputs.shape[1]
        return float(np.sum(np.log(np.maximum(values / level, 1e-12)) ** 2))

    best = min(changes, key=misfit)
    # The 1 keeps chance from choosing between grades that fit alike.
    if 2 * misfit(best) + 1 > misfit(own):
        return noise, []
    patterns = split_space(changes[best], 1e-9)[0].T
    shape = {"nrow": len(patterns), "ncol": len(names), "row_names": None}
    projector = mne.Projection(data={**shape, "col_names": names, "data": patterns})
    message = (
        f"The noise covariance seems to be of compensation grade {best}, and the data "
        f"are of grade {own}, so the {len(patterns)} patterns in which these differ "
        f"were left out. Compute it after apply_gradient_compensation({own})."
    )
    found = [Diagnostic(message, "compensation_grade")]
    return replace(noise, projs=[*noise.projs, projector]), found


def _changes_of_grade(
    info: mne.Info, names: list[str], references: list[str]
) -> dict[int, Array]:
    """Return what each reference sensor adds to the channels, at each other grade."""
    info = info.copy()
    info["projs"].clear()  # MNE refuses to compensate after a projection.
    columns = np.eye(info["nchan"])[:, indices(info, references)]
    changes = {}
    for grade in range(4):
        unit = mne.io.RawArray(columns.copy(), info, verbose="error")
        # A file need not hold the coefficients of every grade.
        with suppress(ValueError, RuntimeError):
            unit.apply_gradient_compensation(grade, verbose="error")
            changes[grade] = unit.get_data(indices(info, names))
    return changes


def _some_samples(inst: Instance, names: list[str]) -> Array:
    if isinstance(inst, mne.io.BaseRaw):
        spans = good_spans(inst, slice(0, inst.n_times), reject=True)
        span = max(spans, key=length, default=slice(0, 1))
        start = max((span.start + span.stop - _MOST_SAMPLES) // 2, span.start)
        stop = min(start + _MOST_SAMPLES, span.stop)
        trials = read_samples(inst, names, slice(start, stop))
    else:
        trials = read_samples(inst, names)[: _MOST_SAMPLES // len(inst.times) + 1]
    # The pass over the data names a faulty sample.
    trials = np.nan_to_num(trials.real, posinf=0, neginf=0)
    return np.hstack(list(trials - trials.mean(axis=2, keepdims=True)))
