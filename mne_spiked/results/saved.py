"""Save a count and read it back. docs/format.rst specifies the file."""

import hashlib
import json
import tempfile
from numbers import Integral
from pathlib import Path
from types import ModuleType
from typing import Any

import mne
import numpy as np

from .._version import __version__
from ..diagnostics import Diagnostic
from ..dipoles.ladder import Ladder, RejectedDipole, Rung
from ..dipoles.rule import Choice, Step
from ..io.paths import PathLike, as_path, check_target, replacing
from ..linalg import Array
from .evidence import DipoleEvidence, Evidence

_FORMAT_VERSION = 4
_GROUP = "mne_spiked"
_ARRAYS = (
    "eigenvalues",
    "components",
    "multiplicities",
    "population_eigenvalues",
    "p_values",
    "patterns",
    "filters",
)
_SINCE_VERSION_2 = ("whitener", "bursts")
_SINCE_VERSION_4 = ("tested_eigenvalues",)
_OF_DIPOLES = (
    "positions",
    "position_covs",
    "explained",
    "margins",
    "times",
    "moments",
    "orientations",
    "owners",
    "gofs",
    "dipole_patterns",
    "dipole_filters",
    "dipole_whitener",
    "measured",
    "outline",
)
# A ladder's arrays: the steps, the fields of all conditions, and those of each rung.
_OF_LADDER = ("steps", "ladder_measured")
_OF_RUNG = tuple(name for name in Rung._fields if name not in ("gof", "diagnostics"))
_SCALARS = (
    "n_sources",
    "method",
    "threshold",
    "detection_limit",
    "noise_level",
    "n_samples",
    "n_effective_samples",
    "n_noise_samples",
)


def write(result: Evidence, fname: PathLike, overwrite: bool) -> None:
    """Do `SourceCount.save`."""
    path, h5io = check_target(fname, (".h5", ".hdf5"), overwrite), _import_h5io()
    # JSON keeps booleans and None as they are, which h5io does not.
    fields = {name: getattr(result, name) for name in _SCALARS} | {
        "ch_names": result.ch_names,
        "settings": dict(result.settings),
        "diagnostics": _as_pairs(result.diagnostics),
        "conclusive": result.conclusive,
        "plausible": [result.plausible[0], result.plausible[-1]],
    }
    names: tuple[str, ...] = _ARRAYS + _SINCE_VERSION_2 + _SINCE_VERSION_4
    of_ladder: dict[str, Array] = {}
    if isinstance(result, DipoleEvidence):
        names += _OF_DIPOLES
        rejected = result.rejected and result.rejected._asdict()
        fields |= {"gof": result.gof, "rejected": rejected}
        if result._ladder is not None:
            fields["ladder"], of_ladder = _flattened(result._ladder)
            fields["conditions"] = list(result.conditions)
    content = {name: getattr(result, name) for name in names} | {
        **of_ladder,
        "fields": json.dumps(fields, default=_plain_number),
        "info": _info_to_bytes(result.info),
        "format_version": _FORMAT_VERSION,
        "kind": "dipoles" if isinstance(result, DipoleEvidence) else "sources",
        "written_by": __version__,
    }
    content["checksum"] = _checksum(content)
    with replacing(path) as draft:
        h5io.write_hdf5(draft, content, title=_GROUP)


def read(fname: PathLike) -> dict[str, Any]:
    """Return the fields of a saved count, with ``n_sources``."""
    path, h5io = as_path(fname), _import_h5io()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    try:
        content = h5io.read_hdf5(path, title=_GROUP)
        version = content["format_version"]
        if version <= _FORMAT_VERSION:
            return _rebuild(content)
    except PermissionError:
        raise
    except Exception as error:  # on a damaged file, HDF5 raises almost anything
        raise ValueError(
            f"{path} is damaged, or is not a saved SourceCount ({error}). Copy it "
            "again, or count again."
        ) from error
    raise ValueError(
        f"{path} has format version {version}, which is newer than the "
        f"{_FORMAT_VERSION} that mne-spiked {__version__} reads. Upgrade mne-spiked."
    )


def _rebuild(content: dict[str, Any]) -> dict[str, Any]:
    if content["checksum"] != _checksum(content):
        raise ValueError("its checksum does not match")
    fields = json.loads(content["fields"])
    added: dict[str, Any] = dict.fromkeys(_SINCE_VERSION_2 + _SINCE_VERSION_4)
    fewest, most = fields.get("plausible", 2 * [fields["n_sources"]])
    added["_plausible"] = range(fewest, most + 1)
    if _has_dipoles(content):
        if rejected := fields["rejected"]:
            position = tuple(rejected.pop("position"))
            rejected = RejectedDipole(position, **rejected)
        added |= {"gof": fields["gof"], "rejected": rejected}
    if "ladder" in fields:
        ladder = _unflattened(fields["ladder"], content)
        best = fields["ladder"].get("best", ladder.choice.best)
        ladder = ladder._replace(kept_choice=Choice(best, added["_plausible"]))
        rung = ladder.rungs[fields["n_sources"]]
        added |= {
            "_ladder": ladder,
            "conditions": tuple(fields["conditions"]),
            "position_radii": rung.position_radii,
            "khi2": rung.khi2[fields["settings"]["condition"]],
        }
    return dict(
        **{name: fields[name] for name in _SCALARS},
        **added | {name: content[name] for name in _array_names(content)},
        settings=fields["settings"],
        diagnostics=_from_pairs(fields["diagnostics"]),
        info=_info_from_bytes(content["info"], fields["ch_names"]),
    )


