"""The front door: count the sources of an MNE object."""

import copy
from collections.abc import Mapping
from functools import cache
from typing import Any

import mne
import numpy as np

from ..arguments import Seed, Verbose, as_generator
from ..core.counting.paper import NoSpikesError
from ..diagnostics import announce, log_level
from ..inputs import band, framing
from ..inputs.forward import ForwardLike
from ..inputs.recording import Instance, Selection
from ..inputs.reference import NoiseCov
from ..pipeline import run
from ..pipeline.dipoles.run import count_dipoles, set_up_dipoles
from ..pipeline.dipoles.wishes import Start, Wishes
from ..pipeline.methods import METHODS, Request
from ..pipeline.prepare import Problem, pose, set_up
from ..progress import clock
from ..results.count import SourceCount


def estimate_n_sources(
    inst: Instance | mne.Covariance,
    noise_cov: NoiseCov = "auto",
    *,
    forward: "ForwardLike | None" = None,
    n_dipoles: int | tuple[int, int] | None = None,
    start: Start = None,
    method: str = "spe",
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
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
    not reach are counted: one for each independent time course. With ``forward``,
    dipoles are counted instead, so that two which fire together count as two, and
    one that rotates as one; see :doc:`/dipoles`. Importing ``mne_spiked`` also makes
    this a method of Raw, Epochs and Evoked.

    Parameters
    ----------
    inst : Raw | Epochs | Evoked | Covariance
        The data. A Raw need not be loaded. A Covariance needs ``info``.
    noise_cov : Covariance | Raw | Epochs | str | None
        What counts as noise: a covariance of single trials, a noise recording such
        as an empty room, or an estimate from the data themselves (``"fft"``,
        ``"residual"`` or ``"threshold"``; see `estimate_noise_cov`). None only
        scales the channel types. ``"auto"`` takes the trials for an average of
        Epochs, the :term:`quiet part` for an Evoked or pooled Epochs, and otherwise
        ``"fft"`` (``"residual"`` for a Covariance). The quiet part ends where the
        baseline does or, without one, at time zero; see :ref:`quiet-part`. On
        continuous data, an estimate is only the first guess of the sensors' own noise,
        and what they share is counted; see :doc:`/method`.
    forward : Forward | path-like | "sphere" | None
        A head model, or the name of its file, to count dipoles with. ``"sphere"``
        needs no MRI: it fits a sphere to the digitised points or the electrodes.
        Channels that the model lacks are left out.
    n_dipoles : int | tuple of int | None
        With ``forward``, the number of dipoles, or the fewest and the most. None leaves
        it to the data. The result says that you chose it, and still has the numbers
        that the data allow.
    start : array, shape (n, 3) | Dipole | list of Dipole | DipoleCount | None
        With ``forward``, places from which the search also begins, in metres and head
        coordinates. Dipoles move from there, and a better fit elsewhere still wins.
    method : str
        ``"spe"``, the calibrated test; ``"spe-paper"``, the published algorithm; or
        ``"pca"``, ``"aic"``, ``"mdl"`` or ``"eif"`` for comparison.
    picks : str | list | slice | None
        Channels, in any of MNE's forms. Only data channels are used, and never
        those marked as bad in the data or the noise. At most 2048.
    tmin, tmax : float | None
        The window in seconds, ends included. By default all the data, or from the
        quiet part's end where that is the noise. It needs four samples, or one for
        dipoles. With ``forward`` or a noise reference, up to 0.5 s of a Raw is read
        as one response, like an Evoked.
    fmin, fmax : float | None
        The band to count, in Hz; by default the data's own. Continuous data and a noise
        recording are cut to it exactly. A response is filtered, as a copy.
    rank : int | dict | "info" | "full" | None
        None and ``"info"`` find the rank from the projectors, the SSS header and
        the covariances. A number, or a dict such as ``{"meg": 70}``, lowers it.
        ``"full"`` takes data that span at most half of their dimensions as free of
        noise; rank that a reference, ICA or SSS removed is found all the same.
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
        The seed of the tests that draw at random, of ``"threshold"`` and of
        ``"spe-paper"``. None uses a fixed seed, so that the same call gives the
        same count.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    SourceCount
        The count, which works as an integer, with its evidence and diagnostics. With
        ``forward`` it is a `DipoleCount`, which also has the dipoles.

    See Also
    --------
    track_n_sources : Count window by window.
    compare_methods : Count with every method at once.
    count_files : Count many files.

    References
    ----------
    Yao, Zhang, Bai and Eddy, Estimating the Number of Sources in
    Magnetoencephalography Using Spiked Population Eigenvalues, arXiv:1707.04225.

    Examples
    --------
    >>> import mne_spiked
    >>> sim = mne_spiked.simulation.simulate_helmet(3, duration=4)
    >>> int(sim.raw.estimate_n_sources(sim.noise_cov))
    3
    """
    request = Request.checked(method, method_params, alpha)
    wishes = Wishes.checked(forward, n_dipoles, start)
    for_dipoles = forward is not None
    selection = Selection(
        tmin, tmax, average, reject_by_annotation, for_dipoles, fmin, fmax
    )
    generator = as_generator(rng)
    with log_level(verbose):
        with clock("Counting"):
            inst, noise_cov = band.narrowed(inst, noise_cov, selection)
            if forward is None:
                setup = set_up(
                    inst,
                    noise_cov,
                    selection,
                    picks,
                    rank,
                    info,
                    on_atoms=request.on_atoms,
                )
                data = run.read(setup, inst)
                finding = run.count(setup, data, request, generator)
                result = finding.with_bursts(inst).as_result()
            else:
                setup, head = set_up_dipoles(
                    inst, noise_cov, selection, picks, rank, forward, request, info
                )
                result = count_dipoles(setup, head, [inst], request, wishes, generator)
        announce(result.diagnostics)
    return result


def compare_methods(
    inst: Instance | mne.Covariance,
    noise_cov: NoiseCov = "auto",
    *,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    rank: int | str | dict[str, int] | None = None,
    alpha: float = 0.05,
    average: bool = True,
    reject_by_annotation: bool = True,
    method_params: Mapping[str, Mapping[str, Any]] | None = None,
    info: mne.Info | None = None,
    rng: Seed = None,
    verbose: Verbose = None,
) -> dict[str, SourceCount | None]:
    """Count with every method, on the same channels and samples.

    Parameters
    ----------
    inst, noise_cov, picks, tmin, tmax, fmin, fmax, rank, alpha, average
        As in `estimate_n_sources`.
    reject_by_annotation : bool
        Likewise.
    method_params : dict | None
        Parameters by method, such as ``{"pca": {"explained_variance": 0.8}}``.
    info, rng, verbose
        As in `estimate_n_sources`.

    Returns
    -------
    dict
        Each method's `SourceCount`, by name. ``"spe-paper"`` has None where it finds
        no gap in the eigenvalues, since the published algorithm cannot answer 0.

    See Also
    --------
    estimate_n_sources : Count with one method.

    References
    ----------
    Yao, Zhang, Bai and Eddy, Estimating the Number of Sources in
    Magnetoencephalography Using Spiked Population Eigenvalues, arXiv:1707.04225.

    Wax and Kailath, Detection of Signals by Information Theoretic Criteria, IEEE
    Transactions on Acoustics, Speech, and Signal Processing 33, 1985.

    Examples
    --------
    >>> import mne_spiked
    >>> sim = mne_spiked.simulation.simulate_helmet(3, duration=4)
    >>> results = mne_spiked.compare_methods(sim.raw, sim.noise_cov)
    >>> list(results)
    ['spe', 'spe-paper', 'pca', 'aic', 'mdl', 'eif']
    >>> int(results["spe"])
    3
    """
    if not isinstance(method_params, Mapping | None):
        raise TypeError(f"method_params must be a dict or None, not {method_params!r}.")
    requests = [
        Request.checked(name, parameters, alpha)
        for name, parameters in (
            dict.fromkeys(METHODS) | dict(method_params or {})
        ).items()
    ]
    selection = Selection(tmin, tmax, average, reject_by_annotation, False, fmin, fmax)
    generator = as_generator(rng)
    results: dict[str, SourceCount | None] = {}
    with log_level(verbose):
        inst, noise_cov = band.narrowed(inst, noise_cov, selection)
        has_atoms = framing.is_continuous(inst, noise_cov, selection)

        @cache
        def posed(on_atoms: bool) -> tuple[Problem, np.random.Generator]:
            setup = set_up(
                inst, noise_cov, selection, picks, rank, info, on_atoms=on_atoms
            )
            own = copy.deepcopy(generator)
            return pose(setup, run.read(setup, inst), own), own

        for request in requests:
            problem, state = posed(has_atoms and request.on_atoms)
            try:
                # Each method draws what it would have drawn if it had run alone.
                found = run.decide(problem, request, copy.deepcopy(state))
            except NoSpikesError:
                results[request.method] = None
                continue
            found = found.with_bursts(inst)
            results[request.method] = found.as_result()
            if request.method == "spe":
                announce(found.diagnostics)
    return results
