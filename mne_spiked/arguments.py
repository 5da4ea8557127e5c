"""The arguments that most public functions share."""

import numpy as np

Seed = int | np.random.Generator | None
Verbose = bool | str | int | None


def as_generator(rng: Seed) -> np.random.Generator:
    """Return the generator for a user's ``rng``."""
    try:
        return np.random.default_rng(0 if rng is None else rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a seed of 0 or more, a numpy Generator or None, not {rng!r}."
        ) from None
