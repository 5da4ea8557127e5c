"""The methods and their parameters, and the rules that the paper compares with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from ..linalg import Array
from . import paper
from .edge import Detection
from .spikes import Spikes
from .whitening import Decomposition


class Parameter(NamedTuple):
    """A method's parameter: its default, its test, and that test in words."""

    default: Any
    accepts: Callable[[Any], bool]
    allowed: str


def _positive(default: float | None, highest: float = np.inf) -> Parameter:
    def accepts(value: Any) -> bool:
        if value is None or not isinstance(value, Real):
            return value is default
        return bool(np.isfinite(float(value)) and 0 < float(value) <= highest)

    bound = f", at most {highest:g}" if np.isfinite(highest) else ""
    return Parameter(default, accepts, f"a number above 0{bound}")


def _integer(default: int, lowest: int, highest: int) -> Parameter:
    return Parameter(
        default,
        lambda value: isinstance(value, Integral) and lowest <= int(value) <= highest,
        f"an integer from {lowest} to {highest}",
    )


def _choice(*options: str | None) -> Parameter:
    return Parameter(
        options[0],
        lambda value: isinstance(value, str | None) and value in options,
        "one of " + ", ".join(map(repr, options)),
    )


#: Each method's parameters.
METHODS = {
    "spe": {"n_flips": _integer(200, 20, 10_000), "level_penalty": _positive(1.2)},
    "spe-paper": {
        "epsilon_0": _positive(None),
        "epsilon_0_fraction": _positive(None, 1),
        "stop_fraction": _positive(None, 1),
        "n_draws": _integer(1000, 1, 100_000),
        "distribution": _choice(*paper.DISTRIBUTIONS),
        "normalization": _choice(None, *paper.NORMALIZATIONS),
    },
    "pca": {"explained_variance": _positive(0.9, 1)},
    "aic": {},
    "mdl": {},
    "eif": {},
}


@dataclass(frozen=True)
class Request:
    """A method, all of its parameters, and the false-alarm rate."""

    method: str
    parameters: dict[str, Any]
    alpha: float

    @property
    def on_atoms(self) -> bool:
        """Whether continuous data are counted on their atoms."""
        return self.method == "spe"

    def count_of(self, spikes: Spikes) -> int:
        """Return the number of sources. The paper counts levels, and not spikes."""
        is_paper = self.method == "spe-paper"
        return len(spikes.levels[0] if is_paper else spikes.components)

    @classmethod
    def checked(cls, method: Any, method_params: Any, alpha: Any) -> Self:
        """Return what a user asked for, or say what is wrong with it."""
        if not isinstance(method, str) or method not in METHODS:
            known = ", ".join(map(repr, METHODS))
            raise ValueError(f"Unknown method {method!r}. Choose one of {known}.")
        if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
            raise ValueError(
                "alpha is a false-alarm rate between 0 and 1, such as 0.05, not "
                f"{alpha!r}."
            )
        if not isinstance(method_params, Mapping | None):
            raise TypeError(
                f"method_params must be a dict or None, not {method_params!r}."
            )
        parameters = METHODS[method]
        for name, value in (method_params or {}).items():
            if name not in parameters:
                raise ValueError(
                    f"Unknown parameter {name!r} in method_params. Method {method!r} "
                    f"takes {', '.join(parameters) or 'none'}."
                )
            if not parameters[name].accepts(value):
                raise ValueError(
                    f"{name} must be {parameters[name].allowed}, not {value!r}."
                )
        defaults = {name: parameter.default for name, parameter in parameters.items()}
        return cls(method, defaults | dict(method_params or {}), float(alpha))


def by_rule(
    whitened: Decomposition, rank: int | None, request: Request, rng: Generator
) -> Spikes:
    """Count by the paper's algorithm or a rule. Only noise-free data have a rank."""
    values = whitened.eigenvalues
    rounding = np.finfo(float).eps * values[0]
    if rank is None:
        values = values[values > rounding][: int(whitened.data.n_free)]
    else:  # The null space is the bulk of noise-free data.
        values = np.maximum(values, max(values[rank], rounding))
    n_samples, parameters = whitened.data.n_samples, dict(request.parameters)
    if request.method == "spe-paper":
        scale = 1.0
        if (normalization := parameters.pop("normalization")) is not None:
            scale = len(values) ** paper.NORMALIZATIONS[normalization] / values[0]
        delta, steps = paper.estimate(scale * values, n_samples, rng, **parameters)
        best = min(steps, key=lambda step: step.discrepancy)
        n, threshold = sum(best.sizes), delta / scale
        levels = best.sizes, list(best.levels / scale)
    else:
        if request.method == "pca":
            n = pca(values, **parameters)
        else:
            n = {"aic": aic, "mdl": mdl, "eif": eif}[request.method](values, n_samples)
        threshold = float(values[n]) if n < len(values) else 0.0
        levels = [1] * n, list(values[:n])
    return Spikes(None, Detection(n, threshold), np.arange(n), whitened, levels=levels)


def _tail_sums(values: Array) -> Array:
    return np.cumsum(values[::-1])[::-1]


def _least_criterion(eigenvalues: Array, n_samples: float, penalty: float) -> int:
    """Minimise ``-T (K - n) log(g / a) + penalty n (2 K - n)`` (Wax and Kailath 1985).

    g and a are the geometric and arithmetic means of the K - n smallest eigenvalues.
    """
    n, left = np.arange(len(eigenvalues)), np.arange(len(eigenvalues), 0, -1)
    misfit = left * np.log(_tail_sums(eigenvalues) / left)
    misfit -= _tail_sums(np.log(eigenvalues))
    return int(np.argmin(n_samples * misfit + penalty * n * (n + 2 * left)))


def aic(eigenvalues: Array, n_samples: float) -> int:
    """Return the count that minimises Akaike's information criterion."""
    return _least_criterion(eigenvalues, n_samples, 1)


def mdl(eigenvalues: Array, n_samples: float) -> int:
    """Return the count of minimum description length."""
    return _least_criterion(eigenvalues, n_samples, np.log(n_samples) / 2)


def eif(eigenvalues: Array, n_samples: float) -> int:
    """Return the count that minimises Malinowski's empirical indicator function.

    It is ``sqrt(s / T) / (K - n)^1.5``, with s the sum of the K - n least eigenvalues.
    """
    left = np.arange(len(eigenvalues), 0, -1)
    return int(np.argmin(np.sqrt(_tail_sums(eigenvalues) / n_samples) / left**1.5))


def pca(eigenvalues: Array, explained_variance: float) -> int:
    """Return the fewest components that explain a share of the variance."""
    explained = np.cumsum(eigenvalues)
    return int(np.searchsorted(explained, explained_variance * explained[-1])) + 1
