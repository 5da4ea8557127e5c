"""Allow for the noise that a new reference makes electrodes share.

A measured noise reference holds it already. A model of independent channels does not.
"""

import re
from dataclasses import replace

import mne
import numpy as np
import scipy

from ..diagnostics import Diagnostic
from ..io.formats import ELECTRODES
from ..linalg import Array, correlation, eigh_descending
from .estimators import regressed_variances
from .moments import Moments

# Neighbours in a bipolar chain have a partial correlation of up to -0.5. Fields spread,
# so those of the brain give a positive one. The second figure is the level of the test.
_SUBTRACTED, _BY_CHANCE = -0.1, 1e-3


def common_modes(types: Array) -> Array:
    """Return, as columns, the pattern that a reference adds to each electrode type."""
    kinds = [kind for kind in ELECTRODES if np.sum(types == kind) > 1]
    return (types[:, None] == np.array(kinds, str)).astype(float)


def average_referenced(data: Moments, types: Array) -> Moments:
    """Return a covariance and its segments without the noise of a common reference."""
    common = common_modes(types)
    centring = np.eye(len(types)) - common / common.sum(axis=0) @ common.T
    segments = tuple(centring @ segment for segment in data.segments)
    return replace(data, cov=centring @ data.cov @ centring, segments=segments)


def reference_electrode(trials: Array, types: Array, info: mne.Info) -> int | None:
    """Return the channel that is 0 because the other electrodes were referred to it."""
    is_eeg = types == "eeg"
    zeros = np.flatnonzero(is_eeg & ~np.nan_to_num(trials).any(axis=(0, 2)))
    if not info["custom_ref_applied"] or len(zeros) != 1:
        return None
    # In an average reference, such a channel is dead.
    eeg = np.nan_to_num(trials[0, is_eeg])
    return int(zeros[0]) if eeg.mean(axis=0).std() > 1e-5 * eeg.std() else None


def bipolar_montage(names: list[str], types: Array) -> Array | None:
    """Return the matrix from contacts to channels, if names such as A1-A2 share any."""
    pairs = [
        _contacts(name) if kind in ELECTRODES else [name]
        for name, kind in zip(names, types, strict=True)
    ]
    anodes, cathodes = ({pair[k] for pair in pairs if len(pair) == 2} for k in (0, 1))
    # Without a chain, the names are more likely of the form EEG-001 or Fp1-Ref.
    if anodes.isdisjoint(cathodes):
        return None
    contacts = list(dict.fromkeys(contact for pair in pairs for contact in pair))
    montage = np.zeros((len(names), len(contacts)))
    for row, pair in zip(montage, pairs, strict=True):
        row[[contacts.index(contact) for contact in pair]] = (1, -1)[: len(pair)]
    return montage


def _contacts(name: str) -> list[str]:
    label = re.sub(r"^S?EEG +", "", name.upper())
    if match := re.fullmatch(r"(.*\D)(\d+) ?[-_] ?(\d+)", label):
        label = f"{match[1]}{match[2]}-{match[1]}{match[3]}"
    pair = re.split(" ?- ?" if "-" in label else "_", label)
    return pair if len(set(pair)) == len(pair) == 2 and all(pair) else [name]


def unknown_montage(names: list[str], types: Array, cov: Array) -> list[Diagnostic]:
    """Warn of channels that were subtracted from each other in a way not recorded."""
    is_electrode = np.isin(types, ELECTRODES)
    is_derived = "csd" in types
    if is_electrode.sum() > 4 and bipolar_montage(names, types) is None:
        is_derived |= _are_differences(cov[np.ix_(is_electrode, is_electrode)])
    message = (
        "The channels are differences of neighbouring electrodes (a bipolar or "
        "Laplacian reference, or current source density), so they share noise that "
        "counts as sources. Count before that step, give a noise reference that was "
        "processed alike, or name bipolar channels as in A1-A2."
    )
    return [Diagnostic(message, "derived_channels")] if is_derived else []


def _are_differences(cov: Array) -> bool:
    """Say whether the channels' strongest partial correlations are negative."""
    n_channels, values = len(cov), np.linalg.eigvalsh(correlation(cov)[0])
    rank = int(np.sum(values > 1e-10 * values[-1]))
    data, channels = Moments.bare(cov, rank), np.eye(n_channels)
    std = np.sqrt(regressed_variances(data, np.diag(cov), channels)[0])
    values, vectors = eigh_descending(cov / np.outer(std, std))
    # A pseudo-inverse of few samples would give a field's correlations the other sign.
    ridge = max(np.quantile(values[:rank], 0.1), 1e-12 * values[0])
    precision = vectors / (np.maximum(values, 0) + ridge) @ vectors.T
    partial = -correlation(precision)[0][channels == 0].reshape(n_channels, -1)
    # A common reference ties a channel to all the others alike.
    partial -= np.median(partial, axis=1, keepdims=True)
    # Sampling error pushes the two extremes apart equally.
    leanings = partial.min(axis=1) + partial.max(axis=1)
    error = leanings.std(ddof=1) / np.sqrt(n_channels)
    by_chance = error * scipy.special.stdtrit(n_channels - 1, _BY_CHANCE)
    return bool(leanings.mean() < min(_SUBTRACTED, by_chance))
