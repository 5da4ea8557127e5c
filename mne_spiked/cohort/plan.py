"""Turn a cohort's arguments into one job a file, and catch the mistakes for all."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..data import band, rank, reference
from ..dipoles.ladder import Constraints
from ..draws import as_generator
from ..head import is_bem, read_forward
from ..io import bids, electrodes, mri, recordings
from ..io.paths import absolute
from ..time_courses.methods import Request
from .job import EMPTY_ROOM, VERSION, Fingerprint, Job, collected_warnings, digest

_NOT_CHOSEN = "None has these BIDS entities. An MRI's subject goes as --mri-subject."
# What a string may be, other than a file's name.
_WORDS = {
    "noise_cov": ("auto", EMPTY_ROOM, *reference.ESTIMATORS),
    "forward": ("sphere",),
    "trans": (mri.TEMPLATE,),
}


def jobs(fnames: Any, entities: Any, condition: Any, **counting: Any) -> list[Job]:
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
    montages = [electrodes.read_montage(montage) for montage in each("montage")]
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


def _one_file(name: Any) -> Path:
    """Return the file that a name or a BIDSPath stands for."""
    if len(names := _files(name)) > 1:
        raise ValueError(f"{name.basename} matches {len(names)} recordings. Name one.")
    return absolute(names[0])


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
        is_word = isinstance(source, str) and source in _WORDS.get(name, ())
        if check and isinstance(source, str | os.PathLike) and not is_word:
            source = _one_file(source)
        # One recording's own file is read later, and costs only that row.
        is_own = isinstance(source, Path) and len(value) > 1
        if check and source is not None and not is_own:
            with collected_warnings():
                check(source)
        sources += [source] * (sizes[k] if len(value) == len(sizes) else 1)
    return sources
