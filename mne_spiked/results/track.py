"""The counts of a series of windows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ..core.linalg import Array
from ..diagnostics import Diagnostic

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class SourceTrack:
    """The number of sources over time, from `track_n_sources`.

    Times are in seconds, as in the ``times`` of the data that were tracked.

    Attributes
    ----------
    starts, stops : array, shape (n_windows,)
        The bounds of each window that was counted. A window's last sample is the one
        before its stop.
    n_sources : array of int, shape (n_windows,)
        The count of each window. With a forward model, it is the number of dipoles.
    diagnostics : tuple of tuple of Diagnostic
        The notes and warnings of each window.
    n_skipped : int
        How many windows have no count: those that touch a bad segment or a join,
        and those in which ``"spe-paper"`` finds no gap.
    method : str
        The method that counted.
    annotations : Annotations
        The annotations of a Raw, on the same time axis. Empty for other data.
    alpha : float | None
        The chance of a false source in each single window. None for a method without
        a test, and in a track that version 0.1 pickled.
    evoked : Evoked | None
        The response that was tracked, on the channels in use; None for a Raw.
    positions : tuple of array, shape (n_dipoles, 3) | None
        The dipoles of each window, in metres and head coordinates, strongest first.
        None if no forward model was given.
    """

    starts: Array
    stops: Array
    n_sources: Array
    diagnostics: tuple[tuple[Diagnostic, ...], ...]
    n_skipped: int
    method: str
    annotations: mne.Annotations
    # Older pickles lack these, and find the defaults on the class.
    alpha: float | None = None
    evoked: mne.Evoked | None = None
    positions: tuple[Array, ...] | None = None

    def __len__(self) -> int:
        return len(self.n_sources)

    def __repr__(self) -> str:
        return (
            f"<SourceTrack | {len(self)} windows ({self.n_skipped} skipped), "
            f"{self.n_sources.min()} to {self.n_sources.max()} {self._counted}, "
            f"{self.method}"
            f"{'' if self.alpha is None else f', alpha {self.alpha:g} in each'}>"
        )

    @property
    def _counted(self) -> str:
        return "sources" if self.positions is None else "dipoles"

    @property
    def times(self) -> Array:
        """The centre of each window."""
        return (self.starts + self.stops) / 2

    @property
    def conclusive(self) -> Array:
        """Whether each window's test had the power to find sources.

        See `SourceCount.conclusive`.
        """
        codes = [{found.code for found in window} for window in self.diagnostics]
        return np.array(["inconclusive" not in window for window in codes])

    def plot(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Plot the count over time, at the centre of each window.

        For a response, the count is drawn under its butterfly plot. For a Raw, it is
        drawn over the annotations.

        Parameters
        ----------
        axes : Axes | list of Axes | None
            Where to draw; by default a new figure. One Axes gets the count alone. For
            a response, a list has an Axes for each channel type, then the count's.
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
            warned=warned,
            conclusive=self.conclusive,
            marks=self.annotations,
            evoked=self.evoked,
            label=f"Number of {self._counted}",
            caption=self._caption(),
            axes=axes,
            show=show,
        )

    def _caption(self) -> str:
        length = float(self.stops[0] - self.starts[0])
        span = f"{1e3 * length:.0f} ms" if length < 1 else f"{round(length, 1):g} s"
        if self.alpha is None:
            return f"Windows of {span}, {self.method}"
        return rf"Windows of {span}, $\alpha$ = {self.alpha:g} in each"

    def to_data_frame(self) -> "pandas.DataFrame":
        """Return a table with the times, count and warning codes of each window.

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
