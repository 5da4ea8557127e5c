"""Open a recording, epochs, evoked responses or a covariance, by a file's content."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne
from mne.io.constants import FIFF

from . import sidecars
from .bids import recording_of, sidecars_of
from .formats import companions, fif, read_vendor_file
from .formats.reading import COPY_AGAIN, Content, attempt, instances, warn


def read(path: Path, info: mne.Info | Path | None = None) -> Content:
    """Return what a file holds, with what its BIDS dataset adds. A Raw is not loaded.

    ``info`` gives the channels of a FieldTrip structure.
    """
    path = _main_file(path)
    blocks = fif.inspect(path)
    with _any_name():
        if blocks is not None:
            content = fif.read(path, blocks)
        else:
            given = info if path.suffix.lower() == ".mat" else None
            content = read_vendor_file(
                path, read_info(given) if isinstance(given, Path) else given
            )
        if isinstance(content, mne.Covariance):
            return content
        content = sidecars.apply_sidecars(path, content)
    if instances(content)[0].info.get("maxshield"):
        warn(
            f"{path.name} was recorded with MaxShield (internal active shielding), "
            "which may distort the fields. Apply mne.preprocessing.maxwell_filter() "
            "before trusting the count."
        )
    return content


def read_noise(
    path: Path, info: mne.Info | Path | None = None
) -> mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked | mne.Covariance:
    """Return the noise reference that a file holds."""
    content = read(path, info)
    if not isinstance(content, list):
        return content
    if len(content) > 1:
        raise ValueError(
            f"{path.name} holds {len(content)} evoked responses, and the noise must be "
            "one recording. Give a covariance or an empty room."
        )
    return content[0]


def read_info(path: Path) -> mne.Info:
    """Return the channels and filters that a file describes."""
    path = _main_file(path)
    blocks = fif.inspect(path)
    if blocks is not None and FIFF.FIFFB_MEAS_INFO not in blocks:
        raise ValueError(
            f"{path.name} holds no measurement info. Give the recording that the "
            "covariance was computed from."
        )
    if blocks is not None and recording_of(path) is None:
        return attempt(mne.io.read_info, path, verbose="error")
    return instances(read(path))[0].info


def members(path: Path) -> list[Path]:
    """Return the files whose content decides what `read` returns."""
    try:
        return [*companions.members(path), *sidecars_of(_main_file(path))]
    except (ValueError, OSError):  # which reading it will report
        return []


def _main_file(path: Path) -> Path:
    if path.is_symlink() and not path.exists():
        raise FileNotFoundError(
            f"{path} is a link to a file that is not there. In a DataLad dataset, "
            "fetch it with datalad get."
        )
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    path = companions.main_file(path)
    if path.is_file() and not path.stat().st_size:
        raise ValueError(f"{path.name} is empty. {COPY_AGAIN}")
    return path


@contextmanager
def _any_name() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not conform to MNE naming")
        yield
