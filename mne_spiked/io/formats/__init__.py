"""What all formats share: kinds of content, channel types, trials, and failures."""

import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF

Data: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs | list[mne.Evoked]
Content: TypeAlias = Data | mne.Covariance
ELECTRODES = ("eeg", "seeg", "ecog", "dbs")  # on the scalp or the brain
COPY_AGAIN = "Copy it again from its source."
# These mean the same anywhere in a label: "ECG I", "EOG-left", "VEOG", "EEG EKG1-REF".
_WORDS = {
    r"[hvlrbi]?eog.*": "eog",
    r"e[ck]g[lr]?": "ecg",
    r"emg.*|.*emg": "emg",
    r"s[ap]o2|pleth|gsr|photic": "misc",
}
# These count only as EDF+ writes them, as a first word: "Temp1" may be a depth contact.
_FIRST_WORDS = {
    **{kind: kind for kind in ("seeg", "ecog", "dbs", "resp", "bio", "stim", "misc")},
    **dict.fromkeys(("erg", "mcg", "temp", "light", "sound", "event", "plet"), "misc"),
}
_FAULTS = {
    FileNotFoundError: "needs another file that is missing. Put it back ({}).",
    PermissionError: "cannot be opened with your permissions ({}).",
    MemoryError: "does not fit in memory. Use fewer jobs, or a shorter recording.",
    NotImplementedError: "is a variant that MNE cannot read ({}). Export it otherwise.",
    EOFError: "is truncated or damaged: {}. " + COPY_AGAIN,
}


class RefusalError(ValueError):
    """A failure whose message already names the file, the cause and the remedy."""


def instances(content: Data) -> list[Any]:
    """Return a file's averages, or its one recording or set of trials."""
    return content if isinstance(content, list) else [content]


def warn(message: str) -> None:
    """Raise a warning about a file, which a cohort keeps on that file's row."""
    warnings.warn(message, RuntimeWarning, stacklevel=3)


def first_bytes(path: Path, size: int = 32) -> bytes:
    """Return the start of a file, where most formats sign their name."""
    with path.open("rb") as file:
        return file.read(size)


def attempt(reader: Callable[..., Any], path: Path, **options: Any) -> Any:
    """Call a reader, and name the file and the cause in whatever it raises.

    Only an EOFError says that the file is cut short.
    """
    try:
        return reader(path, **options)
    except RefusalError:
        raise
    except Exception as error:  # readers raise almost anything
        detail = f"{type(error).__name__}: {error}".rstrip(": .")
        known = (x.format(error) for k, x in _FAULTS.items() if isinstance(error, k))
        if package := _missing_package(error):
            why = f"is of a format that needs {package}. Run: pip install -U {package}"
        elif "Unsupported file type" in detail:
            why = "is of an unsupported type. Give a file that MNE reads, or BIDS data."
        else:
            why = next(known, f"cannot be read. Its reader says: {detail}.")
        raise RefusalError(f"{path.name} {why}") from error


def _missing_package(error: BaseException | None) -> str | None:
    """MNE reports an absent package in several ways, and often as a RuntimeError."""
    if error is None:
        return None
    if isinstance(error, ModuleNotFoundError) and error.name:
        return error.name.partition(".")[0]
    found = re.search(r"the module (\w+).* is needed|(\w+) is required to", str(error))
    return (found[1] or found[2]) if found else _missing_package(error.__cause__)


def mark_unknown(info: mne.Info, names: Collection[str]) -> None:
    """Mark the frame of these channels, and of the digitised points, as unknown."""
    channels = [channel for channel in info["chs"] if channel["ch_name"] in names]
    for item in (*channels, *(info["dig"] or ())):
        item["coord_frame"] = FIFF.FIFFV_COORD_UNKNOWN


def type_of(label: str) -> str:
    """Return the channel type that a label states, or else "eeg".

    MNE's ``infer_types`` serves only EDF and BDF, misses a bare "ECG", and renames the
    channels, so that they would no longer match a covariance or a BIDS table.
    """
    label = label.lower()
    if kind := _FIRST_WORDS.get(label.partition(" ")[0]):
        return kind
    words = re.findall(r"s[ap]o2|[a-z]+", label)
    for pattern, kind in _WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return kind
    return "eeg"


def types_of(inst: Any) -> dict[str, str]:
    """Return each channel's type, by its name."""
    return dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))


def follow_labels(inst: Any) -> None:
    """Give each supposed EEG channel the type that its label states."""
    set_types(inst, {n: type_of(n) for n, k in types_of(inst).items() if k == "eeg"})


def set_types(inst: Any, types: Mapping[str, str]) -> None:
    """Change the types that differ, and pass over channels that are not there."""
    changed = {n: types[n] for n, k in types_of(inst).items() if types.get(n, k) != k}
    inst.set_channel_types(changed, on_unit_change="ignore")


class Segment(NamedTuple):
    """A trial or an average, by its samples in the long recording."""

    start: int
    stop: int
    zero: int
    condition: str = "1"


def equal_segments(raw: mne.io.BaseRaw, length: int, n_before: int) -> list[Segment]:
    """Return the segments of a recording that is nothing but trials, end to end."""
    starts = range(0, raw.n_times - length + 1, length)
    return [Segment(start, start + length, start + n_before) for start in starts]


def as_epochs(
    raw: mne.io.BaseRaw, segments: Sequence[Segment], name: str
) -> mne.BaseEpochs:
    """Return the trials, over the time that all of them cover."""
    if not segments:
        raise RefusalError(f"All the trials of {name} are marked as bad.")
    n_before = min(segment.zero - segment.start for segment in segments)
    n_after = min(segment.stop - segment.zero for segment in segments)
    conditions = dict.fromkeys(segment.condition for segment in segments)
    event_id = {condition: k for k, condition in enumerate(conditions, start=1)}
    events = np.array([(s.zero, 0, event_id[s.condition]) for s in segments])
    window = np.array([-n_before, n_after - 1]) / raw.info["sfreq"]
    return mne.Epochs(
        raw, events, event_id, *window, None, preload=True, event_repeated="drop"
    )


def as_evoked(raw: mne.io.BaseRaw, segment: Segment, nave: int) -> mne.Evoked:
    """Return one average."""
    data = raw.get_data(start=segment.start, stop=segment.stop)
    tmin = (segment.start - segment.zero) / raw.info["sfreq"]
    return mne.EvokedArray(data, raw.info, tmin, segment.condition, max(nave, 1))
