"""The front door: count the sources of an MNE object."""

import copy
from collections.abc import Mapping
from typing import Any, TypeAlias

import mne
import numpy as np

from ..data import band, read_window
from ..data.periods import Instance, Selection
from ..data.reference import NoiseCov
from ..diagnostics import Verbose, announce, log_level
from ..dipoles.ladder import Constraints
from ..draws import Seed, as_generator
from ..head import ForwardLike
from ..io.mri import Trans
from ..linalg import Array
from ..progress import clock
from ..results.count import SourceCount
from ..results.dipole_count import DipoleCount
from ..time_courses.methods import METHODS, Request
from ..time_courses.paper import NoSpikesError
from .steps import (
    Whitened,
    dipole_count,
    open_call,
    prepare,
    source_count,
    time_courses_of,
)

Start: TypeAlias = "Array | mne.Dipole | list[Any] | DipoleCount | None"


def estimate_n_sources(
    inst: Instance | mne.Covariance,
    noise_cov: NoiseCov = "auto",
    *,
    forward: "ForwardLike | None" = None,
    trans: Trans = None,
    n_dipoles: int | tuple[int, int] | None = None,
    start: Start = None,
    symmetric: bool | str = "auto",
    fixed: Start = None,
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
    forward : Forward | ConductorModel | path-like | "sphere" | None
        A head model to count dipoles with: a Forward, a sphere model or a BEM, or its
        file. ``"sphere"`` needs no MRI: it fits a sphere to the digitised points or the
        electrodes. Channels that the model lacks are left out.
    trans : Transform | path-like | None
        With a BEM, the transform between the head and the MRI, or its file.
    n_dipoles : int | tuple of int | None
        With ``forward``, the number of dipoles, or the fewest and the most. None leaves
        it to the data. The result says that you chose it, and still has the numbers
        that the data allow.
    start : array, shape (n, 3) | Dipole | list of Dipole | DipoleCount | None
        With ``forward``, places from which the search also begins, in metres and head
        coordinates. Dipoles move from there, and a better fit elsewhere still wins.
    symmetric : "auto" | bool
        With ``forward``, whether dipoles come in pairs that mirror each other across
        the midline. By default such pairs compete with single dipoles. True allows
        only pairs, and False none. A pair counts as two.
    fixed : array, shape (n, 3) | Dipole | list of Dipole | DipoleCount | None
        With ``forward``, places at which dipoles are held, given as for ``start``.
        Their moments are fitted. The count includes them, first and in their order,
        and adds free ones.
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
    constraints = Constraints.checked(forward, n_dipoles, start, symmetric, fixed)
    for_dipoles = forward is not None
    selection = Selection(
        tmin, tmax, average, reject_by_annotation, for_dipoles, fmin, fmax
    )
    generator = as_generator(rng)
    with log_level(verbose):
        with clock("Counting"):
            inst, noise_cov = band.narrowed(inst, noise_cov, selection)
            setup, head = open_call(
                inst, noise_cov, selection, picks, rank, request, forward, info, trans
            )
            if head is None:
                window = prepare(setup, read_window(setup, inst), generator)
                spikes = time_courses_of(window, inst, request, generator)
                result = source_count(window.prepared, spikes, request)
            else:
                result = dipole_count(
                    setup, head, [inst], request, constraints, generator
                )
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
    methods = dict.fromkeys(METHODS) | dict(method_params or {})
    requests = [Request.checked(name, own, alpha) for name, own in methods.items()]
    selection = Selection(tmin, tmax, average, reject_by_annotation, False, fmin, fmax)
    generator = as_generator(rng)
    results: dict[str, SourceCount | None] = {}
    with log_level(verbose):
        inst, noise_cov = band.narrowed(inst, noise_cov, selection)
        is_continuous = band.is_continuous(inst, noise_cov, selection)
        windows: dict[bool, tuple[Whitened, np.random.Generator]] = {}
        for request in requests:
            if (on_atoms := is_continuous and request.on_atoms) not in windows:
                call = inst, noise_cov, selection, picks, rank, request
                setup, own = open_call(*call, info=info)[0], copy.deepcopy(generator)
                windows[on_atoms] = prepare(setup, read_window(setup, inst), own), own
            window, state = windows[on_atoms]
            try:
                # Each method draws what it would have drawn if it had run alone.
                spikes = time_courses_of(window, inst, request, copy.deepcopy(state))
            except NoSpikesError:
                results[request.method] = None
                continue
            results[request.method] = source_count(window.prepared, spikes, request)
            if request.method == "spe":
                announce(spikes.diagnostics)
    return results
