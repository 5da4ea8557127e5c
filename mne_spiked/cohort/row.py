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
#: Each column's type. Programs rely on the order, so new ones go last but for the
#: fingerprint, whose presence shows that a line was written to its end.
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
    anatomy: tuple[Mapping[str, Any], ...] | None = field(
        default=None, hash=False, repr=False
    )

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
    attributes = (
        "n_sources",
        "method",
        "rank",
        "n_samples",
        "threshold",
        "noise_level",
    )
    columns = {
        **{name: getattr(result, name) for name in attributes},
        **{key: result.settings.get(key) for key in ("data", "noise", "tmin", "tmax")},
        "n_channels": len(result.ch_names),
        "diagnostics": [found.code for found in result.diagnostics],
        "conclusive": bool(result.conclusive),
        "plausible_min": result.plausible[0],
        "plausible_max": result.plausible[-1],
    }
    columns["counted"] = "sources"
    if isinstance(result, DipoleCount):
        columns |= _dipole_columns(result)
    # The dipoles' test may have taken its noise from elsewhere than the eigenvalues'.
    columns["noise"] = result.settings.get("dipole_noise", columns["noise"])
    return columns


def _dipole_columns(result: DipoleCount) -> dict[str, Any]:
    requested = result.settings.get("n_dipoles") or (None, None)
    return {
        "counted": "dipoles",
        "dipoles": [_at_peak(row, result) for row in result._rows()],
        **dict(zip(RANGES[2:], requested, strict=True)),
    }


def _at_peak(row: dict[str, Any], result: DipoleCount) -> dict[str, Any]:
    """Describe a dipole when it is strongest, in head coordinates."""
    peak = np.searchsorted(result.times, np.nan_to_num(row["peak_time"]))

    def rounded(value: Any, digits: int) -> Any:
        return _plain(np.round(np.asarray(value, float), digits).tolist())

    return {
        "position_mm": rounded([row[name] for name in table.PLACE], 1),
        "orientation": rounded([row[name] for name in table.ORIENTATION], 3),
        "amplitude_nAm": rounded(row["moment_nAm"], 2),
        "time": rounded(row["peak_time"], 5),
        "gof": rounded(100 * result.gofs.take(peak, mode="clip"), 1),
        "radius_mm": rounded(row["radius_mm"], 1),
        "explained": rounded(row["explained"], 4),
        "rotates": row["rotates"],
    }


def _plain(value: Any) -> Any:
    """Return a NumPy float as Python's, and None for one that JSON has no word for."""
    if isinstance(value, float):
        return float(value) if np.isfinite(value) else None
    return [_plain(item) for item in value] if isinstance(value, list) else value
