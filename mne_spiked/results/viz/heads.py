"""Draw dipoles in views of the head, or on slices of an MRI, with Matplotlib alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import mne
import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from ...io import mri
from ...io.scalp import fit_head
from ...linalg import Array
from ..table import ORIENTATION, PLACE, Fits, column
from .canvas import BLUE, ORANGE, PURPLE, finish

#: The two coordinates of the views from behind, from the right and from above.
PLANES = ([0, 2], [1, 2], [0, 1])
_VIEWS = ("From behind", "From the right", "From above")
_SLICES = ("Coronal", "Sagittal", "Axial")
_COLOURS = (BLUE, ORANGE, "#009E73", PURPLE, "#E69F00", "#56B4E9", "0.15")
_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 90)).view(float).reshape(-1, 2)
# In millimetres. A disc beyond the second size gets no more ink, and so is paler.
_TAIL, _WIDE, _REACH = 16, 20, 105
_N_PIXELS = 211
# More kinds of event than this would share their colours.
_MOST_IDS = 7


def colour_of(k: int) -> str:
    """Return the colour of a dipole, by its index."""
    return _COLOURS[k % len(_COLOURS)]


def by_id(ids: Array) -> list[tuple[str, str, Array]]:
    """Return a label, a colour and a mask for each kind of event."""
    if len(kinds := np.unique(ids)) > _MOST_IDS:
        return [("Events", colour_of(0), np.ones(len(ids), bool))]
    return [(f"Event {x}", colour_of(k), ids == x) for k, x in enumerate(kinds)]


def draw_dipole(
    position: Array,
    directions: Array,
    radius: float,
    panels: Sequence[Axes],
    subject: mri.Subject | None,
    colour: Any,
    name: str = "",
    shade: float = 0.25,
) -> None:
    """Draw a dot, its disc, and a tail along the current or a bar along each axis.

    All is given in metres and head coordinates, with a row of ``directions`` for each
    axis. With a ``subject``, the three panels show its MRI.
    """
    place, tails, radius = 1e3 * position, _TAIL * directions, 1e3 * radius
    rim, rotates = [], len(directions) > 1
    if subject:
        place, tails = subject.to_mri(position), tails @ subject.head_to_mri[:3, :3].T
        # A fit to the template stretches them.
        tails *= _TAIL / np.linalg.norm(tails, axis=1, keepdims=True)
        # An image has every shade of grey, so a colour needs a rim to stand out.
        rim = [withStroke(linewidth=2.6, foreground="white")]
    face = colour, shade * (_WIDE / max(radius, _WIDE)) ** 2
    for axes, plane in zip(panels, PLANES, strict=True):
        ring = place[plane] + radius * _CIRCLE
        axes.fill(*ring.T, fc=face, ec=(colour, 3 * shade), lw=0.8, zorder=2)
        for tail in tails:
            ends = np.c_[place - tail * rotates, place + tail][plane]
            axes.plot(*ends, color=colour, lw=1.6, path_effects=rim, zorder=3)
        axes.plot(*place[plane], "o", color=colour, ms=4, path_effects=rim, zorder=3)
        if name:
            # The name goes opposite the tail, or between the bars.
            heading = np.arctan2(*tails[0, plane][::-1]) + rotates * np.pi / 4
            at, gap = tuple(place[plane]), (-9 * np.cos(heading), -9 * np.sin(heading))
            text = axes.annotate(name, at, gap, textcoords="offset points")
            text.set(ha="center", va="center", color=colour, size="small", weight=700)
            text.set_path_effects([withStroke(linewidth=2, foreground="white")])


class Head(NamedTuple):
    """An ellipsoid that stands for the scalp, in millimetres and head coordinates."""

    centre: Array
    radii: Array

    @classmethod
    def around(cls, outline: Array, info: mne.Info) -> "Head":
        """Take the scalp's sphere, and stretch it to hold the source space."""
        electrodes = [info["chs"][k]["loc"][:3] for k in mne.pick_types(info, eeg=True)]
        try:
            centre, radius = fit_head(info, np.reshape(electrodes, (-1, 3)))[0]
        except ValueError:  # a few points do not show the head, so take an adult's
            centre, radius = np.array([0, 0, 0.04]), 0.09
            if np.ptp(outline, axis=0).min() > radius:
                centre = (outline.min(axis=0) + outline.max(axis=0)) / 2
        radii = np.maximum(np.abs(outline - centre).max(axis=0), radius)
        radii *= max(np.linalg.norm((outline - centre) / radii, axis=1).max(), 1)
        return cls(1e3 * centre, 1e3 * radii)

    def draw(self, axes: Axes, plane: list[int]) -> None:
        """Draw the head in one of the `PLANES`, over its nose and ears."""
        nose = np.array([[-0.18, 0.9, -0.45], [0, 1.16, -0.4], [0.18, 0.9, 0.1]])
        ear = np.c_[0.08 * _CIRCLE[:, 0], 0.2 * _CIRCLE[:, [1, 1]]]
        parts = [nose[:, plane]] * (1 in plane)
        if 0 in plane:
            parts += [(ear + np.array([side, 0, -0.25]))[:, plane] for side in (-1, 1)]
        parts.append(_CIRCLE)
        if 0 not in plane:
            parts.append(_CIRCLE * [0.11, 0.2] + [0, -0.3])
        centre, radii = self.centre[plane], self.radii[plane]
        for part in parts:
            axes.fill(*(centre + radii * part).T, fc="0.96", ec="0.6", lw=0.8)
        x, y = centre[:, None] + 1.2 * self.radii.max() * np.array([-1, 1])
        axes.set(xlim=x, ylim=y, aspect="equal")

    def draw_views(self, panels: Sequence[Axes]) -> None:
        """Draw the three views, with their scales."""
        for axes, name, (x, y) in zip(panels, _VIEWS, PLANES, strict=True):
            self.draw(axes, [x, y])
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelsize="small")
            axes.set_title(name, fontsize="medium")
            sides = "back to front" if x else "left to right"
            axes.set_xlabel(f"{'xyz'[x]} (mm), {sides}", size="small")
            axes.set_ylabel(f"{'xyz'[y]} (mm)", size="small", labelpad=0)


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
        middle = np.r_[(low + high)[:2] / 2, crown + 15 - _REACH]
        return cls(subject, volume, middle, np.percentile(volume.data[is_head], 99))

    def draw_slices(self, position: Array | None, panels: Sequence[Axes]) -> None:
        """Draw three slices through a point in head coordinates, or the middle."""
        through = self.middle if position is None else self.subject.to_mri(position)
        steps = np.linspace(-_REACH, _REACH, _N_PIXELS)
        to_voxels = np.linalg.inv(self.volume.affine)
        for axes, name, plane in zip(panels, _SLICES, PLANES, strict=True):
            x, y = self.middle[plane, None] + steps
            points = np.tile(through, (_N_PIXELS**2, 1))
            points[:, plane] = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
            voxels = mne.transforms.apply_trans(to_voxels, points).T
            image = scipy.ndimage.map_coordinates(
                self.volume.data, voxels, float, order=1
            ).reshape(_N_PIXELS, _N_PIXELS)
            extent = x[0], x[-1], y[0], y[-1]
            axes.imshow(
                image, "gray", vmin=0, vmax=self.white, origin="lower", extent=extent
            )
            axes.set(xticks=[], yticks=[], autoscale_on=False)
            axes.set_title(name, fontsize="medium")
            sides = "PA" if plane[0] else "LR"
            for side, edge in zip(sides, (0.04, 0.92), strict=True):
                axes.text(edge, 0.9, side, color="white", transform=axes.transAxes)


