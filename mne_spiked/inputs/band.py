"""Check the band that a user asks for, and filter the data that have no atoms."""

from numbers import Real
from typing import Any

import mne
import numpy as np

from ..diagnostics import Diagnostic
from . import recording
from .framing import is_continuous
from .recording import Instance, Selection
from .samples import pass_band


def check_band(fmin: Any, fmax: Any) -> None:
    """Refuse limits that are no band."""
    for name, value in (("fmin", fmin), ("fmax", fmax)):
        if value is not None and not (isinstance(value, Real) and float(value) >= 0):
            raise ValueError(
                f"{name} must be a frequency in Hz or None, not {value!r}."
            )
    if (fmin or 0) >= (np.inf if fmax is None else fmax):
        raise ValueError(f"fmax={fmax} must lie above fmin={fmin}.")


def narrowed(inst: Any, noise_cov: Any, selection: Selection) -> tuple[Any, Any]:
    """Return the data and the noise: for a response, copies filtered to the band."""
    if not selection.has_band:
        return inst, noise_cov
    check_band(selection.fmin, selection.fmax)
    if isinstance(inst, mne.Covariance):
        raise ValueError(
            "A Covariance has no frequencies. Pass the Raw, or filter it before "
            "computing the covariance, and leave fmin and fmax out."
        )
    recording.check_instance(inst)
    low, high = (inst.info["sfreq"] * edge for edge in pass_band(inst.info))
    if (selection.fmin or 0) >= high or (selection.fmax or high) <= low:
        raise ValueError(
            f"The data hold only {low:g} to {high:g} Hz. Choose fmin and fmax within "
            "that."
        )
    if is_continuous(inst, noise_cov, selection):
        return inst, noise_cov
    return _filtered(inst, selection), _filtered(noise_cov, selection)


def _filtered(side: Any, selection: Selection) -> Any:
    if not isinstance(side, Instance):
        return side
    low, high = (side.info["sfreq"] * edge for edge in pass_band(side.info))
    fmin, fmax = selection.fmin or low, selection.fmax or high
    side = side.copy() if isinstance(side, mne.Evoked) else side.copy().load_data()
    # A bad segment may hold NaN, which would spread.
    return side.filter(
        fmin if low < fmin < high else None,
        fmax if low < fmax < high else None,
        skip_by_annotation=("edge", "bad"),
        verbose="error",
    )


def of_covariance(noise_cov: Any, selection: Selection) -> list[Diagnostic]:
    """Warn that a measured Covariance cannot be narrowed as the data are."""
    is_measured = isinstance(noise_cov, mne.Covariance) and noise_cov.nfree > 1
    message = (
        "fmin and fmax cannot narrow a noise Covariance, so the count is right only if "
        "it comes from noise that was filtered to that band. Give the noise recording "
        "itself instead."
    )
    return [Diagnostic(message, "noise_filter")] * (is_measured and selection.has_band)
