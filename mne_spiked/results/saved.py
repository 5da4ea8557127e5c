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
from ..core.linalg import Array
from ..diagnostics import Diagnostic
from ..io.paths import PathLike, as_path, check_target, replacing
from .dipole_evidence import DipoleEvidence, RejectedDipole
from .evidence import Evidence

_FORMAT_VERSION = 2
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
        "diagnostics": [[found.code, str(found)] for found in result.diagnostics],
        "conclusive": result.conclusive,
    }
    names: tuple[str, ...] = _ARRAYS + _SINCE_VERSION_2
    if isinstance(result, DipoleEvidence):
        names += _OF_DIPOLES
        rejected = result.rejected and result.rejected._asdict()
        fields |= {"gof": result.gof, "rejected": rejected}
    content = {name: getattr(result, name) for name in names} | {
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
    added = dict.fromkeys(_SINCE_VERSION_2)
    if _has_dipoles(content):
        if rejected := fields["rejected"]:
            position = tuple(rejected.pop("position"))
            rejected = RejectedDipole(position, **rejected)
        added |= {"gof": fields["gof"], "rejected": rejected}
    return dict(
        **{name: fields[name] for name in _SCALARS},
        **added | {name: content[name] for name in _array_names(content)},
        settings=fields["settings"],
        diagnostics=tuple(
            Diagnostic(text, code) for code, text in fields["diagnostics"]
        ),
        info=_info_from_bytes(content["info"], fields["ch_names"]),
    )


def _has_dipoles(content: dict[str, Any]) -> bool:
    return bool(content["format_version"] > 1 and content["kind"] == "dipoles")


def _array_names(content: dict[str, Any]) -> tuple[str, ...]:
    added = _SINCE_VERSION_2 if content["format_version"] > 1 else ()
    return _ARRAYS + added + (_OF_DIPOLES if _has_dipoles(content) else ())


def _checksum(content: dict[str, Any]) -> str:
    """Hash the content, since HDF5 reads altered numbers without complaint."""
    digest = hashlib.sha256(content["fields"].encode())
    digest.update(content["info"].tobytes())
    for name in _array_names(content):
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
