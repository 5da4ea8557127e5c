"""Turn a cohort's arguments into one job a file, and catch the mistakes for all."""

import functools
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._version import __version__
from ..data import band, reference
from ..data.rank import check_rank
from ..data.reference import NoiseCov
from ..dipoles.ladder import as_bounds
from ..draws import as_generator
from ..head import read_forward
from ..io import mri, recordings, sidecars
from ..io.bids import (
    FILTERS,
    Filters,
    checked_filters,
    find_recordings,
    is_dataset,
    matches,
)
from ..io.paths import absolute
from ..time_courses.methods import Request
from .job import EMPTY_ROOM, Fingerprint, Job, Options, collected_warnings, digest


def checked_options(condition: str | None, n_dipoles: Any, **counting: Any) -> Options:
    """Return the options, or raise for one that would fail every file."""
    Request.checked(counting["method"], counting["method_params"], counting["alpha"])
    check_rank(counting["rank"])
    band.check_band(counting["fmin"], counting["fmax"])
    counting["rng"] = as_generator(counting["rng"])
    # Only a number that is given enters the fingerprint, so earlier tables resume.
    if bounds := as_bounds(n_dipoles):
        counting["n_dipoles"] = bounds
    return Options(condition, counting)


def jobs(
    fnames: Any,
    entities: Mapping[str, Any] | None,
    noise_cov: Any,
    info: Any,
    forward: Any,
    options: Options,
    anatomy: tuple[Any, Any, Any] = (None, None, None),
) -> list[Job]:
    """Return a job for each file that is named, or that a dataset holds.

    ``anatomy`` is the transform, the subject and the subjects' folder.
    """
    models = forward if isinstance(forward, list | tuple) else [forward]
    if "n_dipoles" in options.counting and any(model is None for model in models):
        raise ValueError(
            "n_dipoles (--n-dipoles) is for a count of dipoles. Give every file a "
            "forward model too, such as --forward sphere, or leave it out."
        )
    single = isinstance(fnames, str | bytes) or not isinstance(fnames, Iterable)
    filters = checked_filters(entities)
    groups = [_expanded(name, filters) for name in ([fnames] if single else fnames)]
    names = [name for group in groups for name in group]
    if not names:
        remedy = (
            "None lies in a BIDS dataset and has these entities."
            if filters
            else "Check the list or the pattern."
        )
        raise ValueError(f"There are no files to count. {remedy}")
    sizes = [len(group) for group in groups]
    subjects = _subjects(anatomy, sizes)
    infos = _for_each(info, sizes, "info", _info_source, recordings.read_info)
    read_noise = functools.partial(recordings.read_noise, info=infos[0])
    noises = _for_each(noise_cov, sizes, "noise", _noise_source, read_noise)
    forwards = _for_each(forward, sizes, "forward", _forward_source, read_forward)
    if options.counting["method"] != "spe" and all(f is not None for f in forwards):
        raise ValueError(
            "Dipoles are counted by a test of their own. Leave out either the method "
            "or the forward model."
        )
    # An object that all files share is hashed once.
    distinct = {id(source): source for source in (*noises, *infos, *forwards)}
    digests = {key: digest(source) for key, source in distinct.items()}
    shared, found = digest([__version__, vars(options)]), []
    for name, noise, own_info, model, subject in zip(
        names, noises, infos, forwards, subjects, strict=True
    ):
        path = absolute(name)  # a worker's current folder need not be ours
        references = digest(
            [digests[id(source)] for source in (noise, own_info, model)]
        )
        fingerprint = Fingerprint(shared, references, digest(path))
        found.append(
            Job(name, path, noise, own_info, model, options, fingerprint, subject)
        )
    return found


def _subjects(
    anatomy: tuple[Any, Any, Any], sizes: list[int]
) -> list[mri.Subject | None]:
    """Return each file's MRI, and fail now for one that gives no MNI coordinates."""
    names = ("trans", "MRI subject", "subjects' folder")
    each = [
        _spread(value if isinstance(value, list) else [value] * len(sizes), sizes, name)
        for value, name in zip(anatomy, names, strict=True)
    ]
    given = list(zip(*each, strict=True))
    found = {key: mri.find_subject(*key) for key in dict.fromkeys(given)}
    for subject in filter(None, found.values()):
        subject.to_mni(np.zeros((0, 3)))
    return [found[key] for key in given]


