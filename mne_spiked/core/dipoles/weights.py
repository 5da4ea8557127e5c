"""Weigh the data over time, so that no one time course of noise drowns the rest.

After a baseline correction, slow drift can be ten times stronger than any other part of
the noise. So can the error in the field of a strong source.
"""

import numpy as np

from ..linalg import Array

# Weaker components than these hold nothing that a scan could find.
_MOST_COLUMNS, _FAINT = 40, 1e-3
# At most this many time courses are weighed down, and one for this many independent
# samples. Beyond that, faint courses would add more noise than signal.
_MOST_TEMPERED, _SAMPLES_EACH = 3, 4


def leading_courses(data: Array) -> Array:
    """Return orthonormal time courses that hold the data, (n_times, n_columns)."""
    _, sizes, courses = np.linalg.svd(data, full_matrices=False)
    typical = np.median(sizes[:10] ** 2)
    return courses[: np.clip(np.sum(sizes**2 > _FAINT * typical), 1, _MOST_COLUMNS)].T


def tempering(residual: Array, n_independent: float) -> Array:
    """Return the symmetric weights that level a residual's strongest time courses."""
    energies, courses = np.linalg.eigh(residual.T @ residual)
    n_tempered = int(min(n_independent // _SAMPLES_EACH, _MOST_TEMPERED))
    ceiling = energies[max(len(energies) - 1 - n_tempered, 0)]
    # Single precision leaves a residual even in data that have no noise.
    ceiling = max(ceiling, 1e-4 * energies[-1], np.finfo(float).tiny)
    return courses * np.sqrt(ceiling / np.maximum(energies, ceiling)) @ courses.T
