"""Add to a file's content what its BIDS dataset, or a montage, says about it.

``mne_bids.read_raw_bids`` would open the file anew, as one long recording and with the
reader's defaults. It cannot open FIL's files, follows inheritance only in part, and
misses what a table marks in a quoted cell or under a capitalised heading.
"""

import copy
import re
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans, rotation

from ..diagnostics import name_some
from ..linalg import Array
from . import bids, delimited, formats, mri
from .formats import ELECTRODES, Data, RefusalError, instances, types_of, warn
from .paths import as_path

_COUNTED = ("mag", "grad", *ELECTRODES)
_SAME_TYPES = "EEG SEEG ECOG DBS EOG ECG EMG RESP"
_SIDE_SIGNALS = "MISC REF AUDIO PD PPG GSR TEMP SYSCLOCK ADC DAC FITERR EYEGAZE PUPIL"
_TYPES = {
    **{kind: kind.lower() for kind in _SAME_TYPES.split()},
    **dict.fromkeys((*_SIDE_SIGNALS.split(), "OTHER"), "misc"),
    **dict.fromkeys(("HEOG", "VEOG"), "eog"),
    "TRIG": "stim",
}
# These have no trials of their own, so the sidecar says how long they are.
_END_TO_END = (".edf", ".bdf", ".vhdr")
_MONTAGE_READERS = {".fif": "fif", ".bvct": "captrak", ".hpts": "hpts", ".xml": "egi"}
_SPACE, _KEYS = re.compile(r"space-[^_]+"), ("CoordinateSystem", "CoordinateUnits")
_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
# Coordinate systems, the best first: with x to the right ear, with x to the nose, in
# MNI space to within millimetres, and those of other templates.
_SYSTEMS = _HEAD, _NOSE_FIRST, _MNI, _TEMPLATE, _ = (
    "CapTrak|ElektaNeuromag|NeuromagElektaMEGIN|ChietiItab",
    "CTF|4DBti|KitYokogawa|EEGLAB",
    "MNI|fsaverage|fsLR|Talairach|IXI549|NIHPD",
    "ICBM452|OASIS30|UNCInfant",
    "",
)


def apply_sidecars(path: Path, content: Data) -> Data:
    """Return the content with the dataset's channels, positions and bad segments."""
    if (recording := bids.recording_of(path)) is None:
        return content
    # Epochs or averages in a FIF file are a derivative, saved with its bad channels.
    if recording.suffix == ".fif" and not isinstance(content, mne.io.BaseRaw):
        return content
    for inst in instances(content):
        for table in bids.sidecars(recording, "channels.tsv")[-1:]:  # the nearest
            _apply_channels(table, inst)
        _apply_positions(recording, inst.info)
    return _apply_events(recording, content)


def _apply_channels(table: Path, inst: Any) -> None:
    """Set types and bad channels. A shared table may list channels that are absent."""
    header, _ = delimited.read_table(table, ["name"], loose=True)
    rows = {x.get("name", ""): x for x in bids.read_sidecar(table, "name").values()}
    own = types_of(inst)
    unlisted = [name for name in own if own[name] in _COUNTED and name not in rows]
    if unlisted and (strangers := sorted(rows.keys() - own)):
        raise ValueError(
            f"The recording does not match its sidecars: {table.name} lists "
            f"{name_some(strangers)} but not {name_some(unlisted)}. Correct the table."
        )
    listed = [name for name in own if name in rows]
    types = {n: _type(rows[n].get("type", "").upper(), own[n]) for n in listed}
    types = types if "type" in header else {}
    formats.set_types(inst, {name: kind or "misc" for name, kind in types.items()})
    statuses = dict.fromkeys(inst.info["bads"], "bad")
    if "status" in header:
        statuses |= {n: rows[n].get("status", "good").lower() for n in listed}
    inst.info["bads"] = [name for name in own if statuses.get(name) == "bad"]
    untyped = [name for name in types if not types[name] and own[name] in _COUNTED]
    unsure = [name for name in statuses if statuses[name] not in ("good", "bad")]
    for names, fault in (
        (unlisted, "does not list {}, which were counted as the file describes them"),
        (untyped, "gives {} a type that BIDS does not know, so they were left out"),
        (unsure, "gives {} a status other than good, bad or n/a, so they were counted"),
    ):
        if names:
            warn(f"{table.name} {fault.format(name_some(names))}. Correct the table.")


def _type(stated: str, own: str) -> str | None:
    """Return MNE's type. A MEG file knows its coils better than the table does."""
    if stated.startswith("MEGREF") and own in ("mag", "grad"):
        return "ref_meg"
    return own if stated.startswith(("MEG", "HLU", "NIRS")) else _TYPES.get(stated)


