"""Say where the input strains any count, and what to do about it."""

from ..core.linalg import is_diagonal
from ..core.whitening.decomposition import Decomposition
from ..diagnostics import Diagnostic
from .prepare import Problem


def of_missing_noise(problem: Problem) -> list[Diagnostic]:
    """Say what is counted as a source because the noise reference lacks it."""
    if problem.reference.self_estimated:
        message = (
            "There is no noise reference, so the count includes background brain "
            "activity and room interference. To leave those out, give a baseline or "
            "an empty room as noise_cov."
        )
        return [Diagnostic(message, "no_noise_reference")]
    if is_diagonal(problem.reference.moments.cov):
        message = (
            "The noise covariance is diagonal, so noise that the channels share counts "
            "as sources. A full covariance of a noise recording leaves it out."
        )
        return [Diagnostic(message, "noise_model")]
    return []


def of_input(problem: Problem) -> list[Diagnostic]:
    """Return what holds for the data, whatever is counted in them."""
    subspace, found = problem.subspace, {}
    if n_left_out := problem.recording.ringing.n_left_out:
        found["filter_edges"] = (
            f"{n_left_out} samples at the ends were left out, since a filter seems to "
            "ring there and would add sources. To keep them, filter a longer recording "
            "and crop it."
        )
    if problem.recording.ringing.remains:
        found["filter_ringing"] = (
            "A component dies away through most of the window, as a filter's ringing "
            "or a settling electrode does, which can add two sources. Start later, "
            "filter a longer recording and crop it, or raise the high-pass."
        )
    if subspace.lost_in_data or subspace.lost_in_noise:
        found["rank_mismatch"] = (
            f"Data and noise were cleaned differently: the data lack "
            f"{subspace.lost_in_data} dimension(s) that the noise has, and the noise "
            f"{subspace.lost_in_noise} that the data have. The count uses the rank "
            "that they share. Apply the same reference, ICA, SSS and interpolation to "
            "both."
        )
    if subspace.rank_exceeded:
        found["rank_capped"] = (
            f"The requested rank is above that of the noise or the data, and was "
            f"lowered to {subspace.basis.shape[1]}. Pass rank=None to find it."
        )
    return [Diagnostic(message, code) for code, message in found.items()]


def of_eigenvalues(problem: Problem, used: Decomposition | None) -> list[Diagnostic]:
    """Return what holds for any count of time courses.

    ``used`` is the method's own decomposition, if it made one.
    """
    whitened, subspace = used or problem.whitened, problem.subspace
    rank = len(whitened.eigenvalues)
    found = {}
    if not whitened.data.segments:
        found["bare_covariance"] = (
            "A Covariance has no time axis, so the noise's spectrum was taken as flat "
            "within info's filters. That approximation counts too many sources on 1/f "
            "noise; pass the Raw or Epochs if you have them."
        )
    if whitened.reduced:
        found["short_noise"] = (
            f"The noise reference is too short for {subspace.basis.shape[1]} "
            f"dimensions ({whitened.model.noise.n_effective:.0f} effective samples), "
            f"so only the leading {rank} were tested and weak sources may be missed. "
            "Give a longer noise recording, or pick fewer channels."
        )
    if subspace.noise_free_rank is not None:
        found["noise_free"] = (
            f"The data span only {subspace.noise_free_rank} of {rank} dimensions, so "
            "they were taken as noise-free. If they were reduced by PCA or ICA, count "
            "before that step."
        )
    return [Diagnostic(message, code) for code, message in found.items()]
