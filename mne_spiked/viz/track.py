"""Draw the count over time."""

from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..core.linalg import Array
from .canvas import (
    ORANGE,
    PALETTE,
    describe_type,
    draw_butterfly,
    finish,
    legend_above,
    single_axes,
    stacked_axes,
)

_MOST_LABELS = 12
# Annotations that must share a colour differ in these.
_HATCHES = (None, "///")


def plot_track(
    starts: Array,
    stops: Array,
    counts: Array,
    *,
    warned: Array,
    conclusive: Array,
    marks: mne.Annotations,
    evoked: mne.Evoked | None,
    label: str,
    caption: str,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw the count of each window, on annotations or under a response."""
    if evoked is None or isinstance(axes, Axes):
        panel = single_axes(axes, (7, 3))
        limits = starts[0], stops[-1]
    else:
        panel = _draw_response(evoked, axes)
        limits = evoked.times[0], evoked.times[-1]
    _draw_annotations(marks, panel)
    _draw_counts((starts + stops) / 2, counts, warned, conclusive, panel)
    panel.set(
        xlabel="Time (s)",
        ylabel=label,
        xlim=limits,
        ylim=(-0.4 - 0.03 * counts.max(), 1.05 * counts.max() + 0.6),
    )
    panel.set_title(caption, loc="left", fontsize="small")
    panel.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=(1, 2, 5, 10)))
    panel.spines[["top", "right"]].set_visible(False)
    if not len(marks):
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
        draw_butterfly(evoked.times, scale * evoked.data[types == kind], panel, "0.2")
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
            label=name.replace("$", r"\$") if k < _MOST_LABELS else None,
        )


def _draw_counts(
    centres: Array, counts: Array, warned: Array, conclusive: Array, axes: Axes
) -> None:
    # Break the line where windows were skipped. Rounding to samples makes some steps
    # a sample longer than others, so the usual step is the measure.
    spacing = np.diff(centres)
    usual = np.quantile(spacing, 0.5, method="lower") if len(spacing) else np.inf
    gaps = np.flatnonzero(spacing > 1.6 * usual) + 1
    line = (np.insert(row.astype(float), gaps, np.nan) for row in (centres, counts))
    axes.plot(*line, "k.-", drawstyle="steps-mid", linewidth=1, markersize=3)
    for chosen, marker, colour, label in (
        (warned & conclusive, "x", ORANGE, "With a warning"),
        (~conclusive, "o", "0.4", "Inconclusive"),
    ):
        if chosen.any():
            axes.plot(
                centres[chosen],
                counts[chosen],
                marker,
                color=colour,
                markerfacecolor="white",
                markersize=4,
                label=label,
            )
