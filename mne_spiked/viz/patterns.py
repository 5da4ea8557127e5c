"""Draw the spikes' fields, a row for each channel type."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core.linalg import Array
from .canvas import finish, single_axes

_MOST_BY_DEFAULT = 8
_FEWEST_FOR_MAP = 4
_INSIDE_THE_HEAD = ("seeg", "ecog", "dbs")
_UNITS = {"mag": (1e15, "fT"), "grad": (1e13, "fT/cm")} | dict.fromkeys(
    ("eeg", *_INSIDE_THE_HEAD), (1e6, "µV")
)


def plot_patterns(
    fields: Array,
    components: Array,
    values: Array,
    info: mne.Info,
    picks: int | Sequence[int] | None,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw columns of ``fields``, titled by their components and eigenvalues."""
    n_spikes = len(components)
    if n_spikes == 0 and picks is None:
        blank = [single_axes(None, (3, 1.5))] if axes is None else list(np.ravel(axes))
        for panel in blank:
            panel.set_axis_off()
        blank[0].text(0.5, 0.5, "No sources", ha="center", transform=blank[0].transAxes)
        return finish(blank[0], show)

    spikes = _chosen(picks, n_spikes)
    types = np.array(info.get_channel_types())
    kinds = list(dict.fromkeys(types.tolist()))
    if axes is None:
        cut = picks is None and len(spikes) < n_spikes
        heading = f"The first {len(spikes)} of {n_spikes} spikes" if cut else ""
        axes = _new_axes(len(kinds), len(spikes), heading)
    grid = _grid(axes, len(kinds), len(spikes))
    for kind, row in zip(kinds, grid, strict=True):
        channels = np.flatnonzero(types == kind)
        sensors = mne.pick_info(info, channels, verbose="error")
        scale, unit = _UNITS.get(kind, (1.0, ""))
        for spike, panel in zip(spikes, row, strict=True):
            field = scale * fields[channels, spike]
            peak = (
                None if kind in _INSIDE_THE_HEAD else _draw_map(field, sensors, panel)
            )
            if peak is None:
                peak = _draw_bars(field, panel)
            rounded = float(f"{peak:.2g}")
            panel.set_xlabel(f"peak {rounded:g} {unit}".strip(), fontsize="small")
        row[0].set_ylabel(kind)
    for spike, panel in zip(spikes, grid[0], strict=True):
        rounded = float(f"{values[spike]:.3g}")
        title = f"Component {components[spike] + 1}\n$\\lambda$ = {rounded:g}"
        panel.set_title(title, fontsize="medium")
    return finish(grid[0, 0], show)


def _chosen(picks: int | Sequence[int] | None, n_spikes: int) -> Array:
    if picks is None:
        return np.arange(min(n_spikes, _MOST_BY_DEFAULT))
    spikes = np.ravel(picks)
    if spikes.dtype.kind not in "iu" or not np.isin(spikes, range(n_spikes)).all():
        raise ValueError(
            f"picks must be indices of the {n_spikes} spike(s), counted from 0, or "
            f"None, not {picks!r}."
        )
    return spikes


def _new_axes(n_rows: int, n_columns: int, heading: str) -> Array:
    """Lay out in inches: automatic layouts clip the labels of fixed-aspect maps."""
    left, top, bottom = 0.35, 0.85 if heading else 0.55, 0.3
    width, height = left + 1.6 * n_columns, top + 1.75 * n_rows
    margins = {
        "left": left / width,
        "right": 1 - 0.1 / width,
        "top": 1 - top / height,
        "bottom": bottom / height,
        "wspace": 0.08,
        "hspace": 0.22,
    }
    figure = plt.figure(figsize=(width, height), layout="none")
    figure.suptitle(heading)
    return figure.subplots(n_rows, n_columns, squeeze=False, gridspec_kw=margins)


def _grid(axes: Any, n_rows: int, n_columns: int) -> Array:
    panels = np.ravel(axes)
    if len(panels) != n_rows * n_columns or not isinstance(panels[0], Axes):
        raise ValueError(
            f"axes must hold {n_rows} x {n_columns} Matplotlib Axes: a row for each "
            "channel type and a column for each spike."
        )
    return panels.reshape(n_rows, n_columns)


def _draw_map(field: Array, sensors: mne.Info, panel: Axes) -> float | None:
    """Draw a topography and return its peak, or None if the sensors allow no map."""
    positions = np.array([channel["loc"][:3] for channel in sensors["chs"]])
    placed = np.flatnonzero(np.isfinite(positions).all(axis=1) & positions.any(axis=1))
    if len(placed) < _FEWEST_FOR_MAP:
        return None
    with mne.use_log_level("error"):
        try:
            image, _ = mne.viz.plot_topomap(
                field[placed], mne.pick_info(sensors, placed), axes=panel, show=False
            )
        except (RuntimeError, ValueError):
            # Sensors that overlap, or gradiometers that come in no pairs.
            panel.clear()
            return None
    return float(image.get_clim()[1])


def _draw_bars(field: Array, panel: Axes) -> float:
    """Draw the field in the order of the channels, and return its peak."""
    peak = float(np.abs(field).max())
    panel.stairs(field, fill=True, color="0.35")
    panel.set(xticks=[], yticks=[], ylim=(-1.1 * peak, 1.1 * peak) if peak else None)
    return peak
