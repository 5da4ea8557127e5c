"""Check the arguments of simulators and studies."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from ..linalg import Array


def positive(name: str, value: Any, *, infinite: bool = False) -> float:
    """Return a number above 0, which is finite unless ``infinite``."""
    if not (isinstance(value, Real) and float(value) > 0):
        raise ValueError(f"{name} must be a number above 0, not {value!r}.")
    if np.isinf(float(value)) and not infinite:
        raise ValueError(f"{name} must be finite.")
    return float(value)


def integer(name: str, value: Any, lowest: int, highest: float = np.inf) -> int:
    """Return an integer within its bounds."""
    if not (isinstance(value, Integral) and lowest <= int(value) <= highest):
        bounds = f"from {lowest} to {highest}"
        if np.isinf(highest):
            bounds = f"of {lowest} or more"
        raise ValueError(f"{name} must be an integer {bounds}, not {value!r}.")
    return int(value)


def matrix(name: str, value: Any, n_rows: int | None, n_columns: int | None) -> Array:
    """Return a copy of a finite 2-D array with a row a dipole; None is any size."""
    try:
        array = np.array(value, float, ndmin=2)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers.") from None
    wanted = len(array) if n_rows is None else n_rows, n_columns or array.shape[1]
    if array.shape != wanted:
        rows = "n_dipoles" if n_rows is None else n_rows
        raise ValueError(
            f"{name} must have shape ({rows}, {n_columns or 'n_times'}), a row a "
            f"dipole, not {array.shape}."
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must not hold NaN or infinity.")
    return array
