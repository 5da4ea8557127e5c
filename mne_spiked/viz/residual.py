"""Draw a whitened residual against the noise."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..core.linalg import Array
from .canvas import (
    BLUE,
    ORANGE,
    draw_butterfly,
    finish,
    label_plainly,
    legend_above,
    stacked_axes,
)

# More points than a figure has pixels only make it slow, and its file large.
_MOST_POINTS = 1500


def plot_residual(
    times: Array,
    traces: Array,
    data_power: Array,
    residual_power: Array,
    window: tuple[float, float] | None,
    *,
    noise_level: float,
    title: str,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw the residual's channels, above its power and the data's."""
    top, bottom = stacked_axes(axes, (1, 1), (6.5, 4.6))
    starts = np.arange(0, len(times), -(-len(times) // _MOST_POINTS))
    sizes = np.diff(starts, append=len(times))

    def mean(values: Array) -> Array:
        return np.add.reduceat(values, starts) / sizes

    if len(starts) < len(times):
        ends = [f.reduceat(traces, starts, axis=1) for f in (np.minimum, np.maximum)]
        traces = np.stack(ends, axis=2).reshape(len(traces), -1)
    shown = np.repeat(mean(times), traces.shape[1] // len(starts))
    draw_butterfly(shown, traces, top, "0.6")
    for sign in (-1, 1):
        top.axhline(2 * sign * np.sqrt(noise_level), color=BLUE, ls="--", lw=1.2)
    top.set(ylabel="Whitened residual\n(noise SD)", title=title)

    bottom.plot(mean(times), mean(data_power), color="0.55", lw=2.2, label="Data")
    bottom.plot(
        mean(times), mean(residual_power), color=ORANGE, lw=1.2, label="Residual"
    )
    bottom.axhline(noise_level, color=BLUE, ls="--", lw=1.2, label="Noise")
    if window is not None and np.ptp(window) < 0.95 * np.ptp(times):
        for panel, label in ((top, None), (bottom, "Counted window")):
            panel.axvspan(*window, color="0.9", lw=0, zorder=0, label=label)
    bottom.set(xlabel="Time (s)", ylabel="Whitened power\n(noise variance)")
    bottom.set_yscale("log", nonpositive="mask")
    low, high = bottom.get_ylim()
    # A least range keeps the noise's own scatter from looking like a response, and a
    # floor keeps a stretch of zeros from squashing the rest.
    low = np.clip(low, noise_level / 20, noise_level / 2)
    bottom.set_ylim(low, max(high, 2 * noise_level))
    label_plainly(bottom.yaxis)
    legend_above(bottom)
    for panel in (top, bottom):
        panel.set_xlim(times[0], times[-1])
    return finish(top, show)