def _expanded(name: Any, filters: Filters) -> list[str]:
    """Return the files that a file, a dataset's folder or a BIDSPath stands for."""
    if _is_bids_path(name):
        names = _bids_path_files(name)
    elif is_dataset(folder := absolute(name)):
        sidecars.require_mne_bids()
        found = find_recordings(folder, filters)
        if not found:
            what = "with these entities" if filters else "of MEG, EEG or iEEG"
            raise ValueError(f"The dataset {name} holds no recording {what}.")
        return [str(Path(name, path.relative_to(folder))) for path in found]
    else:
        names = [os.fspath(name)]
    return [name for name in names if matches(absolute(name), filters)]


def _is_bids_path(value: Any) -> bool:
    """Tell a BIDSPath without importing mne-bids, which is optional and slow."""
    return hasattr(value, "entities") and hasattr(value, "root")


def _one_file(name: Any) -> Path:
    """Return the file that a name or a BIDSPath stands for."""
    names = _bids_path_files(name) if _is_bids_path(name) else [name]
    if len(names) > 1:
        raise ValueError(
            f"The BIDSPath {name.basename} matches {len(names)} recordings, where one "
            "file is needed. Give it more entities."
        )
    return absolute(names[0])


def _bids_path_files(bids_path: Any) -> list[str]:
    if bids_path.root is None:
        raise ValueError(f"The BIDSPath {bids_path.basename} has no root. Set one.")
    exact = bids_path.directory / bids_path.basename
    if bids_path.extension and exact.exists():
        return [str(exact)]
    if bids_path.suffix in ("cov", "fwd"):  # derivatives that are no recordings
        return [os.fspath(bids_path)]
    wanted = {name: getattr(bids_path, name) for name in FILTERS}
    root = absolute(bids_path.root)
    # A folder of 4D/BTi files need not bear its extension.
    wanted["extension"] = None if wanted["extension"] == ".pdf" else wanted["extension"]
    folder = root / f"sub-{bids_path.subject}" if bids_path.subject else root
    found = find_recordings(folder, checked_filters(wanted))
    if not found and not bids_path.subject:
        raise ValueError(f"No recording in {root} matches {bids_path.basename}.")
    # One subject's missing recording costs only its row.
    missing = exact.with_name(f"{exact.name}_*") if exact.is_dir() else exact
    return [str(bids_path.root / p.relative_to(root)) for p in found] or [str(missing)]


def _for_each(
    value: Any,
    sizes: list[int],
    name: str,
    parse: Callable[[Any], Any],
    read: Callable[[Path], Any],
) -> list[Any]:
    """Return one source for each file, and fail now if a shared one is unreadable."""
    if isinstance(value, list | tuple):
        return _spread([parse(item) for item in value], sizes, name)
    source = parse(value)
    if isinstance(source, Path):
        with collected_warnings():
            read(source)
    return [source] * sum(sizes)


def _spread(values: list[Any], sizes: list[int], name: str) -> list[Any]:
    """Return a value for each file, from one for each file or for each name."""
    if len(values) == len(sizes):  # a name may be a folder's
        pairs = zip(values, sizes, strict=True)
        return [value for value, size in pairs for _ in range(size)]
    if len(values) != sum(sizes):
        raise ValueError(
            f"The {name} was given {len(values)} times for {sum(sizes)} file(s). Give "
            "it once for all, or once for each file."
        )
    return values


def _noise_source(value: Any) -> NoiseCov | Path:
    if isinstance(value, str) and value == EMPTY_ROOM:
        sidecars.require_mne_bids()
        return value
    is_word = isinstance(value, str) and value in ("auto", *reference.ESTIMATORS)
    if isinstance(value, str | os.PathLike) and not is_word:
        return _one_file(value)
    reference.check_noise_cov(value)
    return value


def _info_source(value: Any) -> mne.Info | Path | None:
    return value if isinstance(value, mne.Info | None) else _one_file(value)


def _forward_source(value: Any) -> Any:
    if isinstance(value, str | os.PathLike) and value != "sphere":
        return _one_file(value)
    return None if value is None else read_forward(value)
