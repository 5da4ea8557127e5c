"""Count the dipoles of a recording, and return them."""

from collections.abc import Sequence
from typing import Any

import mne
from mne.io.constants import FIFF

from ..data.channels import pick_channels
from ..data.periods import Instance, Selection
from ..data.reference import NoiseCov
from ..diagnostics import Verbose, announce, log_level
from ..dipoles.ladder import Constraints
from ..dipoles.target import check_headers_alike, condition_names, good_in_all
from ..draws import Seed, as_generator
from ..head import ForwardLike
from ..io.mri import Trans
from ..results.count import SourceCount
from ..results.dipole_count import DipoleCount
from ..time_courses.methods import Request
from .count import Start, estimate_n_sources
from .steps import dipole_count, open_call

_SOLVERS = ("least_squares", "rap_music", "trap_music")


def fit_dipoles(
    evoked: Instance | Sequence[mne.Evoked | mne.BaseEpochs],
    forward: "ForwardLike",
    noise_cov: NoiseCov = "auto",
    *,
    trans: Trans = None,
    n_dipoles: int | tuple[int, int] | None = None,
    start: Start = None,
    symmetric: bool | str = "auto",
    fixed: Start = None,
    solver: str = "least_squares",
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    rank: int | str | dict[str, int] | None = None,
    alpha: float = 0.05,
    rng: Seed = None,
    verbose: Verbose = None,
) -> tuple[list[Any], SourceCount]:
    """Count the dipoles of a recording, and fit them.

    By default this is `estimate_n_sources` with ``forward``; see :doc:`/dipoles`.

    Parameters
    ----------
    evoked : Evoked | Epochs | Raw | list of Evoked or Epochs
        The data. Of Epochs, the average is fitted. The conditions in a list share one
        set of dipoles, and each is weighed by its trials. They need the same sensor
        positions and sampling rate, but each may be cleaned in its own way. The
        channels that are good in all of them are used.
    forward : Forward | ConductorModel | path-like | "sphere"
        The head model. Channels that it lacks are left out.
    noise_cov : Covariance | Raw | Epochs | str | None
        The noise of a single trial, as in `estimate_n_sources`.
    trans, n_dipoles, start, symmetric, fixed
        As in `estimate_n_sources`. A MUSIC scan takes none of them.
    solver : "least_squares" | "rap_music" | "trap_music"
        The last two count the eigenvalues, and run that function of
        ``mne.beamformer`` for as many dipoles, on the same channels and window. They
        need an Evoked or Epochs, a Forward and a Covariance, and they miss synchronous
        dipoles; see :ref:`dipole-errors`.
    picks, tmin, tmax, rank, alpha, rng, verbose
        As in `estimate_n_sources`. A MUSIC scan ignores ``rank``.

    Returns
    -------
    dipoles : list of Dipole | list of list of Dipole
        As many as the count. For a list of conditions, ``dipoles[c][k]`` is dipole k
        with its time course in condition c.
    result : DipoleCount | SourceCount
        The count. It is a `SourceCount` for the MUSIC scans.

    See Also
    --------
    estimate_n_sources : The same count, with more options.

    References
    ----------
    Ziskind and Wax, Maximum Likelihood Localization of Multiple Sources by Alternating
    Projection, IEEE Transactions on Acoustics, Speech, and Signal Processing 36, 1988.

    Mosher and Leahy, Source Localization Using Recursively Applied and Projected
    (RAP) MUSIC, IEEE Transactions on Signal Processing 47, 1999.

    Examples
    --------
    >>> import mne, mne_spiked
    >>> sim = mne_spiked.simulation.simulate_four_dipoles(snr=10)
    >>> evoked = mne.EvokedArray(sim.raw.get_data(), sim.raw.info)
    >>> dipoles, count = mne_spiked.fit_dipoles(evoked, sim.forward, sim.noise_cov)
    >>> len(dipoles)
    4
    """
    if not isinstance(solver, str) or solver not in _SOLVERS:
        known = ", ".join(map(repr, _SOLVERS))
        raise ValueError(f"Unknown solver {solver!r}. Choose one of {known}.")
    options: dict[str, Any] = {"tmin": tmin, "tmax": tmax, "rank": rank}
    options |= {"alpha": alpha, "rng": rng, "verbose": verbose}
    own = {"trans": trans, "n_dipoles": n_dipoles, "start": start, "fixed": fixed}
    if solver != "least_squares":
        if symmetric != "auto" or any(value is not None for value in own.values()):
            raise ValueError(
                "trans, symmetric, fixed, n_dipoles and start are for the default "
                f"solver. Leave them out, or call mne.beamformer.{solver}() yourself."
            )
        return _by_music(evoked, forward, noise_cov, solver, picks, options)
    if forward is None:
        raise TypeError('forward must be an mne.Forward, its file or "sphere".')
    if not isinstance(evoked, list | tuple):
        options |= own | {"picks": picks, "symmetric": symmetric}
        result = estimate_n_sources(evoked, noise_cov, forward=forward, **options)
        assert isinstance(result, DipoleCount)
        return result.dipoles, result

    request = Request.checked("spe", None, alpha)
    constraints = Constraints.checked(forward, n_dipoles, start, symmetric, fixed)
    selection, generator = Selection(tmin, tmax, True, True, True), as_generator(rng)
    with log_level(verbose):
        shared = good_in_all(evoked, picks)
        setup, head = open_call(
            evoked[0], noise_cov, selection, shared, rank, request, forward, trans=trans
        )
        assert head is not None
        check_headers_alike(evoked, setup.names)
        names = condition_names(evoked)
        joint = dipole_count(
            setup, head, evoked, request, constraints, generator, names
        )
        announce(joint.diagnostics)
    return [joint.in_condition(k).dipoles for k in range(len(names))], joint


