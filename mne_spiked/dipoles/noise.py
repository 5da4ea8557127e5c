"""How much a dipole gains from noise alone.

The data's columns are taken to have independent noise; `windows` arranges that. Every
variance is that on the unit field of a typical dipole.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..linalg import Array
from .fit import Fit
from .grid import Grid

# Real background is not as white in space as its whitener makes out, and a long window
# does not average that away. The noisiest field lies this many spreads above the mean.
_UNEVEN = 4.0
# Enough of each to show the spread, and the strongest time course.
_N_POSITIONS, _N_COLUMNS = 150, 8
# No time course holds more than this share of noise that was tempered.
_LEVEL = 0.25


@dataclass(frozen=True)
class Noise:
    """What is known of the noise in some columns of whitened data."""

    grid: Grid
    #: What the reference promises for each column, and for the whole sum of squares.
    variances: Array
    energy: float
    alpha: float
    #: The critical gain of a scan in the recording's own noise, over that in normal
    #: noise. None if only what a fit leaves can show the recording's noise.
    factor: float | None = None
    #: In that case, how many times the promise the noise can be.
    most_excess: float = 1.0

    def critical_gain(
        self, fit: Fit, n_tests: float, courses: Array | None = None
    ) -> float:
        """Return what the best of ``n_tests`` fields gains by chance, beside a fit.

        Only the gain along orthonormal ``courses``, (n_columns, n_courses), is counted.
        """
        p_value = self.alpha / n_tests
        if self.factor is not None:
            return self.factor * quantile(p_value, self.variances, courses)
        left = self.left_by(fit)
        critical = quantile(p_value, left, courses, degrees_of_freedom(fit))
        shares = np.ones(len(left)) if courses is None else np.sum(courses**2, axis=1)
        # The whitener has not seen the noise beyond the promise, so that may favour
        # some fields. If one time course holds it, it can be one artefact, and the
        # sizes of those have an exponential tail.
        unseen = max(1 - self.variances.sum() / left.sum(), 0)
        uneven = _UNEVEN * max(self._spread(fit), unseen) * float(left @ shares)
        strongest = fit.residual[:, np.argsort(left)[-_N_COLUMNS:]]
        top = np.linalg.eigvalsh(strongest.T @ strongest)[-1]
        in_one = max(top / (np.sum(fit.residual**2) or 1) - _LEVEL, 0)
        return float((1 - unseen * in_one * np.log(self.alpha)) * critical + uneven)

    def _spread(self, fit: Fit) -> float:
        """Return how the residual's power varies between fields, beyond chance."""
        fields = self.grid.sample[:_N_POSITIONS].reshape(-1, len(fit.data))
        free = np.sum(fields**2, axis=1) - np.sum((fields @ fit.basis) ** 2, axis=1)
        fields, free = fields[free > 0.25], free[free > 0.25]
        energies = np.sum(fit.residual**2, axis=0)
        if not (len(free) and energies.any()):
            return 0.0
        seen = fields @ (fit.residual / np.sqrt(energies.sum())).astype(np.float32)
        powers = np.sum(seen**2, axis=1) / free
        by_chance = 2 * np.sum((energies / energies.sum()) ** 2)
        # A brief window cannot show a spread that is small beside that of chance.
        squared = max(powers.var() / powers.mean() ** 2 - by_chance, by_chance / 4)
        return float(np.sqrt(squared))

    def left_by(self, fit: Fit) -> Array:
        """Return the variances that a fit's residual shows, as far as noise can go."""
        seen, plain = shown_variances(self.grid, fit)
        most = self.most_excess * self.variances.sum()
        return np.maximum(seen * min(most / seen.sum(), 1), plain)


def shown_variances(grid: Grid, fit: Fit) -> tuple[Array, Array]:
    """Return a residual's variances on a dipole's field, and in any direction.

    Background that the whitener missed favours the dipoles' fields.
    """
    n_left = degrees_of_freedom(fit)
    plain = np.sum(fit.residual**2, axis=0) / n_left + np.finfo(float).tiny
    seen = grid.power(fit.residual) / max(1 - grid.power(fit.basis).sum(), 0.01)
    # A fit takes up the dipoles' share of its own time courses first, so what it leaves
    # there would understate their noise.
    return np.maximum(seen * (len(fit.data) - fit.n_axes) / n_left, plain), plain


def degrees_of_freedom(fit: Fit) -> float:
    """Return the dimensions that a fit leaves in a column of the data."""
    energies = np.sum(fit.residual**2, axis=0) + np.finfo(float).tiny
    # Positions and orientations are shared by the columns that matter.
    n_columns = 1 / np.sum((energies / energies.sum()) ** 2)
    return float(max(len(fit.data) - fit.n_axes - fit.n_parameters / n_columns, 2))


def quantile(
    p_value: float,
    variances: Array,
    courses: Array | None = None,
    n_estimated: float = 1e6,
) -> float:
    """Return the energy that independent normal columns exceed with some probability.

    The sum of squares is matched to a chi-square by three moments (Pearson 1959), or to
    an F if each variance was estimated from ``n_estimated`` values.
    """
    scale = variances.max() or 1.0
    terms = shares = variances / scale
    if courses is not None:
        terms = np.linalg.eigvalsh(courses.T * shares @ courses)
        shares = shares * np.sum(courses**2, axis=1)
    first, second, third = (np.sum(np.abs(terms) ** k) for k in (1, 2, 3))
    if not third > 1e-100:
        return 0.0
    dof = second**3 / third**2
    n_denominator = n_estimated * shares.sum() ** 2 / np.sum(shares**2)
    ratio = 1 / scipy.special.fdtri(n_denominator, dof, min(p_value, 0.5))
    return float(scale * (first + np.sqrt(second * dof) * (ratio - 1)))
