"""Count dipoles: add them while they may be needed, then drop those that are not."""

from typing import NamedTuple

import numpy as np

from ..linalg import Array
from .fit import Fit, refine
from .grid import Grid
from .rule import Verdict, judge, rotates, shared_courses
from .search import Search

#: Beyond this many, a least-squares search no longer finds the best fit.
MOST_DIPOLES = 12
#: A dipole has three coordinates, two angles and a moment.
DIMS_PER_DIPOLE = 6
# A lone dipole can fail where it and the next one pass together.
_LOOK_AHEAD = 2
# Weaker components than these hold nothing that a scan could find.
_MOST_COLUMNS, _FAINT = 40, 1e-3
# The field's error is noise in proportion to the field. It is taken to equal the
# recording's noise in a component this many times stronger than a typical one.
_SATURATION = 100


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


def condense(data: Array) -> Array:
    """Return the weights over time that give whitened samples' leading components."""
    if not data.any():
        return np.zeros((data.shape[1], 1))
    _, sizes, courses = np.linalg.svd(data, full_matrices=False)
    typical = float(np.median(sizes[:10] ** 2))
    n_kept = max(min(int(np.sum(sizes**2 > _FAINT * typical)), _MOST_COLUMNS), 1)
    # The strongest are shrunk, lest their fields' errors hide weak ones.
    ceiling = _SATURATION * max(typical, 1e-8 * sizes.max() ** 2, 1e-300)
    return courses[:n_kept].T / np.sqrt(1 + sizes[:n_kept] ** 2 / ceiling)


def most_dipoles(n_dims: int) -> int:
    """Return how many dipoles the data can determine."""
    return min(max((n_dims - 1) // DIMS_PER_DIPOLE, 1), MOST_DIPOLES)


def count_dipoles(grid: Grid, data: Array, alpha: float) -> Count:
    """Return the fit in which every dipole is needed, and no other is.

    Parameters
    ----------
    grid : Grid
        The whitened lead field.
    data : array, shape (K, n_columns)
        The whitened data's components, from `condense`. They may have any scale.
    alpha : float
        The chance of a dipole too many, if the fields have no error.
    """
    if not data.any():
        return Count(Fit(data), [], None)
    search = Search(grid, data / np.abs(data).max())
    fit, rejected = _grown(search, alpha), None
    while fit.sources:
        candidates = [
            _leaving_out(search, fit, k, alpha) for k in range(len(fit.sources))
        ]
        weakest = min(candidates, key=lambda candidate: candidate.verdict.margin)
        if weakest.verdict.margin > 1:
            return Count(fit, [candidate.verdict for candidate in candidates], rejected)
        fit, rejected = weakest.null, weakest
    return Count(fit, [], rejected)


def _grown(search: Search, alpha: float) -> Fit:
    """Add dipoles until the last ones fail a lenient form of the test."""
    grid, fit, n_failed = search.grid, Fit(search.data), 0
    while n_failed < _LOOK_AHEAD and len(fit.sources) < most_dipoles(len(fit.data)):
        k = len(fit.sources)
        options = [
            (judge(grid, fit, option, k, alpha, wary=False), option)
            for option in search.additions(fit, shared_courses(fit))
        ]
        verdict, option = max(options, key=lambda pair: pair[0].margin)
        settled = search.settled(option, verdict.critical / 4)
        passes = verdict.margin > 1 or option.cost - settled.cost > verdict.critical
        fit, n_failed = settled, 0 if passes else n_failed + 1
    return fit


def _leaving_out(search: Search, fit: Fit, k: int, alpha: float) -> Candidate:
    """Test a dipole against the best that the others can do, by moving or rotating."""
    null = refine(search.grid, fit.without(k))
    turned = search.turned(null)
    if turned is not None and rotates(null, turned, alpha):
        null = turned
    return Candidate(fit, k, null, judge(search.grid, null, fit, k, alpha))
