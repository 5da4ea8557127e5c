"""Draw a count's eigenvalues, its components' fields, and what they leave."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ...data.periods import Instance
from ...linalg import Array
from ..evidence import DipoleEvidence, Evidence, plural
from ..paragraph import was_fitted
from ..sources import whiten_residual
from . import canvas
from .canvas import BLUE, MOST_POINTS, ORANGE, PURPLE, finish

_BULK = "0.55"
# Eigenvalues this far below the noise, zeros included, would squash the rest.
_DEPTH = 1e-2
_MOST_BY_DEFAULT = 8
# A page's width holds this many maps with legible labels.
_MOST_COLUMNS = 4
_FEWEST_FOR_MAP = 4
_INSIDE_THE_HEAD = ("seeg", "ecog", "dbs")


def plot_eigenvalues(
    result: Evidence, title: str, axes: Axes | None, show: bool
) -> Figure:
    """Do `SourceCount.plot`."""
    axes, threshold = canvas.single_axes(axes, (6.0, 3.8)), result.threshold
    values, components, quantity = result.eigenvalues, result.components, "Eigenvalue"
    if (evened := result.tested_eigenvalues) is not None:
        values, components = evened, np.arange(len(components))
        quantity = "Evened eigenvalue"
    numbers = np.arange(1, len(values) + 1)
    spike = np.isin(numbers - 1, components)
    # Only the default method has a rule for sparing what exceeds its threshold.
    aside = ~spike & (values > threshold) & (result.method == "spe")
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
        floor = numbers[hidden], np.full(hidden.sum(), 0.02)
        label = f"Zero or off the scale ({hidden.sum()})"
        along_x = axes.get_xaxis_transform()
        axes.plot(*floor, "v", color=_BULK, ms=4, transform=along_x, label=label)
    if isinstance(result, DipoleEvidence):  # whose range is not one of components
        if result.settings["test"] is None:
            title += "; too few samples to test the eigenvalues"
        else:
            title = f"{plural(len(components), 'independent time course')}, {title}"
    elif len(plausible := result.plausible) > 1:
        # Around the components that another recording might or might not count.
        ends = max(plausible[0] + 0.5, 0.8), plausible[-1] + 0.5
        axes.axvspan(*ends, color="0.9", zorder=0, lw=0, label="In doubt")
    if evened is None and result.method in ("spe", "spe-paper") and spike.any():
        # Each population eigenvalue lies across the spikes that share it.
        stops = np.cumsum(result.multiplicities)
        first, last = components[[stops - result.multiplicities, stops - 1]] + 1
        line = result.population_eigenvalues, first / 1.12, last * 1.12
        axes.hlines(*line, color="k", lw=1.2, zorder=3, label="Population estimate")
    if 0 < threshold < np.inf:
        label = "Threshold"
        if result.settings["test"] not in (None, "rank") and not was_fitted(result):
            label = rf"Noise threshold ($\alpha$ = {result.settings['alpha']:g})"
        # Unlike axhline, a line of data gets a margin when it is the highest thing.
        ends = axes.get_xlim()
        axes.plot(ends, [threshold] * 2, "--", color=BLUE, lw=1.2, label=label)

    axes.set(xlabel="Component", ylabel=f"{quantity} (noise variance)", title=title)
    canvas.label_plainly(axes.xaxis)
    canvas.label_plainly(axes.yaxis)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize="small")
    return finish(axes, show)


def plot_patterns(
    result: Evidence, picks: int | Sequence[int] | None, axes: Any, show: bool
) -> Figure:
    """Do `SourceCount.plot_patterns`."""
    components, info = result.components, result.info
    # A pattern is the field for a unit of its time course; these have their size.
    values = result.eigenvalues[components]
    fields, n_spikes = result.patterns * np.sqrt(values), len(components)
    if n_spikes == 0 and picks is None:
        axes = canvas.single_axes(None, (3, 1.5)) if axes is None else axes
        blank = np.ravel(axes)
        for panel in blank:
            panel.set_axis_off()
        blank[0].text(0.5, 0.5, "No sources", ha="center", transform=blank[0].transAxes)
        return finish(blank[0], show)

    spikes = np.ravel(range(n_spikes)[:_MOST_BY_DEFAULT] if picks is None else picks)
    if spikes.dtype.kind not in "iu" or not np.isin(spikes, range(n_spikes)).all():
        raise ValueError(
            f"picks must be indices of the {n_spikes} spike(s), counted from 0, or "
            f"None, not {picks!r}."
        )
    types = np.array(info.get_channel_types())
    kinds = list(dict.fromkeys(types.tolist()))
    if axes is None:
        cut = picks is None and len(spikes) < n_spikes
        heading = f"The first {len(spikes)} of {n_spikes} spikes" if cut else ""
        grid = _new_axes(len(kinds), len(spikes), heading)
    else:
        grid = np.ravel(axes)
        if len(grid) != len(kinds) * len(spikes) or not isinstance(grid[0], Axes):
            raise ValueError(
                f"axes must hold {len(kinds)} x {len(spikes)} Matplotlib Axes: a row "
                "for each channel type and a column for each spike."
            )
        grid = grid.reshape(len(kinds), -1)
    for kind, row in zip(kinds, grid, strict=True):
        channels = np.flatnonzero(types == kind)
        sensors = mne.pick_info(info, channels, verbose="error")
        name, scale, unit = canvas.describe_type(kind)
        for spike, panel in zip(spikes, row, strict=True):
            field = scale * fields[channels, spike]
            is_inside = kind in _INSIDE_THE_HEAD
            image = None if is_inside else draw_map(field, sensors, panel)
            if image is None:
                draw_bars(field, unit, panel)
            else:
                _add_colour_bar(image, unit, panel)
        for panel in row[:: _MOST_COLUMNS if axes is None else len(row)]:
            panel.set_ylabel(name)
    for spike, panel in zip(spikes, grid[0], strict=True):
        rounded = float(f"{values[spike]:.3g}")
        title = f"Component {components[spike] + 1}\neigenvalue {rounded:g}"
        panel.set_title(title, fontsize="medium")
    return finish(grid[0, 0], show)


def _new_axes(n_types: int, n_spikes: int, heading: str) -> Array:
    """Return a panel for each type and spike, in blocks of a page's width.

    The layout is in inches: automatic ones clip the labels of fixed-aspect maps.
    """
    side, gap, colour_bar, title, left = 1.35, 0.3, 0.5, 0.5, 0.35
    top, block = 0.35 * bool(heading), title + n_types * (side + colour_bar)
    width = left + (side + gap) * min(n_spikes, _MOST_COLUMNS)
    height = top + block * -(-n_spikes // _MOST_COLUMNS)
    figure = plt.figure(figsize=(width, height), layout="none")
    figure.suptitle(heading, y=1 - 0.1 / height)
    grid = np.empty((n_types, n_spikes), object)
    for row, spike in np.ndindex(grid.shape):
        n_blocks_above, column = divmod(spike, _MOST_COLUMNS)
        x = left + (side + gap) * column + gap / 3
        y = top + block * n_blocks_above + title + (side + colour_bar) * row + side
        grid[row, spike] = figure.add_axes(
            (x / width, 1 - y / height, side / width, side / height)
        )
    return grid


def draw_map(
    field: Array, sensors: mne.Info, panel: Axes, **options: Any
) -> AxesImage | None:
    """Draw a topography, or return None if the sensors allow no map."""
    positions = np.array([channel["loc"][:3] for channel in sensors["chs"]])
    placed = np.flatnonzero(np.isfinite(positions).all(axis=1) & positions.any(axis=1))
    if len(placed) < _FEWEST_FOR_MAP:
        return None
    known = field[placed], mne.pick_info(sensors, placed, verbose="error")
    try:
        with mne.use_log_level("error"):
            return mne.viz.plot_topomap(*known, axes=panel, show=False, **options)[0]
    except (RuntimeError, ValueError):
        # Sensors that overlap, or gradiometers that come in no pairs.
        panel.clear()
        return None


def _add_colour_bar(image: AxesImage, unit: str, panel: Axes) -> None:
    """Put a scale under a map. It is part of the panel, so it moves with it."""
    low, high = image.get_clim()
    end = _rounded_down(high)
    bar = panel.figure.colorbar(
        image,
        cax=panel.inset_axes((0.1, -0.08, 0.8, 0.05)),
        orientation="horizontal",
        ticks=[-end, 0, end] if low < 0 else [0, end],
        format="{x:g}",
    )
    bar.ax.tick_params(labelsize="small", length=2, pad=1.5)
    bar.set_label(unit, fontsize="small", labelpad=1)


def draw_bars(field: Array, unit: str, panel: Axes) -> None:
    """Draw the field in the order of the channels."""
    peak = float(np.abs(field).max())
    panel.stairs(field, fill=True, color="0.35")
    panel.set(xticks=[], yticks=[], ylim=(-1.1 * peak, 1.1 * peak) if peak else None)
    panel.set_xlabel(f"Channels\n(peak {_rounded_down(peak):g} {unit})", size="small")


def _rounded_down(value: float) -> float:
    """Keep two digits, without passing the value."""
    step = 10 ** (np.floor(np.log10(value)) - 1) if value > 0 else 1.0
    return float(np.floor(value / step) * step)


def plot_residual(
    result: Evidence, inst: Instance, title: str, axes: Any, show: bool
) -> Figure:
    """Draw the residual's channels, above the data's power and its own."""
    traces, *powers = whiten_residual(result, inst)
    times, settings, noise_level = inst.times, result.settings, result.noise_level or 1
    same_axis = isinstance(inst, mne.io.BaseRaw) == (settings["data"] == "Raw")
    if traces.shape[1] > len(times):
        times, same_axis = np.arange(traces.shape[1]) / inst.info["sfreq"], False
    top, bottom = canvas.stacked_axes(axes, (1, 1), (6.5, 4.6))
    starts = np.arange(0, len(times), -(-len(times) // MOST_POINTS))
    sizes = np.diff(starts, append=len(times))

    def mean(values: Array) -> Array:
        return np.add.reduceat(values, starts) / sizes

    if len(starts) < len(times):
        ends = [f.reduceat(traces, starts, axis=1) for f in (np.minimum, np.maximum)]
        traces = np.stack(ends, axis=2).reshape(len(traces), -1)
    shown = np.repeat(mean(times), traces.shape[1] // len(starts))
    top.plot(shown, traces.T, color="0.6", lw=0.4, alpha=0.6)
    for sign in (-1, 1):
        top.axhline(2 * sign * np.sqrt(noise_level), color=BLUE, ls="--", lw=1.2)
    top.set(ylabel="Whitened residual\n(noise SD)", title=title)

    bottom.plot(mean(times), mean(powers[0]), color="0.55", lw=2.2, label="Data")
    bottom.plot(mean(times), mean(powers[1]), color=ORANGE, lw=1.2, label="Residual")
    bottom.axhline(noise_level, color=BLUE, ls="--", lw=1.2, label="Noise")
    window = settings["tmin"], settings["tmax"]
    if same_axis and None not in window and np.ptp(window) < 0.95 * np.ptp(times):
        for panel, label in ((top, None), (bottom, "Counted window")):
            panel.axvspan(*window, color="0.9", lw=0, zorder=0, label=label)
    bottom.set(xlabel="Time (s)", ylabel="Whitened power\n(noise variance)")
    bottom.set_yscale("log", nonpositive="mask")
    low, high = bottom.get_ylim()
    # A least range keeps the noise's own scatter from looking like a response, and a
    # floor keeps a stretch of zeros from squashing the rest.
    low = np.clip(low, noise_level / 20, noise_level / 2)
    bottom.set_ylim(low, max(high, 2 * noise_level))
    canvas.label_plainly(bottom.yaxis)
    canvas.legend_above(bottom)
    for panel in (top, bottom):
        panel.set_xlim(times[0], times[-1])
    return finish(top, show)
