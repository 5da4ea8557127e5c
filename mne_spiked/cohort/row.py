"""One row of a cohort."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..io.bids import ENTITIES
from ..results import table
from ..results.count import SourceCount
from ..results.dipole_count import DipoleCount

#: The numbers that the data allow, and those of dipoles that the user does.
RANGES = ("plausible_min", "plausible_max", "requested_min", "requested_max")
_ATTRIBUTES = ("n_sources", "method", "rank", "n_samples", "threshold", "noise_level")
#: Each column's type. Programs rely on the order, so new ones go last but one.
ROW_COLUMNS: dict[str, type] = {
    "file": str,
    "condition": str,
    "n_sources": int,
    **dict.fromkeys(("method", "data", "noise"), str),
    **dict.fromkeys(("tmin", "tmax"), float),
    **dict.fromkeys(("n_channels", "rank", "n_samples"), int),
    **dict.fromkeys(("threshold", "noise_level"), float),
    **dict.fromkeys(("diagnostics", "warnings"), list),
    "error": str,
    "conclusive": bool,
    "counted": str,
    "dipoles": list,
    **dict.fromkeys(("noise_file", *ENTITIES), str),
    **dict.fromkeys(RANGES, int),
    "fingerprint": str,
}
#: A dipole's rounded keys: their digits, and their columns in the table of dipoles.
DIPOLE_KEYS: dict[str, Any] = {
    "position_mm": (1, *table.PLACE),
    "orientation": (3, *table.ORIENTATION),
    "amplitude_nAm": (2, "moment_nAm"),
    "time": (5, "peak_time"),
    **{name: (1, name) for name in ("gof", "radius_mm")},
    **{name: (4, name) for name in ("explained", "sensor_gof")},
}


@dataclass(frozen=True)
class FileCount:
    """One row of `count_files`: a count, or the reason that there is none.

    Attributes
    ----------
    fname : str
        The file, as it was given or as it was found in a dataset.
    condition : str | None
        The evoked response's comment, or the condition that was asked for.
    result : SourceCount | None
        The count, unless it failed or an earlier run made it.
    error : str | None
        Why it failed, in one line.
    warnings : tuple of str
        Those from reading the files, then those among the result's diagnostics.
    entities : dict | None
        The subject, session, task and so on of a file in a BIDS dataset.
    noise_file : str | None
        The file that the noise was read from.
    fingerprint : str | None
        A digest of the options and files, by which a later run can resume.
    recorded : dict | None
        The columns of a row that was resumed from the table, which does not keep the
        whole result.
    anatomy : tuple of dict | None
        Each dipole's ``mni_mm`` and ``label``, if the command was given an MRI.
    """

    fname: str
    condition: str | None
    result: SourceCount | None
    error: str | None
    warnings: tuple[str, ...]
    # Released pickles lack these, and fall back on the defaults.
    entities: Mapping[str, str] | None = field(default=None, hash=False)
    noise_file: str | None = None
    fingerprint: str | None = field(default=None, repr=False)
    recorded: Mapping[str, Any] | None = field(default=None, hash=False, repr=False)
    anatomy: tuple[Any, ...] | None = field(default=None, hash=False, repr=False)

    @property
    def n_sources(self) -> int | None:
        """The count, whether this run or an earlier one made it; None if it failed."""
        return self.to_dict()["n_sources"]

    def to_dict(self) -> dict[str, Any]:
        """Return the row as plain values, for JSON or a data frame.

        Returns
        -------
        dict
            The columns of :ref:`the table <cohort-table>`.
        """
        row: dict[str, Any] = {
            "diagnostics": [],
            **(self.recorded or {}),
            **({} if self.result is None else _result_columns(self.result)),
            **(self.entities or {}),
            "file": self.fname,
            "condition": self.condition,
            "warnings": list(self.warnings),
            "error": self.error,
            "noise_file": self.noise_file,
            "fingerprint": self.fingerprint,
        }
        if self.anatomy:
            pairs = zip(row["dipoles"], self.anatomy, strict=True)
            row["dipoles"] = [{**dipole, **place} for dipole, place in pairs]
        return {name: _plain(row.get(name)) for name in ROW_COLUMNS}


def _result_columns(result: SourceCount) -> dict[str, Any]:
    settings = result.settings
    columns = {
        **{name: getattr(result, name) for name in _ATTRIBUTES},
        **{key: settings.get(key) for key in ("data", "tmin", "tmax")},
        # The dipoles' test may take its noise from elsewhere than the eigenvalues'.
        "noise": settings.get("dipole_noise", settings.get("noise")),
        "n_channels": len(result.ch_names),
        "diagnostics": [found.code for found in result.diagnostics],
        "conclusive": bool(result.conclusive),
        "counted": "dipoles" if isinstance(result, DipoleCount) else "sources",
    }
    if isinstance(result, DipoleCount):
        columns["dipoles"] = [_at_peak(row, result) for row in result._rows()]
    ends = result.plausible[0], result.plausible[-1], *(settings.get("n_dipoles") or ())
    return columns | dict(zip(RANGES, ends, strict=False))


def _at_peak(row: dict[str, Any], result: DipoleCount) -> dict[str, Any]:
    """Describe a dipole when it is strongest, in head coordinates."""
    peak = np.searchsorted(result.times, np.nan_to_num(row["peak_time"]))
    row, found = row | {"gof": 100 * result.gofs.take(peak, mode="clip")}, {}
    for key, (digits, *names) in DIPOLE_KEYS.items():
        found[key] = np.round([row.pop(x) for x in names], digits).squeeze().tolist()
    del row["dipole"]
    return {key: _plain(value) for key, value in (found | row).items()}


def _plain(value: Any) -> Any:
    """Return a NumPy float as Python's, and None for one that JSON has no word for."""
    if isinstance(value, float):
        return float(value) if np.isfinite(value) else None
    return [_plain(item) for item in value] if isinstance(value, list) else value
