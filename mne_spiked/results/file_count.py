"""One row of a cohort."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .count import SourceCount


@dataclass(frozen=True)
class FileCount:
    """One row of `count_files`: a count, or the reason that there is none.

    Attributes
    ----------
    fname : str
        The file, as it was given.
    condition : str | None
        The evoked response's comment, or the condition that was asked for.
    result : SourceCount | None
        The count, unless it failed.
    error : str | None
        Why it failed, in one line.
    warnings : tuple of str
        Those from reading the files, then those among the result's diagnostics.
    """

    fname: str
    condition: str | None
    result: SourceCount | None
    error: str | None
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the row as plain values, for JSON or a data frame.

        Returns
        -------
        dict
            The columns of :ref:`the table <cohort-table>`.
        """
        result = self.result
        settings = {} if result is None else result.settings
        diagnostics = () if result is None else result.diagnostics
        row = {
            "file": self.fname,
            "condition": self.condition,
            **{name: getattr(result, name, None) for name in ("n_sources", "method")},
            **{name: settings.get(name) for name in ("data", "noise", "tmin", "tmax")},
            "n_channels": None if result is None else len(result.ch_names),
            **{
                name: getattr(result, name, None)
                for name in ("rank", "n_samples", "threshold", "noise_level")
            },
            "diagnostics": [found.code for found in diagnostics],
            "warnings": list(self.warnings),
            "error": self.error,
        }
        return {name: _plain(value) for name, value in row.items()}


def _plain(value: Any) -> Any:
    """Return a NumPy float as Python's, and None for one that JSON has no word for."""
    if isinstance(value, float):
        return float(value) if np.isfinite(value) else None
    return value