def plot_cluster(
    fits: Fits,
    times: Array,
    ids: Array | None,
    subject: mri.Subject | None,
    title: str,
    show: bool,
) -> Figure:
    """Draw a track's dipoles in a head, or on the slices through their median.

    They are coloured by the ``ids`` of their events, or their windows' ``times``.
    """
    rows = [row for window in fits.rows for row in window]
    owners = np.repeat(np.arange(len(times)), [len(window) for window in fits.rows])
    positions, orientations = column(rows, PLACE) / 1e3, column(rows, ORIENTATION)
    scan = subject and Scan.read(subject)
    figure, panels = plt.subplots(1, 3, figsize=(8.5, 3.3), layout="constrained")
    figure.suptitle(title)
    if scan:
        scan.draw_slices(np.median(positions, axis=0) if len(rows) else None, panels)
    else:
        Head.around(fits.outline, fits.info).draw_views(panels)
    colours: Any = np.full(len(rows), ORANGE if scan else BLUE, object)
    if ids is not None and len(kinds := by_id(ids)) > 1:
        for _, colour, own in kinds:
            colours[own[owners]] = colour
        keys = [Line2D([], [], c=c, marker="o", ls="", label=x) for x, c, _ in kinds]
        figure.legend(handles=keys, loc="outside right center", frameon=False)
    elif ids is None and len(np.unique(times := times[owners])) > 1:
        scale = ScalarMappable(Normalize(times.min(), times.max()), "viridis")
        colours = scale.to_rgba(times)
        figure.colorbar(scale, ax=panels, label="Time (s)", shrink=0.7, pad=0.02)
    # Discs that lie on each other must not hide the dipoles.
    shade = float(np.clip(0.6 / max(len(rows), 1), 0.01, 0.2))
    for k, position in enumerate(positions):
        dipole = position, orientations[[k]], rows[k]["radius_mm"] / 1e3
        draw_dipole(*dipole, panels, subject, colours[k], shade=shade)
    return finish(panels[0], show)
