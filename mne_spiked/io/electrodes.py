"""Give electrodes their positions, from a montage or from a BIDS dataset."""

import copy
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans, rotation

from ..diagnostics import name_some
from ..linalg import Array
from . import bids, mri
from .formats import attempt, mark_unknown, types_of
from .paths import as_path

_TYPES = ("eeg", "seeg", "ecog", "dbs")
_READERS = {".fif": "fif", ".bvct": "captrak", ".hpts": "hpts", ".xml": "egi"}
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


def read_montage(montage: Any) -> Any:
    """Return a DigMontage from one, from its file, or from a built-in one's name."""
    if isinstance(montage, mne.channels.DigMontage | None):
        return montage
    if (path := as_path(montage)).is_file():
        kind = _READERS.get(path.suffix.lower())
        name = f"read_dig_{kind}" if kind else "read_custom_montage"
        return attempt(getattr(mne.channels, name), path)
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


def apply_sidecars(recording: Path, info: mne.Info) -> None:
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
    return [name for name, kind in types_of(info).items() if kind in _TYPES]


def _set_montage(info: mne.Info, montage: Any, is_in_head: bool = True) -> None:
    """Keep a MEG recording's digitised head, which ``set_montage`` would replace."""
    is_meg = {"mag", "grad"} & set(info.get_channel_types())
    head = copy.deepcopy(info["dig"]) if is_meg else None
    info.set_montage(montage, on_missing="ignore")
    if not is_in_head:
        mark_unknown(info, montage.ch_names)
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
