"""The front door: count the sources of an MNE object."""

import copy
import itertools
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, TypeAlias

import mne
import numpy as np

from . import checks, methods
from .adapters import channels, recording, reference
from .adapters.problem import Problem, pose, set_up, usable_channels
from .adapters.recording import Instance
from .core.paper import NoSpikesError
from .diagnostics import Diagnostic, announce, log_level
from .result import SourceCount

NoiseCov: TypeAlias = mne.Covariance | Instance | str | None
Seed = int | np.random.Generator | None
Verbose = bool | str | int | None


def estimate_n_sources(
    inst: Instance | mne.Covariance,
    noise_cov: NoiseCov = "auto",
    *,
    method: str = "spe",
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    rank: int | str | dict[str, int] | None = None,
    alpha: float = 0.05,
    average: bool = True,
    reject_by_annotation: bool = True,
    method_params: Mapping[str, Any] | None = None,
    info: mne.Info | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
) -> SourceCount:
    """Count the sources that are active in an MEG or EEG recording.

    The data are whitened by their noise, and the eigenvalues that noise alone would
    not reach are counted. Importing ``mne_spiked`` also makes this a method of Raw,
    Epochs and Evoked.

    Parameters
    ----------
    inst : Raw | Epochs | Evoked | Covariance
        The data. A Raw need not be loaded. A Covariance needs ``info``.
    noise_cov : Covariance | Raw | Epochs | str | None
        What counts as noise: a covariance of single trials, a noise recording such
        as an empty room, or an estimate from the data themselves (``"fft"``,
        ``"residual"`` or ``"threshold"``; see `estimate_noise_cov`). None only
        scales the channel types. ``"auto"`` takes the trials for an average of
        Epochs, the part before time zero for an Evoked or pooled Epochs, and
        otherwise ``"fft"`` (``"residual"`` for a Covariance).
    method : str
        ``"spe"``, the calibrated test; ``"spe-paper"``, the published algorithm; or
        ``"pca"``, ``"aic"``, ``"mdl"`` or ``"eif"`` for comparison.
    picks : str | list | slice | None
        Channels, in any of MNE's forms. Only data channels are used, and never
        those marked as bad in the data or the noise. At most 2048.
    tmin, tmax : float | None
        The window in seconds, ends included. By default all the data, or from time
        zero on where the part before it is the noise.
    rank : int | dict | "info" | "full" | None
        None and ``"info"`` find the rank from the projectors, the SSS header and
        the covariances. A number, or a dict such as ``{"meg": 70}``, lowers it.
        ``"full"`` takes zero eigenvalues of the data as an absence of noise.
    alpha : float
        The chance of counting a source that is not there, for ``"spe"``.
    average : bool
        For Epochs: count the sources of the average, or of the pooled trials.
    reject_by_annotation : bool
        For Raw: skip segments whose annotation starts with "bad".
    method_params : dict | None
        The method's own parameters; see :ref:`method-parameters`.
    info : Info | None
        The channels and filters of a Covariance given as ``inst``.
    rng : int | Generator | None
        The seed of sign flips, ``"threshold"`` and ``"spe-paper"``. None uses a
        fixed seed, so that the same call gives the same count.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    SourceCount
        The count, which works as an integer, with its evidence and diagnostics.
    """
    parameters = methods.resolve(method, method_params, alpha)
    generator = as_generator(rng)
    with log_level(verbose):
        problem, info, settings = _prepare(
            inst,
            noise_cov,
            info,
            generator,
            picks=picks,
            tmin=tmin,
            tmax=tmax,
            rank=rank,
            average=average,
            reject_by_annotation=reject_by_annotation,
        )
        result = _count(problem, info, settings, method, parameters, alpha, generator)
        announce(result.diagnostics)
    return result


