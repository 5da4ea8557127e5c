"""A made-up FreeSurfer subject whose anatomy is known."""

import mne
import nibabel
import numpy as np

# In millimetres: from the head to the MRI, after a turn, and from there to MNI space.
TURN = mne.transforms.rotation(z=0.2)[:3, :3]
SHIFT, TO_MNI = np.array([2, -10, -40]), np.array([1, -20, 15])
_AFFINE = [[-4, 0, 0, 128], [0, 0, 4, -128], [0, -4, 0, 128], [0, 0, 0, 1]]


def in_mri(positions):
    return 1e3 * np.asarray(positions) @ TURN.T + SHIFT


def write_subject(folder, name="made", to_mni=TO_MNI, parcels=False):
    """Write a ball of white matter in a shell of cortex, brighter on the left."""
    mri = folder / name / "mri"
    (mri / "transforms").mkdir(parents=True)
    voxels = np.moveaxis(np.indices((64,) * 3), 0, -1)
    places = mne.transforms.apply_trans(np.array(_AFFINE), voxels)
    radius, left = np.linalg.norm(places, axis=-1), places[..., 0] < 0

    def ball(inner, shell):
        parts = [np.where(left, *inner), np.where(left, *shell)]
        return np.select([radius < 64, radius < 72], parts).astype(np.int16)

    images = {"T1": ball((200, 100), (120, 60)), "aseg": ball((2, 41), (3, 42))}
    if parcels:
        images["aparc+aseg"] = ball((2, 41), (1034, 2030))
    for kind, data in images.items():
        nibabel.MGHImage(data, np.array(_AFFINE)).to_filename(mri / f"{kind}.mgz")
    lines = "\n".join(" ".join(map(str, row)) for row in np.c_[np.eye(3), to_mni])
    (mri / "transforms" / "talairach.xfm").write_text(
        f"MNI Transform File\nTransform_Type = Linear;\nLinear_Transform =\n{lines};\n"
    )
    matrix = np.r_[np.c_[TURN, SHIFT / 1e3], [[0, 0, 0, 1]]]
    trans = mne.transforms.Transform("head", "mri", matrix)
    trans.save(folder / f"{name}-trans.fif")
    return {"trans": trans, "subject": name, "subjects_dir": folder}
