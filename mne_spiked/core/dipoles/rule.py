r"""Decide whether a fit needs one of its dipoles.

Let :math:`D` be the energy that the dipole gains, as a matrix over time. It is needed
if :math:`\mathrm{tr}\, D (t I + M)^{-1} > 1`: if its time course lies outside the
ellipsoid of the noise, :math:`t`, and the error of the other dipoles' fields,
:math:`M`. Half of alpha goes to a dipole with any time course, and half to one that
shares the others'. docs/dipoles.rst gives the reasons.
"""

import math
from typing import NamedTuple

import numpy as np

from ..linalg import Array
from .fit import Fit
from .floors import Floor
from .grid import Grid
from .shares import critical_gain

# `Grid.n_distinct` holds at the median of a scan. Its tail is that of this many times
# more tests, since peaks narrow as they rise, and dipoles leave the grid.
_TAIL = 10.0
# Real background is not white in every band at once, so some fields hold this many
# times the typical noise on top of it. Long windows, whose noise averages out, need it.
_UNEVEN = 2.5
# The share of a dipole's energy that its field's error can give to a second dipole:
# anywhere, and to one whose field is alike. A sphere does this to a real head's MEG.
_FAR, _ALIKE = 0.005, 0.25
# A patch of cortex gives this share to a second dipole within this many metres.
_NEAR, _PATCH = 0.6, 0.027
# A source that moves also has time courses that its dipole lacks. They fall with the
# sixth power of the distance, from the dipole's whole energy at this one.
_POINT = 0.0138
# One dipole takes up only a part of a field's error. So where little is left over, the
# model is good, and the allowance is cut to this multiple of what is left.
_LEFT = 2.0
# What interpolation and a silent orientation cost even in a perfect model.
_EXACT = 0.003
# The number of tests that turning a fitted dipole is worth.
_N_TURNS = 100


class Verdict(NamedTuple):
    """The evidence for one dipole.

    Attributes
    ----------
    margin : float
        Its gain over the least that it needs. Above 1, it counts.
    noise_margin : float
        The same if the fields had no error.
    critical : float
        The gain that noise allows a dipole with any time course.
    """

    margin: float
    noise_margin: float
    critical: float


def shared_courses(fit: Fit) -> Array:
    """Return an orthonormal basis of the fit's time courses that stand above noise."""
    _, sizes, courses = np.linalg.svd(fit.inside, full_matrices=False)
    # Synchronous dipoles have one course, and their other directions hold only noise.
    clear = sizes**2 > 4 * fit.cost / len(fit.data)
    clear[:1] = True
    return courses[clear].T


def judge(
    grid: Grid, null: Fit, fit: Fit, k: int, alpha: float, floor: Floor | None = None
) -> Verdict:
    """Weigh source ``k`` of ``fit`` against ``null``, which has the others in order.

    Without a ``floor`` the test is lenient, as it must be while dipoles are missing:
    a residual that looks like their fields then does not raise the threshold.
    """
    left = fit.residual.T @ fit.residual
    gained = null.residual.T @ null.residual - left
    noise = left * (dipolarity(grid, fit) if floor else 1) + gained
    error = _field_error(grid, null, fit, k, gained, left)
    # Positions and orientations use up dimensions of the courses that they fit.
    n_courses = np.trace(left) ** 2 / (np.sum(left**2) + np.finfo(float).tiny)
    views = [(np.eye(len(left)), null.n_parameters / max(n_courses, 1))]
    shared = shared_courses(null)
    if shared.size:
        views = views * (shared.shape[1] < len(left))
        views.append((shared, null.n_parameters / shared.shape[1]))
    n_tests = _TAIL * grid.n_distinct * len(views)

    verdicts = []
    for view, n_used in views:
        n_dims = max(len(fit.data) - null.basis.shape[1] - n_used, 2)
        weights = _weights(view.T @ noise @ view, n_dims)
        critical = critical_gain(alpha / n_tests, weights, n_dims)
        if floor:
            critical += _UNEVEN * np.trace(view.T @ left @ view) / n_dims
        critical = max(critical, _tiny(fit))
        gain = view.T @ gained @ view
        if floor and np.trace(gain) > critical:
            critical = max(critical, floor(view, alpha / len(views)))
        allowed = view.T @ error @ view + critical * np.eye(len(gain))
        margin = np.trace(np.linalg.solve(allowed, gain))
        verdicts.append((margin, np.trace(gain) / critical, critical))
    margins, noise_margins, criticals = np.transpose(verdicts).tolist()
    return Verdict(max(margins), max(noise_margins), criticals[0])


def rotates(fixed: Fit, turned: Fit, alpha: float) -> bool:
    """Say whether one more axis of rotation gains more than noise would give it."""
    n_dims = len(fixed.data) - fixed.basis.shape[1]
    weights = _weights(fixed.residual.T @ fixed.residual, n_dims)
    critical = critical_gain(alpha / _N_TURNS, weights, n_dims)
    return fixed.cost - turned.cost > max(critical, _tiny(fixed))


def _tiny(fit: Fit) -> float:
    """Return the energy that the single precision of a lead field leaves unfitted."""
    return 1e-9 * float(np.sum(fit.data**2)) + np.finfo(float).tiny


def _weights(energy: Array, n_dims: float) -> Array:
    return np.maximum(np.linalg.eigvalsh(energy)[::-1][: int(n_dims)], 0)


def dipolarity(grid: Grid, fit: Fit) -> float:
    """Return how much more a typical dipole sees of a residual than any direction.

    Background that the whitener missed, or a whitener from few samples, favours the
    dipoles' fields. This makes the whole scan its own null (Efron 2004).
    """
    seen = np.sum(fit.residual * (grid.typical @ fit.residual))
    room = 1 - np.sum(fit.basis * (grid.typical @ fit.basis))
    mean = fit.cost / max(len(fit.data) - fit.basis.shape[1], 1)
    return float(seen / (room * mean)) if seen > room * mean > 0 else 1.0


def _field_error(
    grid: Grid, null: Fit, fit: Fit, k: int, gained: Array, left: Array
) -> Array:
    """Return the energy that the others' errors could give to source ``k``."""
    source, others = fit.sources[k], fit.without(k).sources
    error, least = np.zeros((2, *left.shape))
    total = np.finfo(float).tiny
    for j, other in enumerate(others):
        own = null.owners == j
        field = np.linalg.qr(null.fields[:, own], mode="r") @ null.courses[own]
        energy = field.T @ field
        total += np.trace(energy)
        distance = max(math.dist(source.position, other.position), 1e-4)
        error += grid.error * (_FAR + _ALIKE * source.likeness(other) ** 4) * energy
        least += (_EXACT + _NEAR * np.exp(-((distance / _PATCH) ** 8))) * energy
        least += (_POINT / distance) ** 6 * np.trace(energy) * np.eye(len(left))
    # Two dipoles can have huge fields that cancel, and so do their errors.
    shrink = min(np.sum(null.inside**2) / total, 1)
    course = np.linalg.eigh(gained)[1][:, -1]
    allowed, room = shrink * course @ error @ course, _LEFT * _excess(left, course)
    return shrink * (least + error * (room / allowed if allowed > room else 1))


def _excess(left: Array, course: Array) -> float:
    """Return how much more is left along a time course than along a typical other."""
    others = np.eye(len(left)) - np.outer(course, course)
    energies = np.linalg.eigvalsh(others @ left @ others)
    typical = energies @ energies / max(energies.sum(), np.finfo(float).tiny)
    return float(max(course @ left @ course - typical, 0))
