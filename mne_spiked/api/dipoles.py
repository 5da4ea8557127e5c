"""Count the sources of an evoked response, then fit that many dipoles."""

from typing import Any

import mne

from ..arguments import Seed, Verbose
from ..diagnostics import log_level
from ..inputs.channels import pick_channels
from ..results.count import SourceCount
from .count import estimate_n_sources

_SOLVERS = ("rap_music", "trap_music")


def fit_dipoles(
    evoked: mne.Evoked | mne.BaseEpochs,
    forward: "mne.Forward",  # quoted, so that MNE loads these modules only on use
    noise_cov: mne.Covariance,
    *,
    solver: str = "rap_music",
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    rank: int | str | dict[str, int] | None = None,
    alpha: float = 0.05,
    rng: Seed = None,
    verbose: Verbose = None,
) -> tuple[list["mne.Dipole"], SourceCount]:
    """Count the sources, and fit that many dipoles with MNE's MUSIC scan.

    The count and the scan use the same channels and window. Data that are not
    baseline-corrected are centred for both, since the scan would take the channels'
    offsets for a source.

    Parameters
    ----------
    evoked : Evoked | Epochs
        The data. Epochs are counted by sign flips, and their average is fitted.
    forward : Forward
        The candidate positions. Channels that it lacks are left out of the count.
    noise_cov : Covariance
        The noise of a single trial.
    solver : "rap_music" | "trap_music"
        The function of ``mne.beamformer`` that scans. With the right count,
        RAP-MUSIC places weak sources better; see :ref:`dipole-errors`.
    picks, tmin, tmax, rank, alpha, rng, verbose
        As in `estimate_n_sources`. ``rank`` applies to the count only.

    Returns
    -------
    dipoles : list of Dipole
        One for each source, in the order found; empty for a count of 0.
    result : SourceCount
        The count.

    See Also
    --------
    estimate_n_sources : Count without fitting.

    References
    ----------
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
    _check(evoked, forward, noise_cov, solver)
    modelled = set(forward["info"]["ch_names"])
    names = [name for name in pick_channels(evoked.info, picks) if name in modelled]
    if not names:
        raise ValueError(
            "The forward model has none of the picked channels. Compute it from this "
            "recording's info, or choose other picks."
        )
    result = estimate_n_sources(
        evoked,
        noise_cov,
        picks=names,
        tmin=tmin,
        tmax=tmax,
        rank=rank,
        alpha=alpha,
        rng=rng,
        verbose=verbose,
    )
    if result == 0:
        # MNE reads n_dipoles=0 as the whole space, and then fails.
        return [], result
    scan = getattr(mne.beamformer, solver)
    try:
        with log_level(verbose):
            part = _counted_part(evoked, result)
            return scan(part, forward, noise_cov, n_dipoles=int(result)), result
    except ValueError as error:
        if "cannot reshape" not in str(error):
            raise
        raise ValueError(
            f"The scan put two of the {int(result)} sources at one position, which MNE "
            "cannot return. A dipole that rotates counts as two: fit it with "
            "mne.fit_dipole(), or give a forward model with fixed orientations."
        ) from error


def _counted_part(inst: mne.Evoked | mne.BaseEpochs, result: SourceCount) -> mne.Evoked:
    if isinstance(inst, mne.BaseEpochs):
        # Loading drops bad epochs, which must not happen to the caller's object.
        evoked = (inst if inst.preload else inst.copy()).average(result.ch_names)
    else:
        evoked = inst.copy().pick(result.ch_names)
    evoked.crop(result.settings["tmin"], result.settings["tmax"])
    if inst.baseline is None:
        evoked.data -= evoked.data.mean(axis=1, keepdims=True)
    return evoked


def _check(evoked: Any, forward: Any, noise_cov: Any, solver: Any) -> None:
    if not isinstance(evoked, mne.Evoked | mne.BaseEpochs):
        raise TypeError(
            f"fit_dipoles needs an Evoked or Epochs, not {type(evoked).__name__}. Take "
            "one Evoked from a list, or wrap a short Raw in "
            "mne.EvokedArray(raw.get_data(), raw.info)."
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
    if solver not in _SOLVERS:
        known = ", ".join(map(repr, _SOLVERS))
        raise ValueError(f"Unknown solver {solver!r}. Choose one of {known}.")
