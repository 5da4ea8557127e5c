"""Fetch the public recordings that the tutorials, studies and tests use.

They belong to the MNE-Python project. The BCI recording is run 10 of subject 88 in
PhysioNet's EEG Motor Movement/Imagery data set (Schalk and others, 2004).
"""

import os
import tempfile
from pathlib import Path

import pooch

__all__ = ["fetch"]

_GITHUB = "https://raw.githubusercontent.com/mne-tools"
_TESTING = f"{_GITHUB}/mne-testing-data/e31ecb0ab137b3d89c938d0985d42f1d2ffb2bad"
_SOURCE = f"{_GITHUB}/mne-python/8aa8dec45a522363be02cba78d0856442b208067"
_PHANTOM = "Artemis_Data_2017-04-14-10h-38m-59s_Phantom_1k_HPI_1s"
_TIMEOUT_SECONDS = 30

# Each file's remote folder and SHA-256.
_FILES = {
    "test_move_anon_erm_raw.fif": (
        f"{_TESTING}/SSS",
        "ca2d5b5e02792b7f5c0e670833aea6116f888f9df82eef1283298cebcd5de48c",
    ),
    "test_move_anon_erm_regIn_raw_sss.fif": (
        f"{_TESTING}/SSS",
        "c5a449d56e48991aa610c0a5c12357ebc7ebdaeaeeb9eb7230c9cb68357b1150",
    ),
    "141027_cropped_90Hz_raw.fif": (
        f"{_TESTING}/SSS",
        "a30e14685e82059a8d997d1720a91329fb2c3baafec61dd3e3fd49dc05b14142",
    ),
    "sample_audvis_trunc_raw_sss.fif": (
        f"{_TESTING}/SSS",
        "4bae370b8b640b39c4e99782f46d66fe539bd5571413c439072f329aff7552fb",
    ),
    "sample_audvis-cov.fif": (
        f"{_TESTING}/MEG/sample",
        "1fecef8c0b981b3946133301b3320132b8adbb3084706a1edfa22132ac0fdd14",
    ),
    "test_edf_overlapping_annotations.edf": (
        f"{_TESTING}/EDF",
        "1c49b9ba7cc30f59443c4292aeaf85dfe81f37e09e4e24db3cf66c7e45a01d3b",
    ),
    f"{_PHANTOM}.bin": (
        f"{_TESTING}/ARTEMIS123",
        "3fdf50166dc47b0f779fa88647ba76f2fcec8c0664a2ccb7c8af0c51c3eaeecd",
    ),
    f"{_PHANTOM}.txt": (
        f"{_TESTING}/ARTEMIS123",
        "b1f33817d3d7f05216cc7088c13e48e69074b53cd4ec7c0589d87ec60984b059",
    ),
    "test-ave.fif.gz": (
        f"{_SOURCE}/mne/io/tests/data",
        "b2401bd644324f887f718ef1a4feb08367b3211a43c347651b9d2d6fd91e7701",
    ),
    "test-cov.fif": (
        f"{_SOURCE}/mne/io/tests/data",
        "5d667f9087102ac72f79972d1b176b211a86e80f291cbec182a3cad3a0af651e",
    ),
    "test_ctf_comp_raw.fif": (
        f"{_SOURCE}/mne/io/tests/data",
        "dd6ef2b90a87e3ead02c400397956b72fcde35f685aca17570def3abbeeaaa76",
    ),
    "test.sqd": (
        f"{_SOURCE}/mne/io/kit/tests/data",
        "59075fa2d7459743b4ad1bdbbee2e230dde6b11a1bb0b316b092ec19f44f1606",
    ),
}
# MNE looks for these headers beside their data.
_HEADERS = {f"{_PHANTOM}.bin": f"{_PHANTOM}.txt"}


def fetch(name: str, *, download: bool = True) -> Path:
    """Return the path of a public recording, and download it if it is missing.

    Files are looked for in the folder that the environment variable
    ``MNE_SPIKED_DATA`` names, then in the user's cache. A download goes to the first
    of the two that can be written to. Every file is checked against its SHA-256.

    Parameters
    ----------
    name : str
        The file's name. The tutorials use ``"test-ave.fif.gz"`` and
        ``"test-cov.fif"`` (MNE's sample subject), ``"test_move_anon_erm_raw.fif"``
        (an empty room) and ``"test_edf_overlapping_annotations.edf"`` (a BCI
        recording). The error for an unknown name lists them all.
    download : bool
        Whether the network may be used.

    Returns
    -------
    Path
        Where the file is.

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

    Examples
    --------
    >>> from mne_spiked.datasets import fetch
    >>> fetch("test-cov.fif").name  # doctest: +SKIP
    'test-cov.fif'
    """
    if not isinstance(name, str) or name not in _FILES:
        raise ValueError(f"Unknown file {name!r}. Choose one of {', '.join(_FILES)}.")
    folders = [Path(pooch.os_cache("mne-spiked"))]
    if chosen := os.environ.get("MNE_SPIKED_DATA"):
        folders.insert(0, Path(chosen).expanduser())
    path = _fetch(name, folders, download)
    if name in _HEADERS:
        _fetch(_HEADERS[name], [path.parent], download)
    return path


def _fetch(name: str, folders: list[Path], download: bool) -> Path:
    remote, sha256 = _FILES[name]
    url = f"{remote}/{name}"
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
        f"Get it from {url} and put it in {target or folders[0]}, or set "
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
