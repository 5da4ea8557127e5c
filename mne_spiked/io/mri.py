"""Find a subject's FreeSurfer files, and the transform from the head to them."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np
import scipy
from mne.io.constants import FIFF

from ..linalg import Array
from .paths import PathLike, absolute
from .scalp import SHIPPED, fit_template

Trans: TypeAlias = "mne.transforms.Transform | PathLike | None"

TEMPLATE, TALAIRACH = "fsaverage", "transforms/talairach.xfm"
_HEAD_TO_MRI = (FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI)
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


class Volume(NamedTuple):
    """An image, and the affine from its voxels to MRI coordinates in millimetres."""

    data: Array
    affine: Array


class Subject(NamedTuple):
    """A head's place in an MRI. Only the template may lack a ``folder``."""

    name: str
    head_to_mri: Array
    folder: Path | None
    #: The transform is the template's own, and has yet to be fitted to a head.
    is_generic: bool = False

    def fitted_to(self, info: mne.Info) -> "Subject":
        """Fit the template to a recording's head. A user's own transform is kept."""
        if not self.is_generic:
            return self
        if (matrix := fit_template(info, self.head_to_mri)) is None:
            matrix = self.head_to_mri
            mne.utils.warn(
                "The electrodes and digitised points are too few, or too unlike a "
                "head, to be fitted to fsaverage, so places in it may be centimetres "
                "off. Give positions all over the scalp with set_montage(), or make a "
                'transform with mne.gui.coregistration() for subject="fsaverage".'
            )
        return Subject(self.name, matrix, self.folder)

    def to_mri(self, positions: Array) -> Array:
        """Take head coordinates in metres to MRI coordinates in millimetres."""
        return 1e3 * mne.transforms.apply_trans(self.head_to_mri, positions)

    def to_mni(self, positions: Array) -> Array:
        """Take head coordinates in metres to MNI coordinates in millimetres."""
        if self.name == TEMPLATE:  # whose MRI coordinates are MNI's
            return self.to_mri(positions)
        path = self.require(TALAIRACH)
        text = path.read_text(errors="replace").partition("Linear_Transform")[2]
        numbers = np.array(re.findall(r"-?\.?\d[\d.]*(?:[eE][-+]?\d+)?", text), float)
        if len(numbers) != 12 or not np.linalg.det(numbers.reshape(3, 4)[:, :3]) > 0:
            raise ValueError(
                f"{path} holds no transform, or one that swaps left and right. "
                "FreeSurfer's recon-all makes it."
            )
        origin = _read_image(self.require("orig.mgz", "T1.mgz")).header["Pxyz_c"]
        in_scanner = self.to_mri(positions) + origin
        return mne.transforms.apply_trans(numbers.reshape(3, 4), in_scanner)

    def find(self, *names: str) -> Path | None:
        """Return the first of some files that the subject's ``mri`` folder holds."""
        paths = [self.folder / "mri" / name for name in names] if self.folder else []
        return next((path for path in paths if path.is_file()), None)

    def require(self, *names: str) -> Path:
        """Return what `find` does, or say how to get the file."""
        if path := self.find(*names):
            return path
        if self.name == TEMPLATE:
            raise FileNotFoundError(
                f"The template's {names[0]} was not found. Download it with "
                "mne.datasets.fetch_fsaverage(), and give the folder that holds "
                "fsaverage as subjects_dir."
            )
        raise FileNotFoundError(
            f"{self.folder} has no mri/{names[0]}. FreeSurfer's recon-all makes it."
        )


def find_subject(
    trans: Trans,
    subject: str | None,
    subjects_dir: PathLike | None,
    info: mne.Info | None = None,
) -> Subject | None:
    """Check a user's three arguments, if any, and fit the template to ``info``."""
    if trans is None:
        if subject is None and subjects_dir is None:
            return None
        raise ValueError(
            "To place dipoles in an MRI, also give trans (--trans in the command): the "
            'head-to-MRI transform, its file, or "fsaverage" for the template.'
        )
    if is_generic := isinstance(trans, str) and trans == TEMPLATE:
        if subject not in (None, TEMPLATE):
            raise ValueError(
                f'trans="fsaverage" fits only the template, not {subject!r}. Give that '
                "subject's own transform, or leave the subject out."
            )
        subject = TEMPLATE
    if subject is None:
        raise ValueError(
            "With trans, also give subject (--mri-subject in the command): the name of "
            "the FreeSurfer folder that the transform was made for."
        )
    if not isinstance(subject, str):
        raise TypeError(f"subject must be a name, not {type(subject).__name__}.")
    matrix, folder = head_to_mri(trans), _folder(subject, subjects_dir)
    found = Subject(subject, matrix, folder, is_generic)
    return found if info is None else found.fitted_to(info)


