"""The table of counting methods."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from ..core.counting import criteria, paper
from ..core.counting.levels import estimate_levels, levels_of_atoms
from ..core.linalg import Array
from ..core.whitening.decomposition import Decomposition
from ..diagnostics import Diagnostic
from . import doubts, nulls
from .prepare import Problem


@dataclass(frozen=True)
class Outcome:
    """What a method found; most fields are those of `SourceCount`.

    ``whitened`` replaces the problem's decomposition, if the method refined it.
    """

    n_sources: int
    components: Array
    threshold: float
    multiplicities: list[int]
    population_eigenvalues: list[float]
    p_values: Array | None = None
    detection_limit: float | None = None
    noise_level: float | None = None
    test: str | None = None
    whitened: Decomposition | None = None
    tested: Array | None = None
    plausible: range | None = None
    diagnostics: list[Diagnostic] = field(default_factory=list)


@dataclass(frozen=True)
class Parameter:
    """A method's parameter: its default, its test, and that test in words."""

    default: Any
    accepts: Callable[[Any], bool]
    allowed: str


@dataclass(frozen=True)
class Method:
    """``run(problem, alpha, rng, **parameters)`` and the parameters it takes."""

    run: Callable[..., Outcome]
    parameters: Mapping[str, Parameter] = field(default_factory=dict)


def _spe(
    problem: Problem,
    alpha: float,
    rng: np.random.Generator,
    *,
    n_flips: int,
    level_penalty: float,
) -> Outcome:
    null = nulls.choose(problem)
    spikes = null.run(problem, alpha, n_flips, rng)
    found, whitened = spikes.detection, spikes.whitened
    if spikes.tested is None:
        levels = estimate_levels(whitened, spikes.components, level_penalty)
    else:
        variances = whitened.eigenvalues[spikes.components]
        levels = levels_of_atoms(variances, whitened.model, level_penalty)
    return Outcome(
        len(spikes.components),
        spikes.components,
        found.threshold,
        *levels,
        p_values=found.p_values,
        detection_limit=found.limit,
        noise_level=found.level,
        test=null.name,
        whitened=whitened,
        tested=spikes.tested,
        plausible=spikes.plausible or spikes.near_threshold(alpha),
        diagnostics=doubts.of_test(problem, spikes, null.name, alpha),
    )


def _spe_paper(
    problem: Problem,
    alpha: float,
    rng: np.random.Generator,
    *,
    normalization: str | None,
    **parameters: Any,
) -> Outcome:
    values = _positive_eigenvalues(problem)
    scale = 1.0
    if normalization is not None:
        scale = len(values) ** paper.NORMALIZATIONS[normalization] / values[0]
    n_samples = problem.whitened.data.n_samples
    delta, steps = paper.estimate(scale * values, n_samples, rng, **parameters)
    best = min(steps, key=lambda step: step.discrepancy)
    return Outcome(
        len(best.sizes),
        np.arange(sum(best.sizes)),
        delta / scale,
        best.sizes,
        list(best.levels / scale),
    )


def _rule(count: Callable[..., int]) -> Callable[..., Outcome]:
    """Wrap ``count(eigenvalues, n_samples, **parameters)`` as a method."""

    def run(problem: Problem, alpha: float, rng: Any, **parameters: Any) -> Outcome:
        values = _positive_eigenvalues(problem)
        n = count(values, problem.whitened.data.n_samples, **parameters)
        threshold = float(values[n]) if n < len(values) else 0.0
        return Outcome(n, np.arange(n), threshold, [1] * n, list(values[:n]))

    return run


def _positive_eigenvalues(problem: Problem) -> Array:
    """Drop the null space, unless it is the bulk of noise-free data."""
    values, rank = problem.whitened.eigenvalues, problem.subspace.noise_free_rank
    if rank is not None:
        floor = max(values[rank], np.finfo(float).eps * values[0])
        return np.maximum(values, floor)
    values = values[: int(problem.whitened.data.n_free)]
    return values[values > np.finfo(float).eps * values[0]]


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


METHODS = {
    "spe": Method(
        _spe, {"n_flips": _integer(200, 20, 10_000), "level_penalty": _positive(1.2)}
    ),
    "spe-paper": Method(
        _spe_paper,
        {
            "epsilon_0": _positive(None),
            "epsilon_0_fraction": _positive(None, 1),
            "stop_fraction": _positive(None, 1),
            "n_draws": _integer(1000, 1, 100_000),
            "distribution": _choice(*paper.DISTRIBUTIONS),
            "normalization": _choice(None, *paper.NORMALIZATIONS),
        },
    ),
    "pca": Method(
        _rule(lambda values, _, **parameters: criteria.pca(values, **parameters)),
        {"explained_variance": _positive(0.9, 1)},
    ),
    "aic": Method(_rule(criteria.aic)),
    "mdl": Method(_rule(criteria.mdl)),
    "eif": Method(_rule(criteria.eif)),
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

    @classmethod
    def checked(cls, method: Any, method_params: Any, alpha: Any) -> Self:
        """Return what a user asked for, or say what is wrong with it."""
        return cls(method, _resolve(method, method_params, alpha), float(alpha))


def _resolve(method: Any, method_params: Any, alpha: Any) -> dict[str, Any]:
    """Check a request for a method, and return its parameters with their defaults."""
    if not isinstance(method, str) or method not in METHODS:
        known = ", ".join(map(repr, METHODS))
        raise ValueError(f"Unknown method {method!r}. Choose one of {known}.")
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise ValueError(
            f"alpha is a false-alarm rate between 0 and 1, such as 0.05, not {alpha!r}."
        )
    if not isinstance(method_params, Mapping | None):
        raise TypeError(f"method_params must be a dict or None, not {method_params!r}.")
    parameters = METHODS[method].parameters
    for name, value in (method_params or {}).items():
        if name not in parameters:
            raise ValueError(
                f"Unknown parameter {name!r} in method_params. Method {method!r} takes "
                f"{', '.join(parameters) or 'none'}."
            )
        if not parameters[name].accepts(value):
            raise ValueError(
                f"{name} must be {parameters[name].allowed}, not {value!r}."
            )
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    return defaults | dict(method_params or {})
