"""Count the sources of many files."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any

import mne

from ...arguments import Seed
from ...inputs.forward import ForwardLike
from ...inputs.reference import NoiseCov
from ...io.paths import PathLike
from ...results.file_count import FileCount
from . import plan
from .run import Run

__all__ = ["count_files"]


def count_files(
    fnames: PathLike | Iterable[PathLike],
    noise_cov: NoiseCov | PathLike | Sequence[NoiseCov | PathLike] = "auto",
    *,
    info: mne.Info | PathLike | Sequence[mne.Info | PathLike | None] | None = None,
    forward: "ForwardLike | Sequence[ForwardLike | None] | None" = None,
    n_dipoles: int | tuple[int, int] | None = None,
    entities: Mapping[str, Any] | None = None,
    condition: str | None = None,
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
    rng: Seed = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    n_jobs: int | None = None,
    progress: bool = True,
) -> list[FileCount]:
    """Count the sources of each file. One that fails costs only its own row.

    Warnings are not raised but kept on the rows.

    Parameters
    ----------
    fnames : path-like | BIDSPath | iterable of these
        Recordings in any format that MNE reads, or files of epochs, evoked responses
        or a data covariance. A BIDS dataset's folder, or a ``BIDSPath`` that leaves
        entities open, stands for its recordings; this needs the ``bids`` extra.
    noise_cov : path-like | Covariance | Raw | Epochs | str | None | list
        As in `estimate_n_sources`, or a file that holds the noise.
        ``"emptyroom"`` takes each BIDS recording's own. A list gives one for each file.
    info : Info | path-like | list | None
        The channels and filters of data covariances and FieldTrip structures, or a
        file that has them. A list gives one for each file. Other data have their own.
    forward : Forward | path-like | "sphere" | list | None
        As in `estimate_n_sources`: count dipoles with this head model. A list gives
        one for each file.
    n_dipoles : int | tuple of int | None
        With ``forward``, the number of dipoles for every file, or the fewest and the
        most. None leaves it to the data.
    entities : dict | None
        The BIDS recordings to keep, such as ``{"subject": ["01", "02"], "task":
        "rest"}``.
    condition : str | None
        The comment of one evoked response, or the event name of some epochs. None
        takes each evoked response in turn, and all epochs together.
    method, picks, tmin, tmax, fmin, fmax, rank, alpha, average, reject_by_annotation
        As in `estimate_n_sources`.
    method_params, rng
        Likewise. Every count starts from the same state of ``rng``, so none depends
        on the other files or on ``n_jobs``.
    output : path-like | None
        A ``.tsv`` file that gets each row as soon as it is counted.
    overwrite : bool
        Whether to replace that file.
    resume : bool
        Whether to keep the counts that it holds, and count only the files that are
        new, failed or have changed. The options must be the same. The rows that were
        kept have their ``n_sources`` and ``to_dict()``, but no ``result``.
    n_jobs : int | None
        The number of files counted at once; -1 uses every core. None leaves it to
        ``joblib.parallel_config``, which can also choose a Dask cluster. A worker that
        dies costs only its file; with one job there is no worker.
    progress : bool
        Whether to show a progress bar on standard error, for several files.

    Returns
    -------
    list of FileCount
        A row for each file, in the order given; a file of evoked responses has one
        for each response.

    See Also
    --------
    estimate_n_sources : Count one object in memory.

    References
    ----------
    Yao, Zhang, Bai and Eddy, Estimating the Number of Sources in
    Magnetoencephalography Using Spiked Population Eigenvalues, arXiv:1707.04225.

    Examples
    --------
    >>> import mne_spiked
    >>> sim = mne_spiked.simulation.simulate_helmet(3, duration=4)
    >>> _ = sim.raw.save("subject_raw.fif")
    >>> (row,) = mne_spiked.count_files("subject_raw.fif", sim.noise_cov)
    >>> int(row.result)
    3
    """
    options = plan.checked_options(
        condition,
        n_dipoles,
        method=method,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        fmin=fmin,
        fmax=fmax,
        rank=rank,
        alpha=alpha,
        average=average,
        reject_by_annotation=reject_by_annotation,
        method_params=method_params,
        rng=rng,
    )
    run = Run(output, overwrite, resume, n_jobs, progress)
    jobs = plan.jobs(fnames, entities, noise_cov, info, forward, options)
    with closing(run.finishing(jobs)) as finishing:
        done = dict(finishing)
    return [row for k in sorted(done) for row in done[k]]
