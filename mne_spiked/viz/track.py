"""Draw the count over time."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .canvas import finish, single_axes

if TYPE_CHECKING:
    from ..tracking import SourceTrack

_MOST_LABELS = 12


def plot_track(track: "SourceTrack", axes: Axes | None, show: bool) -> Figure:
    """Draw `SourceTrack.plot`."""
    axes = single_axes(axes, (9, 3.2))
    marks = track.annotations
    for k, name in enumerate(np.unique(marks.description)):
        chosen = marks.description == name
        axes.broken_barh(
            list(zip(marks.onset[chosen], marks.duration[chosen], strict=True)),
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=f"C{k}",
            alpha=0.2,
            label=name.replace("$", r"\$") if k < _MOST_LABELS else None,
        )

    # Break the line where windows were skipped.
    spacing = np.diff(track.times)
    gaps = np.flatnonzero(spacing > 1.5 * spacing.min(initial=np.inf)) + 1
    times, counts = (
        np.insert(values.astype(float), gaps, np.nan)
        for values in (track.times, track.n_sources)
    )
    axes.plot(times, counts, "k.-", drawstyle="steps-mid", linewidth=1, markersize=3)
    warned = np.array([any(d.is_warning for d in found) for found in track.diagnostics])
    if warned.any():
        axes.plot(
            track.times[warned],
            track.n_sources[warned],
            "x",
            color="firebrick",
            markersize=4,
            label="with a warning",
        )
    axes.set(
        xlabel="Time (s)",
        ylabel="Number of sources",
        xlim=(track.starts[0], track.stops[-1]),
        ylim=(-0.4, 1.05 * track.n_sources.max() + 0.6),
    )
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return finish(axes, show)
