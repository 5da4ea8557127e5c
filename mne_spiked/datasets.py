"""Fetch the public recordings that the tutorials, studies and tests use.

Most belong to the MNE-Python project. The EDF files come from PhysioNet's EEG Motor
Movement/Imagery data set (Schalk and others, 2004): the BCI recording is run 10 of
subject 88, and the resting recordings are the copies that pyprep keeps. The P3 averages
come from ERP CORE (Kappenman and others, 2021), the auditory average from Mainak Jas's
MNE workshop at Brown, and the word-priming epochs from Marijn van Vliet's posthoc.
"""

import os
import tempfile
from pathlib import Path

import pooch

__all__ = ["fetch"]

_GITHUB = "https://raw.githubusercontent.com"
_TESTING = "mne-tools/mne-testing-data/e31ecb0ab137b3d89c938d0985d42f1d2ffb2bad"
_SOURCE = "mne-tools/mne-python/8aa8dec45a522363be02cba78d0856442b208067"
_MISC = "mne-tools/mne-misc-data/d8ceb830cf0b05191dbde118e05f39a410567a8b"
_WORKSHOP = "jasmainak/mne-workshop-brown/279fa4a92c30656636ce9f4efc8fd1dad39d72f0"
_PYPREP = "sappelhoff/pyprep/7c5b07f0c7eb1ead42e7ddd0d59824c5612b9d50"
_POSTHOC = "wmvanvliet/posthoc/791f1dcdfd64321dcf452689a275bd15cef5b89a"
_PHANTOM = "Artemis_Data_2017-04-14-10h-38m-59s_Phantom_1k_HPI_1s"
_TIMEOUT_SECONDS = 30

# Each file's folder on GitHub, and its SHA-256.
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
    "sample_left_auditory-ave.fif": (
        f"{_WORKSHOP}/raw_to_evoked",
        "4b2e87b77540eb5e31b501eb3888b27417d7b0e7361dbf73727e2cf559dca326",
    ),
    "sample_audvis-ave_xfit.dip": (
        f"{_TESTING}/MEG/sample",
        "2df002550ef66226bec6efd3cec24eca4940d86128f6a2679ec342de15aa84eb",
    ),
    "sample_audvis_trunc-trans.fif": (
        f"{_TESTING}/MEG/sample",
        "cc3cace84721aaa30b4d277a387b00a19e84890fa897bd548a153bc588e9ad47",
    ),
    "sample-1280-bem-sol.fif": (
        f"{_TESTING}/subjects/sample/bem",
        "cefd40473bbf2f301c5eee97350a911873a5121d05e0a8cad2aa5d2249f3f43f",
    ),
    "sample-1280-1280-1280-bem.fif": (
        f"{_TESTING}/subjects/sample/bem",
        "3adf23f8c62b5584ba049e88220038e8d9fbed669784ca31039298a6d5f0e1b1",
    ),
    "sub-015_ses-P3_task-P3_ave.fif": (
        f"{_MISC}/ERP_CORE/P3",
        "636832f1c1de3ecc3f5cd1793804ff321a81be66537e0ed41da2502898157625",
    ),
    "sub-016_ses-P3_task-P3_ave.fif": (
        f"{_MISC}/ERP_CORE/P3",
        "f89db0b2e3ac9d4ee5d073dbfcd859c2c2e72ef3688a37041974fcbb43ebdcc9",
    ),
    "S001R01.edf": (
        f"{_PYPREP}/examples/test_data",
        "4743b736131a7e147c150e8b37711029b6cda5e356c4b3e8261a03cdcaaf8b0c",
    ),
    "S001R02.edf": (
        f"{_PYPREP}/examples/test_data",
        "31a95e0a880e6c3d89960d9d62c144f24cc4e9f5d7e93c7f864ef61cd49e847e",
    ),
    "S002R01.edf": (
        f"{_PYPREP}/examples/test_data",
        "d542689b31c977838f20b1a2062865b98ecf10a7e9702f56f101000d47f2ec68",
    ),
    "subject04-epo.fif": (
        f"{_POSTHOC}/examples",
        "1479192059efdac688f152e5aad676d43ecd2a1fbd0b34427fae4a3448d9b016",
    ),
    "subjects/sample/mri/T1.mgz": (
        _TESTING,
        "2f7facef5d0aeb5d1e7bd15cbf04412b72b12f2c553c8f725f502f3e35a796cd",
    ),
    "subjects/sample/mri/aseg.mgz": (
        _TESTING,
        "247c1105e70574b0aa4cb9aed7a405a8cfa2aef1752efd6b25345164dce7d969",
    ),
    "subjects/sample/mri/transforms/talairach.xfm": (
        _TESTING,
        "cb91021e61481f6160f6951f04af5aadc47142bd8d2806809d82a4a02f23b3e1",
    ),
}
# Files whose name at their source does not say what they hold.
_REMOTE_NAMES = {"sample_left_auditory-ave.fif": "test.fif"}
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
    known = list(dict.fromkeys(file.partition("/")[0] for file in _FILES))
    if not isinstance(name, str) or name not in known:
        raise ValueError(f"Unknown file {name!r}. Choose one of {', '.join(known)}.")
    folders = [Path(pooch.os_cache("mne-spiked"))]
    if chosen := os.environ.get("MNE_SPIKED_DATA"):
        folders.insert(0, Path(chosen).expanduser())
    first, *others = (file for file in _FILES if file.partition("/")[0] == name)
    if name in _HEADERS:
        others.append(_HEADERS[name])
    # Files that are read together must lie in the same data folder.
    folder = _fetch(first, folders, download).parents[first.count("/")]
    for other in others:
        _fetch(other, [folder], download)
    return folder / name


def _fetch(name: str, folders: list[Path], download: bool) -> Path:
    remote, sha256 = _FILES[name]
    url = f"{_GITHUB}/{remote}/{_REMOTE_NAMES.get(name, name)}"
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
