"""Fetch the public recordings that the tutorials, studies and tests use.

Most belong to the MNE-Python project. The EDF files come from PhysioNet's EEG Motor
Movement/Imagery data set (Schalk and others, 2004): the BCI recording is run 10 of
subject 88, and the resting recordings are the copies that pyprep keeps. The P3 averages
come from ERP CORE (Kappenman and others, 2021), the auditory average from Mainak Jas's
MNE workshop at Brown, and the word-priming epochs from Marijn van Vliet's posthoc.
The averages to tones come from the Mass Univariate ERP Toolbox (BSD-3-Clause).
"""

import os
import tempfile
from pathlib import Path

import pooch

__all__ = ["fetch"]

_REGISTRY = Path(__file__).with_suffix(".txt")
_TIMEOUT_SECONDS = 30


def fetch(name: str, *, download: bool = True) -> Path:
    """Return the path of a public recording, and download it if it is missing.

    Files are looked for in the folder that the environment variable
    ``MNE_SPIKED_DATA`` names, then in the user's cache. A download goes to the first
    of the two that can be written to. Every file is checked against its SHA-256.

    Parameters
    ----------
    name : str
        The name of a file, or of the folder ``"subjects"``; see the Notes. The error
        for an unknown name lists them all.
    download : bool
        Whether the network may be used.

    Returns
    -------
    Path
        Where the file or the folder is.

    Raises
    ------
    FileNotFoundError
        If the file is missing and is not, or cannot be, downloaded. The message
        says where to get it and where to put it.
    OSError
        If the file is damaged.

    See Also
    --------
    mne.datasets.sample.data_path : MNE's whole sample data set.

    Notes
    -----
    These are the files that are most useful for trying the package.

    ``sample_left_auditory-ave.fif``
        The response of MNE's sample subject to tones in the left ear, in MEG and EEG.
        Its header is wrong: set ``nave = 55``, and apply the baseline ``(None, 0)``.
    ``sample_audvis-cov.fif``
        That response's noise covariance.
    ``sample-1280-bem-sol.fif``, ``sample_audvis_trunc-trans.fif``
        That subject's one-layer BEM, for MEG, and head-to-MRI transform.
        ``sample-1280-1280-1280-bem.fif`` holds the three surfaces that EEG needs.
    ``subjects``
        A folder to pass as ``subjects_dir``, with ``subject="sample"``. It holds a
        coarse copy of that subject's T1 and ``aseg``, and the Talairach transform.
    ``sample_audvis-ave_xfit.dip``
        The response's right dipole at 80 ms, as MEGIN's Xfit fitted it.
    ``test_move_anon_erm_raw.fif``, ``141027_cropped_90Hz_raw.fif``
        Empty rooms: 1 s at 1200 Hz, which needs ``allow_maxshield``, and 10 s at 90 Hz.
    ``subject04-epo.fif``
        200 EEG epochs of a word-priming experiment.
    ``sub-015_ses-P3_task-P3_ave.fif``, ``sub-016_ses-P3_task-P3_ave.fif``
        EEG averages of an oddball task, with no covariance. The targets come first.
    ``Tones_female.GND``
        20 listeners' EEG averages to counted tones. Read it with `scipy.io.loadmat`.
    ``S001R01.edf``, ``S001R02.edf``, ``S002R01.edf``
        A minute of resting EEG, with the eyes open (R01) or closed (R02).
    ``test_edf_overlapping_annotations.edf``
        Two minutes of EEG from a brain-computer interface task.

    Examples
    --------
    >>> from mne_spiked.datasets import fetch
    >>> fetch("test-cov.fif").name  # doctest: +SKIP
    'test-cov.fif'
    """
    files = pooch.Pooch("", "")
    files.load_registry(_REGISTRY)
    known = list(dict.fromkeys(file.partition("/")[0] for file in files.registry))
    if not isinstance(name, str) or name not in known:
        raise ValueError(f"Unknown file {name!r}. Choose one of {', '.join(known)}.")
    folders = [Path(pooch.os_cache("mne-spiked"))]
    if chosen := os.environ.get("MNE_SPIKED_DATA"):
        folders.insert(0, Path(chosen).expanduser())
    first, *others = (file for file in files.registry if file.partition("/")[0] == name)
    if name.endswith(".bin"):  # MNE looks for an Artemis header beside its data
        others.append(name.removesuffix(".bin") + ".txt")
    # Files that are read together must lie in the same data folder.
    folder = _fetch(first, files, folders, download).parents[first.count("/")]
    for other in others:
        _fetch(other, files, [folder], download)
    return folder / name


def _fetch(name: str, files: pooch.Pooch, folders: list[Path], download: bool) -> Path:
    url, sha256 = files.get_url(name), files.registry[name]
    for path in (folder / name for folder in folders):
        if not path.is_file():
            continue
        if pooch.file_hash(path) != sha256:
            raise OSError(
                f"{path} is damaged, or another file: its SHA-256 is not {sha256}. "
                "Delete it and try again."
            )
        return path

    target = next(filter(_is_writable, folders), None) if download else None
    remedy = (
        f"Get it from {url} and put it in {target or folders[0]} as {name}, or set "
        "MNE_SPIKED_DATA to a folder that holds it."
    )
    if target is None:
        reason = ", and no data folder can be written to" if download else ""
        raise FileNotFoundError(f"{name} has not been downloaded{reason}. {remedy}")
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    try:
        return Path(pooch.retrieve(url, sha256, name, target, downloader=downloader))
    except OSError as error:
        raise FileNotFoundError(
            f"{name} could not be downloaded ({type(error).__name__}). {remedy}"
        ) from error
    except ValueError as error:
        raise OSError(
            f"The download of {name} had the wrong SHA-256 and was discarded. {remedy}"
        ) from error


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False
