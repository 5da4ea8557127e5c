"""Distrust components that are slower than the baselines behind a covariance.

Baseline correction removes from each baseline the noise that is slower than it. A
covariance of short baselines has therefore never seen the fields of such noise, and
the window of an average holds them.
"""

from dataclasses import replace

import numpy as np

from ..core.linalg import Array
from ..core.nulls.edge_split import CERTAIN
from ..core.nulls.verdict import Spikes
from .prepare import Problem

# In seconds. With 50 ms baselines, drift in real EEG reached five times the threshold.
# With 100 ms it barely passed it, and with 200 ms it seldom did.
_VERY_SHORT, _SHORT = 0.075, 0.15


def without_drift(problem: Problem, spikes: Spikes) -> Spikes:
    """Set aside the slow components that lie near the threshold."""
    values = spikes.whitened.eigenvalues
    is_weak = values < CERTAIN * spikes.detection.threshold
    drift = np.flatnonzero(_is_unseen(problem, spikes) & is_weak)
    return replace(spikes, components=np.setdiff1d(spikes.components, drift))


def warn(problem: Problem, spikes: Spikes) -> dict[str, str]:
    """Name the baseline, if slow components were set aside or may yet be drift."""
    slow = np.flatnonzero(_is_unseen(problem, spikes)[: spikes.detection.n_above])
    n_counted, duration = np.isin(slow, spikes.components).sum(), _duration(problem)
    if not slow.size or (n_counted == slow.size and duration >= _VERY_SHORT):
        return {}
    return {
        "short_baseline": f"{slow.size} component(s) may be drift, and {n_counted} of "
        f"them were counted: they are slower than the {1000 * duration:.0f} ms "
        "baseline, so a covariance of such baselines has not seen their noise. Pass "
        "the Epochs, or compute the covariance from a longer baseline."
    }


def _duration(problem: Problem) -> float:
    """Return the baseline's length; infinite unless it may have given the reference."""
    data, noise = problem.recording, problem.reference
    if not data.n_baseline or noise.kind != "covariance":
        return np.inf
    # An experiment seldom has more than ten times the trials of one condition.
    if not noise.moments.n_free < 10 * data.nave * data.n_baseline:
        return np.inf
    return data.n_baseline / problem.setup.info["sfreq"]


def _is_unseen(problem: Problem, spikes: Spikes) -> Array:
    """Mask the components that lie mostly below a short baseline's frequencies."""
    whitened, duration = spikes.whitened, _duration(problem)
    if duration >= _SHORT:
        return np.zeros(len(whitened.eigenvalues), bool)
    hertz = whitened.data.coefficients.freqs * problem.setup.info["sfreq"]
    power = whitened.component_power
    return 2 * power[:, hertz < 1 / (2 * duration)].sum(axis=1) > power.sum(axis=1)
