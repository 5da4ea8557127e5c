"""Dipoles as the rows of a table, with their MNI coordinates and grey matter."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..dipoles.ladder import Rung
from ..io import mri
from ..io.paths import PathLike
from ..linalg import Array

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
ANATOMY_COLUMNS: dict[str, type] = {
    **dict.fromkeys(("mni_x", "mni_y", "mni_z"), float),
    "label": str,
}


def dipole_rows(
    rung: Rung, times: Array, conditions: Sequence[str] = (), *, is_rms: bool
) -> list[dict[str, Any]]:
    """Return `COLUMNS` for each dipole, and for each ``condition`` if there are any."""
    named = [{"condition": name} for name in conditions] or [{}]
    return [
        name | _row(rung, k, moments, times, is_rms)
        for k in range(len(rung.positions))
        for name, moments in zip(named, rung.moments, strict=True)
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
        added = anatomy_of(places / 1e3, found)
        rows = [{**row, **more} for row, more in zip(rows, added, strict=True)]
        names, types = [*names, *ANATOMY_COLUMNS], types | ANATOMY_COLUMNS
    frame = pandas.DataFrame(rows, columns=list(dict.fromkeys(names)))
    return frame if rows else frame.astype(types)


def _row(
    rung: Rung, k: int, moments: Array, times: Array, is_rms: bool
) -> dict[str, Any]:
    own = rung.owners == k
    moments, axes = moments[own], rung.orientations[own]
    sizes = np.linalg.norm(moments, axis=0)
    peak = int(sizes.argmax())
    moment, orientation = moments[0, peak], axes[0]
    if len(axes) > 1:
        moment = sizes[peak]
        # Root mean squares have no sign, so they do not add up to a direction.
        if moment > 0 and not is_rms:
            orientation = moments[:, peak] @ axes / moment
    values = (
        k + 1,
        *1e3 * rung.positions[k],
        1e3 * rung.position_radii[k],
        *orientation,
        times[peak],
        1e9 * moment,
        rung.explained[k],
        len(axes) > 1,
    )
    return {
        name: kind(value)
        for (name, kind), value in zip(COLUMNS.items(), values, strict=True)
    }


def anatomy_of(positions: Array, subject: mri.Subject) -> list[dict[str, Any]]:
    """Return `ANATOMY_COLUMNS` for positions in metres and head coordinates."""
    places = subject.to_mni(positions).tolist()
    labels = mri.grey_matter(positions, subject)
    return [
        dict(zip(ANATOMY_COLUMNS, (*place, label), strict=True))
        for place, label in zip(places, labels, strict=True)
    ]


def anatomy_rows(positions: Array, subject: mri.Subject) -> list[tuple[str, object]]:
    """Return `anatomy_of` in words, or nothing if the MRI has no MNI coordinates."""
    if subject.name != mri.TEMPLATE and not subject.find(mri.TALAIRACH):
        return []
    rows: list[tuple[str, object]] = []
    for k, found in enumerate(anatomy_of(positions, subject), start=1):
        text = f"MNI {tuple(round(found[f'mni_{axis}']) for axis in 'xyz')} mm"
        if found["label"]:
            text += f"; nearest grey matter: {found['label']}"
        rows.append((f"Anatomy of dipole {k}", text))
    return rows