def grey_matter(positions: Array, subject: Subject) -> list[str | None]:
    """Name the grey matter nearest to positions in metres and head coordinates."""
    places = subject.to_mri(positions)
    if (path := subject.find(*_ATLASES)) is None:
        if subject.name != TEMPLATE:
            mne.utils.warn(
                f"{subject.folder} has no mri/aseg.mgz, so the dipoles get no label. "
                "FreeSurfer's recon-all makes it."
            )
        return [None] * len(places)
    atlas = read_volume(path)
    is_grey = np.isin(atlas.data, _GREY)
    grey = mne.transforms.apply_trans(atlas.affine, np.argwhere(is_grey))
    # An unbalanced tree is quicker to build, and few places are looked up.
    distances, nearest = scipy.spatial.KDTree(grey, balanced_tree=False).query(places)
    names = {number: str(name) for name, number in mne.read_freesurfer_lut()[0].items()}
    found = zip(atlas.data[is_grey][nearest], distances <= _FARTHEST_MM, strict=True)
    return [names[int(number)] if is_near else None for number, is_near in found]


def read_volume(path: Path) -> Volume:
    """Read one of FreeSurfer's images, whatever its grid of voxels.

    MRI coordinates are the scanner's, with their origin at the centre of the T1.
    """
    image = _read_image(path)
    anatomies = (path.with_name(name) for name in ("orig.mgz", "T1.mgz"))
    anatomy = next(filter(Path.is_file, anatomies), path)
    origin = (image if anatomy == path else _read_image(anatomy)).header["Pxyz_c"]
    return Volume(image.dataobj, mne.transforms.translation(*-origin) @ image.affine)


def _read_image(path: Path) -> Any:
    try:
        import nibabel
    except ImportError:
        raise ImportError(
            'Reading an MRI needs nibabel: pip install "mne-spiked[mri]"'
        ) from None
    try:
        # nibabel.load leaves a compressed image's file open.
        with nibabel.openers.ImageOpener(path) as file:
            image = nibabel.MGHImage.from_bytes(file.read())
        return nibabel.MGHImage(np.asarray(image.dataobj), image.affine, image.header)
    except Exception as error:  # a damaged file raises many kinds
        raise ValueError(
            f"{path} is not a readable MGZ image ({error}). Copy or make it again."
        ) from error


def check_transform(transform: "mne.transforms.Transform | None", name: str) -> None:
    """Refuse a transform that would mirror a head, or flatten it."""
    if transform is None:
        return
    matrix = transform["trans"]
    if not (np.isfinite(matrix).all() and np.linalg.det(matrix[:3, :3]) > 0):
        raise ValueError(
            f"{name} holds a reflection, which would swap left and right, or is no "
            "transform at all. Check which ear is which among the fiducials, and make "
            "it again."
        )


def head_to_mri(trans: Any) -> Array:
    """Return the (4, 4) matrix of a user's ``trans``, whichever way that goes."""
    if isinstance(trans, str | os.PathLike):
        trans = _read_trans(trans)
    if not isinstance(trans, mne.transforms.Transform):
        raise TypeError(
            'trans must be a Transform, its file or "fsaverage", not '
            f"{type(trans).__name__}."
        )
    check_transform(trans, "trans")
    if (frames := (trans["from"], trans["to"])) == _HEAD_TO_MRI:
        return np.array(trans["trans"])
    if frames == _HEAD_TO_MRI[::-1]:
        return np.linalg.inv(trans["trans"])
    raise ValueError(
        f"trans must join the head and the MRI, but goes from {trans.from_str} to "
        f"{trans.to_str}. Give the one that coregistration made."
    )


def _read_trans(name: PathLike) -> "mne.transforms.Transform":
    path = SHIPPED / "fsaverage-trans.fif" if name == TEMPLATE else absolute(name)
    if not path.is_file():
        raise FileNotFoundError(f"The transform {name} does not exist. Check its name.")
    try:
        found = mne.read_trans(path, return_all=True, verbose="error")
        fitting = (t for t in found if {t["from"], t["to"]} == set(_HEAD_TO_MRI))
        return next(fitting, found[0])
    except Exception as error:  # a file of another kind raises many kinds
        raise ValueError(
            f"{name} holds no transform. Give the -trans.fif file that coregistration "
            "made."
        ) from error


def _folder(subject: str, subjects_dir: PathLike | None) -> Path | None:
    root = mne.get_config("SUBJECTS_DIR") if subjects_dir is None else subjects_dir
    if root is not None and (folder := absolute(root) / subject).is_dir():
        return folder
    # A folder that the user named must exist, even where the template can do without.
    if subject == TEMPLATE and (subjects_dir is None or absolute(root).is_dir()):
        return None
    problem = "SUBJECTS_DIR is not set" if root is None else f"it is not in {root}"
    raise FileNotFoundError(
        f"The subject {subject!r} was not found: {problem}. Give the folder that holds "
        "it as subjects_dir (--subjects-dir in the command)."
    )
