"""Draw the dipoles of many windows together, in three views of the head."""

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..core.linalg import Array
from .canvas import finish
from .dipoles import VIEWS, hull, scalp_points
from .marks import TAIL_MM, colour_of, draw_dipole

# More kinds of event than this would share their colours.
_MOST_IDS = 7


def by_id(ids: Array) -> list[tuple[str, str, Array]]:
    """Return a label, a colour and a mask for each kind of event."""
    if len(kinds := np.unique(ids)) > _MOST_IDS:
        return [("Events", colour_of(0), np.ones(len(ids), bool))]
    return [(f"Event {x}", colour_of(k), ids == x) for k, x in enumerate(kinds)]


def plot_in_head(
    positions: Array,
    radii: Array,
    orientations: Array,
    *,
    times: Array,
    kinds: list[tuple[str, str, Array]] | None,
    outline: Array,
    info: mne.Info,
    title: str,
    show: bool,
) -> Figure:
    """Draw dipoles, given in metres, coloured by ``kinds`` of `by_id` or by time."""
    figure, views = plt.subplots(1, 3, figsize=(8.5, 3.3), layout="constrained")
    figure.suptitle(title)
    colours = np.full(len(times), colour_of(0), object)
    if kinds is not None and len(kinds) > 1:
        for _, colour, own in kinds:
            colours[own] = colour
        keys = [Line2D([], [], c=c, marker="o", ls="", label=x) for x, c, _ in kinds]
        figure.legend(handles=keys, loc="outside right center", frameon=False)
    elif kinds is None and len(np.unique(times)) > 1:
        scale = ScalarMappable(Normalize(times.min(), times.max()), "viridis")
        colours[:] = [to_hex(colour) for colour in scale.to_rgba(times)]
        figure.colorbar(scale, ax=views, label="Time (s)", shrink=0.7, pad=0.02)

    scalp = scalp_points(info)
    everything = 1e3 * np.vstack([outline, scalp, positions])
    low, high = everything.min(axis=0), everything.max(axis=0)
    centre, reach = (low + high) / 2, max(0.55 * np.max(high - low), 2 * TAIL_MM)
    # Discs that lie on each other must not hide the dipoles.
    shade = float(np.clip(0.6 / max(len(positions), 1), 0.01, 0.2))
    for axes, (name, (x, y), sides) in zip(views, VIEWS, strict=True):
        seen = np.eye(3)[[x, y]]
        axes.fill(*hull(1e3 * outline @ seen.T).T, color="0.92", ec="0.7", lw=0.6)
        axes.plot(*1e3 * seen @ scalp.T, ".", color="0.72", ms=1.5)
        for k, position in enumerate(positions):
            place, tail = 1e3 * seen @ position, orientations[[k]] @ seen.T
            draw_dipole(place, tail, 1e3 * radii[k], colours[k], axes, shade=shade)
        axes.set(
            xlim=(centre[x] - reach, centre[x] + reach),
            ylim=(centre[y] - reach, centre[y] + reach),
            aspect="equal",
        )
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize="small")
        axes.set_title(name, fontsize="medium")
        axes.set_xlabel(f"{'xyz'[x]} (mm), {sides[0]} to {sides[1]}", size="small")
        axes.set_ylabel(f"{'xyz'[y]} (mm)", size="small", labelpad=0)
    return finish(views[0], show)
