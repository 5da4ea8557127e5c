"""Open a recording, epochs, evoked responses or a covariance, from any of its files.

``mne.io.read_raw`` knows a suffix only. Where formats share one it tries their readers
in turn, which hides the true error and lets a compiled reader crash on a foreign file.
"""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
from mne.io.constants import FIFF

from . import bids, formats, sidecars
from .formats import Data, RefusalError, eeg, fieldtrip, fif, first_bytes, meg
from .paths import as_path

_SIDECARS = ("channels.tsv", "events.tsv", "electrodes.tsv", "coordsystem.json")
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")
_FOLDERS = (".ds", ".mff", ".mefd")
# The name of a 4D/BTi data file lists its processing: c,rfDC or e,rfhp1.0Hz,COH.
_BTI_DATA = re.compile(r"h?[ce],rf.*|\d")
_BTI_OTHERS = ("config", "hs_file")
_NIHON_KOHDEN = (b"EEG-", b"QI-", b"DAE-")
_BCI2000 = (b"BCI2000", b"HeaderLen")
# Text headers name the files that belong to them, which need not share their stem.
_TEXT_HEADERS = (".vhdr", ".ahdr", ".lay")
_NAMED_FILE = re.compile(rb"^\s*(?:Data|Marker)?File\s*=(.*)$", re.I | re.M)
_NAMED_BY_HEADERS = (".eeg", ".dat", ".seg", ".avg", ".vmrk", ".amrk")
# These are found by their stem: the suffix given, and the suffix to open.
_MAIN_SUFFIX = {
    ".fdt": ".set",  # EEGLAB
    ".head": ".data",  # Nicolet
    ".pnt": ".eeg",  # Nihon Kohden
    ".21e": ".eeg",
    ".txt": ".bin",  # Artemis
    ".json": ".bin",  # FIL
    ".dpa": "",  # Curry, as in a.cdt.dpa
    ".dpo": "",
    ".dap": ".dat",
    ".rs3": ".dat",
}
_OPENS_ALONE = (".txt", ".json", ".dap", ".rs3")  # or belongs to another format
# What a reader takes besides, by the main file's suffix: the endings after its stem.
_ALSO_READ = {
    ".eeg": (".log",),
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo"),
    ".dat": (".cef", ".ceo"),
}
_FIL_OTHERS = ("channels.tsv", "positions.tsv", "coordsystem.json")


def read(path: Path, info: mne.Info | Path | None = None) -> formats.Content:
    """Return what a file holds, with what its BIDS dataset adds. A Raw is not loaded.

    ``info`` gives the channels of a FieldTrip structure.
    """
    blocks, _ = fif.outline(path := _main_file(path))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not conform to MNE naming")
        if blocks is not None:
            content = fif.read(path, blocks)
        elif path.suffix.lower() == ".mat":
            given = None if info is None else read_info(info)
            content = formats.attempt(fieldtrip.read_mat, path, info=given)
        else:
            content = _read_vendor_file(path)
        if isinstance(content, mne.Covariance):
            return content
        content = sidecars.apply_sidecars(path, content)
    if formats.instances(content)[0].info.get("maxshield"):
        formats.warn(
            f"{path.name} was recorded with MaxShield (internal active shielding), "
            "which may distort the fields. Apply mne.preprocessing.maxwell_filter() "
            "before trusting the count."
        )
    return content


def read_noise(path: Path, info: mne.Info | Path | None = None) -> Any:
    """Return the noise reference that a file holds."""
    noise, *others = formats.instances(read(path, info))
    if others:
        raise ValueError(
            f"{path.name} holds {len(others) + 1} evoked responses, and the noise must "
            "be one recording. Give a covariance or an empty room."
        )
    return noise


def read_info(path: Path | mne.Info) -> mne.Info:
    """Return the channels and filters that a file describes, or a copy of an Info."""
    if isinstance(path, mne.Info):
        return path.copy()
    blocks, _ = fif.outline(path := _main_file(as_path(path)))
    if blocks is not None and FIFF.FIFFB_MEAS_INFO not in blocks:
        raise ValueError(f"{path.name} holds no measurement info. Give a recording.")
    if blocks is not None and bids.recording_of(path) is None:
        return formats.attempt(mne.io.read_info, path, verbose="error")
    return formats.instances(read(path))[0].info


def members(path: Path) -> list[Path]:
    """Return the files whose content decides what `read` returns."""
    try:
        found = _read_with(main := _main_file(path))
        if recording := bids.recording_of(main):
            for ending in (*_SIDECARS, f"{recording.parent.name}.json"):
                found += bids.sidecars(recording, ending)
    except (ValueError, OSError):  # which reading it will report
        return []
    return [part for part in found if part.exists()]


