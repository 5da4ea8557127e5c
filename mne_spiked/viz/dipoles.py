"""Draw dipoles in three views of the head, with their time courses and fields."""

from collections.abc import Sequence
from typing import NamedTuple

import matplotlib.pyplot as plt
import mne
import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mne.io.constants import FIFF

from ..io.mri import Subject
from ..linalg import Array
from .canvas import describe_type, finish
from .components import draw_bars, draw_map
from .heads import TAIL_MM, Scan, colour_of, draw_dipole, name_slices

# The title, the two coordinates, and what lies at the left and right edges.
VIEWS = (
    ("From behind", (0, 2), ("left", "right")),
    ("From the right", (1, 2), ("back", "front")),
    ("From above", (0, 1), ("left", "right")),
)
# More traces than this hide each other, and more samples merge into a band.
_MOST_OVERLAID, _MOST_POINTS = 4, 1500
# In inches: automatic layouts clip the labels of fixed-aspect maps.
_WIDTH, _LEFT, _VIEW, _VIEW_GAP, _MAP = 7.0, 0.7, 1.68, 0.56, 1.2
_SLICE, _SLICE_GAP = 2.0, 0.08
_LONGEST_NAME = 24


class Places(NamedTuple):
    """Where the dipoles, the best rejected one and the source space are, in metres."""

    positions: Array
    # For each dipole, a row for each of its axes.
    directions: Sequence[Array]
    radii: Array
    rejected: Array | None
    outline: Array


class Courses(NamedTuple):
    """The moments in A m, by condition, dipole and time.

    ``shown`` is the condition whose fields are drawn.
    """

    times: Array
    moments: Array
    is_rms: bool
    conditions: Sequence[str] = ()
    shown: int = 0


def plot_dipoles(
    places: Places,
    courses: Courses,
    fields: Array | None,
    info: mne.Info,
    *,
    subject: Subject | None,
    time: float | None,
    title: str,
    show: bool,
) -> Figure:
    """Draw the places, the moments, and the measured, fitted and residual fields."""
    scan = None if subject is None else Scan.read(subject)
    types = np.array(info.get_channel_types())
    kinds = [] if fields is None else list(dict.fromkeys(types.tolist()))
    n_dipoles = len(places.positions)
    n_slices = n_dipoles * (scan is not None)
    top_of_courses = 0.6 + (
        n_slices * (_SLICE + _SLICE_GAP) - 0.3 if n_slices else _VIEW
    )
    top_of_courses += 0.65
    of_courses = max(1.2, 0.3 * n_dipoles)
    n_courses = len(courses.moments) * bool(n_dipoles)
    top_of_maps = top_of_courses + n_courses * (of_courses + 0.35) + 0.2
    top_of_maps += 0.3 * bool(n_courses) + 0.15 * bool(courses.conditions)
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
    if scan is not None and n_dipoles:
        steps = (_SLICE + _SLICE_GAP) * np.arange(max(n_dipoles, 3))
        rows = [
            [panel(_LEFT + x, 0.6 + y, _SLICE, _SLICE) for x in steps[:3]]
            for y in steps[:n_dipoles]
        ]
        _draw_on_mri(places, scan, rows)
    else:
        views = [panel(left, 0.6, _VIEW, _VIEW) for left in lefts]
        _draw_views(places, scalp_points(info), views)
    if n_courses:
        tops = top_of_courses + (of_courses + 0.35) * np.arange(n_courses)
        width = lefts[2] + _VIEW - _LEFT
        panels = [panel(_LEFT, top, width, of_courses) for top in tops]
        rotating = [len(axes) > 1 for axes in places.directions]
        _draw_conditions(courses, rotating, time, panels)
    when = "component 1" if time is None else f"{1e3 * time:.0f} ms"
    if courses.conditions:
        when += f"\n{_short(courses.conditions[courses.shown])}"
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
    return finish(figure.axes[0], show)


def _short(name: str) -> str:
    """Return a condition's name as a title, in which a dollar sign is no formula."""
    shown = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
    return shown.replace("$", r"\$")


def _draw_on_mri(places: Places, scan: Scan, rows: list[list[Axes]]) -> None:
    """Give each dipole the three slices through it."""
    name_slices(rows[0])
    for k, panels in enumerate(rows):
        position, radius = places.positions[k], places.radii[k]
        scan.draw_slices(position, panels)
        scan.draw_dipole(position, places.directions[k], radius, colour_of(k), panels)
        rotates = ", rotates" * (len(places.directions[k]) > 1)
        panels[0].set_ylabel(
            f"Dipole {k + 1}{rotates}\n95% radius {1e3 * radius:.0f} mm",
            color=colour_of(k),
        )


