"""Count the dipoles of whitened data, and say where they do not explain them."""

import mne
import numpy as np

from ..core.dipoles import floors
from ..core.dipoles.conductivity import best_factor
from ..core.dipoles.count import Count, count_dipoles, most_dipoles
from ..core.dipoles.fit import Fit
from ..core.dipoles.limits import position_covariances
from ..core.linalg import Array
from ..core.nulls.sign_flip import FEWEST_TRIALS
from ..diagnostics import Diagnostic
from ..inputs import channels
from ..inputs import response as responses
from ..inputs.recording import Instance
from ..inputs.response import Response
from ..inputs.samples import pass_band
from ..results.count import SourceCount
from ..results.dipole_count import DipoleCount
from ..results.dipole_evidence import RejectedDipole
from . import courses
from .head import HeadModel, Whitened
from .prepare import Problem

# An average's dipoles have their own test, on which these doubts do not bear.
_OF_EIGENVALUES = frozenset(
    {
        "baseline_only",
        "brief_component",
        "bulk_misfit",
        "drift",
        "few_samples",
        "few_trials",
        "many_sources",
        "marginal",
        "noise_free",
        "noise_level",
        "set_aside",
        "short_baseline",
        "short_noise",
    }
)
# A residual is suspect if it is this many times the noise, and what it holds beyond
# the noise is this share of the signal.
_ABOVE_NOISE, _UNEXPLAINED = 2.0, 0.25
_MOST_DRIFT = 10.0
_MOST_RESCALINGS = 3


def fit(
    evidence: SourceCount,
    problem: Problem,
    head: HeadModel,
    inst: Instance | mne.Covariance,
    rng: np.random.Generator,
) -> DipoleCount:
    """Fit an average's window, or else the components that passed their test."""
    settings, response = dict(evidence.settings), None
    if responses.is_average(inst, problem.setup.selection):
        part = responses.window(inst, settings["tmin"], settings["tmax"])
        response = responses.read(inst, problem.names, part)
        samples, power = response.data, np.mean(response.data**2, axis=1)
    else:
        samples = evidence.patterns * np.sqrt(evidence.eigenvalues[evidence.components])
        power = np.sum(samples**2, axis=1)
    model = head.whiten(problem, response, power)
    data = model.filters @ samples
    trials = None if response is None else response.residuals
    if response and trials is not None and len(trials) >= FEWEST_TRIALS:
        residuals = model.filters @ trials[..., response.window]
        model = model._replace(floor=floors.by_flips(model.grid, residuals, rng))
    count, model, eeg_factor = _count(model, data, problem, response, settings["alpha"])

    fitted, total = Fit(data, count.fit.sources), float(np.sum(data**2)) or 1.0
    sources = fitted.sources
    found = [
        *_inherited(evidence, bool(sources), response is not None, model),
        *_of_fit(fitted, _noise_energy(evidence, model, fitted, response)),
    ]
    lead = head.lead
    added = {
        "positions": np.reshape([source.position for source in sources], (-1, 3)),
        "position_covs": position_covariances(model.grid, count.fit),
        "explained": np.array(
            [_gain(fitted, k) / total for k in range(len(sources))], float
        ),
        "margins": np.array([verdict.margin for verdict in count.verdicts], float),
        "gof": float(np.sum(fitted.inside**2)) / total,
        "rejected": _rejected(count, data, total),
        "owners": fitted.owners,
        "outline": courses.outline(lead.positions),
        "diagnostics": tuple(found),
        "settings": settings
        | {
            "forward": lead.kind,
            "n_positions": len(lead.positions),
            "refined": bool(lead.movable.any()),
            "eeg_factor": eeg_factor,
            "dipole_noise": model.noise,
            "noise_completed": model.is_completed,
        },
        **courses.describe(fitted, model, lead, problem, samples, response, inst),
    }
    return DipoleCount(len(sources), **vars(evidence) | added)


