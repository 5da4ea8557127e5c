"""Draw dipoles in views of the head, or on slices of an MRI, with Matplotlib alone."""

from collections.abc import Sequence
from typing import NamedTuple

import matplotlib.pyplot as plt
import mne
import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ..io import mri
from ..io.paths import PathLike
from ..linalg import Array
from .canvas import BLUE, ORANGE, PURPLE, finish

TAIL_MM = 16
_COLOURS = (BLUE, ORANGE, "#009E73", PURPLE, "#E69F00", "#56B4E9", "0.15")
# The name, the two coordinates, and what lies at the left and right edges.
_SLICES = (
    ("Coronal", [0, 2], "LR"),
    ("Sagittal", [1, 2], "PA"),
    ("Axial", [0, 1], "LR"),
)
_REACH_MM, _N_PIXELS = 105, 211


def colour_of(k: int) -> str:
    """Return the colour of a dipole, by its index."""
    return _COLOURS[k % len(_COLOURS)]


def draw_dipole(
    place: Array,
    directions: Array,
    radius: float,
    colour: str,
    axes: Axes,
    *,
    name: str = "",
    shade: float = 0.25,
    on_image: bool = False,
) -> None:
    """Draw a dot, its disc, and a tail along the current or a bar along each axis.

    ``place`` and ``radius`` are in millimetres. ``directions`` has a row for each axis:
    its unit vector, projected on the plane.
    """
    angles = np.linspace(0, 2 * np.pi, 60)
    ring = place[:, None] + radius * np.array([np.cos(angles), np.sin(angles)])
    axes.fill(*ring, color=colour, alpha=shade, lw=0, zorder=2)
    # An image has every shade of grey, so a colour needs a rim to stand out.
    rim = [withStroke(linewidth=2.6, foreground="white")] if on_image else []
    if on_image:
        axes.plot(*ring, color=colour, lw=1.2, alpha=min(1, 4 * shade), zorder=2)
    tails, rotates = TAIL_MM * directions, len(directions) > 1
    for tail in tails:
        ends = np.c_[place - tail * rotates, place + tail]
        axes.plot(*ends, color=colour, lw=1.6, path_effects=rim, zorder=3)
    axes.plot(*place, "o", color=colour, ms=4, path_effects=rim, zorder=3)
    if not name:
        return
    # The name goes opposite the tail, or between the bars.
    heading = np.arctan2(tails[0, 1], tails[0, 0]) + rotates * np.pi / 4
    gap = 11 if rotates or on_image else 8
    axes.annotate(
        name,
        tuple(place),
        (-gap * np.cos(heading), -gap * np.sin(heading)),
        textcoords="offset points",
        ha="center",
        va="center",
        color=colour,
        size="small",
        weight="bold",
        path_effects=[withStroke(linewidth=2, foreground="white")],
    )


class Scan(NamedTuple):
    """A subject's T1, with the middle of its head and the value drawn as white."""

    subject: mri.Subject
    volume: mri.Volume
    middle: Array
    white: float

    @classmethod
    def read(cls, subject: mri.Subject) -> "Scan":
        """Read the image."""
        volume = mri.read_volume(subject.require("T1.mgz", "orig.mgz"))
        is_head = volume.data > volume.data.mean()
        if not is_head.any():
            raise ValueError(f"The T1 of {subject.name} is blank. Make it again.")
        head = mne.transforms.apply_trans(volume.affine, np.argwhere(is_head)[::7])
        # The neck would draw the middle down, so measure from the crown.
        crown = np.percentile(head[:, 2], 99.9)
        low, high = np.percentile(head[head[:, 2] > crown - 100], [0.1, 99.9], axis=0)
        middle = np.r_[(low + high)[:2] / 2, crown + 15 - _REACH_MM]
        return cls(subject, volume, middle, np.percentile(volume.data[is_head], 99))

    def draw_slices(self, position: Array, panels: Sequence[Axes]) -> None:
        """Draw three slices through a point that is given in head coordinates."""
        through = self.subject.to_mri(position)
        steps = np.linspace(-_REACH_MM, _REACH_MM, _N_PIXELS)
        to_voxels = np.linalg.inv(self.volume.affine)
        for axes, (_, plane, sides) in zip(panels, _SLICES, strict=True):
            x, y = self.middle[plane, None] + steps
            points = np.tile(through, (_N_PIXELS**2, 1))
            points[:, plane] = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
            voxels = mne.transforms.apply_trans(to_voxels, points).T
            image = scipy.ndimage.map_coordinates(
                self.volume.data, voxels, float, order=1
            )
            axes.imshow(
                image.reshape(_N_PIXELS, _N_PIXELS),
                "gray",
                vmin=0,
                vmax=self.white,
                origin="lower",
                extent=(x[0], x[-1], y[0], y[-1]),
            )
            axes.set(xticks=[], yticks=[], autoscale_on=False)
            for side, edge in zip(sides, (0.06, 0.94), strict=True):
                axes.text(
                    edge,
                    0.93,
                    side,
                    color="white",
                    ha="center",
                    va="center",
                    transform=axes.transAxes,
                )

    def draw_dipole(
        self,
        position: Array,
        directions: Array,
        radius: float,
        colour: str,
        panels: Sequence[Axes],
        shade: float = 0.25,
    ) -> None:
        """Project a dipole, in metres and head coordinates, on the three slices."""
        place = self.subject.to_mri(position)
        turned = np.atleast_2d(directions) @ self.subject.head_to_mri[:3, :3].T
        for axes, (_, plane, _) in zip(panels, _SLICES, strict=True):
            seen = place[plane], turned[:, plane], 1e3 * radius
            draw_dipole(*seen, colour, axes, shade=shade, on_image=True)


def name_slices(panels: Sequence[Axes]) -> None:
    """Title a row of slices."""
    for axes, (name, _, _) in zip(panels, _SLICES, strict=True):
        axes.set_title(name, fontsize="medium")


def plot_cluster(
    positions: Array,
    radii: Array,
    orientations: Array | Sequence[Array],
    *,
    trans: mri.Trans,
    subject: str | None,
    subjects_dir: PathLike | None,
    title: str,
    show: bool,
) -> Figure:
    """Draw many dipoles, projected on three slices through their median position.

    All is in metres and head coordinates. Each of ``orientations`` is a vector, or a
    row for each axis of a dipole that rotates.
    """
    if (found := mri.find_subject(trans, subject, subjects_dir)) is None:
        raise ValueError("To draw on an MRI, give trans and subject.")
    scan = Scan.read(found)
    figure, panels = plt.subplots(1, 3, figsize=(8, 3.2), layout="constrained")
    figure.suptitle(title)
    if len(positions):
        centre = np.median(positions, axis=0)
    else:
        to_head = np.linalg.inv(found.head_to_mri)
        centre = mne.transforms.apply_trans(to_head, scan.middle / 1e3)
    scan.draw_slices(centre, panels)
    name_slices(panels)
    # Discs that lie on each other must not hide the image.
    shade = min(0.25, 0.5 / max(len(positions), 1))
    for position, radius, axes in zip(positions, radii, orientations, strict=True):
        scan.draw_dipole(position, axes, radius, ORANGE, panels, shade)
    return finish(panels[0], show)
