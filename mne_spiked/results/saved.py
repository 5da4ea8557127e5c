"""Save a count or a track, and read it back. docs/format.rst specifies the file."""

import hashlib
import json
import tempfile
from collections.abc import Mapping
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
from .table import Fits

_FORMAT_VERSION, _GROUP = 4, "mne_spiked"
# The arrays, in the order of the checksum. Older files lack some.
_OF_COUNT = (
    *("eigenvalues", "components", "multiplicities", "population_eigenvalues"),
    *("p_values", "patterns", "filters", "whitener", "bursts", "tested_eigenvalues"),
)
_OF_DIPOLES = (
    *("positions", "position_covs", "explained", "margins", "times", "moments"),
    *("orientations", "owners", "gofs", "dipole_patterns", "dipole_filters"),
    *("dipole_whitener", "measured", "outline"),
)
_OF_RUNG = tuple(name for name in Rung._fields if name not in ("gof", "diagnostics"))
_OF_TRACK = ("starts", "stops", "n_sources", "events", "epoch_indices")
_SCALARS = (
    *("n_sources", "method", "threshold", "detection_limit", "noise_level"),
    *("n_samples", "n_effective_samples", "n_noise_samples"),
)


def write_count(result: Evidence, fname: PathLike, overwrite: bool) -> None:
    """Do `SourceCount.save`."""
    fields = {name: getattr(result, name) for name in (*_SCALARS, "conclusive")} | {
        "settings": dict(result.settings),
        "diagnostics": _as_pairs(result.diagnostics),
        "plausible": [result.plausible[0], result.plausible[-1]],
    }
    content = {name: getattr(result, name) for name in _OF_COUNT} | {"kind": "sources"}
    if isinstance(result, DipoleEvidence):
        content |= {name: getattr(result, name) for name in _OF_DIPOLES}
        content["kind"] = "dipoles"
        rejected = result.rejected and result.rejected._asdict()
        fields |= {"gof": result.gof, "rejected": rejected}
        if (ladder := result._ladder) is not None:
            fields["conditions"] = result.conditions
            fields["ladder"] = {
                "rungs": [
                    {"gof": rung.gof, "diagnostics": _as_pairs(rung.diagnostics)}
                    for rung in ladder.rungs
                ],
                "diagnostics": _as_pairs(ladder.diagnostics),
                "settings": ladder.settings,
                "best": ladder.choice.best,
            }
            content["steps"] = np.reshape(ladder.steps, (-1, len(Step._fields)))
            content["ladder_measured"] = ladder.measured
            for k, rung in enumerate(ladder.rungs):
                content |= {f"rung_{k}_{x}": getattr(rung, x) for x in _OF_RUNG}
    _write(fname, overwrite, content, fields, result.info)


def write_track(track: Mapping[str, Any], fname: PathLike, overwrite: bool) -> None:
    """Do `SourceTrack.save`, given the track's fields."""
    fits, evoked, marks = track["_fits"], track["evoked"], track["annotations"]
    fields = {x: track[x] for x in ("n_skipped", "method", "alpha", "n_dipoles")} | {
        "diagnostics": [_as_pairs(window) for window in track["diagnostics"]],
        "plausible": track["plausible"] and [(r[0], r[-1]) for r in track["plausible"]],
        "annotations": [marks.onset, marks.duration, marks.description],
        "event_times": track["_event_times"],
        "positions": track["positions"],
        "dipoles": fits and fits.rows,
    }
    content = {name: track[name] for name in _OF_TRACK} | {"kind": "track"}
    if fits:
        content["outline"] = fits.outline
    if evoked is not None:
        content["response"] = evoked.data
        names = ("ch_names", "tmin", "comment", "nave", "baseline")
        fields["response"] = {name: getattr(evoked, name) for name in names}
    info = fits.info if fits else getattr(evoked, "info", None)
    _write(fname, overwrite, content, fields, info)


def _write(
    fname: PathLike,
    overwrite: bool,
    content: dict[str, Any],
    fields: dict[str, Any],
    info: mne.Info | None,
) -> None:
    path, h5io = check_target(fname, (".h5", ".hdf5"), overwrite), _import_h5io()
    fields["ch_names"] = info and info["ch_names"]
    content |= {
        # JSON keeps booleans and None as they are, which h5io does not.
        "fields": json.dumps(fields, default=lambda numbers: numbers.tolist()),
        "info": info and _info_to_bytes(info.copy()),
        "format_version": _FORMAT_VERSION,
        "written_by": __version__,
    }
    with replacing(path) as draft:
        h5io.write_hdf5(draft, content | {"checksum": _checksum(content)}, title=_GROUP)


