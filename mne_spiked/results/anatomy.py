"""Give places in the head their MNI coordinates and the name of their grey matter."""

from typing import Any

import mne
import numpy as np
import scipy

from ..core.linalg import Array
from ..io import mri

COLUMNS: dict[str, type] = {
    **dict.fromkeys(("mni_x", "mni_y", "mni_z"), float),
    "label": str,
}

_ATLASES = ("aparc+aseg.mgz", "aseg.mgz")
# FreeSurfer's numbers. The brain stem is mixed, but has nuclei and no better name.
_GREY = (
    *(3, 8, 9, 10, 11, 12, 13, 17, 18, 26, 28),  # left: cortices and deep nuclei
    *(42, 47, 48, 49, 50, 51, 52, 53, 54, 58, 60),  # right
    16,
    *(side + k for side in (1000, 2000) for k in range(1, 36) if k != 4),  # 4: callosum
)
# No white matter is this far from grey, so such a dipole lies outside the brain.
_FARTHEST_MM = 20.0


def describe(positions: Array, subject: mri.Subject) -> list[dict[str, Any]]:
    """Return `COLUMNS` for each position, given in metres and head coordinates."""
    places = subject.to_mni(positions).tolist()
    labels = _labels(subject.to_mri(positions), subject)
    return [
        dict(zip(COLUMNS, (*place, label), strict=True))
        for place, label in zip(places, labels, strict=True)
    ]


def summary_rows(positions: Array, subject: mri.Subject) -> list[tuple[str, object]]:
    """Return `describe` in words, or nothing if the MRI has no MNI coordinates."""
    if subject.name != mri.TEMPLATE and not subject.find(mri.TALAIRACH):
        return []
    rows: list[tuple[str, object]] = []
    for k, found in enumerate(describe(positions, subject), start=1):
        text = f"MNI {tuple(round(found[f'mni_{axis}']) for axis in 'xyz')} mm"
        if found["label"]:
            text += f"; nearest grey matter: {found['label']}"
        rows.append((f"Anatomy of dipole {k}", text))
    return rows


def _labels(places: Array, subject: mri.Subject) -> list[str | None]:
    if (path := subject.find(*_ATLASES)) is None:
        if subject.name != mri.TEMPLATE:
            mne.utils.warn(
                f"{subject.folder} has no mri/aseg.mgz, so the dipoles get no label. "
                "FreeSurfer's recon-all makes it."
            )
        return [None] * len(places)
    atlas = mri.read_volume(path)
    is_grey = np.isin(atlas.data, _GREY)
    grey = mne.transforms.apply_trans(atlas.affine, np.argwhere(is_grey))
    # An unbalanced tree is quicker to build, and few places are looked up.
    distances, nearest = scipy.spatial.KDTree(grey, balanced_tree=False).query(places)
    names = {number: name for name, number in mne.read_freesurfer_lut()[0].items()}
    numbers = atlas.data[is_grey]
    return [
        str(names[int(numbers[k])]) if distance <= _FARTHEST_MM else None
        for distance, k in zip(distances, nearest, strict=True)
    ]
