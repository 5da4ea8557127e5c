"""What the studies share in running the methods."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import mne
from tqdm.auto import tqdm

from ..api.count import compare_methods, estimate_n_sources
from ..arguments import Seed, Verbose, as_generator
from ..core.counting import criteria
from ..diagnostics import log_level
from ..inputs.reference import ESTIMATORS
from ..results.count import SourceCount
from ..simulation import arguments

Item = TypeVar("Item")
CountsByRow = dict[str, list[int | None]]
HOW_TO_READ = (
    'Cells are the commonest count, with the range; "no gap" is where the published '
    "algorithm has no answer. PCA reads unwhitened data; aic, mdl and eif are pooled "
    "over the three noise estimators."
)


def draw_seeds(n_seeds: int, rng: Seed) -> list[int]:
    """Return a seed a run. A longer study begins with the runs of a shorter one."""
    n_seeds = arguments.integer("n_seeds", n_seeds, 1, 100_000)
    return as_generator(rng).integers(2**32, size=n_seeds).tolist()


def progress(items: Sequence[Item], label: str, verbose: Verbose) -> Iterable[Item]:
    """Show a progress bar, if MNE's log level lets information through."""
    with log_level(verbose):
        shown = mne.utils.logger.getEffectiveLevel() <= logging.INFO
    return tqdm(items, label, disable=not shown, leave=False, delay=1)


def every_method(
    raw: mne.io.BaseRaw,
    seed: int,
    shown: str,
    paper_params: Mapping[str, Any] | None = None,
) -> tuple[CountsByRow, SourceCount]:
    """Return the rows of the paper's tables, and spe's result with one estimator."""
    results = {
        estimator: compare_methods(
            raw,
            estimator,
            method_params={"spe-paper": paper_params or {}},
            rng=seed,
            verbose="error",
        )
        for estimator in ESTIMATORS
    }

    def count(method: str, estimator: str) -> int | None:
        result = results[estimator][method]
        return None if result is None else int(result)

    rows = {
        f"{method}, {estimator}": [count(method, estimator)]
        for method in ("spe", "spe-paper")
        for estimator in ESTIMATORS
    }
    plain = estimate_n_sources(raw, None, method="pca", verbose="error").eigenvalues
    for explained in (0.9, 0.8, 0.7):
        rows[f"pca {explained}"] = [criteria.pca(plain, explained)]
    for method in ("aic", "mdl", "eif"):
        rows[method] = [count(method, estimator) for estimator in ESTIMATORS]
    default = results[shown]["spe"]
    assert default is not None
    return rows, default


def check_raw(raw: Any) -> None:
    """Refuse a recording that is not a Raw."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(
            f"raw must be an MNE Raw, or None for a simulation, not "
            f"{type(raw).__name__}. Read a file with mne.io.read_raw()."
        )