def _as_pairs(diagnostics: tuple[Diagnostic, ...]) -> list[list[str]]:
    return [[found.code, str(found)] for found in diagnostics]


def _from_pairs(pairs: list[list[str]]) -> tuple[Diagnostic, ...]:
    return tuple(Diagnostic(text, code) for code, text in pairs)


def _flattened(ladder: Ladder) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return a ladder's plain values, and its arrays by name."""
    plain = {
        "rungs": [
            {"gof": rung.gof, "diagnostics": _as_pairs(rung.diagnostics)}
            for rung in ladder.rungs
        ],
        "diagnostics": _as_pairs(ladder.diagnostics),
        "settings": ladder.settings,
        "best": ladder.choice.best,
    }
    arrays = [np.array(ladder.steps), ladder.measured]
    arrays += [getattr(rung, name) for rung in ladder.rungs for name in _OF_RUNG]
    return plain, dict(zip(_ladder_names(plain), arrays, strict=True))


def _unflattened(plain: dict[str, Any], content: dict[str, Any]) -> Ladder:
    rungs = [
        Rung(
            **{name: content[f"rung_{k}_{name}"] for name in _OF_RUNG},
            gof=rung["gof"],
            diagnostics=_from_pairs(rung["diagnostics"]),
        )
        for k, rung in enumerate(plain["rungs"])
    ]
    return Ladder(
        tuple(rungs),
        tuple(Step(*row) for row in content["steps"].tolist()),
        content["times"],
        content["ladder_measured"],
        content["dipole_whitener"],
        content["outline"],
        _from_pairs(plain["diagnostics"]),
        plain["settings"],
    )


def _ladder_names(plain: dict[str, Any] | None) -> list[str]:
    if plain is None:
        return []
    numbers = range(len(plain["rungs"]))
    return [*_OF_LADDER, *(f"rung_{k}_{name}" for k in numbers for name in _OF_RUNG)]


def _has_dipoles(content: dict[str, Any]) -> bool:
    return bool(content["format_version"] > 1 and content["kind"] == "dipoles")


def _array_names(content: dict[str, Any]) -> tuple[str, ...]:
    version = content["format_version"]
    added = _SINCE_VERSION_2 * int(version > 1) + _SINCE_VERSION_4 * int(version > 3)
    return _ARRAYS + added + _OF_DIPOLES * _has_dipoles(content)


def _checksum(content: dict[str, Any]) -> str:
    """Hash the content, since HDF5 reads altered numbers without complaint."""
    digest = hashlib.sha256(content["fields"].encode())
    digest.update(content["info"].tobytes())
    of_ladder = _ladder_names(json.loads(content["fields"]).get("ladder"))
    for name in (*_array_names(content), *of_ladder):
        if content[name] is not None:
            digest.update(content[name].astype("<f8").tobytes())
    return digest.hexdigest()


def _plain_number(value: Any) -> bool | int | float:
    if isinstance(value, np.bool_):
        return bool(value)
    return int(value) if isinstance(value, Integral) else float(value)


def _info_to_bytes(info: mne.Info) -> Array:
    """Return ``info``, which is changed, as FIF: every version of MNE reads that."""
    # FIF takes only ASCII channel names, so the real ones are kept beside it.
    _rename(info, [name.encode("unicode_escape").decode() for name in info["ch_names"]])
    with tempfile.TemporaryDirectory() as folder, mne.use_log_level("error"):
        path = Path(folder, "count-info.fif")
        mne.io.write_info(path, info, reset_range=False)
        return np.frombuffer(path.read_bytes(), np.uint8)


def _info_from_bytes(data: Array, names: list[str]) -> mne.Info:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "count-info.fif")
        path.write_bytes(data.tobytes())
        info = mne.io.read_info(path, verbose="error")
    _rename(info, names)
    return info


def _rename(info: mne.Info, names: list[str]) -> None:
    if names != info["ch_names"]:
        mapping = dict(zip(info["ch_names"], names, strict=True))
        info.rename_channels(mapping, verbose="error")


def _import_h5io() -> ModuleType:
    try:
        import h5io
    except ImportError as error:
        raise ImportError(
            "Saving and reading counts needs h5io, which is the hdf5 extra: "
            "pip install h5io"
        ) from error
    return h5io
