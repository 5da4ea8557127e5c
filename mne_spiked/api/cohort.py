"""Count the sources of many files."""

import copy
import os
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..arguments import Seed, as_generator
from ..inputs import geometry, reference
from ..inputs.reference import NoiseCov
from ..io import recordings as files
from ..io.paths import PathLike, as_path, check_target
from ..io.tsv import write_tsv
from ..pipeline.methods import Request
from ..results.file_count import FileCount
from .count import estimate_n_sources

# MNE's log level and Python's warning filters belong to the whole process.
_ONE_FILE_AT_A_TIME = threading.Lock()
_EXPECTED = (ValueError, TypeError, OSError)


def count_files(
    fnames: PathLike | Iterable[PathLike],
    noise_cov: NoiseCov | PathLike | Sequence[NoiseCov | PathLike] = "auto",
    *,
    info: mne.Info | PathLike | Sequence[mne.Info | PathLike | None] | None = None,
    condition: str | None = None,
    method: str = "spe",
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    rank: int | str | dict[str, int] | None = None,
    alpha: float = 0.05,
    average: bool = True,
    reject_by_annotation: bool = True,
    method_params: Mapping[str, Any] | None = None,
    rng: Seed = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    n_jobs: int | None = None,
    progress: bool = True,
) -> list[FileCount]:
    """Count the sources of each file. One that fails costs only its own row.

    Warnings are not raised but kept on the rows.

    Parameters
    ----------
    fnames : path-like | iterable of path-like
        Recordings that ``mne.io.read_raw`` opens, or files of epochs, evoked
        responses or a data covariance.
    noise_cov : path-like | Covariance | Raw | Epochs | str | None | list
        As in `estimate_n_sources`, or a file that holds the noise. A list gives one
        for each file.
    info : Info | path-like | list | None
        The channels and filters of data covariances, or a file that has them. A list
        gives one for each file. Other data have their own.
    condition : str | None
        The comment of one evoked response, or the event name of some epochs. None
        takes each evoked response in turn, and all epochs together.
    method, picks, tmin, tmax, rank, alpha, average, reject_by_annotation
        As in `estimate_n_sources`.
    method_params, rng
        Likewise. Every count starts from the same state of ``rng``, so none depends
        on the other files or on ``n_jobs``.
    output : path-like | None
        A ``.tsv`` file to write the rows to.
    overwrite : bool
        Whether to replace that file.
    n_jobs : int | None
        The number of files counted at once; -1 uses every core. None leaves it to
        ``joblib.parallel_config``, which can also choose a Dask cluster.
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
    from joblib import Parallel, delayed
    from tqdm import tqdm

    single = isinstance(fnames, str | bytes) or not isinstance(fnames, Iterable)
    names: list[Any] = [fnames] if single else list(fnames)  # type: ignore[arg-type]
    # A worker's current folder need not be ours.
    paths = [as_path(name).absolute() for name in names]
    if not paths:
        raise ValueError("There are no files to count. Check the list or the pattern.")
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be 1 or more, or -1 for all cores, not {n_jobs!r}."
        )
    Request.checked(method, method_params, alpha)
    geometry.check_rank(rank)
    target = None if output is None else check_target(output, (".tsv",), overwrite)
    noises = _for_each(noise_cov, len(paths), "noise", _noise_source, files.read_noise)
    infos = _for_each(info, len(paths), "info", _info_source, files.read_info)
    options = {
        "method": method,
        "picks": picks,
        "tmin": tmin,
        "tmax": tmax,
        "rank": rank,
        "alpha": alpha,
        "average": average,
        "reject_by_annotation": reject_by_annotation,
        "method_params": method_params,
        "rng": as_generator(rng),
    }
    tasks = (
        delayed(_count_file)(os.fspath(name), *sources, condition, options)
        for name, *sources in zip(names, paths, noises, infos, strict=True)
    )
    done = Parallel(n_jobs, return_as="generator")(tasks)
    quiet = not progress or len(paths) == 1
    rows = [
        row
        for found in tqdm(
            done, total=len(paths), unit="file", disable=quiet, leave=False
        )
        for row in found
    ]
    if target is not None:
        write_tsv(target, [row.to_dict() for row in rows])
    return rows


def _for_each(value: Any, n_files: int, name: str, parse: Any, read: Any) -> list[Any]:
    """Return one source for each file, and fail now if a shared one is unreadable."""
    if isinstance(value, list | tuple):
        if len(value) != n_files:
            raise ValueError(
                f"The {name} was given {len(value)} times for {n_files} file(s). Give "
                "it once for all, or once for each file."
            )
        return [parse(item) for item in value]
    source = parse(value)
    if isinstance(source, Path):
        with _collected_warnings():
            read(source)
    return [source] * n_files


def _noise_source(value: Any) -> NoiseCov | Path:
    if isinstance(value, str | os.PathLike) and value not in (
        "auto",
        *reference.ESTIMATORS,
    ):
        return as_path(value).absolute()
    reference.check_noise_cov(value)
    return value


def _info_source(value: Any) -> mne.Info | Path | None:
    return value if isinstance(value, mne.Info | None) else as_path(value).absolute()


@contextmanager
def _collected_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Keep warnings, and stop MNE from also logging them."""

    def silent(_: Any) -> bool:
        return False

    with (
        _ONE_FILE_AT_A_TIME,
        mne.use_log_level("warning"),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RuntimeWarning)
        mne.utils.logger.addFilter(silent)
        try:
            yield caught
        finally:
            mne.utils.logger.removeFilter(silent)


