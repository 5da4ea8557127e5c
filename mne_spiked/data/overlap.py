"""Find the samples that epochs share, so that each is used once.

The events alone do not tell. They count the Raw's samples even after the Epochs were
resampled, and those of an EpochsArray are made up. So the samples must confirm them.
"""

import mne
import numpy as np
import scipy

from ..diagnostics import Diagnostic
from ..linalg import Array
from .moments import pseudo_whitener
from .periods import length, pass_band

# These bound the cost. Neighbours that share samples show it on any channel.
_N_PAIRS = _N_CHANNELS = 16
# Flipped pieces are this many windows long, so that few trials cross their ends, unless
# there would be too few of them to show the noise's tail.
_PIECE_WINDOWS, _FEWEST_PIECES = 4, 20
# A few rhythms can repeat, but not most of this many components.
_FEWEST_REPEATING = 8
# An average whose repeats are this alike holds nothing new after one period.
_EXACT = 0.8


def onsets(events: Array, trials: Array) -> Array | None:
    """Return each trial's place, in its own samples, or None if none overlap.

    ``events`` are sample numbers at a rate that is not known, and ``trials`` the whole
    epochs, shape (n_trials, n_channels, n_times).
    """
    if len(trials) < 2:
        return None
    order, n_times = np.argsort(events, kind="stable"), trials.shape[2] - 1
    closest = np.argsort(np.diff(events[order]), kind="stable")[:_N_PAIRS]
    pairs = order[[closest, closest + 1]]
    gaps = events[pairs[1]] - events[pairs[0]]
    some = trials.real[:, _some_channels(trials[pairs[0, 0]].real)]
    with np.errstate(all="ignore"):
        # Differences have no baseline, and a response is alike in any two trials.
        steps = np.diff(some[pairs] - some.mean(axis=0))
        steps[~np.isfinite(steps)] = 0
        steps = np.nan_to_num(steps / steps.std(axis=(0, 1, 3), keepdims=True))
    forward, backward = (_likeness(*steps[::k]).mean(axis=1) for k in (1, -1))
    highest = min(n_times / max(gaps[0], 1), 4)
    rates = np.r_[1, np.linspace(highest, 0, 8 * n_times, endpoint=False)]
    lags = np.round(np.outer(rates, gaps)).astype(int)
    shared = lags < n_times * 7 / 8

    def mismatch(likeness: Array, used: Array) -> Array:
        each = likeness[np.arange(len(gaps)), np.minimum(lags, n_times - 1)]
        return 1 - np.sum(each * used, axis=1) / np.maximum(used.sum(axis=1), 1)

    # A rhythm, such as the mains, matches as well the wrong way round.
    chance = min(mismatch(backward, shared & (lags > 0)).min(), 1)
    errors = mismatch(forward, shared)
    if not errors.min() < chance / 2:
        return None
    return np.round(rates[errors.argmin()] * (events - events.min())).astype(int)