def compare_methods(
    inst: Instance | mne.Covariance,
    noise_cov: NoiseCov = "auto",
    *,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    rank: int | str | dict[str, int] | None = None,
    alpha: float = 0.05,
    average: bool = True,
    reject_by_annotation: bool = True,
    method_params: Mapping[str, Mapping[str, Any]] | None = None,
    info: mne.Info | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
) -> dict[str, SourceCount | None]:
    """Count with every method, on one whitened decomposition.

    Parameters
    ----------
    inst, noise_cov, picks, tmin, tmax, rank, alpha, average, reject_by_annotation
        As in `estimate_n_sources`.
    method_params : dict | None
        Parameters by method, such as ``{"pca": {"explained_variance": 0.8}}``.
    info, rng, verbose
        As in `estimate_n_sources`.

    Returns
    -------
    dict
        Each method's `SourceCount`, by name. ``"spe-paper"`` has None where it finds
        no gap in the eigenvalues, since the published algorithm cannot answer 0.
    """
    if not isinstance(method_params, Mapping | None):
        raise TypeError(f"method_params must be a dict or None, not {method_params!r}.")
    requests = dict.fromkeys(methods.METHODS) | dict(method_params or {})
    resolved = {name: methods.resolve(name, requests[name], alpha) for name in requests}
    generator = as_generator(rng)
    results: dict[str, SourceCount | None] = {}
    with log_level(verbose):
        problem, info, settings = _prepare(
            inst,
            noise_cov,
            info,
            generator,
            picks=picks,
            tmin=tmin,
            tmax=tmax,
            rank=rank,
            average=average,
            reject_by_annotation=reject_by_annotation,
        )
        for name, parameters in resolved.items():
            try:
                # Each method draws what it would have drawn if it had run alone.
                own = copy.deepcopy(generator)
                result = _count(problem, info, settings, name, parameters, alpha, own)
            except NoSpikesError:
                results[name] = None
                continue
            results[name] = result
            if name == "spe":
                announce(result.diagnostics)
    return results


def estimate_noise_cov(
    inst: Instance,
    method: str = "fft",
    *,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    reject_by_annotation: bool = True,
    n_removed: int | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
) -> mne.Covariance:
    """Estimate the sensors' noise from data that also hold sources.

    Parameters
    ----------
    inst : Raw | Epochs | Evoked
        The data. The trials of Epochs are pooled.
    method : "fft" | "residual" | "threshold"
        ``"fft"`` takes each channel's median periodogram in the pass band, which
        ignores narrow-band sources. ``"residual"`` takes what regression on the
        other channels leaves. ``"threshold"`` adds the large off-diagonal
        covariances to the ``"fft"`` diagonal, unless cleaning has lowered the rank.
    picks, tmin, tmax, reject_by_annotation
        As in `estimate_n_sources`.
    n_removed : int | None
        For ``"threshold"``: how many leading components to take out first. None
        takes those that stand clear of the bulk; 0 gives the paper's formula.
    rng, verbose
        As in `estimate_n_sources`.

    Returns
    -------
    Covariance
        The noise of a single trial, as MNE expects. Its ``nfree`` is 0, which marks
        a model.
    """
    _check_instance(inst)
    if not isinstance(method, str) or method not in reference.ESTIMATORS:
        known = ", ".join(map(repr, reference.ESTIMATORS))
        raise ValueError(f"Unknown noise estimator {method!r}. Choose one of {known}.")
    generator = as_generator(rng)
    with log_level(verbose):
        setup = set_up(inst.info, method, picks, None)
        if n_removed is not None and not (
            isinstance(n_removed, Integral) and 0 <= n_removed < len(setup.names)
        ):
            raise ValueError(
                "n_removed must be None or an integer from 0 to "
                f"{len(setup.names) - 1}, not {n_removed!r}."
            )
        data = recording.read(
            inst,
            setup.names,
            tmin=tmin,
            tmax=tmax,
            reject_by_annotation=reject_by_annotation,
        )
        keep, _, diagnostics = usable_channels(setup, data, None)
        names = list(itertools.compress(setup.names, keep))
        types = channels.channel_types(inst.info, names)
        noise = reference.from_data(
            method, data.moments.pick(keep), types, generator, n_removed
        )
        announce(diagnostics)
        projs = copy.deepcopy(inst.info["projs"])
        return mne.Covariance(noise.moments.cov * data.nave, names, [], projs, nfree=0)


def as_generator(rng: Seed) -> np.random.Generator:
    """Return the generator for a user's ``rng``."""
    try:
        return np.random.default_rng(0 if rng is None else rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a seed of 0 or more, a numpy Generator or None, not {rng!r}."
        ) from None


