"""Turn a count's components into signal-space projectors."""

import mne
import numpy as np

from ..core.linalg import Array
from .evidence import Evidence

# The names that MNE gives the projectors of each channel type.
_NAMES = {"grad": "planar", "mag": "axial"}


def get_projs(result: Evidence, meg: str) -> list["mne.Projection"]:
    """Compute `SourceCount.get_projs`."""
    if not isinstance(meg, str) or meg not in ("separate", "combined"):
        raise ValueError(f'meg must be "separate" or "combined", not {meg!r}.')
    groups = np.array(result.info.get_channel_types())
    if meg == "combined":
        groups = np.where(np.isin(groups, list(_NAMES)), "meg", groups)
    names = np.array(result.ch_names)
    fields = result.patterns * np.sqrt(result.eigenvalues[result.components])
    projs = []
    for group in dict.fromkeys(groups.tolist()):
        chosen = groups == group
        vectors = _principal_directions(fields[chosen])
        if len(vectors) == chosen.sum():
            raise ValueError(
                f"{len(vectors)} projectors would leave nothing of the {len(vectors)} "
                f"{group} channel(s). Count again with picks that leave them out."
            )
        for number, vector in enumerate(vectors, 1):
            data = {
                "nrow": 1,
                "ncol": len(vector),
                "row_names": None,
                "col_names": names[chosen].tolist(),
                "data": vector[None],
            }
            name = f"{_NAMES.get(group, group)}-spiked-PCA-{number:02d}"
            projs.append(mne.Projection(data=data, desc=name))
    return projs


def _principal_directions(fields: Array) -> Array:
    """Return orthonormal rows that span the columns, the most variance first."""
    if not fields.size:
        return fields.T
    vectors = np.linalg.svd(fields, full_matrices=False)[0]
    return vectors.T[: np.linalg.matrix_rank(fields)]
