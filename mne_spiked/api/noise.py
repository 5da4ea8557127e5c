"""Estimate a noise covariance from the data themselves."""

import copy
import itertools
from contextlib import suppress
from numbers import Integral
from typing import Any

import mne

from ..data import recording, reference, set_up, usable_channels
from ..data.periods import Instance, Selection, check_instance
from ..diagnostics import Verbose, announce, log_level
from ..draws import Seed, as_generator
from ..time_courses.refit import refit_noise
from .steps import prepare

# The level at which a component is a source, and so is kept out of the noise.
_ALPHA = 0.05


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

    Where strong or broadband sources have inflated the estimate, the variances are
    refitted to what those sources leave.

    Parameters
    ----------
    inst : Raw | Epochs | Evoked
        The data. The trials of Epochs are pooled.
    method : "fft" | "residual" | "threshold"
        ``"fft"`` takes each channel's median periodogram in the pass band, which
        ignores narrow-band sources. ``"residual"`` takes what regression on the
        other channels leaves. ``"threshold"`` adds the large off-diagonal
        covariances to the diagonal.
    picks, tmin, tmax, reject_by_annotation
        As in `estimate_n_sources`.
    n_removed : int | None
        For ``"threshold"``: how many leading components to take out first. None
        takes those that stand clear of the bulk. With a number nothing is refitted,
        and 0 gives the paper's formula.
    rng, verbose
        As in `estimate_n_sources`.

    Returns
    -------
    Covariance
        The noise of a single trial, as MNE expects. Its ``nfree`` is 0, which marks
        a model.

    See Also
    --------
    mne.compute_raw_covariance : Measure the noise, where it was recorded alone.

    Examples
    --------
    >>> import mne_spiked
    >>> sim = mne_spiked.simulation.simulate_helmet(3, duration=4)
    >>> mne_spiked.estimate_noise_cov(sim.raw, "fft").data.shape
    (306, 306)
    """
    check_instance(inst)
    if not isinstance(method, str) or method not in reference.ESTIMATORS:
        known = ", ".join(map(repr, reference.ESTIMATORS))
        raise ValueError(f"Unknown noise estimator {method!r}. Choose one of {known}.")
    generator = as_generator(rng)
    with log_level(verbose):
        selection = Selection(tmin, tmax, False, reject_by_annotation)
        setup = set_up(inst, method, selection, picks, None, on_atoms=False)
        if n_removed is not None and not (
            isinstance(n_removed, Integral) and 0 <= n_removed < len(setup.names)
        ):
            raise ValueError(
                "n_removed must be None or an integer from 0 to "
                f"{len(setup.names) - 1}, not {n_removed!r}."
            )
        data = recording.read_recording(inst, setup.names, selection)
        keep, _, diagnostics = usable_channels(setup, data, None)
        names = list(itertools.compress(setup.names, keep))
        noise = reference.from_data(
            method, data.moments.pick(keep), inst.info, names, generator, n_removed
        )
        cov = noise.moments.cov
        prepared = whitened = None
        if noise.per_channel and n_removed is None:
            # Data that span under two dimensions have no bulk to fit.
            with suppress(ValueError):
                prepared, whitened = prepare(setup, data, generator)
        if prepared and whitened:
            cov = refit_noise(prepared, whitened, _ALPHA).cov
        announce(diagnostics)
        projs = copy.deepcopy(inst.info["projs"])
        return mne.Covariance(cov * data.nave, names, [], projs, nfree=0)
