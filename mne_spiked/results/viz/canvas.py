"""What the figures share: their axes, colours, units and finish."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter, StrMethodFormatter

# Okabe and Ito's colours, which colour-blind readers can tell apart.
ORANGE, BLUE, PURPLE = "#D55E00", "#0072B2", "#CC79A7"
PALETTE = ("#56B4E9", "#E69F00", "#009E73", PURPLE, "#F0E442", BLUE, ORANGE)
# More points than a figure has pixels only make it slow, and its file large.
MOST_POINTS = 1500
_LONGEST_NAME = 32
_TYPES = {
    "mag": ("Magnetometers", 1e15, "fT"),
    "grad": ("Gradiometers", 1e13, "fT/cm"),
    "eeg": ("EEG", 1e6, "µV"),
    "csd": ("CSD", 1e3, "mV/m²"),
    "seeg": ("sEEG", 1e6, "µV"),
    "ecog": ("ECoG", 1e6, "µV"),
    "dbs": ("DBS", 1e6, "µV"),
}


def describe_type(kind: str) -> tuple[str, float, str]:
    """Return a channel type's name, the factor from SI to its usual unit, and that."""
    return _TYPES.get(kind, (kind, 1.0, "SI units"))


def single_axes(axes: Axes | None, size: tuple[float, float]) -> Axes:
    """Return the user's axes, or those of a new figure of ``size`` inches."""
    if axes is None:
        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(axes, Axes):
        raise TypeError(
            f"axes must be one Matplotlib Axes or None, not {type(axes).__name__}."
        )
    return axes


def stacked_axes(
    axes: Any, heights: Sequence[float], size: tuple[float, float]
) -> list[Axes]:
    """Return the user's axes, or new ones above each other on one time axis."""
    if axes is None:
        figure = plt.figure(figsize=size, layout="constrained")
        axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        figure.align_ylabels()
    panels = list(np.ravel(axes))
    if len(panels) != len(heights) or not all(isinstance(p, Axes) for p in panels):
        raise ValueError(f"axes must hold {len(heights)} Matplotlib Axes, or be None.")
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return panels


def literal(name: str) -> str:
    """Return a user's name as a short label, in which a dollar sign is no formula."""
    shown = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
    return shown.replace("$", r"\$")


def legend_above(axes: Axes) -> None:
    """Put the legend, if there is any, where it cannot cover the data."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            borderaxespad=0,
            ncols=4,
            frameon=False,
            fontsize="small",
        )


def label_plainly(axis: Axis) -> None:
    """Write 1, 2, 5, 10 on a logarithmic axis, where its range allows it."""
    low, high = axis.get_view_interval()
    if high >= 1e4 * low:
        return
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())
    if high < 3.9 * low:
        axis.set_major_locator(AutoLocator())
    elif high < 1e3 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def finish(axes: Axes, show: bool) -> Figure:
    """Return the whole figure that holds ``axes``, and show it if asked."""
    # Agg has no window, and warns when asked for one.
    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return axes.figure.figure
