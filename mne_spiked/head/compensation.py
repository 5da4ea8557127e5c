"""CTF's compensation, which subtracts what the reference sensors measure."""

import mne
import numpy as np

from ..io.scalp import directions, fit_sphere
from ..linalg import Array
from .fields import coil_field, known_coils
from .sensors import Sensors

# Fewer sensors than this cannot tell fields from inside the helmet from others.
_FEWEST_SENSORS = 64
_N_DEEPEST = 8
# Uniform fields and their first two gradients, which the references measure.
_N_DISTANT = 15
# On 68 to 274 sensors of a CTF system, in a BEM and a sphere, fields at grades 2 and 3
# have 2.5 to 15% that nothing inside the helmet gives, and distant sources leave 0.1 to
# 0.3 of that. Without compensation, it is 0.01 to 1.9%, and they leave 0.5 to 0.9.
_FOREIGN, _LEFT = 0.02, 0.4


def compensator(info: mne.Info, sensors: Sensors) -> tuple[Sensors, Array]:
    """Return the reference sensors, and the weights with which they were subtracted."""
    grades = set(sensors.grades[sensors.is_meg].tolist())
    if grades <= {0}:
        return Sensors.of(info, [], None), np.zeros((len(sensors.names), 0))
    for table in (comp["data"] for comp in info["comps"] if {comp["kind"]} == grades):
        if not set(table["col_names"]) <= set(info["ch_names"]):
            continue
        references = Sensors.of(info, table["col_names"], info["dev_head_t"])
        rows = dict(zip(table["row_names"], table["data"], strict=True))
        none = np.zeros(len(references.names))
        if references.placed.all():
            return references, np.array([rows.get(n, none) for n in sensors.names])
    raise ValueError(
        f"The data have compensation grade {max(grades)}, so the reference sensors' "
        "fields were subtracted from them, and the recording no longer has those "
        'sensors. Keep them, as with pick(["meg", "ref_meg"]), or call '
        "raw.apply_gradient_compensation(0) before dropping them, or pass a Forward "
        "that was computed with them."
    )


def lacks_compensation(forward: "mne.Forward") -> bool:
    """Say whether a Forward's fields lack the compensation that its channels declare.

    MNE leaves it out when the references are missing or ignored, and keeps no record of
    that. But it shows in the fields: those of sources inside the helmet span only part
    of all patterns, and compensation adds the patterns of distant sources. The first
    grade changes a field by under 1%, which neither shows nor matters.
    """
    info = forward["info"]
    sensors = Sensors.of(info, forward["sol"]["row_names"], info.get("dev_head_t"))
    is_known = np.isin(sensors.coils, list(known_coils()))
    rows = np.flatnonzero(sensors.placed & is_known & (sensors.grades > 1))
    if len(rows) < _FEWEST_SENSORS:
        return False
    sensors = sensors.pick(rows)
    centre, radius = fit_sphere(sensors.positions)
    offsets = forward["source_rr"] - centre
    deepest = np.argsort(np.linalg.norm(offsets, axis=1))[:_N_DEEPEST]
    width = forward["sol"]["data"].shape[1] // len(offsets)
    columns = (width * deepest[:, None] + np.arange(width)).ravel()
    gain = forward["sol"]["data"][np.ix_(rows, columns)].astype(float)
    gain = gain[:, np.isfinite(gain).all(axis=0)]

    inner = np.vstack([radius / 2 * directions(100), offsets[deepest]])
    inner = _patterns(sensors, centre[None], inner, len(rows) // 2)
    foreign = gain - inner @ (inner.T @ gain)
    if not np.linalg.norm(foreign) < _FOREIGN * np.linalg.norm(gain):
        return False
    # A small current loop a metre away, in each of several directions.
    far = _patterns(sensors, centre + directions(8), 0.01 * np.eye(3)[:2], _N_DISTANT)
    far = np.linalg.qr(far - inner @ (inner.T @ far))[0]
    left = foreign - far @ (far.T @ foreign)
    return bool(np.linalg.norm(left) > _LEFT * np.linalg.norm(foreign))


def _patterns(sensors: Sensors, centres: Array, dipoles: Array, n: int) -> Array:
    """Return the ``n`` leading patterns of dipoles in spheres around the centres."""
    fields = [
        [coil_field(sensors, k, centre, dipoles.T) for centre in centres]
        for k in range(len(sensors.names))
    ]
    flat: Array = np.array(fields).reshape(len(fields), -1)
    return np.linalg.svd(flat, full_matrices=False)[0][:, :n]