def _check_instance(inst: Any) -> None:
    if not isinstance(inst, Instance):
        raise TypeError(
            f"The data must be a Raw, Epochs or Evoked, not {type(inst).__name__}. "
            "Read a file with mne.io.read_raw(), take one Evoked from a list, or wrap "
            "an array in mne.io.RawArray."
        )


def _prepare(
    inst: Instance | mne.Covariance,
    noise_cov: NoiseCov,
    info: mne.Info | None,
    rng: np.random.Generator,
    *,
    picks: Any,
    rank: Any,
    **selection: Any,
) -> tuple[Problem, mne.Info, dict[str, Any]]:
    """Return the whitened problem, its channels' Info and the settings to report."""
    if isinstance(inst, mne.Covariance):
        if not isinstance(info, mne.Info):
            raise TypeError(
                "A data Covariance needs info=, such as raw.info, for its channel "
                "types and filters."
            )
        if selection["tmin"] is not None or selection["tmax"] is not None:
            raise ValueError(
                "A Covariance has no time axis. Pass tmin and tmax when computing it."
            )
        info = channels.info_of_covariance(inst, info)
        setup = set_up(info, noise_cov, picks, rank)
        setup = replace(setup, projs=inst["projs"])
        data, kind = recording.from_covariance(inst, info, setup.names), "Covariance"
    else:
        _check_instance(inst)
        if info is not None:
            raise ValueError("info is only for a data Covariance. Leave it out.")
        setup = set_up(inst.info, noise_cov, picks, rank)
        auto = setup.noise == "auto"
        data = recording.read(inst, setup.names, want_baseline=auto, **selection)
        kind = next(name for name, cls in _KINDS.items() if isinstance(inst, cls))
    problem = pose(setup, data, rng)
    found: list[Diagnostic] = checks.of_problem(problem)
    problem = replace(problem, diagnostics=problem.diagnostics + tuple(found))
    settings = {
        "data": kind,
        "noise": problem.reference.kind,
        "tmin": data.tmin,
        "tmax": data.tmax,
        "nave": data.nave,
        "rank": dict(rank) if isinstance(rank, Mapping) else rank,
        "average": bool(selection["average"]),
        "reject_by_annotation": bool(selection["reject_by_annotation"]),
    }
    picked = channels.indices(setup.info, problem.names)
    return problem, mne.pick_info(setup.info, picked, verbose="error"), settings


_KINDS = {"Raw": mne.io.BaseRaw, "Epochs": mne.BaseEpochs, "Evoked": mne.Evoked}


def _count(
    problem: Problem,
    info: mne.Info,
    settings: dict[str, Any],
    method: str,
    parameters: dict[str, Any],
    alpha: float,
    rng: np.random.Generator,
) -> SourceCount:
    outcome = methods.METHODS[method].run(problem, float(alpha), rng, **parameters)
    whitened, diagnostics = (
        outcome.whitened or problem.whitened,
        list(problem.diagnostics),
    )
    if method == "spe" and settings["data"] == "Epochs" and settings["average"]:
        diagnostics += checks.of_trials(int(problem.recording.nave))
    noise = problem.reference
    return SourceCount(
        outcome.n_sources,
        method=method,
        eigenvalues=whitened.eigenvalues,
        components=outcome.components,
        multiplicities=np.array(outcome.multiplicities, int),
        population_eigenvalues=np.array(outcome.population_eigenvalues, float),
        threshold=float(outcome.threshold),
        p_values=outcome.p_values,
        detection_limit=outcome.detection_limit,
        noise_level=outcome.noise_level,
        patterns=whitened.patterns(outcome.components),
        filters=whitened.filters[outcome.components],
        n_samples=int(whitened.data.n_samples),
        n_effective_samples=whitened.model.data.n_effective,
        n_noise_samples=int(noise.moments.n_samples) if noise.measured else None,
        settings=settings
        | {"alpha": float(alpha), "test": outcome.test, "method_params": parameters},
        diagnostics=(*diagnostics, *outcome.diagnostics),
        info=info,
    )
