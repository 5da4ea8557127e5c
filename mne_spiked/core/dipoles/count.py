"""Count dipoles: add them while they may be needed, then drop those that are not."""

from typing import NamedTuple

import numpy as np

from ..linalg import Array
from .fit import Fit, refine
from .floors import Floor, no_floor
from .grid import Grid
from .rule import Verdict, judge, rotates, shared_courses
from .search import Search

#: Beyond this many, a least-squares search no longer finds the best fit.
MOST_DIPOLES = 12
#: A dipole has three coordinates, two angles and a moment.
DIMS_PER_DIPOLE = 6
# A lone dipole can fail where it and the next one pass together.
_LOOK_AHEAD = 2


class Candidate(NamedTuple):
    """Source ``k`` of a fit, the fit without it, and the verdict on it."""

    fit: Fit
    k: int
    null: Fit
    verdict: Verdict


class Count(NamedTuple):
    """The fit, the verdict on each of its dipoles, and the best one left out."""

    fit: Fit
    verdicts: list[Verdict]
    rejected: Candidate | None


def most_dipoles(n_dims: int) -> int:
    """Return how many dipoles the data can determine."""
    return min(max((n_dims - 1) // DIMS_PER_DIPOLE, 1), MOST_DIPOLES)


def count_dipoles(
    grid: Grid, data: Array, n_independent: float, alpha: float, floor: Floor = no_floor
) -> Count:
    """Return the fit in which every dipole is needed, and no other is.

    Parameters
    ----------
    grid : Grid
        The whitened lead field.
    data : array, shape (K, n_times)
        The whitened data, which may have any scale.
    n_independent : float
        Roughly how many independent samples they have.
    alpha : float
        The chance of a dipole too many, if the fields have no error.
    floor : callable
        What a scan finds in the recording's own noise.
    """
    if not data.any():
        return Count(Fit(data), [], None)
    search = Search(grid, data, floor)
    return _pruned(search, _grown(search, n_independent, alpha), alpha)


def _grown(search: Search, n_independent: float, alpha: float) -> Fit:
    """Add dipoles until the last ones fail a lenient form of the test."""
    fit, n_failed = search.reweighted((), n_independent), 0
    while n_failed < _LOOK_AHEAD and len(fit.sources) < most_dipoles(len(fit.data)):
        k = len(fit.sources)
        options = [
            (judge(search.grid, fit, option, k, alpha), option)
            for option in search.additions(fit, shared_courses(fit))
        ]
        verdict, option = max(options, key=lambda pair: pair[0].margin)
        least_gain, settled = verdict.critical / 4, option
        if k == 1 or verdict.noise_margin > 1:
            settled = search.paired(settled, least_gain)
        settled = search.settled(settled, least_gain)
        passes = verdict.margin > 1 or option.cost - settled.cost > verdict.critical
        n_failed = 0 if passes else n_failed + 1
        fit = search.reweighted(settled.sources, n_independent)
    return refine(search.grid, fit)


def _pruned(search: Search, fit: Fit, alpha: float) -> Count:
    """Drop the least needed dipole, until all that are left pass the full test."""
    rejected = None
    while fit.sources:
        tested = {}
        for k in np.argsort([fit.without(k).cost for k in range(len(fit.sources))]):
            tested[k] = _leaving_out(search, fit, k, alpha)
            # No other dipole's fate hangs on one that noise explains.
            if tested[k].verdict.noise_margin <= 1:
                break
        weakest = min(tested.values(), key=lambda candidate: candidate.verdict.margin)
        if weakest.verdict.margin > 1:
            order = list(tested)[::-1]
            fit = Fit(fit.data, tuple(fit.sources[k] for k in order))
            verdicts = [tested[k].verdict for k in order]
            return Count(_without_idle_axes(search, fit, alpha), verdicts, rejected)
        fit, rejected = refine(search.grid, weakest.null), weakest
    return Count(fit, [], rejected)


def _without_idle_axes(search: Search, fit: Fit, alpha: float) -> Fit:
    """Stop the rotations that only made up for a dipole that has since moved."""
    for k in range(len(fit.sources)):
        while len(fit.sources[k].moments) > 1:
            still = search.stilled(fit, k)
            if rotates(still, fit, alpha):
                break
            fit = still
    return fit


def _leaving_out(search: Search, fit: Fit, k: int, alpha: float) -> Candidate:
    """Test a dipole against the best that the others can do, by moving or rotating."""
    null = refine(search.grid, fit.without(k), fit.cost)
    turned = search.turned(null)
    if turned is not None and rotates(null, turned, alpha):
        null = refine(search.grid, turned, fit.cost)
    return Candidate(
        fit, k, null, judge(search.grid, null, fit, k, alpha, search.floor)
    )
