"""Draw dipoles in three views of the head, with their time courses and fields."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...io.mri import Subject
from ...linalg import Array
from ..evidence import DipoleEvidence
from ..waveforms import by_condition
from .canvas import MOST_POINTS, describe_type, finish, literal, stacked_axes
from .components import draw_bars, draw_map
from .heads import PLANES, Head, Scan, colour_of, draw_dipole

# More dipoles' traces than this hide each other.
_MOST_OVERLAID = 4
_OF_AXES = ("-", "--", ":")
# In inches: automatic layouts clip the labels of fixed-aspect maps.
_WIDTH, _LEFT, _TOP, _VIEW, _VIEW_GAP = 7.0, 0.7, 0.6, 1.68, 0.56
_SLICE, _MAP = 2.0, 1.2
# In metres. The ring of a larger radius may lie out of view, so it is written out.
_VAGUE = 0.05


def plot_dipoles(
    result: DipoleEvidence,
    time: float | None,
    subject: Subject | None,
    title: str,
    show: bool,
) -> Figure:
    """Draw the places, the moments, and the measured, fitted and residual fields."""
    rung, traits, info = result._rung(), result._traits(), result.info
    conditions, column = result.conditions or ("",), _column_at(result, time)
    shown = result.settings.get("condition", 0)  # which the fields belong to
    scan = subject and Scan.read(subject)
    n_dipoles, types = len(traits), np.array(info.get_channel_types())
    kinds = list(dict.fromkeys(types.tolist())) if result.measured.size else []
    n_slices, n_courses = n_dipoles * bool(scan), len(conditions) * bool(n_dipoles)
    of_places = n_slices * (_SLICE + 0.08) + 0.35 if n_slices else _VIEW + 0.65
    of_courses = max(1.2, 0.3 * n_dipoles)
    tops = _TOP + of_places + (of_courses + 0.35) * np.arange(n_courses + 1)
    top_of_maps = tops[-1] + 0.2 + 0.3 * bool(n_courses) + 0.15 * any(conditions)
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
    if not n_slices:
        views = [panel(left, _TOP, _VIEW, _VIEW) for left in lefts]
        Head.around(result.outline, info).draw_views(views)
        for axes, plane in zip(views, PLANES, strict=True):
            axes.plot(*1e3 * rung.positions[rung.pairs].T[plane], ":", c="0.4", lw=1)
            if result.rejected:
                cross = 1e3 * np.take(result.rejected.position, plane)
                axes.plot(*cross, "x", color="0.45", ms=4, label="best rejected")
        if result.rejected:
            _legend(views[0], "lower left", (-0.42, 1.0), "x-small")
    for k, position in enumerate(rung.positions):
        radius = rung.position_radii[k]
        name = f"{k + 1}" + f"\n±{1e3 * radius:.0f} mm" * int(radius > _VAGUE)
        if scan:
            top, name = _TOP + k * (_SLICE + 0.08), ""
            sides = _LEFT + (_SLICE + 0.08) * np.arange(3)
            views = [panel(left, top, _SLICE, _SLICE) for left in sides]
            scan.draw_slices(position, views)
            for axes in views * (k > 0):
                axes.set_title("")
            label = f"Dipole {_label(k, traits)}\n95% radius {1e3 * radius:.0f} mm"
            views[0].set_ylabel(label, color=colour_of(k))
        dipole = position, rung.orientations[rung.owners == k], radius
        draw_dipole(*dipole, views, subject, colour_of(k), name)
    if n_courses:
        width = lefts[2] + _VIEW - _LEFT - 0.1
        panels = [panel(_LEFT, top, width, of_courses) for top in tops[:-1]]
        _draw_conditions(result, panels)
        for axes, name in zip(panels, conditions, strict=True):
            axes.set_title(literal(name), fontsize="medium", loc="left", pad=3)
        if result.is_average and len(result.times) > 1:
            panels[shown].axvline(result.times[column], color="0.5", ls=":", lw=1)
    if not kinds:
        return finish(figure.axes[0], show)

    measured = result.measured[:, column]
    fitted = result.dipole_patterns @ (result.dipole_filters @ measured)
    fields, when = np.array([measured, fitted, measured - fitted]), "component 1"
    if result.is_average:
        when = f"{1e3 * result.times[column]:.0f} ms"
    heading = f"Measured, {when}\n{literal(conditions[shown])}".strip()
    for row, kind in enumerate(kinds):
        top, channels = top_of_maps + row * (_MAP + 0.12), np.flatnonzero(types == kind)
        maps = [panel(left, top, _MAP, _MAP) for left in lefts]
        sensors = mne.pick_info(info, channels, verbose="error")
        _draw_fields(fields[:, channels], kind, sensors, maps)
        for axes, name in zip(maps, (heading, "Fitted", "Residual"), strict=True):
            axes.set_title(name * (row == 0), fontsize="medium")
    return finish(figure.axes[0], show)


def _column_at(result: DipoleEvidence, time: float | None) -> int:
    """Return the column of the fitted data whose fields are to be drawn."""
    if time is None:
        power = np.sum((result.dipole_whitener @ result.measured) ** 2, axis=0)
        return int(power.argmax()) if power.size else 0
    if not result.is_average:
        raise ValueError(
            "Only the count of an average keeps its field at each time. Leave time "
            "out, or plot get_residual(inst)."
        )
    first, last, slack = *result.times[[0, -1]], 1 / result.info["sfreq"]
    if not (isinstance(time, Real) and first - slack < time < last + slack):
        raise ValueError(
            f"time must lie in the fitted window, {first:g} to {last:g} s, or be "
            f"None, not {time!r}."
        )
    return int(np.abs(result.times - time).argmin())


def _label(k: int, traits: Sequence[str]) -> str:
    return f"{k + 1} ({traits[k]})" if traits[k] else f"{k + 1}"


def _legend(axes: Axes, corner: Any, place: tuple[float, float], size: str) -> None:
    tight = {"borderaxespad": 0, "borderpad": 0, "handletextpad": 0.3, "frameon": False}
    axes.legend(loc=corner, bbox_to_anchor=place, ncols=4, fontsize=size, **tight)


def _draw_axes(
    times: Array, moments: Array, axes: Axes, label: str, colour: str
) -> None:
    """Draw the time course along each axis of one dipole."""
    for course, style in zip(moments, _OF_AXES, strict=False):
        name = label if style == "-" else None
        axes.plot(times, course, style, color=colour, lw=1.3, label=name)


def _draw_conditions(result: DipoleEvidence, panels: list[Axes]) -> None:
    """Give each condition a panel, all on one scale."""
    rung, traits = result._rung(), result._traits()
    times, is_rms = result.times, result._is_rms()
    moments, numbers, step = 1e9 * rung.moments, range(len(traits)), 0.0
    names = [str(k + 1) for k in numbers]
    if len(times) > MOST_POINTS:
        starts = np.arange(0, len(times), len(times) // 200)
        sizes = np.diff(starts, append=len(times))
        moments = np.sqrt(np.add.reduceat(moments**2, starts, axis=-1) / sizes)
        times, is_rms = np.add.reduceat(times, starts) / sizes, True
    if len(traits) > _MOST_OVERLAID:
        step = float(f"{np.ptp(moments, axis=-1).max():.1g}")
    for axes, own in zip(panels, moments, strict=True):
        axes.sharey(panels[0])
        axes.tick_params(labelbottom=axes is panels[-1])
        axes.set_ylabel(f"{'RMS moment' if is_rms else 'Moment'} (nAm)", size="small")
        if len(times) == 1:
            parts = [own[rung.owners == k, 0] for k in numbers]
            heights = [np.linalg.norm(x) if len(x) > 1 else x[0] for x in parts]
            axes.bar(names, heights, 0.4, color=[*map(colour_of, numbers)])
            axes.set_xlim(-1, len(names))
            continue
        for k in numbers:
            axes.axhline(-k * step, color="0.85", lw=0.6, zorder=0)
            courses = own[rung.owners == k] - k * step
            _draw_axes(times, courses, axes, _label(k, traits), colour_of(k))
        axes.set_xlim(times[0], times[-1])
        if step:
            axes.set_yticks([-step * k for k in numbers], names)
            axes.set_ylabel(f"Dipole ({step:g} nAm apart)", size="small")
    panels[-1].set_xlabel("Time (s)" if len(times) > 1 else "Dipole", size="small")
    if len(times) > 1 and not step:
        _legend(panels[0], "lower right", (1, 1), "small")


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


def plot_sources(result: DipoleEvidence, insts: Any, axes: Any, show: bool) -> Figure:
    """Do `DipoleCount.plot_sources`."""
    conditions = by_condition(result, insts)
    owners, traits = result.owners, result._traits()
    panels = stacked_axes(axes, [1] * len(traits), (7, 0.8 + 1.6 * len(traits)))
    for c, (name, (times, trials)) in enumerate(conditions.items()):
        mean, n = 1e9 * trials.mean(axis=0), len(trials)
        for k, panel in enumerate(panels):
            _draw_axes(times, mean[owners == k], panel, literal(name), colour_of(c))
        if n > 1:
            errors = 1e9 * trials.std(axis=0, ddof=1) / np.sqrt(n)
            errors *= scipy.special.stdtrit(n - 1, 0.975)
            for k, low, high in zip(owners, mean - errors, mean + errors, strict=True):
                panels[k].fill_between(times, low, high, fc=colour_of(c), alpha=0.2)
    limits = [end for panel in panels for end in panel.get_ylim()]
    for k, panel in enumerate(panels):
        panel.axhline(0, color="0.7", lw=0.6, zorder=1)
        panel.set(ylabel="Moment (nAm)", ylim=(min(limits), max(limits)), xmargin=0)
        panel.set_title(f"Dipole {_label(k, traits)}", fontsize="medium", loc="left")
        if result.settings["tmin"] is not None:
            window = result.times[[0, -1]]
            # The window of other data must not stretch the time axis.
            panel.set_xlim(panel.get_xlim())
            panel.axvspan(*window, color="0.9", zorder=0, label="Fitted window")
    panels[0].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    panels[-1].set_xlabel("Time (s)")
    return finish(panels[0], show)
