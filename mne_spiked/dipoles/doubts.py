"""Say where dipoles do not explain the data, or cannot be trusted to."""

import numpy as np

from ..data import missing_noise_notes
from ..diagnostics import Diagnostic
from ..draws import FEWEST_TRIALS
from .fit import Fit
from .ladder import MOST_DIPOLES, Constraints, Rung
from .target import Target
from .whitening import Whitening
from .windows import Window

# Noise that was measured in the window itself seldom has the first multiple of its
# energy, and noise that was measured elsewhere the second.
_ABOVE_NOISE, _ABOVE_PROMISE = 2.0, 10.0
# Dipoles fail to explain a response if they leave more than this share of it.
_UNEXPLAINED = 0.5
# Dipoles whose own fields have this many times the energy of their sum mostly cancel.
_CANCELLING = 5.0
# A field that is wrong by less than this share is as good as a sphere's.
_MOST_LOST = 0.25


def doubts_of_ladder(
    target: Target, whitening: Whitening, n_top: int | None
) -> list[Diagnostic]:
    """Return what holds for every rung.

    ``n_top`` is the most dipoles that can be fitted, if that many are plausible.
    """
    found = []
    if target.response and not whitening.background:
        found += missing_noise_notes(target.prepared)
    if n_top is not None:
        limit = "" if n_top == MOST_DIPOLES else " with these channels"
        message = (
            f"No more than {n_top} dipole(s) can be fitted{limit}, and the data allow "
            "that many, so there may be more. Use a shorter window, more channels, or "
            "a noise reference that holds the background activity."
        )
        found.append(Diagnostic(message, "many_dipoles"))
    return found


def doubts_of_rung(
    fit: Fit, rung: Rung, plain: Window, target: Target, whitening: Whitening
) -> tuple[Diagnostic, ...]:
    """Return what holds for one model."""
    found, n_dipoles = {}, len(fit.dipoles)
    fit, noise = Fit(plain.data, fit.dipoles, ridge=0), plain.noise
    left, total = np.sum(fit.residual**2), np.sum(fit.data**2)
    trials = target.response.residuals if target.response else None
    n_trials = 0 if trials is None else len(trials)
    excess = 0 if target.is_noise else left / noise.energy
    share = (left - noise.energy) / (total - noise.energy) if excess > 1 else 0
    most = _ABOVE_NOISE if n_trials >= FEWEST_TRIALS else _ABOVE_PROMISE
    why = None
    if excess > most and share > _UNEXPLAINED:
        why = f"{n_dipoles} of them leave {share:.0%} of what stands above the noise"
    elif _own_energy(fit) > _CANCELLING * np.sum(fit.fitted**2):
        why = "their fields mostly cancel, so their moments are too large"
    if why:
        found["dipole_misfit"] = (
            f"Dipoles do not explain the data: {why}. Look at plot_ladder() for a "
            "better number, and at plot_dipoles() for an artefact, a bad channel or an "
            "extended source. Check the head's transform, the baseline and nave."
        )
    if not n_dipoles and (why := _why_unsure(excess, n_trials, whitening)):
        found["inconclusive"] = (
            f"A count of 0 does not show that there is no source: {why}"
        )
    n_courses = 0 if target.response or target.is_noise else target.samples.shape[1]
    if n_courses > len(fit.owners):
        found["inconclusive"] = (
            f"The data hold {n_courses} independent time course(s), and {n_dipoles} "
            f"dipole(s) account for only {len(fit.owners)}, so their number is a lower "
            "bound. The rest is too widespread or too weak to be placed, as ongoing "
            "activity is. Report the count of time courses, or fit a narrow band, a "
            "brief event or an average."
        )
    # A weaker dipole can be at the edge for its noise, or for the head model's error.
    if n_dipoles and whitening.head.space.is_outside(rung.positions[0]):
        found["dipole_at_edge"] = (
            "The strongest dipole is pressed against the edge of the source space, so "
            "its source probably lies outside. Remove blinks and other artefacts, or "
            "use a source space that holds the whole brain."
        )
    if (lost := _lost_share(fit, whitening)) > _MOST_LOST:
        found["lost_dimensions"] = (
            f"The data lack {whitening.cleaning.unexplained.shape[1]} dimension(s) "
            f"that hold {lost:.0%} of a dipole's field, as after ICA. The lead field "
            "has not had that step, so the number and the places may be off. Remove "
            "fewer components, or remove them with projectors."
        )
    return tuple(Diagnostic(message, code) for code, message in found.items())


def _own_energy(fit: Fit) -> float:
    """Return the sum of the energies that each dipole's field has by itself."""
    is_same = fit.owners[:, None] == fit.owners
    return float(
        np.sum(is_same * (fit.fields.T @ fit.fields) * (fit.courses @ fit.courses.T))
    )


def _lost_share(fit: Fit, whitening: Whitening) -> float:
    """Return the most that a dipole's field has where the data have nothing."""
    gain = whitening.head.lead.gain
    fields = (gain[whitening.rows, d.index] @ d.axes[0] for d in fit.dipoles)
    return max(map(whitening.cleaning.lost_share, fields), default=0.0)


def _why_unsure(excess: float, n_trials: int, whitening: Whitening) -> str | None:
    kind, n_dims = whitening.kind, len(whitening.filters)
    if excess > _ABOVE_NOISE:
        return (
            f"the data hold {excess:.1f} times the energy that their noise should, "
            "and that is left unexplained. Look at plot_ladder() and plot_dipoles()."
        )
    if Constraints().most(n_dims, MOST_DIPOLES) == 1:
        return f"in {n_dims} dimensions a dipole fits noise too. Pick more channels."
    if kind == "baseline":
        return (
            "the only noise reference is the baseline, which shows only strong ones. "
            "Pass the Epochs, or a noise covariance."
        )
    if kind == "trials" and n_trials < FEWEST_TRIALS:
        return (
            f"{n_trials} trials are too few to show the noise well. Give a covariance."
        )
    return None