def _main_file(path: Path) -> Path:
    path = _header_or_folder(path) if path.exists() else path
    is_pointer = path.is_file() and first_bytes(path).startswith(_POINTERS)
    if is_pointer or (path.is_symlink() and not path.exists()):
        raise FileNotFoundError(
            f"{path} only stands in for a file that is not there. Fetch it with "
            "datalad get or git lfs pull."
        )
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    if path.is_file() and not path.stat().st_size:
        raise ValueError(f"{path.name} is empty. {formats.COPY_AGAIN}")
    return path


def _header_or_folder(path: Path) -> Path:
    """Return the header of a data file, or the folder that a format keeps it in."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return path if suffix in _FOLDERS else _main_in_folder(path)
    if suffix in (".fif", ".gz"):
        return path
    if path.parent.suffix.lower() in _FOLDERS or suffix == ".ncs":
        return path.parent
    if path.name in _BTI_OTHERS:
        return _main_in_folder(path.parent)
    if suffix in _NAMED_BY_HEADERS:
        return _header_of(path)
    if (wanted := _MAIN_SUFFIX.get(suffix)) is not None:
        if found := _beside(path, wanted):
            return found
        if suffix not in _OPENS_ALONE:
            main = path.with_suffix(wanted).name
            raise RefusalError(f"{path.name} is only a part, and needs {main} too.")
    return path


def _read_with(main: Path) -> list[Path]:
    """Return the files that a format's reader opens, the main one among them."""
    suffix = main.suffix.lower()
    if main.is_dir() or suffix == ".hdr":  # NIRx's header stands for its folder
        folder = main if main.is_dir() else main.parent
        return sorted(part for part in folder.rglob("*") if part.is_file())
    others = [other for other, wanted in _MAIN_SUFFIX.items() if wanted == suffix]
    others += _ALSO_READ.get(suffix, ())
    found = [main, *fif.later_parts(main), *(_beside(main, other) for other in others)]
    if suffix in _TEXT_HEADERS:
        found += [main.with_name(name) for name in _named_files(main)]
    elif suffix == ".set":  # one that was renamed still reads the data of its old name
        found += sorted(x for x in main.parent.glob("*.fdt") if not _beside(x, ".set"))
    elif main.name.endswith("_meg.bin"):
        start = main.name.removesuffix("meg.bin")
        found += [main.with_name(start + ending) for ending in _FIL_OTHERS]
    elif _is_bti(main):
        found += [main.with_name(name) for name in _BTI_OTHERS]
    return [part for part in found if part]


def _beside(path: Path, suffix: str) -> Path | None:
    """Return the file of the same stem with this suffix, in either case."""
    options = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next((option for option in options if option.is_file()), None)


def _is_bti(path: Path) -> bool:
    """Tell a 4D/BTi data file, which has no suffix, by its name or its company."""
    if path.is_dir() or path.name in _BTI_OTHERS:
        return False
    has_config = path.with_name("config").is_file()
    return ",rf" in path.name or (has_config and ("," in path.name or not path.suffix))


def _main_in_folder(folder: Path) -> Path:
    if not (folder / "config").is_file():
        return folder
    found = sorted(part for part in folder.iterdir() if _BTI_DATA.fullmatch(part.name))
    if len(found) > 1:
        names = "; ".join(part.name for part in found)
        raise RefusalError(f"Name one of several 4D/BTi files in {folder}: {names}.")
    return found[0] if found else folder


def _header_of(path: Path) -> Path:
    if first_bytes(path).startswith((*_NIHON_KOHDEN, *_BCI2000)):
        return path
    namesakes = [found for suffix in _TEXT_HEADERS if (found := _beside(path, suffix))]
    for header in namesakes:
        if path.name.lower() in map(str.lower, _named_files(header)):
            return header
    if path.suffix.lower() == ".dat" and _beside(path, ".dap"):  # Curry
        return path
    for header in sorted(path.parent.iterdir()):
        if header.suffix.lower() in _TEXT_HEADERS and path.name in _named_files(header):
            return header
    # The files were renamed and the header was not edited, which its reader will say.
    for header in namesakes:
        if not any(path.with_name(name).exists() for name in _named_files(header)):
            return header
    if first_bytes(path).startswith(b"Version 3.0"):
        raise RefusalError(
            f"{path.name} holds Neuroscan epochs or averages, which MNE cannot read. "
            "Give the continuous .cnt file."
        )
    raise RefusalError(
        f"{path.name} needs its header beside it: a .vhdr (BrainVision), .lay "
        "(Persyst) or .dap (Curry) file that names it. There is none."
    )


