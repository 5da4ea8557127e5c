"""Draw the count over time."""

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..core.linalg import Array
from .canvas import finish, single_axes

_MOST_LABELS = 12


def plot_track(
    starts: Array,
    stops: Array,
    n_sources: Array,
    warned: Array,
    marks: mne.Annotations,
    axes: Axes | None,
    show: bool,
) -> Figure:
    """Draw the count of each window, on top of annotations."""
    axes = single_axes(axes, (9, 3.2))
    centres = (starts + stops) / 2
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
    spacing = np.diff(centres)
    gaps = np.flatnonzero(spacing > 1.5 * spacing.min(initial=np.inf)) + 1
    times, counts = (
        np.insert(values.astype(float), gaps, np.nan) for values in (centres, n_sources)
    )
    axes.plot(times, counts, "k.-", drawstyle="steps-mid", linewidth=1, markersize=3)
    if warned.any():
        axes.plot(
            centres[warned],
            n_sources[warned],
            "x",
            color="firebrick",
            markersize=4,
            label="with a warning",
        )
    axes.set(
        xlabel="Time (s)",
        ylabel="Number of sources",
        xlim=(starts[0], stops[-1]),
        ylim=(-0.4, 1.05 * n_sources.max() + 0.6),
    )
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return finish(axes, show)
