"""A null from random draws: sign flips, deals of blocks, or rotations."""

from dataclasses import dataclass

import numpy as np

from ..linalg import Array

# Enough for the largest eigenvalue of a bulk to a part in a thousand.
_LANCZOS_STEPS = 24
# The highest draws, which give the tail its width: 20 of the default 200.
_TAIL_SHARE = 0.1


@dataclass(frozen=True)
class DrawnNull:
    """The largest eigenvalues of random draws, with an exponential tail.

    The tail lets a few hundred draws serve any ``alpha``. It falls more slowly
    than the Tracy-Widom law, so it errs toward fewer sources.
    """

    maxima: Array

    def _tail(self) -> tuple[float, float]:
        start = float(np.quantile(self.maxima, 1 - _TAIL_SHARE))
        excess = self.maxima[self.maxima >= start] - start
        return start, max(float(excess.mean()), 1e-12 * start, 1e-300)

    def threshold(self, alpha: float) -> float:
        """Return the eigenvalue that noise exceeds with probability ``alpha``."""
        if alpha >= _TAIL_SHARE:
            return float(np.quantile(self.maxima, 1 - alpha))
        start, width = self._tail()
        return start + width * float(np.log(_TAIL_SHARE / alpha))

    def p_values(self, eigenvalues: Array) -> Array:
        """Return the chance that the noise's largest eigenvalue exceeds each."""
        start, width = self._tail()
        excess = np.clip(eigenvalues - start, 0, 700 * width)
        ranks = np.linspace(1, 0, len(self.maxima))
        body = np.interp(eigenvalues, np.sort(self.maxima), ranks)
        return np.where(excess > 0, _TAIL_SHARE * np.exp(-excess / width), body)


def largest_eigenvalues(matrices: Array) -> Array:
    """Run Lanczos on a stack at once; full decompositions cost ten times more.

    It starts from the first axis. A random start would meet the components with the
    signs that they happen to have, and those change with the order of the channels.
    """
    n_matrices, size, _ = matrices.shape
    if size <= 2 * _LANCZOS_STEPS:
        return np.linalg.eigvalsh(matrices)[:, -1].astype(float)
    vector = np.tile(np.eye(1, size), (n_matrices, 1))
    previous, norm = np.zeros_like(vector), np.zeros(n_matrices)
    tridiagonal = np.zeros((n_matrices, _LANCZOS_STEPS, _LANCZOS_STEPS))
    for step in range(_LANCZOS_STEPS):
        image = (matrices @ vector.astype(np.float32)[..., None])[..., 0]
        diagonal = np.einsum("ij,ij->i", image, vector)
        tridiagonal[:, step, step] = diagonal
        if step:
            tridiagonal[:, step, step - 1] = norm
        image = image - diagonal[:, None] * vector - norm[:, None] * previous
        norm = np.linalg.norm(image, axis=1)
        previous, vector = vector, image / np.maximum(norm, 1e-30)[:, None]
    return np.linalg.eigvalsh(tridiagonal)[:, -1]