def _apply_events(recording: Path, content: Data) -> Data:
    """Return the content with its bad segments marked, or without its bad trials."""
    table = next(reversed(bids.sidecars(recording, "events.tsv")), None)
    listed = _read_events(table)
    if isinstance(content, mne.io.BaseRaw):
        if table is not None:
            _annotate(content, listed, is_own=table.parent == recording.parent)
        metadata = bids.sidecar_keys(recording, recording.parent.name)
        is_epoched = metadata.get("RecordingType") == "epoched"
        if is_epoched and recording.suffix.lower() in _END_TO_END:
            content = _cut(content, metadata.get("EpochLength"), listed, recording.name)
    elif isinstance(content, mne.BaseEpochs):
        _drop_bad_trials(content, listed[_is_bad(listed.description)])
    if isinstance(content, mne.BaseEpochs) and not len(content):
        raise RefusalError(f"All the trials of {recording.name} are marked as bad.")
    return content


def _read_events(table: Path | None) -> mne.Annotations:
    """Return the events, under the names that mne-bids gives them."""
    rows = bids.read_sidecar(table, "onset", "duration")
    stated = {name for row in rows.values() for name in row}
    key = next((x for x in ("trial_type", "stim_type", "value") if x in stated), "")
    rows = {line: row for line, row in rows.items() if key in row or not key}
    pairs = [(row.get(key, "n/a"), row.get("value", "na")) for row in rows.values()]
    n_values = Counter(name for name, _ in set(pairs))
    names = ["/".join(pair) if n_values[pair[0]] > 1 else pair[0] for pair in pairs]
    onsets, durations = bids.numbers(table, rows, "onset", "duration").T
    if _is_bad(names)[~(kept := np.isfinite(onsets))].any():
        warn(f"{table} has bad segments with no onset, so they were counted.")
    durations = np.nan_to_num(durations[kept])
    return mne.Annotations(onsets[kept], durations, np.array(names, str)[kept])


def _is_bad(names: Any) -> Any:
    return np.array([text[:3].lower() == "bad" for text in names], bool)


def _annotate(raw: mne.io.BaseRaw, listed: mne.Annotations, is_own: bool) -> None:
    """Add the events to the file's marks, which tell of its joins and gaps.

    Which segments are bad is for the recording's own table to say. One that many
    recordings inherit cannot overrule the file.
    """
    marks = raw.annotations
    is_gap = np.array([text == "BAD_ACQ_SKIP" for text in marks.description], bool)
    kept = marks[~_is_bad(marks.description) | is_gap] if is_own else marks
    own = mne.Annotations(kept.onset - raw.first_time, kept.duration, kept.description)
    raw.set_annotations(listed + own, emit_warning=False)


def _cut(
    raw: mne.io.BaseRaw, seconds: Any, listed: mne.Annotations, name: str
) -> mne.BaseEpochs:
    """Return the trials, which start at the events if there are any."""
    sfreq = raw.info["sfreq"]
    if not isinstance(seconds, int | float) or not 1 <= seconds * sfreq <= raw.n_times:
        raise RefusalError(
            f'The sidecars of {name} call it "epoched", but give no EpochLength that '
            "fits in it. Add the length of a trial, in seconds."
        )
    length, events = round(seconds * sfreq), listed[~_is_bad(listed.description)]
    starts = np.round(events.onset * sfreq).astype(int)
    segments = [
        formats.Segment(start, start + length, start, str(condition))
        for start, condition in zip(starts, events.description, strict=True)
    ]
    segments = segments or formats.equal_segments(raw, length, 0)
    return formats.as_epochs(raw, segments, name)


