"""Find, among the files of one recording, the one that MNE's reader wants."""

import re
from pathlib import Path

from . import RefusalError, fif, first_bytes

_FOLDERS = (".ds", ".mff", ".mefd")
# The name of a 4D/BTi data file lists its processing: c,rfDC or e,rfhp1.0Hz,COH.
_BTI_DATA = re.compile(r"h?[ce],rf.*|\d")
_BTI_OTHERS = ("config", "hs_file")
_NIHON_KOHDEN = (b"EEG-", b"QI-", b"DAE-")
BCI2000 = (b"BCI2000", b"HeaderLen")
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


def main_file(path: Path) -> Path:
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


def members(path: Path) -> list[Path]:
    """Return the files that a recording is read from, to notice a change in any."""
    main = main_file(path)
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
    elif is_bti(main):
        found += [main.with_name(name) for name in _BTI_OTHERS]
    return [part for part in found if part and part.exists()]


def _beside(path: Path, suffix: str) -> Path | None:
    """Return the file of the same stem with this suffix, in either case."""
    options = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next((option for option in options if option.is_file()), None)


def is_bti(path: Path) -> bool:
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
    if first_bytes(path).startswith((*_NIHON_KOHDEN, *BCI2000)):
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
