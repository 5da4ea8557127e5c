"""Draw the counts of a track."""

from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...linalg import Array
from . import canvas
from .canvas import ORANGE, PALETTE, finish, literal
from .heads import by_id

_MOST_LABELS = 12
# Annotations that must share a colour differ in these.
_HATCHES = (None, "///")
_BAND: dict[str, Any] = {"color": "0.4", "alpha": 0.25, "label": "Plausible"}
#: The columns of `SourceTrack.to_data_frame`.
Counts = dict[str, Array]


def plot_track(
    counts: Counts,
    marks: mne.Annotations,
    evoked: mne.Evoked | None,
    noun: str,
    caption: str,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw the count of each window, on annotations or under a response."""
    x, label = counts["time"], "Time (s)"
    limits = counts["start"].min(), counts["stop"].max()
    if "epoch" in counts:
        x, label = counts["epoch"], "Epoch"
        limits = x.min() - 0.5, x.max() + 0.5
    order, length = np.argsort(x, kind="stable"), limits[1] - limits[0]
    counts = {name: values[order] for name, values in (counts | {"time": x}).items()}
    if evoked is None or isinstance(axes, Axes):
        panel = canvas.single_axes(axes, (7, 3))
    else:
        panel = _draw_response(evoked, axes)
        limits = evoked.times[0], evoked.times[-1]
    _draw_annotations(marks, panel)
    if "event_id" not in counts:
        _draw_windows(counts, length, panel)
    else:
        _draw_events(counts, panel)
        limits = limits[0] - 0.04 * length, limits[1] + 0.04 * length
    _draw_doubts(counts, panel)
    top = max(counts["n_sources"].max(), np.max(counts.get("plausible_max", 0)))
    heights = -0.4 - 0.03 * top, 1.05 * top + 0.6
    panel.set(xlabel=label, ylabel=f"Number of {noun}s", xlim=limits, ylim=heights)
    panel.set_title(caption, loc="left", fontsize="small")
    panel.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=(1, 2, 5, 10)))
    if "epoch" in counts:
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.spines[["top", "right"]].set_visible(False)
    if not len(marks) and "event_id" not in counts:
        canvas.legend_above(panel)
    else:
        panel.legend(
            loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small"
        )
    return finish(panel, show)


def _draw_response(evoked: mne.Evoked, axes: Any) -> Axes:
    """Draw a butterfly for each channel type, and return the axes below them."""
    types = np.array(evoked.get_channel_types())
    kinds = list(dict.fromkeys(types.tolist()))
    heights = [1.0] * len(kinds) + [1.1]
    panels = canvas.stacked_axes(axes, heights, (7, 0.7 + 1.45 * sum(heights)))
    for kind, panel in zip(kinds, panels, strict=False):
        name, scale, unit = canvas.describe_type(kind)
        traces = scale * evoked.data[types == kind]
        panel.plot(evoked.times, traces.T, color="0.2", lw=0.4, alpha=0.6)
        panel.set(ylabel=f"{name}\n({unit})", xlim=evoked.times[[0, -1]])
    for panel in panels:
        # The lines lead the eye from a peak down to its count.
        panel.grid(axis="x", color="0.88")
    return panels[-1]


def _draw_annotations(marks: mne.Annotations, axes: Axes) -> None:
    for k, name in enumerate(np.unique(marks.description)):
        chosen = marks.description == name
        cycle, colour = divmod(k, len(PALETTE))
        axes.broken_barh(
            list(zip(marks.onset[chosen], marks.duration[chosen], strict=True)),
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=PALETTE[colour],
            hatch=_HATCHES[cycle % len(_HATCHES)],
            alpha=0.3,
            label=literal(name) if k < _MOST_LABELS else None,
        )


def _band(counts: Counts) -> tuple[Array, Array]:
    """Reach a little beyond the plausible numbers, so that a single one shows."""
    return counts["plausible_min"] - 0.25, counts["plausible_max"] + 0.25


def _draw_windows(counts: Counts, length: float, axes: Axes) -> None:
    # Break the line where windows were skipped. Rounding to samples makes some steps
    # a sample longer than others, so the usual step is the measure.
    times, spacing = counts["time"], np.diff(counts["time"])
    usual = np.quantile(spacing, 0.5, method="lower") if len(spacing) else length
    gaps = np.flatnonzero(spacing > 1.6 * usual) + 1
    # A point beside a gap comes twice, or the half step that leads to it is lost.
    order = np.insert(
        np.arange(len(times)),
        np.repeat(gaps, 3),
        np.c_[gaps - 1, np.full_like(gaps, -1), gaps].ravel(),
    )
    line = (np.r_[x, np.nan][order] for x in (times, counts["n_sources"]))
    axes.plot(*line, "k.-", drawstyle="steps-mid", linewidth=1, markersize=3)
    if "plausible_min" not in counts:
        return
    sides = np.c_[times - usual / 2, times + usual / 2]
    joined = np.flatnonzero(spacing <= 1.6 * usual)
    sides[joined, 1] = sides[joined + 1, 0] = times[joined] + spacing[joined] / 2
    ends = np.repeat(_band(counts), 2, axis=1)
    band = np.insert(np.vstack([sides.ravel(), ends]), 2 * gaps, np.nan, axis=1)
    axes.fill_between(*band, linewidth=0, **_BAND)


def _draw_events(counts: Counts, axes: Axes) -> None:
    """Draw points with no line, since nothing is known of the time between them."""
    for label, colour, own in by_id(counts["event_id"]):
        points = counts["time"][own], counts["n_sources"][own]
        axes.plot(*points, "o", color=colour, markersize=4.5, label=label)
    if "plausible_min" in counts:
        width = np.clip(200 / len(counts["time"]), 1.5, 8)
        axes.vlines(counts["time"], *_band(counts), linewidth=width, zorder=1, **_BAND)


def _draw_doubts(counts: Counts, axes: Axes) -> None:
    # Around an event's point, whose colour has a meaning.
    size, face, z = (4, "white", 2.0) if "event_id" not in counts else (8, "none", 1.5)
    warned, conclusive = counts["warnings"] != "", counts["conclusive"]
    for chosen, marker, colour, label in (
        (warned & conclusive, "x", ORANGE, "With a warning"),
        (~conclusive, "o", "0.4", "Inconclusive"),
    ):
        if chosen.any():
            points = counts["time"][chosen], counts["n_sources"][chosen]
            axes.plot(
                *points, marker, c=colour, mfc=face, ms=size, zorder=z, label=label
            )