def _some_channels(trial: Array) -> Array:
    """Return channels from the smoothest to the roughest, whatever their order."""
    trial = np.nan_to_num(trial, posinf=0, neginf=0)
    with np.errstate(all="ignore"):
        roughness = np.diff(trial).var(axis=1) / trial.var(axis=1)
    moves = roughness > 0
    ranked = np.argsort(np.where(moves, roughness, np.inf))[: max(moves.sum(), 1)]
    return ranked[:: -(-len(ranked) // _N_CHANNELS)]


def _likeness(early: Array, late: Array) -> Array:
    """Return 1 where ``early[..., lag:]`` equals ``late[..., :-lag]``; 0 by chance."""
    n_times = early.shape[-1]
    first, second = (scipy.fft.rfft(x, 2 * n_times) for x in (early, late))
    products = scipy.fft.irfft(first * second.conj())[..., :n_times]
    energy = np.cumsum(early[..., ::-1] ** 2 + late**2, axis=-1)[..., ::-1]
    return 2 * products / np.maximum(energy, 1e-12)


def distinct(starts: Array | None, trials: Array, fewest: int) -> dict[int, int]:
    """Return trials, each with its first new sample, that hold each sample once.

    A trial is skipped where a later one can take over, which keeps the parts long.
    """
    n_trials, _, n_times = trials.shape
    if starts is None:
        return dict.fromkeys(range(n_trials), 0)
    order = np.argsort(starts, kind="stable").tolist()
    firsts, covered = {}, starts.min()
    for trial, following in zip(order, [*starts[order[1:]], np.inf], strict=True):
        first = int(max(covered - starts[trial], 0))
        if following > covered and n_times - first >= min(fewest, n_times):
            firsts[trial], covered = first, starts[trial] + n_times
    return firsts


def n_distinct(starts: Array, n_times: int) -> float:
    """Return the number of whole windows that the distinct samples would fill."""
    return float(1 + np.minimum(np.diff(np.sort(starts)) / n_times, 1).sum())


def pieces(starts: Array | None, n_times: int) -> Array | None:
    """Cut the recording at some onsets, and return the piece of each trial's samples.

    The shape is (n_trials, n_times). None says that windows of this length are apart.
    """
    if starts is None or (gaps := np.diff(np.sort(starts))).min() >= n_times:
        return None
    size = n_times * min(_PIECE_WINDOWS, n_distinct(starts, n_times) / _FEWEST_PIECES)
    cuts = [starts.min()]
    for start, gap in zip(np.sort(starts)[1:], gaps, strict=True):
        if gap and (gap >= n_times or start - cuts[-1] >= size):
            cuts.append(start)
    return np.searchsorted(cuts, starts[:, None] + np.arange(n_times), "right") - 1


def sharing_notes(
    starts: Array | None, window: slice, n_baseline: int
) -> tuple[Diagnostic, ...]:
    """Say what sharing means for a window, and for a baseline that is its noise."""
    if starts is None:
        return ()
    early, late = starts[:, None] + np.r_[:n_baseline], starts[:, None] + np.r_[window]
    if n_baseline and np.isin(early, late).mean() > 0.5:
        message = (
            "The epochs overlap so much that their baselines, which serve as the "
            "noise, lie mostly in other epochs' windows. Sources that are active there "
            "are missed. Use an earlier tmax, average=True, or other noise."
        )
        return (Diagnostic(message, "overlapping_epochs"),)
    if np.diff(np.sort(starts)).min() >= length(window):
        return ()
    message = (
        "Neighbouring epochs share samples, which the test allows for. Responses to "
        "neighbouring events lie in the window too, and are counted."
    )
    return (Diagnostic(message, "shared_samples"),)


def one_period(
    average: Array, window: slice, info: mne.Info
) -> tuple[slice, tuple[Diagnostic, ...]]:
    """Shorten the window of an Evoked to one period, if the rest only repeats it."""
    (low, high), sfreq = pass_band(info), info["sfreq"]
    if (found := _repetition(average.real[:, window], 2 * (high - low))) is None:
        return window, ()
    lag, likeness = found
    effect = "which can add sources"
    if likeness > _EXACT:
        window = slice(window.start, window.start + lag)
        effect = "so only that much of the window was counted"
    message = (
        f"The Evoked's noise repeats after {lag / sfreq:.3g} s, as when epochs "
        f"overlap, {effect}. Pass the Epochs, whose events say what they share."
    )
    return window, (Diagnostic(message, "overlapping_epochs"),)


def _repetition(average: Array, band_fraction: float) -> tuple[int, float] | None:
    """Return the lag at which most of an average's components repeat, and how well.

    That is the mark of overlapping epochs at a steady rate. A steady-state response
    repeats too, but only in its own few components.
    """
    if not np.abs(average).max() < 1e100:  # The pass over the data names the fault.
        return None
    centred = average - average.mean(axis=1, keepdims=True)
    n_channels, n_times = centred.shape
    lags = np.arange(n_times)
    n_spanned = np.minimum(lags * band_fraction, n_channels).astype(int)
    n_shared = (n_times - lags) * band_fraction
    lags = lags[np.minimum(n_spanned, n_shared) >= _FEWEST_REPEATING]
    if not lags.size:
        return None
    courses = pseudo_whitener(centred @ centred.T) @ centred
    if len(courses) < _FEWEST_REPEATING:
        return None
    likeness = _likeness(courses, courses)
    usual, sizes = np.zeros(len(lags)), n_spanned[lags]
    for size in np.unique(sizes):
        usual[sizes == size] = np.median(likeness[:size, lags[sizes == size]], axis=0)
    errors = 1 / np.sqrt(np.minimum(n_spanned, len(courses)) * n_shared)[lags]
    # Below a third, the repeats hardly move the noise's edge.
    usual[usual < np.maximum(6 * errors, 1 / 3)] = 0
    if not usual.any():
        return None
    # Multiples of the interval repeat nearly as well.
    first = np.argmax(usual > 0.95 * usual.max())
    lag = int(lags[first])
    # On the way, rhythms turn into their opposite, and slow waves stay alike.
    trough = np.median(likeness[: n_spanned[lag], :lag], axis=0).min()
    return (lag, float(usual[first])) if usual[first] > 2 * abs(trough) else None
