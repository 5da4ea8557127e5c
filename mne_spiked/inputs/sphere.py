"""A head model without an MRI: a sphere through the digitised points, and its grid."""

import mne
import numpy as np
from mne.io.constants import FIFF

from ..core.linalg import Array
from .channels import MEG_TYPES, channel_types, indices

# In millimetres. Dipoles are refined between the points, so a finer grid only costs.
_SPACING = 8.0
# MNE's sphere has its brain within 0.9 radii. Its series for EEG is poor at that shell.
_BRAIN = 0.87
_FEWEST_POINTS = 4
# In metres: from a newborn's head to well beyond any adult's.
_RADII = (0.035, 0.14)
_REMEDY = "or pass a Forward from mne.make_forward_solution()."


def sphere_forward(info: mne.Info, names: list[str]) -> "mne.Forward":
    """Return the fields of a grid in a sphere, for the channels that have positions."""
    types = channel_types(info, names)
    channels = [info["chs"][k] for k in indices(info, names)]
    places = np.array([channel["loc"][:3] for channel in channels])
    placed = np.isfinite(places).all(axis=1) & places.any(axis=1)
    placed &= [c["coil_type"] != FIFF.FIFFV_COIL_EEG_BIPOLAR for c in channels]
    if not placed.any():
        raise ValueError(
            'forward="sphere" needs the position of each sensor, and these channels '
            "have none or are bipolar. For EEG, call set_montage() and count before "
            f"taking a bipolar reference, {_REMEDY}"
        )
    is_meg, is_eeg = placed & np.isin(types, MEG_TYPES), placed & (types == "eeg")
    if is_meg.any() and info["dev_head_t"] is None:
        raise ValueError(
            'forward="sphere" needs the position of the head in the helmet, and '
            'info["dev_head_t"] is None, as in an empty room. Use a recording of a '
            f"subject, {_REMEDY}"
        )
    centre, radius = fit_sphere(_head_points(info, places[is_eeg]))
    reach = _BRAIN * radius
    if is_meg.any():
        sensors = mne.transforms.apply_trans(info["dev_head_t"], places[is_meg])
        nearest = np.linalg.norm(sensors - centre, axis=1).min()
        if nearest < radius / 2:
            raise ValueError(
                "MEG sensors lie deep inside the sphere that fits the head. Check "
                f'info["dev_head_t"] and the digitised points, {_REMEDY}'
            )
        # A head is no sphere, and sensors on the scalp can lie inside the fitted one.
        reach = min(reach, nearest - 0.01)

    kept = set(np.array(names)[placed])
    picks = [
        k
        for k, channel in enumerate(info["chs"])
        if channel["ch_name"] in kept
        # Compensation needs the reference sensors.
        or (channel["kind"] == FIFF.FIFFV_REF_MEG_CH and is_meg.any())
    ]
    with mne.use_log_level("error"):
        sensors = mne.pick_info(info, picks)
        if sensors["dev_head_t"] is None:
            sensors["dev_head_t"] = mne.transforms.Transform("meg", "head")
        sphere = mne.make_sphere_model(centre, radius if is_eeg.any() else None)
        return mne.make_forward_solution(
            sensors,
            None,
            _grid(centre, reach),
            sphere,
            meg=bool(is_meg.any()),
            eeg=bool(is_eeg.any()),
            # MNE models reference sensors only as CTF's compensation uses them.
            ignore_ref=not info.compensation_grade,
        )


def fit_sphere(points: Array) -> tuple[Array, float]:
    """Return the centre and radius that solve ``|x - c|^2 = r^2`` in least squares."""
    design = np.c_[2 * points, np.ones(len(points))]
    solution, _, rank, _ = np.linalg.lstsq(design, np.sum(points**2, 1), rcond=1e-4)
    centre = solution[:3]
    radius = float(np.linalg.norm(points - centre, axis=1).mean())
    if rank < 4 or not _RADII[0] < radius < _RADII[1]:
        fault = "lie in a plane" if rank < 4 else f"have a radius of {radius:.3g} m"
        raise ValueError(
            f'forward="sphere" finds no head: the digitised points {fault}. Give '
            f"positions in metres, all over the scalp, {_REMEDY}"
        )
    return centre, radius


def _head_points(info: mne.Info, electrodes: Array) -> Array:
    """Return the digitised scalp and the electrodes, without the face."""
    scalp = (FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_EEG)
    digitised = [
        point
        for point in info["dig"] or []
        if point["kind"] in scalp and point["coord_frame"] == FIFF.FIFFV_COORD_HEAD
    ]
    points = np.reshape([point["r"] for point in digitised], (-1, 3))
    if not any(point["kind"] == FIFF.FIFFV_POINT_EEG for point in digitised):
        points = np.vstack([points, electrodes])
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    points = points[~((points[:, 2] < 0) & (points[:, 1] > 0))]
    if len(points) < _FEWEST_POINTS:
        raise ValueError(
            f'forward="sphere" needs at least {_FEWEST_POINTS} digitised points on the '
            f"scalp or electrode positions, and the recording has {len(points)}. Add "
            f"them with set_montage(), {_REMEDY}"
        )
    return points.astype(float)


def _grid(centre: Array, reach: float) -> "mne.SourceSpaces":
    """Fill a ball with points. None is at the centre, where MEG is blind."""
    step = _SPACING / 1e3
    n_steps = np.ceil(reach / step)
    line = step * (np.arange(-n_steps, n_steps) + 0.5)
    points = np.stack(np.meshgrid(line, line, line), axis=-1).reshape(-1, 3)
    points = centre + points[np.linalg.norm(points, axis=1) < reach]
    normals = np.tile([0.0, 0.0, 1.0], (len(points), 1))
    return mne.setup_volume_source_space(pos={"rr": points, "nn": normals})
