"""Headers and small forward models, with no data."""

from functools import cache

import mne
import numpy as np

from mne_spiked.head import open_forward
from mne_spiked.io.scalp import directions, fit_head

CENTRE = np.array([0, 0.01, 0.045])
# A head is longer than it is wide.
SCALP = CENTRE + directions(200)[:130] * [0.08, 0.1, 0.09]
POINTS = CENTRE + np.vstack([r * directions(40) for r in (0.02, 0.04, 0.06)])
# The series of a sphere's shells is slow to fit.
_sphere = cache(lambda radius: mne.make_sphere_model(CENTRE, radius))


def with_scalp(info, points=SCALP):
    montage = mne.channels.make_dig_montage(hsp=points, coord_frame="head")
    return info.copy().set_montage(montage)


def meg_info(coils=(3012, 3024), n=40, scale=1.0):
    """Return sensors around `SCALP`, in a helmet whose frame is not the head's."""
    info = mne.create_info([f"M{k}" for k in range(n)], 250.0, "mag")
    to_head = mne.transforms.translation(*scale * CENTRE)
    to_head = to_head @ mne.transforms.rotation(0.2, 0, 0.1)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", to_head)
    for k, normal in enumerate(directions(2 * n)[:n]):
        x = np.cross(normal, [1, 0, 0]) / np.hypot(*normal[1:])
        loc = np.r_[0.115 * scale * normal, x, np.cross(normal, x), normal]
        info["chs"][k].update(loc=loc, coil_type=coils[k % len(coils)])
    return with_scalp(info, scale * SCALP)


def cap(places, names=None):
    names = names or [f"E{k}" for k in range(len(places))]
    places = dict(zip(names, places, strict=True))
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    return mne.create_info(names, 250.0, "eeg").set_montage(montage)


def places_of(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def as_evoked(info):
    return mne.EvokedArray(np.zeros((info["nchan"], 1)), info)


def joined(meg, eeg):
    return as_evoked(meg).add_channels([as_evoked(eeg)], force_update_info=True).info


def as_space(positions):
    """Return points as a source space with free orientations."""
    normals = np.tile([0.0, 0.0, 1.0], (len(positions), 1))
    return mne.setup_volume_source_space(pos={"rr": positions, "nn": normals})


def forward_of(info, points=POINTS, **options):
    radius = 0.085 if "eeg" in info.get_channel_types() else None
    sphere = _sphere(radius)
    return mne.make_forward_solution(info, None, as_space(points), sphere, **options)


def sphere_forward(info, names):
    """Return what ``forward="sphere"`` stands for, as a Forward that MNE computes."""
    lead = open_forward("sphere", info, names)
    references = mne.pick_types(info, ref_meg=bool(info.compensation_grade))
    picks = np.union1d(mne.pick_channels(info["ch_names"], lead.names), references)
    info = mne.pick_info(info, picks.astype(int), verbose="error")
    electrodes = mne.pick_types(info, eeg=True, exclude=[])
    for k in electrodes:
        info["chs"][k]["loc"][3:6] = 0
    (centre, radius), _ = fit_head(info, places_of(info)[electrodes])
    if info["dev_head_t"] is None:
        info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    # MNE refuses MEG sensors inside the shells, whose size changes no potential.
    coils = places_of(info)[mne.pick_types(info, meg=True, ref_meg=False)]
    coils = mne.transforms.apply_trans(info["dev_head_t"], coils)
    radius = 0.999 * np.linalg.norm(coils - centre, axis=1).min(initial=radius)
    with mne.use_log_level("error"):
        sphere = mne.make_sphere_model(centre, radius if len(electrodes) else None)
        return mne.make_forward_solution(
            info, None, as_space(lead.positions), sphere, ignore_ref=not len(references)
        )


def saved(forward, folder):
    mne.write_forward_solution(folder / "a-fwd.fif", forward, overwrite=True)
    return mne.read_forward_solution(folder / "a-fwd.fif")


def lead_of(forward, info, trans=None):
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False)
    return open_forward(forward, info, [info["ch_names"][k] for k in picks], trans)


def codes(forward, info):
    return [found.code for found in lead_of(forward, info).diagnostics]


def assert_same_fields(lead, forward, tolerance=2e-5):
    rows = [forward["sol"]["row_names"].index(name) for name in lead.names]
    expected = forward["sol"]["data"][rows].reshape(lead.gain.shape)
    errors = np.abs(lead.gain - expected).max(axis=(1, 2))
    if lead.kind == "sphere" and not mne.utils.check_version("mne", "1.13"):
        # Older versions fit the shells' series anew for each radius, not quite alike.
        tolerance = np.where(lead.referenced, 5e-3, tolerance)
    assert np.all(errors < tolerance * np.abs(expected).max(axis=(1, 2)))
