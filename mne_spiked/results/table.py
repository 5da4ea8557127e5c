"""Dipoles as the rows of a table, with their MNI coordinates and grey matter."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
import scipy

from ..dipoles.ladder import Rung
from ..io import mri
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
#: The columns that follow those, and their values in a row that 0.3 pickled.
LATER_COLUMNS = {"sensor_gof": np.nan, "mirror": 0, "fixed": False}
#: Xfit's confidence limits. MNE before 1.13 cannot save a Dipole that lacks one.
LIMITS = ("long", "depth", "trans", "vol", "qlong", "qtrans")
ANATOMY_COLUMNS: dict[str, type] = {
    **dict.fromkeys(("mni_x", "mni_y", "mni_z"), float),
    "label": str,
}


class Fits(NamedTuple):
    """A track's `dipole_rows` by window, and the head that they are drawn in."""

    rows: tuple[list[dict[str, Any]], ...]
    outline: Array
    info: mne.Info


def dipole_rows(
    rung: Rung, times: Array, conditions: Sequence[str] = (), *, is_rms: bool
) -> list[dict[str, Any]]:
    """Return a row for each dipole at its peak, in each condition if there are any."""
    rows, named = [], [{"condition": name} for name in conditions] or [{}]
    mirrors = dict(np.r_[rung.pairs, rung.pairs[:, ::-1]].tolist())
    for k, c in np.ndindex(len(rung.positions), len(named)):
        own = rung.owners == k
        moments, axes = rung.moments[c, own], rung.orientations[own]
        sizes = np.linalg.norm(moments, axis=0)
        peak = int(sizes.argmax())
        moment, orientation = moments[0, peak], axes[0]
        if len(axes) > 1:
            moment = sizes[peak]
            # Root mean squares have no sign, so they do not add up to a direction.
            if moment > 0 and not is_rms:
                orientation = moments[:, peak] @ axes / moment
        place = np.r_[rung.positions[k], rung.position_radii[k]]
        numbers = np.r_[1e3 * place, orientation, times[peak], 1e9 * moment].tolist()
        values = [k + 1, *numbers, float(rung.explained[k]), len(axes) > 1]
        row = named[c] | LATER_COLUMNS | dict(zip(COLUMNS, values, strict=True))
        row["mirror"] = mirrors.get(k, -1) + 1
        if rung.fixed is not None and rung.sensor_gofs is not None:
            row["fixed"] = bool(rung.fixed[k])
            row["sensor_gof"] = float(rung.sensor_gofs[c, peak])
        rows.append(row)
    return rows


def confidence_limits(
    rung: Rung, k: int, whitener: Array, space: Array
) -> dict[str, float]:
    """Return the 95% `LIMITS` of a dipole, whose source ``space`` has some points."""
    cov, own = rung.position_covs[k], rung.owners == k
    outward = rung.positions[k] - (space.min(axis=0) + space.max(axis=0)) / 2
    # The last axes stand in where the first two are parallel.
    axes = np.linalg.qr(np.c_[rung.orientations[own][0], outward, np.eye(3)])[0]
    z, squared = scipy.special.ndtri(0.975), scipy.special.chdtri(3, 0.05)
    of_place = z * np.sqrt(np.diag(axes.T @ cov @ axes))
    volume = 4 / 3 * np.pi * np.sqrt(squared**3 * np.linalg.det(cov))
    gains = np.linalg.pinv(whitener @ rung.dipole_patterns)[own][:2]
    of_moment = z * np.linalg.norm(gains[[0, -1]], axis=1)
    return dict(zip(LIMITS, np.r_[of_place, volume, of_moment].tolist(), strict=True))


def column(rows: Sequence[Mapping[str, Any]], names: Sequence[str]) -> Array:
    """Return some numbers of each row, shape (n_rows, n_names)."""
    values = [[row.get(name, np.nan) for name in names] for row in rows]
    return np.reshape(values, (-1, len(names)))


def data_frame(data: Any, columns: Sequence[str] | None = None) -> "pandas.DataFrame":
    """Return a DataFrame, or say how to get pandas."""
    try:
        import pandas
    except ImportError:
        raise ImportError(
            'to_data_frame() needs pandas: pip install "mne-spiked[pandas]"'
        ) from None
    return pandas.DataFrame(data, columns=columns)


def as_data_frame(
    rows: list[dict[str, Any]], first_columns: list[str], subject: mri.Subject | None
) -> "pandas.DataFrame":
    """Return `dipole_rows` as a table, with their anatomy in a subject's MRI."""
    whole = [LATER_COLUMNS | row for row in rows]
    types = COLUMNS | {name: type(value) for name, value in LATER_COLUMNS.items()}
    if subject:
        added = anatomy_of(column(whole, PLACE) / 1e3, subject)
        whole = [row | more for row, more in zip(whole, added, strict=True)]
        types |= ANATOMY_COLUMNS
    frame = data_frame(whole, list(dict.fromkeys([*first_columns, *types])))
    return frame if whole else frame.astype(types)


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