def _count_file(
    name: str,
    path: Path,
    noise: NoiseCov | Path,
    info: mne.Info | Path | None,
    condition: str | None,
    options: dict[str, Any],
) -> list[FileCount]:
    with _collected_warnings() as caught:
        try:
            content = files.read(path)
            parts = _parts(content, condition)
            if isinstance(noise, Path):
                noise = files.read_noise(noise)
            info = (
                _covariance_info(info) if isinstance(content, mne.Covariance) else None
            )
        except Exception as error:
            return [FileCount(name, condition, None, _one_line(error), ())]
        reading = tuple(dict.fromkeys(_one_line(found.message) for found in caught))
        rows = []
        for label, inst in parts:
            try:
                result = estimate_n_sources(
                    inst, noise, info=info, verbose="error", **copy.deepcopy(options)
                )
            except Exception as error:
                rows.append(FileCount(name, label, None, _one_line(error), reading))
                continue
            doubts = [str(found) for found in result.diagnostics if found.is_warning]
            rows.append(FileCount(name, label, result, None, (*reading, *doubts)))
    return rows


def _parts(
    content: files.Content, condition: str | None
) -> list[tuple[str | None, Any]]:
    """Return what to count in a file, each with its condition."""
    if isinstance(content, list):
        known = [evoked.comment for evoked in content]
        chosen = [(e.comment, e) for e in content if condition in (None, e.comment)]
        if chosen:
            return chosen
    elif condition is None:
        return [(None, content)]
    elif isinstance(content, mne.BaseEpochs):
        try:
            return [(condition, content[condition])]
        except KeyError:
            known = list(content.event_id)
    else:
        raise ValueError("Only epochs and evoked files have conditions. Ask for none.")
    choices = ", ".join(map(repr, known))
    raise ValueError(f"There is no condition {condition!r}. Choose one of {choices}.")


def _covariance_info(info: mne.Info | Path | None) -> mne.Info:
    if info is None:
        raise ValueError(
            "This is a covariance, which has no channel types or filters. To count it, "
            "name its recording as info (--info in the command); if it is the noise, "
            "give it as noise_cov (--noise)."
        )
    return files.read_info(info) if isinstance(info, Path) else info


def _one_line(problem: Exception | str) -> str:
    text = " ".join(str(problem).split())
    if isinstance(problem, (*_EXPECTED, Warning, str)):
        return text
    return f"{type(problem).__name__}: {text}"
