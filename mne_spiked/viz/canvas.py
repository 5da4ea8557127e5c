"""What every figure starts and ends with."""

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def single_axes(axes: Axes | None, size: tuple[float, float]) -> Axes:
    """Return the user's axes, or those of a new figure of ``size`` inches."""
    if axes is None:
        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(axes, Axes):
        raise TypeError(
            f"axes must be one Matplotlib Axes or None, not {type(axes).__name__}."
        )
    return axes


def finish(axes: Axes, show: bool) -> Figure:
    """Return the whole figure that holds ``axes``, and show it if asked."""
    # Agg has no window, and warns when asked for one.
    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return axes.figure.figure
