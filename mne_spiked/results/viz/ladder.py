"""Draw the models of 0, 1, 2, ... dipoles, and the evidence for each."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...dipoles.ladder import Ladder, Rung
from ...dipoles.rule import Step, margin, needed
from ...linalg import Array
from .canvas import BLUE, ORANGE, finish, label_plainly, legend_above
from .heads import Head, colour_of

_PLAUSIBLE = "#FBEFC8"
# The two coordinates of each view of the head.
_VIEWS = {"From above": [0, 1], "From behind": [0, 2]}
# In percent. Smaller shares are drawn at this one.
_LEAST = 0.01


def plot_ladder(
    ladder: Ladder, chosen: int, info: mne.Info, title: str, show: bool
) -> Figure:
    """Draw a column for each rung."""
    n_rungs, plausible = len(ladder.rungs), ladder.choice.plausible
    width = max(6.0, 0.75 * n_rungs)
    of_head = min(width / n_rungs, 1.0)
    figure = plt.figure(figsize=(width + 1, 4.4 + 2 * of_head), layout="constrained")
    figure.suptitle(title)
    heights = (1.3, 2.3, of_head, of_head)
    explained, evidence, *views = figure.subplots(4, sharex=True, height_ratios=heights)
    percents = np.array([100 * rung.gof for rung in ladder.rungs])
    _draw_explained(percents, chosen, explained)
    _draw_evidence(ladder.steps, evidence)
    head = Head.around(ladder.outline, info)
    for axes, (name, seen) in zip(views, _VIEWS.items(), strict=True):
        _draw_heads(ladder.rungs, head, seen, axes)
        axes.set_ylabel(name.replace(" ", "\n"), size="small")
    for axes in (explained, evidence, *views):
        label = "plausible" if axes is explained else None
        ends = plausible[0] - 0.5, plausible[-1] + 0.5
        axes.axvspan(*ends, color=_PLAUSIBLE, lw=0, zorder=0, label=label)
        axes.spines[["top", "right"]].set_visible(False)
    legend_above(explained)
    legend_above(evidence)
    views[-1].set(xticks=range(n_rungs), xlim=(-0.5, n_rungs - 0.5))
    is_last = len(ladder.steps) == ladder.settings["most_dipoles"]
    views[-1].set_xlabel("Number of dipoles" + " (no more can be fitted)" * is_last)
    figure.align_ylabels()
    return finish(explained, show)


def _draw_explained(percents: Array, chosen: int, axes: Axes) -> None:
    axes.plot(percents, "o-", color="0.2", ms=4, lw=1)
    ring = chosen, percents[chosen]
    axes.plot(*ring, "o", mfc="none", mec=BLUE, mew=2, ms=11, label="chosen")
    style: dict[str, Any] = {"textcoords": "offset points", "size": "small"}
    for k, share in enumerate(percents):
        axes.annotate(f"{share:.0f}%", (k, share), (0, 8), ha="center", **style)
    axes.set_ylim(-0.12 * percents.max() - 1, 1.35 * percents.max() + 1)
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= 100])
    axes.set_ylabel("Explained (%)", size="small")


def _draw_evidence(steps: Sequence[Step], axes: Axes) -> None:
    """Draw each gain as a dot, against a bar of what it had to exceed."""
    numbers = np.arange(1, len(steps) + 1)
    shares = [(s.gain, s.prior * s.noise, needed(s)) for s in steps]
    gains, noise, least = np.maximum(100 * np.transpose(shares), _LEAST)
    axes.bar(numbers, noise, 0.5, color="0.55", label="noise could give")
    axes.bar(
        numbers, least - noise, 0.5, noise, color="0.8", label="model error could add"
    )
    passes = np.array([margin(step) > 1 for step in steps])
    for mask, marker, colour, label in (
        (passes, "o", BLUE, "gains more"),
        (~passes, "X", ORANGE, "gains less"),
    ):
        if mask.any():
            axes.plot(
                numbers[mask], gains[mask], marker, color=colour, ms=8, label=label
            )
    low, high = min(gains.min(), noise.min()), max(gains.max(), least.max())
    axes.set(yscale="log", ylim=(low / 2, 1.5 * high))
    label_plainly(axes.yaxis)
    axes.set_ylabel("Gain of the last dipole (%)", size="small")


def _draw_heads(
    rungs: Sequence[Rung], head: Head, plane: list[int], axes: Axes
) -> None:
    """Draw each rung's dipoles above its number, with a line between a pair."""
    for k, rung in enumerate(rungs):
        box, places = (k - 0.48, 0, 0.96, 1), 1e3 * rung.positions[:, plane]
        inset = axes.inset_axes(box, transform=axes.get_xaxis_transform())
        head.draw(inset, plane)
        inset.plot(*places[rung.pairs].T, ":", color="0.4", lw=0.8)
        for j, place in enumerate(places):
            inset.plot(*place, "o", color=colour_of(j), ms=4)
        inset.set_axis_off()
    axes.set_yticks([])
    axes.spines[["left", "bottom"]].set_visible(False)