def _by_music(
    evoked: Any,
    forward: Any,
    noise_cov: Any,
    solver: str,
    picks: Any,
    options: dict[str, Any],
) -> tuple[list["mne.Dipole"], SourceCount]:
    _check_for_music(evoked, forward, noise_cov)
    modelled = set(forward["info"]["ch_names"])
    names = [name for name in pick_channels(evoked.info, picks) if name in modelled]
    if not names:
        raise ValueError(
            "The forward model has none of the picked channels. Compute it from this "
            "recording's info, or choose other picks."
        )
    result = estimate_n_sources(evoked, noise_cov, picks=names, **options)
    if result == 0:
        # MNE reads n_dipoles=0 as the whole space, and then fails.
        return [], result
    scan = getattr(mne.beamformer, solver)
    try:
        with log_level(options["verbose"]):
            part = _counted_part(evoked, result)
            return scan(part, forward, noise_cov, n_dipoles=int(result)), result
    except ValueError as error:
        if "cannot reshape" not in str(error):
            raise
        raise ValueError(
            f"The scan put two of the {int(result)} sources at one position, which MNE "
            "cannot return. A dipole that rotates counts as two: use the default "
            "solver, or give a forward model with fixed orientations."
        ) from error


def _counted_part(inst: mne.Evoked | mne.BaseEpochs, result: SourceCount) -> mne.Evoked:
    if isinstance(inst, mne.BaseEpochs):
        # Loading drops bad epochs, which must not happen to the caller's object.
        evoked = (inst if inst.preload else inst.copy()).average(result.ch_names)
    else:
        evoked = inst.copy().pick(result.ch_names)
    evoked.crop(result.settings["tmin"], result.settings["tmax"])
    if inst.baseline is None:  # The count was made on centred data too.
        evoked.data -= evoked.data.mean(axis=1, keepdims=True)
    is_projected = any(
        proj["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF for proj in evoked.info["projs"]
    )
    if "eeg" in evoked and not is_projected:
        # The scan gives the lead field the data's projectors, and no other reference.
        evoked.set_eeg_reference(projection=True, verbose="error").apply_proj()
    return evoked


def _check_for_music(evoked: Any, forward: Any, noise_cov: Any) -> None:
    if not isinstance(evoked, mne.Evoked | mne.BaseEpochs):
        raise TypeError(
            f"The scan needs an Evoked or Epochs, not {type(evoked).__name__}. Take "
            "one Evoked from a list, or use the default solver for a Raw."
        )
    if not isinstance(forward, mne.Forward):
        raise TypeError(
            f"forward must be an mne.Forward, not {type(forward).__name__}. See "
            "mne.make_forward_solution() and mne.read_forward_solution()."
        )
    if not isinstance(noise_cov, mne.Covariance):
        raise TypeError(
            f"The scan needs noise_cov as an mne.Covariance, not "
            f"{type(noise_cov).__name__}. See mne.compute_covariance() and "
            "mne_spiked.estimate_noise_cov()."
        )
