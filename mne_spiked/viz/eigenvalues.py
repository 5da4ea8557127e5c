"""Draw the eigenvalues against the threshold."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.linalg import Array
from .canvas import BLUE, ORANGE, PURPLE, finish, label_plainly, single_axes

_BULK = "0.55"
# Eigenvalues this far below the noise, zeros included, would squash the rest.
_DEPTH = 1e-2


def plot_eigenvalues(
    values: Array,
    components: Array,
    threshold: float,
    *,
    levels: Array | None,
    multiplicities: Array,
    plausible: range,
    quantity: str,
    alpha: float | None,
    mark_set_aside: bool,
    title: str,
    axes: Axes | None,
    show: bool,
) -> Figure:
    """Draw eigenvalues, of which ``components`` are spikes, grouped into ``levels``."""
    axes = single_axes(axes, (6.0, 3.8))
    numbers = np.arange(1, len(values) + 1)
    spike = np.isin(numbers - 1, components)
    aside = ~spike & (values > threshold) & mark_set_aside
    hidden = ~spike & (values <= _DEPTH * min(threshold, values[0], 1.0))
    for chosen, label, marker, color in (
        (spike, "Spikes", "o", ORANGE),
        (aside, "Set aside", "x", PURPLE),
        (~(spike | aside | hidden), "Bulk", ".", _BULK),
    ):
        if chosen.any():
            axes.plot(numbers[chosen], values[chosen], marker, color=color, label=label)
    axes.set(xscale="log", yscale="log", xlim=(0.8, 1.15 * len(values)))
    if hidden.any():
        axes.plot(
            numbers[hidden],
            np.full(hidden.sum(), 0.02),
            "v",
            color=_BULK,
            markersize=4,
            transform=axes.get_xaxis_transform(),
            label=f"Zero or off the scale ({hidden.sum()})",
        )
    if len(plausible) > 1:
        # Around the components that another recording might or might not count.
        ends = max(plausible[0] + 0.5, 0.8), plausible[-1] + 0.5
        axes.axvspan(*ends, color="0.9", zorder=0, lw=0, label="In doubt")
    if levels is not None and spike.any():
        _draw_levels(levels, multiplicities, components, axes)
    if 0 < threshold < np.inf:
        label = "Threshold"
        if alpha is not None:
            label = rf"Noise threshold ($\alpha$ = {alpha:g})"
        # Unlike axhline, a line of data gets a margin when it is the highest thing.
        ends = axes.get_xlim()
        axes.plot(ends, [threshold] * 2, "--", color=BLUE, lw=1.2, label=label)

    axes.set(
        xlabel="Component",
        ylabel=f"{quantity} (noise variance)",
        title=title,
    )
    label_plainly(axes.xaxis)
    label_plainly(axes.yaxis)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize="small")
    return finish(axes, show)


def _draw_levels(
    levels: Array, multiplicities: Array, components: Array, axes: Axes
) -> None:
    """Draw each population eigenvalue across the spikes that share it."""
    stops = np.cumsum(multiplicities)
    first = components[stops - multiplicities] + 1
    last = components[stops - 1] + 1
    axes.hlines(
        levels,
        first / 1.12,
        last * 1.12,
        color="black",
        linewidth=1.2,
        zorder=3,
        label="Population estimate",
    )
