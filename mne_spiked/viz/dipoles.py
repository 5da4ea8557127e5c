"""Draw dipoles in three views of the head, with their time courses and fields."""

from typing import NamedTuple

import matplotlib.pyplot as plt
import mne
import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from mne.io.constants import FIFF

from ..core.linalg import Array
from .canvas import BLUE, ORANGE, PURPLE, describe_type, finish
from .patterns import draw_bars, draw_map

_COLOURS = (BLUE, ORANGE, "#009E73", PURPLE, "#E69F00", "#56B4E9", "0.15")
# The title, the two coordinates, and what lies at the left and right edges.
_VIEWS = (
    ("From behind", (0, 2), ("left", "right")),
    ("From the right", (1, 2), ("back", "front")),
    ("From above", (0, 1), ("left", "right")),
)
_TAIL_MM = 16
# More traces than this hide each other, and more samples merge into a band.
_MOST_OVERLAID, _MOST_POINTS = 4, 1500
# In inches: automatic layouts clip the labels of fixed-aspect maps.
_WIDTH, _LEFT, _VIEW, _VIEW_GAP, _MAP = 7.0, 0.7, 1.68, 0.56, 1.2


class Places(NamedTuple):
    """Where the dipoles, the best rejected one and the source space are, in metres."""

    positions: Array
    directions: Array
    radii: Array
    rejected: Array | None
    outline: Array


def plot_dipoles(
    places: Places,
    times: Array,
    courses: Array,
    fields: Array | None,
    info: mne.Info,
    *,
    time: float | None,
    is_rms: bool,
    title: str,
    show: bool,
) -> Figure:
    """Draw the views, the moments in A m, and the measured, fitted and left fields."""
    types = np.array(info.get_channel_types())
    kinds = [] if fields is None else list(dict.fromkeys(types.tolist()))
    of_courses = max(1.2, 0.3 * len(courses)) if len(courses) else 0
    top_of_maps = 1.15 + _VIEW + (of_courses + 0.65) * bool(of_courses) + 0.3
    height = top_of_maps + (len(kinds) * (_MAP + 0.12) + 0.1 if kinds else -0.3)
    figure = plt.figure(figsize=(_WIDTH, height), layout="none")
    figure.suptitle(title, y=1 - 0.08 / height)

    def panel(left: float, top: float, width: float, tall: float) -> Axes:
        box = (left / _WIDTH, 1 - (top + tall) / height, width / _WIDTH, tall / height)
        axes = figure.add_axes(box)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize="small")
        return axes

    lefts = _LEFT + (_VIEW + _VIEW_GAP) * np.arange(3)
    views = [panel(left, 0.6, _VIEW, _VIEW) for left in lefts]
    _draw_views(places, _scalp(info), views)
    if of_courses:
        axes = panel(_LEFT, 1.25 + _VIEW, lefts[2] + _VIEW - _LEFT, of_courses)
        _draw_courses(times, 1e9 * courses, time, is_rms, axes)
    when = "component 1" if time is None else f"{1e3 * time:.0f} ms"
    for row, kind in enumerate(kinds):
        assert fields is not None
        top = top_of_maps + row * (_MAP + 0.12)
        maps = [panel(left, top, _MAP, _MAP) for left in lefts]
        channels = np.flatnonzero(types == kind)
        sensors = mne.pick_info(info, channels, verbose="error")
        _draw_fields(fields[:, channels], kind, sensors, maps)
        names = (f"Measured, {when}", "Fitted", "Residual")
        for axes, name in zip(maps, names, strict=True):
            axes.set_title(name * (row == 0), fontsize="medium")
    return finish(views[0], show)


def colour_of(k: int) -> str:
    """Return the colour of a dipole, by its index."""
    return _COLOURS[k % len(_COLOURS)]


def _scalp(info: mne.Info) -> Array:
    points = [
        point["r"]
        for point in info["dig"] or []
        if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD
    ]
    places = np.reshape(points, (-1, 3))
    return places[np.isfinite(places).all(axis=1)]


def _draw_views(places: Places, scalp: Array, views: list[Axes]) -> None:
    everything = 1e3 * np.vstack([places.outline, scalp, places.positions])
    low, high = everything.min(axis=0), everything.max(axis=0)
    centre, reach = (low + high) / 2, max(0.55 * np.max(high - low), 2 * _TAIL_MM)
    for axes, (name, (x, y), sides) in zip(views, _VIEWS, strict=True):
        seen = 1e3 * np.eye(3)[[x, y]]
        axes.fill(*hull(places.outline @ seen.T).T, color="0.92", ec="0.7", lw=0.6)
        axes.plot(*seen @ scalp.T, ".", color="0.72", ms=1.5)
        if places.rejected is not None:
            cross = seen @ places.rejected
            axes.plot(*cross, "x", color="0.45", ms=4, label="best rejected")
        for k, position in enumerate(places.positions):
            tail = _TAIL_MM * places.directions[k, [x, y]]
            _draw_dipole(k, seen @ position, tail, 1e3 * places.radii[k], axes)
        axes.set(
            xlim=(centre[x] - reach, centre[x] + reach),
            ylim=(centre[y] - reach, centre[y] + reach),
            aspect="equal",
        )
        axes.set_title(name, fontsize="medium")
        axes.set_xlabel(f"{'xyz'[x]} (mm), {sides[0]} to {sides[1]}", size="small")
        axes.set_ylabel(f"{'xyz'[y]} (mm)", size="small", labelpad=0)
    if places.rejected is not None:
        views[0].figure.legend(
            *views[0].get_legend_handles_labels(),
            loc="upper right",
            frameon=False,
            fontsize="small",
            handletextpad=0,
        )


