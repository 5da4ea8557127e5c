"""Dipoles as the rows of a table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..io import mri
from ..io.paths import PathLike
from . import anatomy
from .dipole_evidence import DipoleEvidence

if TYPE_CHECKING:
    import pandas

PLACE = ("x_mm", "y_mm", "z_mm")
ORIENTATION = ("ori_x", "ori_y", "ori_z")
#: Each column's type, which an empty table has too.
COLUMNS: dict[str, type] = {
    "dipole": int,
    **dict.fromkeys((*PLACE, "radius_mm", *ORIENTATION), float),
    **dict.fromkeys(("peak_time", "moment_nAm", "explained"), float),
    "rotates": bool,
}


def dipole_rows(result: DipoleEvidence) -> list[dict[str, Any]]:
    """Return `COLUMNS` for each dipole, and for each ``condition`` if there are any."""
    named = [{"condition": name} for name in result.conditions] or [{}]
    return [
        name | _row(result, k, moments)
        for k in range(int(result))
        for name, moments in zip(named, result._moments_by_condition(), strict=True)
    ]


def as_data_frame(
    rows: Iterable[Mapping[str, Any]],
    first_columns: Sequence[str] = (),
    *,
    trans: mri.Trans = None,
    subject: str | None = None,
    subjects_dir: PathLike | None = None,
) -> "pandas.DataFrame":
    """Return rows like those of `dipole_rows` as a table, with anatomy if it is given.

    The table has ``first_columns`` even if there is no row. The rows' other keys
    follow `COLUMNS`.
    """
    try:
        import pandas
    except ImportError:
        raise ImportError(
            'to_data_frame() needs pandas: pip install "mne-spiked[pandas]"'
        ) from None
    rows = list(rows)
    names = [*first_columns, *COLUMNS, *(key for row in rows for key in row)]
    types = COLUMNS
    if found := mri.find_subject(trans, subject, subjects_dir):
        places = np.reshape([[row[key] for key in PLACE] for row in rows], (-1, 3))
        added = anatomy.describe(places / 1e3, found)
        rows = [{**row, **more} for row, more in zip(rows, added, strict=True)]
        names, types = [*names, *anatomy.COLUMNS], types | anatomy.COLUMNS
    frame = pandas.DataFrame(rows, columns=list(dict.fromkeys(names)))
    return frame if rows else frame.astype(types)


def _row(result: DipoleEvidence, k: int, moments: np.ndarray) -> dict[str, Any]:
    own = result.owners == k
    moments, axes = moments[own], result.orientations[own]
    sizes = np.linalg.norm(moments, axis=0)
    peak = int(sizes.argmax())
    moment, orientation = moments[0, peak], axes[0]
    if len(axes) > 1:
        moment = sizes[peak]
        # Root mean squares have no sign, so they do not add up to a direction.
        if moment > 0 and not result._is_rms():
            orientation = moments[:, peak] @ axes / moment
    values = (
        k + 1,
        *1e3 * result.positions[k],
        1e3 * result._radii()[k],
        *orientation,
        np.nan if result.settings["data"] == "Covariance" else result.times[peak],
        1e9 * moment,
        result.explained[k],
        len(axes) > 1,
    )
    return {
        name: kind(value)
        for (name, kind), value in zip(COLUMNS.items(), values, strict=True)
    }
