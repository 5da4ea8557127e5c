"""Random draws: the seed, flips of the trials' signs, and the null that they give."""

from dataclasses import dataclass

import numpy as np

from .linalg import Array

Seed = int | np.random.Generator | None
# The highest draws, which give the tail its width: 20 of the default 200.
_TAIL_SHARE = 0.1
#: With fewer trials there are too few distinct flips to show the noise's tail.
FEWEST_TRIALS = 10


def as_generator(rng: Seed) -> np.random.Generator:
    """Return the generator for a user's ``rng``."""
    try:
        return np.random.default_rng(0 if rng is None else rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a seed of 0 or more, a numpy Generator or None, not {rng!r}."
        ) from None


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


def sign_flips(sizes: Array, n_flips: int, rng: np.random.Generator) -> Array:
    """Return random contrasts of some trials, shape (n_flips, n_trials).

    ``sizes`` says how many trials each is the sum of. Weighted by those, a contrast has
    the mean 0 and the norm 1, so it cancels the response and keeps one trial's noise.
    """
    signs = rng.choice([-1.0, 1.0], (n_flips, len(sizes)))
    signs[np.ptp(signs, axis=1) == 0, 0] *= -1
    signs -= np.average(signs, 1, sizes, keepdims=True)
    return signs / np.sqrt(signs**2 @ sizes)[:, None]