def read(fname: PathLike) -> tuple[str, dict[str, Any]]:
    """Return the kind of a saved result, and its fields."""
    path, h5io = as_path(fname), _import_h5io()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name.")
    try:
        content = h5io.read_hdf5(path, title=_GROUP)
        if (version := content["format_version"]) <= _FORMAT_VERSION:
            if content["checksum"] != _checksum(content):
                raise ValueError("its checksum does not match")
            kind, fields = content.get("kind", "sources"), json.loads(content["fields"])
            if names := fields["ch_names"]:
                content["info"] = _info_from_bytes(content["info"], names)
            return kind, (_track if kind == "track" else _count)(content, fields)
    except PermissionError:
        raise
    except Exception as error:  # on a damaged file, HDF5 raises almost anything
        raise ValueError(
            f"{path} is damaged, or is not a saved count or track ({error}). Copy it "
            "again, or count again."
        ) from error
    raise ValueError(
        f"{path} has format version {version}, which is newer than the "
        f"{_FORMAT_VERSION} that mne-spiked {__version__} reads. Upgrade mne-spiked."
    )


def _count(content: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
    fewest, most = fields.get("plausible", 2 * [fields["n_sources"]])
    found = {name: fields[name] for name in (*_SCALARS, "settings")}
    found |= {name: content.get(name) for name in (*_OF_COUNT, "info")}
    found["diagnostics"] = _from_pairs(fields["diagnostics"])
    found["_plausible"] = plausible = range(fewest, most + 1)
    if "positions" in content:
        if rejected := fields["rejected"]:
            rejected = RejectedDipole(tuple(rejected.pop("position")), **rejected)
        found |= {name: content[name] for name in _OF_DIPOLES}
        found |= {"gof": fields["gof"], "rejected": rejected}
    if "ladder" not in fields:
        return found
    plain, rungs = fields["ladder"], []
    for k, rung in enumerate(plain["rungs"]):
        own = {x: content[key] for x in _OF_RUNG if (key := f"rung_{k}_{x}") in content}
        notes = _from_pairs(rung["diagnostics"])
        rungs.append(Rung(**own, gof=rung["gof"], diagnostics=notes))
    ladder = Ladder(
        tuple(rungs),
        tuple(Step(*row) for row in content["steps"].tolist()),
        content["times"],
        content["ladder_measured"],
        content["dipole_whitener"],
        content["outline"],
        _from_pairs(plain["diagnostics"]),
        plain["settings"],
    )
    best = plain.get("best", ladder.choice.best)
    ladder = ladder._replace(kept_choice=Choice(best, plausible))
    of_rung = ladder.fields(fields["n_sources"], fields["settings"]["condition"])
    # What the file holds comes last, and so overrules what is worked out today.
    return of_rung | found | {"_ladder": ladder, "conditions": (*fields["conditions"],)}


def _track(content: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
    found = {name: content[name] for name in _OF_TRACK}
    found |= {name: fields[name] for name in ("n_skipped", "method", "alpha")}
    found["diagnostics"] = tuple(map(_from_pairs, fields["diagnostics"]))
    found["annotations"] = mne.Annotations(*fields["annotations"])
    found["n_dipoles"] = fields["n_dipoles"] and tuple(fields["n_dipoles"])
    if (times := fields["event_times"]) is not None:
        found["_event_times"] = np.array(times)
    if (ends := fields["plausible"]) is not None:
        found["plausible"] = tuple(range(fewest, most + 1) for fewest, most in ends)
    if (places := fields["positions"]) is not None:
        found["positions"] = tuple(np.reshape(window, (-1, 3)) for window in places)
    if (rows := fields["dipoles"]) is not None:
        found["_fits"] = Fits(tuple(rows), content["outline"], content["info"])
    if response := fields.get("response"):
        names, baseline = response.pop("ch_names"), response.pop("baseline")
        picks = mne.pick_channels(fields["ch_names"], names, ordered=True)
        info = mne.pick_info(content["info"], picks, verbose="error")
        found["evoked"] = mne.EvokedArray(content["response"], info, **response)
        found["evoked"].baseline = baseline and tuple(baseline)
    return found


def _as_pairs(diagnostics: tuple[Diagnostic, ...]) -> list[list[str]]:
    return [[found.code, str(found)] for found in diagnostics]


def _from_pairs(pairs: list[list[str]]) -> tuple[Diagnostic, ...]:
    return tuple(Diagnostic(text, code) for code, text in pairs)


def _checksum(content: dict[str, Any]) -> str:
    """Hash the content, since HDF5 reads altered numbers without complaint."""
    digest = hashlib.sha256(content["fields"].encode())
    if content["info"] is not None:
        digest.update(content["info"].tobytes())
    numbers = range(sum(name.endswith("_positions") for name in content))
    names = [*_OF_COUNT, *_OF_DIPOLES, "steps", "ladder_measured"]
    names += [f"rung_{k}_{name}" for k in numbers for name in _OF_RUNG]
    for name in (*names, *_OF_TRACK, "response"):
        if content.get(name) is not None:
            digest.update(content[name].astype("<f8").tobytes())
    return digest.hexdigest()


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