def _count(
    model: Whitened,
    data: Array,
    problem: Problem,
    response: Response | None,
    alpha: float,
) -> tuple[Count, Whitened, float]:
    """Count, and again as long as another size of EEG against MEG fits better."""
    low, high = pass_band(problem.setup.info)
    # Every component stands for many samples.
    n_independent = data.shape[1] * (2 if response is None else 2 * (high - low))
    count = count_dipoles(model.grid, data, n_independent, alpha, model.floor)
    total = 1.0
    is_eeg = channels.channel_types(problem.setup.info, problem.names) == "eeg"
    if is_eeg.all() or not is_eeg.any():
        return count, model, total
    sizes = np.linalg.norm(model.filters, axis=0) + np.finfo(float).tiny
    eeg_part = (model.filters / sizes * is_eeg) @ np.linalg.pinv(model.filters / sizes)
    for _ in range(_MOST_RESCALINGS):
        factor = best_factor(count.fit, eeg_part)
        if factor == 1:
            break
        change = np.eye(len(data)) + (factor - 1) * eeg_part
        model, total = model._replace(grid=model.grid.changed(change)), total * factor
        count = count_dipoles(model.grid, data, n_independent, alpha, model.floor)
    return count, model, total


def _gain(fit: Fit, k: int) -> float:
    return fit.without(k).cost - fit.cost


def _rejected(count: Count, data: Array, total: float) -> RejectedDipole | None:
    if count.rejected is None:
        return None
    fit, k, _, verdict = count.rejected
    x, y, z = fit.sources[k].position.tolist()
    return RejectedDipole(
        (x, y, z),
        _gain(Fit(data, fit.sources), k) / total,
        verdict.margin,
        "model error" if verdict.noise_margin > 1 else "noise",
    )


def _inherited(
    evidence: SourceCount, has_dipoles: bool, is_average: bool, model: Whitened
) -> list[Diagnostic]:
    """Return the eigenvalue count's diagnostics that also hold for the dipoles."""
    dropped = set(_OF_EIGENVALUES if is_average else ())
    dropped |= {"inconclusive"} if has_dipoles else set()
    dropped |= {"no_noise_reference"} if model.is_completed else set()
    return [found for found in evidence.diagnostics if found.code not in dropped]


def _noise_energy(
    evidence: SourceCount, model: Whitened, fit: Fit, response: Response | None
) -> float:
    """Return the most energy that noise should have in the fitted data."""
    if response is None:
        # Noise turns a component aside by no more than its own largest eigenvalue.
        return len(evidence.components) * evidence.threshold
    level = 1.0
    if response.residuals is not None:
        scatter = model.filters @ response.residuals[..., response.window]
        level = np.mean(scatter**2) / (len(scatter) - 1)
    elif response.before.size:
        level = max(np.mean((model.filters @ response.before) ** 2), level)
        if response.after.size:
            # Drift grows with the distance from the baseline, but only so far.
            after = model.filters @ response.after
            left = np.mean((after - fit.basis @ (fit.basis.T @ after)) ** 2, axis=0)
            level = np.clip(np.median(left), level, _MOST_DRIFT * level)
    return float(level * len(model.filters) * len(response.times))


def _of_fit(fit: Fit, noise: float) -> list[Diagnostic]:
    found = {}
    n_dipoles, total = len(fit.sources), float(np.sum(fit.data**2))
    excess, signal = fit.cost - noise, total - noise
    if fit.cost > _ABOVE_NOISE * noise and excess > _UNEXPLAINED * signal:
        found["dipole_misfit"] = (
            f"Dipoles do not explain the data: {n_dipoles} of them leave "
            f"{excess / signal:.0%} of what stands above the noise. Look at "
            "plot_dipoles() for an artefact, a bad channel or an extended source, and "
            "check the head's transform, the baseline and nave."
        )
    if n_dipoles == most_dipoles(len(fit.data)):
        found["many_dipoles"] = (
            f"No more than {n_dipoles} dipole(s) can be found with these channels, "
            "so there may be more. Use a shorter window, more channels, or a noise "
            "reference that holds the background activity."
        )
    return [Diagnostic(message, code) for code, message in found.items()]
