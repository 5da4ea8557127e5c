"""Recognise the eyes, the heart and other signals that readers take for EEG."""

import re
from collections.abc import Mapping

from .reading import Data, instances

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


def type_of(label: str) -> str:
    """Return the channel type that a label states, or else "eeg"."""
    label = label.lower()
    if kind := _FIRST_WORDS.get(label.partition(" ")[0]):
        return kind
    words = re.findall(r"s[ap]o2|[a-z]+", label)
    for pattern, kind in _WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return kind
    return "eeg"


def follow_labels(content: Data) -> None:
    """Give each supposed EEG channel the type that its label states.

    MNE's ``infer_types`` serves only EDF and BDF, misses a bare "ECG", and renames the
    channels, so that they would no longer match a covariance or a BIDS table.
    """
    for inst in instances(content):
        pairs = zip(inst.ch_names, inst.get_channel_types(), strict=True)
        set_types(inst, {name: type_of(name) for name, kind in pairs if kind == "eeg"})


def set_types(content: Data, types: Mapping[str, str]) -> None:
    """Change the types that differ, and pass over channels that are not there."""
    for inst in instances(content):
        pairs = zip(inst.ch_names, inst.get_channel_types(), strict=True)
        changed = {n: types[n] for n, kind in pairs if types.get(n, kind) != kind}
        inst.set_channel_types(changed, on_unit_change="ignore")
