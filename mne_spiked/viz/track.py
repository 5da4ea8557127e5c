"""Draw the counts of a track."""

from typing import Any, NamedTuple

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..linalg import Array
from .canvas import (
    ORANGE,
    PALETTE,
    describe_type,
    finish,
    legend_above,
    literal,
    single_axes,
    stacked_axes,
)
from .heads import by_id

_MOST_LABELS = 12
# Annotations that must share a colour differ in these.
_HATCHES = (None, "///")
# The band reaches this far beyond its numbers, so that a single one shows.
_BEYOND = np.array([[-0.25], [0.25]])
_BAND: dict[str, Any] = {"color": "0.4", "alpha": 0.25, "label": "Plausible"}


class Counts(NamedTuple):
    """An entry for each window. Only events have ``ids``.

    ``plausible`` has a row for the fewest, and one for the most.
    """

    times: Array
    numbers: Array
    plausible: Array | None
    ids: Array | None
    warned: Array
    conclusive: Array


def plot_track(
    counts: Counts,
    limits: tuple[float, float],
    *,
    marks: mne.Annotations,
    evoked: mne.Evoked | None,
    labels: tuple[str, str],
    caption: str,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw the count of each window, on annotations or under a response."""
    length = limits[1] - limits[0]
    if evoked is None or isinstance(axes, Axes):
        panel = single_axes(axes, (7, 3))
    else:
        panel = _draw_response(evoked, axes)
        limits = evoked.times[0], evoked.times[-1]
    _draw_annotations(marks, panel)
    if counts.ids is None:
        _draw_windows(counts, length, panel)
    else:
        _draw_events(counts, panel)
        limits = limits[0] - 0.04 * length, limits[1] + 0.04 * length
    _draw_doubts(counts, panel)
    top = counts.numbers.max()
    top = top if counts.plausible is None else max(top, counts.plausible.max())
    heights = -0.4 - 0.03 * top, 1.05 * top + 0.6
    panel.set(xlabel=labels[0], ylabel=labels[1], xlim=limits, ylim=heights)
    panel.set_title(caption, loc="left", fontsize="small")
    panel.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=(1, 2, 5, 10)))
    if labels[0] == "Epoch":
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.spines[["top", "right"]].set_visible(False)
    if not len(marks) and counts.ids is None:
        legend_above(panel)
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
    panels = stacked_axes(axes, heights, (7, 0.7 + 1.45 * sum(heights)))
    for kind, panel in zip(kinds, panels, strict=False):
        name, scale, unit = describe_type(kind)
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


def _draw_windows(counts: Counts, length: float, axes: Axes) -> None:
    # Break the line where windows were skipped. Rounding to samples makes some steps
    # a sample longer than others, so the usual step is the measure.
    times, spacing = counts.times, np.diff(counts.times)
    usual = np.quantile(spacing, 0.5, method="lower") if len(spacing) else length
    gaps = np.flatnonzero(spacing > 1.6 * usual) + 1
    # A point beside a gap comes twice, or the half step that leads to it is lost.
    order = np.insert(
        np.arange(len(times)),
        np.repeat(gaps, 3),
        np.c_[gaps - 1, np.full_like(gaps, -1), gaps].ravel(),
    )
    line = (np.r_[x, np.nan][order] for x in (times, counts.numbers))
    axes.plot(*line, "k.-", drawstyle="steps-mid", linewidth=1, markersize=3)
    if counts.plausible is None:
        return
    sides = np.c_[times - usual / 2, times + usual / 2]
    joined = np.flatnonzero(spacing <= 1.6 * usual)
    sides[joined, 1] = sides[joined + 1, 0] = times[joined] + spacing[joined] / 2
    ends = np.repeat(counts.plausible + _BEYOND, 2, axis=1)
    band = np.insert(np.vstack([sides.ravel(), ends]), 2 * gaps, np.nan, axis=1)
    axes.fill_between(*band, linewidth=0, **_BAND)


def _draw_events(counts: Counts, axes: Axes) -> None:
    """Draw points with no line, since nothing is known of the time between them."""
    assert counts.ids is not None
    for label, colour, own in by_id(counts.ids):
        points = counts.times[own], counts.numbers[own]
        axes.plot(*points, "o", color=colour, markersize=4.5, label=label)
    if counts.plausible is not None:
        width = np.clip(200 / len(counts.times), 1.5, 8)
        ends = counts.plausible + _BEYOND
        axes.vlines(counts.times, *ends, linewidth=width, zorder=1, **_BAND)


def _draw_doubts(counts: Counts, axes: Axes) -> None:
    # Around an event's point, whose colour has a meaning.
    size, face, z = (4, "white", 2.0) if counts.ids is None else (8, "none", 1.5)
    for chosen, marker, colour, label in (
        (counts.warned & counts.conclusive, "x", ORANGE, "With a warning"),
        (~counts.conclusive, "o", "0.4", "Inconclusive"),
    ):
        if chosen.any():
            points = counts.times[chosen], counts.numbers[chosen]
            axes.plot(
                *points, marker, c=colour, mfc=face, ms=size, zorder=z, label=label
            )