def hull(points: Array) -> Array:
    """Return the outline of some points in a plane."""
    try:
        return points[scipy.spatial.ConvexHull(points).vertices]
    except scipy.spatial.QhullError:  # a source space of a few points in a line
        return points


def _draw_dipole(k: int, place: Array, tail: Array, radius: float, axes: Axes) -> None:
    colour, angles = colour_of(k), np.linspace(0, 2 * np.pi, 60)
    ring = radius * np.array([np.cos(angles), np.sin(angles)])
    axes.fill(*(place[:, None] + ring), color=colour, alpha=0.25, lw=0, zorder=2)
    axes.plot(*np.c_[place, place + tail], color=colour, lw=1.6)
    axes.plot(*place, "o", color=colour, ms=4)
    heading = np.arctan2(tail[1], tail[0])
    axes.annotate(
        str(k + 1),
        tuple(place),
        (-8 * np.cos(heading), -8 * np.sin(heading)),
        textcoords="offset points",
        ha="center",
        va="center",
        color=colour,
        size="small",
        weight="bold",
        path_effects=[withStroke(linewidth=2, foreground="white")],
    )


def _draw_courses(
    times: Array, courses: Array, time: float | None, is_rms: bool, axes: Axes
) -> None:
    numbers = np.arange(1, len(courses) + 1)
    if len(times) > _MOST_POINTS:
        starts = np.arange(0, len(times), len(times) // 200)
        sizes = np.diff(starts, append=len(times))
        courses = np.sqrt(np.add.reduceat(courses**2, starts, axis=1) / sizes)
        times, is_rms = np.add.reduceat(times, starts) / sizes, True
    axes.set_ylabel(f"{'RMS moment' if is_rms else 'Moment'} (nAm)", size="small")
    if len(times) == 1:
        axes.bar(
            numbers, courses[:, 0], 0.4, color=[*map(colour_of, range(len(courses)))]
        )
        axes.set(xticks=numbers, xlim=(0, len(numbers) + 1))
        axes.set_xlabel("Dipole", size="small")
        return
    step = 0.0
    if len(courses) > _MOST_OVERLAID:
        step = float(f"{np.ptp(courses, axis=1).max():.1g}")
        axes.set_yticks(-step * (numbers - 1), map(str, numbers))
        axes.set_ylabel(f"Dipole ({step:g} nAm apart)", size="small")
    for k, course in enumerate(courses):
        axes.axhline(-k * step, color="0.85", lw=0.6, zorder=0)
        axes.plot(times, course - k * step, color=colour_of(k), lw=1.3, label=k + 1)
    if not step:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 0.96),
            borderaxespad=0,
            borderpad=0,
            ncols=len(courses),
            frameon=False,
            fontsize="small",
        )
    if time is not None:
        axes.axvline(time, color="0.5", ls=":", lw=1)
    axes.set_xlim(times[0], times[-1])
    axes.set_xlabel("Time (s)", size="small")


def _draw_fields(fields: Array, kind: str, sensors: mne.Info, maps: list[Axes]) -> None:
    """Draw three fields on one scale."""
    name, scale, unit = describe_type(kind)
    fields = scale * fields
    images = [
        draw_map(field, sensors, axes, contours=0)
        for field, axes in zip(fields, maps, strict=True)
    ]
    maps[0].set_ylabel(name, size="small")
    drawn = [image for image in images if image is not None]
    if len(drawn) < len(images):
        peak = 1.1 * np.abs(fields).max() or 1
        for field, axes in zip(fields, maps, strict=True):
            draw_bars(field, unit, axes)
            axes.set_ylim(-peak, peak)
        return
    low, high = drawn[0].get_clim()
    for image in drawn:
        # A field of zeros would get the colours of one that has no sign.
        image.set(clim=(low, high), cmap=drawn[0].get_cmap())
    bar = maps[2].figure.colorbar(drawn[2], maps[2].inset_axes((1.08, 0.1, 0.05, 0.8)))
    bar.ax.tick_params(labelsize="x-small", length=2, pad=1.5)
    bar.ax.set_title(unit, size="x-small", pad=4, loc="left")