def _named_files(header: Path) -> list[str]:
    names = []
    for value in _NAMED_FILE.findall(header.read_bytes()):
        try:
            text = value.decode()
        except UnicodeDecodeError:
            text = value.decode("latin-1")
        # Persyst keeps the whole path of the Windows machine that wrote it.
        names.append(re.split(r"[/\\]", text.strip())[-1].replace("$b", header.stem))
    return [name for name in names if name.strip(".")]


def _read_vendor_file(path: Path) -> Data:
    if path.suffix.lower() in (".fif", ".gz"):
        raise RefusalError(
            f"{path.name} does not begin as a FIF file does. If it is of another "
            "format, unpack it if need be and give it that format's extension."
        )
    content = formats.attempt(_choose(path), path)
    if isinstance(content, mne.io.BaseRaw):
        try:  # the header may promise more samples than there are
            content.get_data(start=content.n_times - 1)
        except Exception:  # or the fault is the reader's, with a read of one sample
            formats.attempt(lambda _: _load(content), path)
    for inst in formats.instances(content):
        formats.follow_labels(inst)
    return content


def _load(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    try:
        return raw.load_data()
    except (AssertionError, IndexError, RuntimeError, ValueError) as error:
        raw.get_data(stop=1)  # if this fails too, the length is not the cause
        raise EOFError("its first samples can be read, but not its last") from error


def _choose(path: Path) -> Callable[[Path], Data]:
    suffix = path.suffix.lower()
    if suffix in _READERS:
        return _READERS[suffix]
    if suffix in (".ave", ".egi", ".mrk", ".raw"):  # KIT's and EGI's, among others
        return meg.read_kit if meg.is_kit(path) else eeg.read_simple_binary
    if re.fullmatch(r"\.ns\d", suffix):
        return mne.io.read_raw_nsx
    if _is_bti(path):
        return meg.read_bti
    if any(path.glob("*.ncs")):
        return mne.io.read_raw_neuralynx
    if any(path.glob("*.wl1")):
        return mne.io.read_raw_nirx
    if path.is_dir() and suffix != ".mefd":
        raise RefusalError(
            f"{path} is a folder of an unsupported type: neither a recording nor a "
            "BIDS dataset. Name the files in it, with a pattern such as *_raw.fif."
        )
    if suffix == ".csv" and first_bytes(path).startswith(b"Header"):
        return mne.io.read_raw_hitachi
    return mne.io.read_raw


def _read_dat(path: Path) -> Data:
    if not first_bytes(path).startswith(_BCI2000):
        return mne.io.read_raw_curry(path)
    if not hasattr(mne.io, "read_raw_bci2k"):
        raise RefusalError(f"{path.name} is a BCI2000 file. Update MNE to read it.")
    return mne.io.read_raw_bci2k(path, preload=True)  # it has no other way


def _read_bin(path: Path) -> Data:
    if path.with_suffix(".txt").exists():
        # Locating the head takes digitised points, and the count does not need it.
        return mne.io.read_raw_artemis123(path, add_head_trans=False)
    if path.stem.endswith("_meg"):
        return mne.io.read_raw_fil(path)
    raise RefusalError(
        f"{path.name} needs its header beside it: {path.stem}.txt for Artemis, or the "
        "files that go with a FIL recording whose name ends in _meg.bin."
    )


def _read_eeglab(path: Path) -> Data:
    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError:  # MNE's way of saying that the file holds trials
        return mne.read_epochs_eeglab(path)


_READERS: dict[str, Callable[[Path], Data]] = {
    **dict.fromkeys((".vhdr", ".ahdr"), eeg.read_vhdr),
    **dict.fromkeys((".edf", ".bdf"), eeg.read_edf),
    **dict.fromkeys((".sqd", ".con"), meg.read_kit),
    **dict.fromkeys((".avr", ".mul"), lambda path: [mne.read_evoked_besa(path)]),
    ".bin": _read_bin,
    ".cnt": eeg.read_cnt,
    ".dat": _read_dat,
    # The file does not say whether it is EEG or sEEG. MNE takes EDF's for EEG too.
    ".data": lambda path: mne.io.read_raw_nicolet(path, "eeg", "auto", "auto", "auto"),
    ".ds": meg.read_ctf,
    ".mff": eeg.read_mff,
    # MNE's reader fails on most pieces that start inside a record of five samples.
    ".nedf": lambda path: _load(mne.io.read_raw_nedf(path)),
    ".set": _read_eeglab,
}