def _drop_bad_trials(epochs: mne.BaseEpochs, bad: mne.Annotations) -> None:
    """Drop the trials that a bad segment touches. Its time runs through them all."""
    sfreq, length = epochs.info["sfreq"], len(epochs.times)
    first = np.round(bad.onset * sfreq)
    last = np.maximum(np.round((bad.onset + bad.duration) * sfreq) - 1, first)
    trials = epochs.selection[:, None]
    touched = (first // length <= trials) & (trials <= last // length)
    epochs.drop(touched.any(axis=1), reason="events.tsv")


def read_montage(montage: Any) -> Any:
    """Return a DigMontage from one, from its file, or from a built-in one's name."""
    if isinstance(montage, mne.channels.DigMontage | None):
        return montage
    if (path := as_path(montage)).is_file():
        kind = _MONTAGE_READERS.get(path.suffix.lower())
        name = f"read_dig_{kind}" if kind else "read_custom_montage"
        return formats.attempt(getattr(mne.channels, name), path)
    # MNE is renaming its montages, and still knows the old names.
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        return mne.channels.make_standard_montage(str(montage))
    raise FileNotFoundError(
        f"The montage {montage} is neither a file nor one of MNE's: "
        f"{', '.join(mne.channels.get_builtin_montages())}."
    )


def apply_montage(montage: Any, info: mne.Info) -> None:
    """Place the electrodes, and keep their names: "EEG Fp1-REF" and "FP1." are Fp1."""

    def bare(name: str) -> str:
        return re.sub(r"^eeg[ _-]*|-(ref|le|ar|avg|car)$|[. ]", "", name.lower())

    stated, names = montage.get_positions(), _electrodes(info)
    known = stated["ch_pos"] or {}
    known = {bare(name): place for name, place in known.items()} | known
    places = {n: known.get(n, known.get(bare(n))) for n in names}
    stated["ch_pos"] = {n: place for n, place in places.items() if place is not None}
    if stated["ch_pos"]:
        _set_montage(info, mne.channels.make_dig_montage(**stated))
    elif names:
        raise ValueError(
            f"The montage has none of the electrodes ({name_some(names)}). Choose one "
            "with their names."
        )


def _apply_positions(recording: Path, info: mne.Info) -> None:
    """Set the positions of ``electrodes.tsv``, in the best space that it comes in."""
    names, datatype = _electrodes(info), recording.parent.name
    own = np.array([x["loc"][:3] for x in info["chs"] if x["ch_name"] in names])
    # A MEG file that has placed its electrodes has done so with its sensors and scalp.
    if not names or (datatype == "meg" and np.nan_to_num(own).any()):
        return
    for family, table, system, unit in _spaces(recording):
        rows = bids.read_sidecar(table, "name", "x", "y")
        points = bids.numbers(table, rows, "x", "y", "z")
        listed = np.array([row.get("name", "") for row in rows.values()])
        kept = np.isin(listed, names) & np.isfinite(points).all(1) & points.any(1)
        if kept.any():
            # A unit that is not stated puts the points about 0.1 m from the origin.
            size = 10 * np.median(np.linalg.norm(points[kept], axis=1))
            guess = min(_UNITS.values(), key=lambda scale: abs(np.log(scale * size)))
            matrix = _to_head(_SYSTEMS[family], system, info)
            points = points[kept] * _UNITS.get(unit, guess)
            points = points if matrix is None else apply_trans(matrix, points)
            places = dict(zip(listed[kept].tolist(), points, strict=True))
            montage = mne.channels.make_dig_montage(places, coord_frame="head")
            _set_montage(info, montage, is_in_head=matrix is not None)
            break


def _electrodes(info: mne.Info) -> list[str]:
    return [name for name, kind in types_of(info).items() if kind in ELECTRODES]


def _set_montage(info: mne.Info, montage: Any, is_in_head: bool = True) -> None:
    """Keep a MEG recording's digitised head, which ``set_montage`` would replace."""
    is_meg = {"mag", "grad"} & set(info.get_channel_types())
    head = copy.deepcopy(info["dig"]) if is_meg else None
    info.set_montage(montage, on_missing="ignore")
    if not is_in_head:
        formats.mark_unknown(info, montage.ch_names)
    if head:
        info["dig"][:] = head


def _spaces(recording: Path) -> list[tuple[int, Path, str, str]]:
    """Return the family, nearest table, system and unit of each space, best first."""
    tables, systems = (
        {"".join(_SPACE.findall(x.name)): x for x in bids.sidecars(recording, ending)}
        for ending in ("electrodes.tsv", "coordsystem.json")
    )
    if len(tables) == len(systems) == 1 and "" in tables:  # only one has the entity
        systems[""] = systems.popitem()[1]
    found = []
    for space, table in tables.items():
        if path := systems.get(space, systems.get("")):
            keys = bids.read_json(path)
            kind = next((x for x in ("iEEG", "EEG") if f"{x}{_KEYS[0]}" in keys), "MEG")
            system, unit = (str(keys.get(kind + key)) for key in _KEYS)
            family = next(k for k, x in enumerate(_SYSTEMS) if re.match(x, system))
            found.append((family, table, system, unit))
    return sorted(found)


def _to_head(family: str, system: str, info: mne.Info) -> Array | None:
    """Return the affine to head coordinates, or None if the head's axes are unknown."""
    if family == _NOSE_FIRST:
        is_known = info["ctf_head_t"] and not system.startswith("EEGLAB")
        return info["ctf_head_t"]["trans"] if is_known else rotation(z=np.pi / 2)
    if family == _MNI:  # mne-bids takes most of these through a mirror
        return np.linalg.inv(mri.head_to_mri(mri.TEMPLATE))
    with suppress(ImportError, ValueError), warnings.catch_warnings(action="ignore"):
        if family == _TEMPLATE:
            import mne_bids

            # Its transform shows in what it does to four corners of a cube.
            probe, corners = mne.create_info(4, 1.0, "eeg"), 1 + np.eye(4, 3)
            places = dict(zip(probe.ch_names, corners, strict=True))
            _set_montage(probe, mne.channels.make_dig_montage(places), is_in_head=False)
            mne_bids.template_to_head(probe, system, "ras", "m")
            moved = [[*channel["loc"][:3], 1] for channel in probe["chs"]]
            matrix = np.linalg.solve(np.c_[corners, np.ones(4)], moved).T
            return matrix if np.linalg.det(matrix) > 0 else None
    return np.eye(4) if family == _HEAD else None
