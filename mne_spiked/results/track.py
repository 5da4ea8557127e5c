"""The counts of a series of windows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np

from ..core.linalg import Array
from ..diagnostics import Diagnostic

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class SourceTrack:
    """The number of sources over time, from `track_n_sources`.

    Times are in seconds from the Raw's first sample, as in ``raw.times``.

    Attributes
    ----------
    starts, stops : array, shape (n_windows,)
        The bounds of each window that was counted.
    n_sources : array of int, shape (n_windows,)
        Its count.
    diagnostics : tuple of tuple of Diagnostic
        Its notes and warnings.
    n_skipped : int
        How many windows have no count: those that touch a bad segment or a join,
        and those in which ``"spe-paper"`` finds no gap.
    method : str
        The method that counted.
    annotations : Annotations
        The Raw's, on the same time axis.
    """

    starts: Array
    stops: Array
    n_sources: Array
    diagnostics: tuple[tuple[Diagnostic, ...], ...]
    n_skipped: int
    method: str
    annotations: mne.Annotations

    def __len__(self) -> int:
        return len(self.n_sources)

    def __repr__(self) -> str:
        return (
            f"<SourceTrack | {len(self)} windows ({self.n_skipped} skipped), "
            f"{self.n_sources.min()} to {self.n_sources.max()} sources, {self.method}>"
        )

    @property
    def times(self) -> Array:
        """The centre of each window."""
        return (self.starts + self.stops) / 2

    def plot(self, *, axes: "Axes | None" = None, show: bool = True) -> "Figure":
        """Plot the count over time, on top of the annotations.

        Parameters
        ----------
        axes : Axes | None
            Where to draw; by default a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        Figure
            The figure.
        """
        from ..viz.track import plot_track

        warned = np.array([any(d.is_warning for d in w) for w in self.diagnostics])
        return plot_track(
            self.starts,
            self.stops,
            self.n_sources,
            warned,
            self.annotations,
            axes,
            show,
        )

    def to_data_frame(self) -> "pandas.DataFrame":
        """Return a row a window: time, start, stop, n_sources and warning codes.

        Returns
        -------
        DataFrame
            The table. This needs pandas.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError(
                "to_data_frame() needs pandas: pip install pandas"
            ) from None
        return pandas.DataFrame(
            {
                "time": self.times,
                "start": self.starts,
                "stop": self.stops,
                "n_sources": self.n_sources,
                "warnings": [
                    " ".join(found.code for found in window if found.is_warning)
                    for window in self.diagnostics
                ],
            }
        )
