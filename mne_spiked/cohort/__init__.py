"""Count many files: turn the arguments into one job a file, and gather the rows."""

import os
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..data import band, rank, reference
from ..data.reference import NoiseCov
from ..dipoles.ladder import Constraints
from ..draws import Seed, as_generator
from ..head import ForwardLike, is_bem, read_forward
from ..io import bids, mri, recordings, sidecars
from ..io.mri import Trans
from ..io.paths import PathLike, absolute
from ..time_courses.methods import Request
from .job import EMPTY_ROOM, VERSION, Fingerprint, Job, collected_warnings, digest
from .row import FileCount
from .table import Tables

_OF_TABLES = ("output", "overwrite", "resume", "dipole_output", "notify")
_NOT_CHOSEN = "None has these BIDS entities. An MRI's subject goes as --mri-subject."
# What a string may be, other than a file's name.
_WORDS = {
    "noise_cov": ("auto", EMPTY_ROOM, *reference.ESTIMATORS),
    "forward": ("sphere",),
    "trans": (mri.TEMPLATE,),
}


def count_files(
    fnames: PathLike | Iterable[PathLike],
    noise_cov: NoiseCov | PathLike | Sequence[NoiseCov | PathLike] = "auto",
    *,
    info: mne.Info | PathLike | Sequence[mne.Info | PathLike | None] | None = None,
    forward: "ForwardLike | Sequence[ForwardLike | None] | None" = None,
    trans: "Trans | Sequence[Trans]" = None,
    montage: Any = None,
    n_dipoles: int | tuple[int, int] | None = None,
    symmetric: bool | str = "auto",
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
    forward, trans
        As in `estimate_n_sources`: count dipoles with this head model, and place a BEM
        with this transform. A list gives one for each file.
    montage : str | path-like | DigMontage | list | None
        The electrodes' positions, in place of the files' own: the name of one of MNE's
        montages, or a file that MNE reads. A list gives one for each file.
    entities : dict | None
        The BIDS recordings to keep, such as ``{"subject": ["01", "02"], "task":
        "rest"}``.
    condition : str | None
        The name or the tags, such as ``"auditory/left"``, of the evoked responses or
        epochs to count. None takes each response in turn, and all epochs together.
    method, picks, tmin, tmax, fmin, fmax, rank, alpha, average, reject_by_annotation
        As in `estimate_n_sources`.
    method_params, n_dipoles, symmetric, rng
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

    Examples
    --------
    >>> import mne_spiked
    >>> sim = mne_spiked.simulation.simulate_helmet(3, duration=4)
    >>> _ = sim.raw.save("subject_raw.fif")
    >>> (row,) = mne_spiked.count_files("subject_raw.fif", sim.noise_cov, picks="mag")
    >>> int(row.result)
    3
    """
    done = dict(finishing(**locals()))
    return [row for k in sorted(done) for row in done[k]]


def finishing(
    n_jobs: int | None, progress: bool, isolate: bool = False, **arguments: Any
) -> Generator[tuple[int, list[FileCount]], None, None]:
    """Yield each file's number and rows: those resumed, then others as they end.

    The arguments are those of `count_files`, and the command's own. ``isolate`` gives
    several files a worker even where one job at a time needs none.
    """
    from tqdm import tqdm

    from . import workers  # joblib is slow to import

    if not isinstance(n_jobs, int | np.integer | None) or n_jobs == 0:
        raise ValueError(f"n_jobs must be 1 or more, or -1 for all, not {n_jobs!r}.")
    output = {key: arguments.pop(key) for key in _OF_TABLES if key in arguments}
    jobs = _jobs(**arguments)
    tables = Tables(jobs, **output)
    yield from (resumed := tables.take_up()).items()
    left = {k: job for k, job in enumerate(jobs) if k not in resumed}
    is_one = len(jobs) == 1
    style = {"unit": "file", "leave": False, "disable": is_one or not progress}
    with (
        tqdm(total=len(jobs), initial=len(resumed), **style) as bar,
        closing(workers.finishing(left, n_jobs, isolate and not is_one)) as done,
    ):
        for index, rows in done:
            tables.add({index: rows})
            bar.update()
            bar.clear()  # the caller may print
            yield index, rows
            bar.refresh()


def _jobs(fnames: Any, entities: Any, condition: Any, **counting: Any) -> list[Job]:
    """Return a job for each file that is named, or that a dataset holds."""
    _check_options(counting)
    single = isinstance(fnames, str | bytes) or not isinstance(fnames, Iterable)
    filters = bids.checked_filters(entities)
    groups = [_expanded(name, filters) for name in ([fnames] if single else fnames)]
    if not (names := [name for group in groups for name in group]):
        why = _NOT_CHOSEN if filters else "Check the list or the pattern."
        raise ValueError(f"There are no files to count. {why}")

    def each(key: str, check: Callable[[Any], Any] | None = None) -> list[Any]:
        return _for_each(counting.pop(key, None), list(map(len, groups)), key, check)

    infos = each("info", recordings.read_info)
    noises = each("noise_cov", lambda noise: _check_noise(noise, infos[0]))
    forwards, transforms = each("forward", read_forward), each("trans", mri.head_to_mri)
    anatomy = zip(transforms, each("mri_subject"), each("subjects_dir"), strict=True)
    subjects = _subjects(list(anatomy), forwards[0])
    montages = [sidecars.read_montage(montage) for montage in each("montage")]
    sources = list(zip(noises, infos, forwards, montages, strict=True))
    # An object that all files share is hashed once.
    distinct = {id(source): source for own in sources for source in own}
    digests = {key: digest(source) for key, source in distinct.items()}
    options, found = digest([condition, counting]), []
    for k, name in enumerate(names):
        path = absolute(name)  # a worker's current folder need not be ours
        references = digest([digests[id(source)] for source in sources[k]])
        mark = Fingerprint(VERSION, "", options, references, digest(path), "")
        given = *sources[k], transforms[k], subjects[k]
        found.append(Job(name, path, mark, condition, counting, *given))
    return found


def _check_options(counting: dict[str, Any]) -> None:
    """Raise for an option that would fail every file, and spell others one way."""
    Request.checked(counting["method"], counting["method_params"], counting["alpha"])
    rank.check_rank(counting["rank"])
    band.check_band(counting["fmin"], counting["fmax"])
    found = Constraints.checked("", counting["n_dipoles"], None, counting["symmetric"])
    counting.update(n_dipoles=found.bounds, rng=as_generator(counting["rng"]))
    forward = counting["forward"]
    if any(x is None for x in (forward if _is_list(forward) else [forward])):
        if found.bounds or found.symmetric != "auto" or counting["trans"]:
            raise ValueError(
                "n_dipoles, symmetric and trans are for a count of dipoles. Give every "
                "file a forward model too, such as --forward sphere."
            )
    elif counting["method"] != "spe":
        raise ValueError(
            "Dipoles are counted by a test of their own. Leave out either the method "
            "or the forward model."
        )


def _check_noise(noise: Any, info: Any) -> None:
    if isinstance(noise, Path):
        recordings.read_noise(noise, info)
    elif not isinstance(noise, str):
        reference.check_noise_cov(noise)


def _subjects(anatomy: list[Any], forward: Any) -> list[mri.Subject | None]:
    """Return each file's MRI, and fail now for one that gives no MNI coordinates."""
    found: dict[str, mri.Subject] = {}
    for key, (trans, name, folder) in {digest(x): x for x in anatomy}.items():
        is_named = name is not None or trans in (None, mri.TEMPLATE)
        if is_named and (subject := mri.find_subject(trans, name, folder)):
            subject.to_mni(np.zeros((0, 3)))
            found[key] = subject
    if anatomy[0][0] and not (found or is_bem(read_forward(forward))):
        raise ValueError("trans needs a BEM, or an MRI's subject as --mri-subject.")
    return [found.get(digest(given)) for given in anatomy]


def _expanded(name: Any, filters: bids.Filters) -> list[str]:
    """Return the files that a file, a dataset's folder or a BIDSPath stands for."""
    if not _is_bids_path(name) and bids.is_dataset(folder := absolute(name)):
        if not (found := bids.find_recordings(folder, filters)):
            what = "with these entities" if filters else "of MEG, EEG or iEEG"
            raise ValueError(f"The dataset {name} holds no recording {what}.")
        return [str(Path(name, path.relative_to(folder))) for path in found]
    return [name for name in _files(name) if bids.matches(absolute(name), filters)]


def _is_bids_path(value: Any) -> bool:
    """Tell a BIDSPath without importing mne-bids, which is optional and slow."""
    return hasattr(value, "entities") and hasattr(value, "root")


def _files(bids_path: Any) -> list[str]:
    if not _is_bids_path(bids_path):
        return [os.fspath(bids_path)]
    if bids_path.root is None:
        raise ValueError(f"The BIDSPath {bids_path.basename} has no root. Set one.")
    exact = bids_path.directory / bids_path.basename
    if bids_path.extension and exact.exists():
        return [str(exact)]
    if bids_path.suffix in ("cov", "fwd"):  # derivatives that are no recordings
        return [os.fspath(bids_path)]
    wanted = {name: getattr(bids_path, name) for name in bids.FILTERS}
    root = absolute(bids_path.root)
    # A folder of 4D/BTi files need not bear its extension.
    wanted["extension"] = None if wanted["extension"] == ".pdf" else wanted["extension"]
    folder = root / f"sub-{bids_path.subject}" if bids_path.subject else root
    found = bids.find_recordings(folder, bids.checked_filters(wanted))
    if not found and not bids_path.subject:
        raise ValueError(f"No recording in {root} matches {bids_path.basename}.")
    # One subject's missing recording costs only its row.
    missing = exact.with_name(f"{exact.name}_*") if exact.is_dir() else exact
    return [str(bids_path.root / p.relative_to(root)) for p in found] or [str(missing)]


def _is_list(value: Any) -> bool:
    """Tell one value for each file from one for all, such as a BEM's surfaces."""
    return isinstance(value, list | tuple) and dict not in map(type, value)


def _for_each(value: Any, sizes: list[int], name: str, check: Any) -> list[Any]:
    """Return a source for each file, from one for all, each name or each file."""
    if not _is_list(value):
        value, sizes = [value], [sum(sizes)]
    if len(value) not in (len(sizes), sum(sizes)):
        raise ValueError(
            f"{name} was given {len(value)} times for {sum(sizes)} file(s). Give it "
            "once for all, or once for each file."
        )
    sources = []
    for k, source in enumerate(value):
        is_name = isinstance(source, str | os.PathLike)
        is_word = isinstance(source, str) and source in _WORDS.get(name, ())
        if check and is_name and not is_word:
            if (n := len(files := _files(source))) > 1:
                raise ValueError(f"{source.basename} matches {n} recordings. Name one.")
            source = absolute(files[0])
        # One recording's own file is read later, and costs only that row.
        is_own = isinstance(source, Path) and len(value) > 1
        if check and source is not None and not is_own:
            with collected_warnings():
                check(source)
        sources += [source] * (sizes[k] if len(value) == len(sizes) else 1)
    return sources
