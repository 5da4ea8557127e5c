"""Turn a cohort's arguments into one job a file, and catch the mistakes for all."""

import functools
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import mne

from ..._version import __version__
from ...arguments import as_generator
from ...inputs import geometry, reference
from ...inputs.forward import read_forward
from ...inputs.reference import NoiseCov
from ...io import recordings
from ...io.bids import layout, sidecars
from ...io.paths import absolute
from ...pipeline.methods import Request
from .fingerprint import Fingerprint, digest
from .one_file import EMPTY_ROOM, Job, Options, collected_warnings


def checked_options(condition: str | None, **counting: Any) -> Options:
    """Return the options, or raise for one that would fail every file."""
    Request.checked(counting["method"], counting["method_params"], counting["alpha"])
    geometry.check_rank(counting["rank"])
    counting["rng"] = as_generator(counting["rng"])
    return Options(condition, counting)


def jobs(
    fnames: Any,
    entities: Mapping[str, Any] | None,
    noise_cov: Any,
    info: Any,
    forward: Any,
    options: Options,
) -> list[Job]:
    """Return a job for each file that is named, or that a dataset holds."""
    single = isinstance(fnames, str | bytes) or not isinstance(fnames, Iterable)
    filters = layout.checked_filters(entities)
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
    for name, noise, own_info, model in zip(
        names, noises, infos, forwards, strict=True
    ):
        path = absolute(name)  # a worker's current folder need not be ours
        references = digest(
            [digests[id(source)] for source in (noise, own_info, model)]
        )
        fingerprint = Fingerprint(shared, references, digest(path))
        found.append(Job(name, path, noise, own_info, model, options, fingerprint))
    return found


def _expanded(name: Any, filters: layout.Filters) -> list[str]:
    """Return the files that a file, a dataset's folder or a BIDSPath stands for."""
    if _is_bids_path(name):
        names = _bids_path_files(name)
    elif layout.is_dataset(folder := absolute(name)):
        sidecars.require_mne_bids()
        found = layout.find_recordings(folder, filters)
        if not found:
            what = "with these entities" if filters else "of MEG, EEG or iEEG"
            raise ValueError(f"The dataset {name} holds no recording {what}.")
        return [str(Path(name, path.relative_to(folder))) for path in found]
    else:
        names = [os.fspath(name)]
    return [name for name in names if layout.matches(absolute(name), filters)]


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
    wanted = {name: getattr(bids_path, name) for name in layout.FILTERS}
    root = absolute(bids_path.root)
    # A folder of 4D/BTi files need not bear its extension.
    wanted["extension"] = None if wanted["extension"] == ".pdf" else wanted["extension"]
    folder = root / f"sub-{bids_path.subject}" if bids_path.subject else root
    found = layout.find_recordings(folder, layout.checked_filters(wanted))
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
    n_files = sum(sizes)
    if isinstance(value, list | tuple):
        sources = [parse(item) for item in value]
        if len(sources) == len(sizes):  # one for each name, which may be a folder's
            pairs = zip(sources, sizes, strict=True)
            return [source for source, size in pairs for _ in range(size)]
        if len(sources) != n_files:
            raise ValueError(
                f"The {name} was given {len(value)} times for {n_files} file(s). Give "
                "it once for all, or once for each file."
            )
        return sources
    source = parse(value)
    if isinstance(source, Path):
        with collected_warnings():
            read(source)
    return [source] * n_files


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