def scalp_points(info: mne.Info) -> Array:
    """Return the digitised points that are in head coordinates."""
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
    centre, reach = (low + high) / 2, max(0.55 * np.max(high - low), 2 * TAIL_MM)
    for axes, (name, (x, y), sides) in zip(views, VIEWS, strict=True):
        seen = 1e3 * np.eye(3)[[x, y]]
        axes.fill(*hull(places.outline @ seen.T).T, color="0.92", ec="0.7", lw=0.6)
        axes.plot(*seen @ scalp.T, ".", color="0.72", ms=1.5)
        if places.rejected is not None:
            cross = seen @ places.rejected
            axes.plot(*cross, "x", color="0.45", ms=4, label="best rejected")
        for k, position in enumerate(places.positions):
            mark = seen @ position, places.directions[k][:, [x, y]]
            radius = 1e3 * places.radii[k]
            draw_dipole(*mark, radius, colour_of(k), axes, name=str(k + 1))
        axes.set(
            xlim=(centre[x] - reach, centre[x] + reach),
            ylim=(centre[y] - reach, centre[y] + reach),
            aspect="equal",
        )
        axes.set_title(name, fontsize="medium")
        axes.set_xlabel(f"{'xyz'[x]} (mm), {sides[0]} to {sides[1]}", size="small")
        axes.set_ylabel(f"{'xyz'[y]} (mm)", size="small", labelpad=0)
    if places.rejected is not None:
        views[0].legend(
            loc="lower left",
            bbox_to_anchor=(-0.38, 1.0),
            handlelength=1.2,
            frameon=False,
            fontsize="x-small",
            handletextpad=0,
            borderaxespad=0,
            borderpad=0,
        )


def hull(points: Array) -> Array:
    """Return the outline of some points in a plane."""
    try:
        return points[scipy.spatial.ConvexHull(points).vertices]
    except scipy.spatial.QhullError:  # a source space of a few points in a line
        return points


def _draw_conditions(
    courses: Courses, rotating: list[bool], time: float | None, panels: list[Axes]
) -> None:
    """Give each condition a panel, all on one scale."""
    times, moments, is_rms = courses.times, 1e9 * courses.moments, courses.is_rms
    if len(times) > _MOST_POINTS:
        starts = np.arange(0, len(times), len(times) // 200)
        sizes = np.diff(starts, append=len(times))
        moments = np.sqrt(np.add.reduceat(moments**2, starts, axis=-1) / sizes)
        times, is_rms = np.add.reduceat(times, starts) / sizes, True
    step = 0.0
    if len(rotating) > _MOST_OVERLAID and len(times) > 1:
        step = float(f"{np.ptp(moments, axis=-1).max():.1g}")
    labels = [f"{k}{' (rotates)' * turns}" for k, turns in enumerate(rotating, 1)]
    for axes in panels[1:]:
        axes.sharey(panels[0])
    for k, axes in enumerate(panels):
        axes.set_ylabel(f"{'RMS moment' if is_rms else 'Moment'} (nAm)", size="small")
        _draw_courses(times, moments[k], labels, step, axes)
        if time is not None and len(times) > 1 and k == courses.shown:
            axes.axvline(time, color="0.5", ls=":", lw=1)
        if courses.conditions:
            name = _short(courses.conditions[k])
            axes.set_title(name, fontsize="medium", loc="left", pad=3)
        axes.tick_params(labelbottom=axes is panels[-1])
    panels[-1].set_xlabel("Time (s)" if len(times) > 1 else "Dipole", size="small")
    if len(times) > 1 and not step:
        panels[0].legend(
            loc="lower right",
            bbox_to_anchor=(1, 0.96),
            borderaxespad=0,
            borderpad=0,
            ncols=len(labels),
            frameon=False,
            fontsize="small",
        )


def _draw_courses(
    times: Array, courses: Array, labels: list[str], step: float, axes: Axes
) -> None:
    """Draw the dipoles' moments, each ``step`` below the last."""
    numbers = np.arange(1, len(courses) + 1)
    if len(times) == 1:
        axes.bar(
            numbers, courses[:, 0], 0.4, color=[*map(colour_of, range(len(courses)))]
        )
        axes.set(xticks=numbers, xlim=(0, len(numbers) + 1))
        return
    if step:
        axes.set_yticks(-step * (numbers - 1), map(str, numbers))
        axes.set_ylabel(f"Dipole ({step:g} nAm apart)", size="small")
    for k, (course, label) in enumerate(zip(courses, labels, strict=True)):
        axes.axhline(-k * step, color="0.85", lw=0.6, zorder=0)
        axes.plot(times, course - k * step, color=colour_of(k), lw=1.3, label=label)
    axes.set_xlim(times[0], times[-1])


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
