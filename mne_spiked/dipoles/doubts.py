"""Say where dipoles do not explain the data, or cannot be trusted to."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..data import missing_noise_notes
from ..diagnostics import Diagnostic
from ..draws import FEWEST_TRIALS
from .fit import Fit
from .ladder import MOST_DIPOLES, Constraints, Rung
from .rungs import RungMaker
from .target import Target, quiet_parts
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
# A map's noise lies in a few patterns, so its peaks reach this many times its mean.
_ABOVE_MAP_NOISE = 3.0
# A source space of so few points is a hypothesis, and must explain this much of a map.
_FEW_POINTS, _ON_FEW_POINTS = 60, 0.7
# In metres: a radius that spans most of the brain, and the width of a gyrus or two.
_UNDETERMINED, _CLOSE = 0.06, 0.035
# Two moments are opposed if their sum has less than this share of their own energies.
_OPPOSED = 0.4
# A level outside this range, in this many samples, shows a reference of another scale.
_LEVELS, LEVEL_SAMPLES = (0.4, 2.5), 8


def doubts_of_ladder(
    targets: Sequence[Target], whitening: Whitening, n_top: int | None
) -> list[Diagnostic]:
    """Return what holds for every rung. ``n_top`` is a count that is at its limit."""
    first, found = targets[0], {}
    if n_top is not None:
        limit = "" if n_top == MOST_DIPOLES else " with these channels"
        found["many_dipoles"] = (
            f"No more than {n_top} dipole(s) can be fitted{limit}, and the data need "
            "that many, so there may be more. Use a shorter window, more channels, or "
            "a noise reference that holds the background activity."
        )
    if whitening.cleaning.groups.shape[1] > 1:
        found["reference_by_side"] = (
            "The EEG steps at the midline, as it does when each side has a reference "
            "of its own. Only the differences within each side were fitted. For more "
            "precise places, use data with one reference for all electrodes."
        )
    levels = [_noise_level(target, whitening) for target in targets]
    level = max(levels, key=lambda x: abs(np.log(x)))
    if not _LEVELS[0] < level < _LEVELS[1]:
        found["noise_level"] = (
            f"Before the response, the data's noise level is {level:.3g} times the "
            "reference's, so the number of dipoles may be off. Check nave and the "
            "units, and that the noise was filtered as the data were."
        )
    is_as_given = first.response and not whitening.background
    notes = missing_noise_notes(first.prepared) if is_as_given else []
    return notes + [Diagnostic(message, code) for code, message in found.items()]


def _noise_level(target: Target, whitening: Whitening) -> float:
    """Return the quiet part's variance over an outside reference's, at the median."""
    quiet = target.response.quiet if target.response else np.zeros((0, 0))
    is_outside = whitening.kind in ("covariance", "recording")
    if not (is_outside and quiet.shape[1] >= LEVEL_SAMPLES and quiet.any()):
        return 1.0
    promised, turn = np.linalg.eigh(whitening.noise)
    shown = np.mean((turn.T @ whitening.filters @ quiet) ** 2, axis=1) * target.weight
    return float(np.median(shown / np.maximum(promised, 1e-15 * promised[-1])))


def doubts_of_rung(
    fit: Fit, rung: Rung, plain: Window, maker: RungMaker
) -> tuple[Diagnostic, ...]:
    """Return what holds for one model."""
    target, whitening = maker.targets[0], maker.whitening
    found, n_dipoles = {}, len(fit.dipoles)
    fit, noise = Fit(plain.data, fit.dipoles, ridge=0), plain.noise
    left, total = np.sum(fit.residual**2), np.sum(fit.data**2)
    residuals = (own.response.residuals for own in maker.targets if own.response)
    n_trials = sum(len(trials) for trials in residuals if trials is not None)
    excess = 0 if target.is_noise else left / noise.energy
    share = (left - noise.energy) / (total - noise.energy) if excess > 1 else 0
    most = _ABOVE_NOISE if n_trials >= FEWEST_TRIALS else _ABOVE_PROMISE
    why: str | None
    if excess > most and share > _UNEXPLAINED:
        why = f"{n_dipoles} of them leave {share:.0%} of what stands above the noise"
    elif _own_energy(fit) > _CANCELLING * np.sum(fit.fitted**2):
        why = "their fields mostly cancel, so their moments are too large"
    else:
        why = _misfit_of_map(rung, maker) if target.response else None
    if why:
        found["dipole_misfit"] = (
            f"Dipoles do not explain the data: {why}. Look at plot_ladder() for a "
            "better number, and at plot_dipoles() for an artefact, a bad channel or an "
            "extended source. Check the head's transform, the baseline and nave."
        )
    loose = np.flatnonzero(rung.position_radii > _UNDETERMINED)
    if loose.size and len(whitening.head.lead.positions) > _FEW_POINTS:
        found["undetermined_place"] = (
            f"The place of dipole {loose[0] + 1} is not determined: its 95% radius is "
            f"{1e3 * rung.position_radii[loose[0]]:.0f} mm. Do not report it. Use more "
            "trials or channels, or fewer dipoles."
        )
    if opposed := _opposed(rung):
        found["opposed_dipoles"] = (
            f"Dipoles {opposed[0] + 1} and {opposed[1] + 1} lie close together with "
            "opposed moments, which mostly cancel. They probably stand for one "
            "extended or moving source. Look at the model of one dipole fewer."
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
    strongest = rung.explained.argmax() if n_dipoles else None
    is_free = n_dipoles and rung.position_radii[strongest] > 0
    if is_free and whitening.head.space.is_outside(rung.positions[strongest]):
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


def _misfit_of_map(rung: Rung, maker: RungMaker) -> str | None:
    """Say how the measured map is missed, if noise cannot be the cause.

    Whitening can all but remove a response that looks like the background.
    """
    target, whitening = maker.targets[0], maker.whitening
    # The user's own few points must do better than the best of a whole brain.
    has_few = len(whitening.head.lead.positions) <= _FEW_POINTS
    if not (has_few or len(rung.positions)):
        return None
    assert rung.sensor_gofs is not None
    powers = np.sum(maker.as_map(target.samples) ** 2, axis=0)
    noise = np.trace(maker.as_map(maker.as_map(whitening.cov).T))
    if (quiet := maker.as_map(quiet_parts([target])[0])).size:
        noise = max(noise, np.sum(quiet**2) / quiet.shape[1])
    # The map's own peak may be that of its noise.
    fitted = maker.as_map(rung.dipole_patterns) @ rung.moments[0]
    peak = np.argmax(np.sum(fitted**2, axis=0) if fitted.any() else powers)
    gof, power = rung.sensor_gofs[0, peak], powers[peak]
    least = _ON_FEW_POINTS if has_few else _UNEXPLAINED
    if gof < least and (1 - gof) * power > _ABOVE_MAP_NOISE * noise:
        return f"they explain only {max(gof, 0):.0%} of the measured map at their peak"
    return None


def _opposed(rung: Rung) -> tuple[int, int] | None:
    """Return two close dipoles whose moments mostly cancel."""
    moments = np.hstack([*rung.moments])
    vectors = [
        rung.orientations[rung.owners == k].T @ moments[rung.owners == k]
        for k in range(len(rung.positions))
    ]
    for i, j in itertools.combinations(range(len(vectors)), 2):
        is_close = np.linalg.norm(rung.positions[i] - rung.positions[j]) < _CLOSE
        apart = np.sum(vectors[i] ** 2) + np.sum(vectors[j] ** 2)
        if is_close and np.sum((vectors[i] + vectors[j]) ** 2) < _OPPOSED * apart:
            return i, j
    return None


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
