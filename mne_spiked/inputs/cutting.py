"""Choose the blocks that data and noise are cut into, before either is read."""

from typing import Any

import mne

from ..core.blocks import Cut
from ..core.linalg import Array
from ..core.nulls.blocks import FEWEST_BLOCKS
from . import overlap, samples
from .periods import FEWEST_SAMPLES, length
from .recording import Instance, Selection

# In seconds. A burst of alpha, a blink or a swallow fits into the usual block, and
# shorter ones than the least would share most of their bursts with their neighbours.
_USUAL, _LEAST = 2.0, 0.75


def plan(inst: Any, noise_cov: Any, selection: Selection) -> Cut | None:
    """Return the cut in samples of the data, or None if blocks cannot be used."""
    is_pooled = isinstance(inst, mne.BaseEpochs) and not selection.average
    if not (is_pooled or isinstance(inst, mne.io.BaseRaw)):
        return None
    is_auto = isinstance(noise_cov, str) and noise_cov == "auto"
    where = selection.locate(inst, needs_noise=is_auto)
    sfreq, span, starts = inst.info["sfreq"], length(where.window), _starts(inst)
    if isinstance(noise_cov, Instance):
        noise_span = len(noise_cov.times) * sfreq / noise_cov.info["sfreq"]
        n_noise = noise_span * _n_spans(
            noise_cov, _starts(noise_cov), len(noise_cov.times)
        )
    elif isinstance(noise_cov, mne.Covariance) and noise_cov.nfree > 1:
        # The covariance that goes with Epochs is, by habit, that of their baselines.
        noise_span = where.onset if where.onset >= FEWEST_SAMPLES else span
        n_noise = noise_cov.nfree
    elif is_auto and (noise_span := length(where.quiet)):
        n_noise = noise_span * _n_spans(inst, starts, noise_span)
    else:
        return None

    n_data, usual = span * _n_spans(inst, starts, span), _USUAL * sfreq
    longest_piece = max(min(span, noise_span), FEWEST_SAMPLES)
    # Trials are independent however short they are.
    least = min(_LEAST * sfreq, longest_piece) if is_pooled else _LEAST * sfreq
    shorter = min(n_data, n_noise)
    if shorter >= FEWEST_BLOCKS * least:
        block = max(min(usual, shorter / FEWEST_BLOCKS), shorter / (2 * FEWEST_BLOCKS))
    elif n_data >= FEWEST_BLOCKS * least:
        block = min(usual, n_data / FEWEST_BLOCKS)
    else:
        # A short window is compared with stretches of the noise of its own length.
        block = n_data / max(round(n_data / usual), 1)
    return Cut(block, min(block, longest_piece))


def _starts(inst: Instance) -> Array | None:
    if not isinstance(inst, mne.BaseEpochs):
        return None
    return samples.placed_trials(inst, inst.ch_names)[1]


def _n_spans(inst: Instance, starts: Array | None, n_times: int) -> float:
    if starts is not None:
        return overlap.n_distinct(starts, n_times)
    return len(inst.events) if isinstance(inst, mne.BaseEpochs) else 1
