"""Draw a dipole on a plane, in the same way in every view."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from ..core.linalg import Array
from .canvas import BLUE, ORANGE, PURPLE

TAIL_MM = 16
_COLOURS = (BLUE, ORANGE, "#009E73", PURPLE, "#E69F00", "#56B4E9", "0.15")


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
