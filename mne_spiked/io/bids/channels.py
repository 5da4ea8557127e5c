"""Give a recording the channel types and bad channels of its ``channels.tsv``."""

from pathlib import Path

from ...diagnostics import name_some
from ..formats.reading import Data, instances, warn
from ..formats.signal_types import set_types
from .inheritance import read_table

_COUNTED = ("mag", "grad", "eeg", "seeg", "ecog", "dbs")
_SIDE_SIGNALS = "MISC REF AUDIO PD PPG GSR TEMP SYSCLOCK ADC DAC FITERR EYEGAZE PUPIL"
_TYPES = {
    **{kind: kind.lower() for kind in ("EEG", "SEEG", "ECOG", "DBS")},
    **{kind: kind.lower() for kind in ("EOG", "ECG", "EMG", "RESP")},
    **dict.fromkeys((*_SIDE_SIGNALS.split(), "OTHER"), "misc"),
    "HEOG": "eog",
    "VEOG": "eog",
    "TRIG": "stim",
}


def apply(table: Path, content: Data) -> None:
    """Change the content in place. A shared table may list channels that it lacks."""
    if not (rows := {row.get("name", ""): row for row in read_table(table)}):
        return
    for inst in instances(content):
        own = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
        _check_names(table, own, set(rows))
        listed = {name: rows[name] for name in own if name in rows}
        stated = {n: row["type"].upper() for n, row in listed.items() if "type" in row}
        types = {name: _type(kind, own[name]) for name, kind in stated.items()}
        if odd := [name for name in types if not types[name] and own[name] in _COUNTED]:
            warn(
                f"{table.name} gives {name_some(odd)} a type that BIDS does not know, "
                "so they were left out. Correct the table."
            )
        set_types(inst, {name: kind or "misc" for name, kind in types.items()})
        statuses = {n: r["status"].lower() for n, r in listed.items() if "status" in r}
        inst.info["bads"] = [
            name
            for name in own
            if statuses.get(name) == "bad"
            or (name not in statuses and name in inst.info["bads"])
        ]
        if set(statuses.values()) - {"good", "bad", "n/a", ""}:
            warn(
                f"{table.name} has a status other than good, bad or n/a. Those "
                "channels were counted as good; correct the table."
            )


def _type(stated: str, own: str) -> str | None:
    """Return MNE's type. A MEG file knows its coils better than the table does."""
    if stated.startswith("MEGREF") and own in ("mag", "grad"):
        return "ref_meg"
    return own if stated.startswith(("MEG", "HLU", "NIRS")) else _TYPES.get(stated)


def _check_names(table: Path, own: dict[str, str], listed: set[str]) -> None:
    unlisted = [name for name in own if own[name] in _COUNTED and name not in listed]
    if unlisted and (strangers := sorted(listed - set(own))):
        raise ValueError(
            f"The recording does not match its sidecars: {table.name} lists "
            f"{name_some(strangers)} but not {name_some(unlisted)}. Check the dataset "
            "with the BIDS validator."
        )
    if unlisted:
        warn(
            f"{table.name} does not list {name_some(unlisted)}, which were counted as "
            "the recording describes them. Add them to the table."
        )
