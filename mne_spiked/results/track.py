"""The counts of a series of windows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np

from ..diagnostics import Diagnostic
from ..dipoles.ladder import Bounds
from ..io.mri import Trans
from ..io.paths import PathLike
from ..linalg import Array
from . import table

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Fits(NamedTuple):
    """Each window's `table.dipole_rows`, and the head that they are drawn in."""

    rows: tuple[list[dict[str, Any]], ...]
    outline: Array
    info: mne.Info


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
        those in which ``"spe-paper"`` finds no gap, and any other events that were
        skipped.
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
    plausible : tuple of range | None
        The numbers that each window's data allow, as in `SourceCount.plausible`. None
        in the pickles of releases that had no such range.
    n_dipoles : tuple of int | None
        The fewest and the most dipoles that you allowed, or None if the data chose.
    events : array of int, shape (n_windows, 3) | None
        The event of each window, as it was given: its sample comes first and its id
        last. None if no events were given.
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
    plausible: tuple[range, ...] | None = None
    n_dipoles: Bounds | None = None
    events: Array | None = None
    _event_times: Array | None = None
    _fits: Fits | None = None

    def __len__(self) -> int:
        return len(self.n_sources)

    def __repr__(self) -> str:
        fewest, most = self.n_sources.min(), self.n_sources.max()
        counts = f"{fewest} to {most} {self._counted}"
        if self.n_dipoles is not None:
            if fewest == most:
                counts = f"{most} dipole{'s' * int(most != 1)}"
            counts += f" ({self._how_chosen})"
        return (
            f"<SourceTrack | {self._how_many} ({self.n_skipped} skipped), {counts}, "
            f"{self.method}"
            f"{'' if self.alpha is None else f', alpha {self.alpha:g} in each'}>"
        )

    @property
    def _counted(self) -> str:
        return "sources" if self.positions is None else "dipoles"

    @property
    def _how_many(self) -> str:
        noun = "window" if self.events is None else "event"
        return f"{len(self)} {noun}{'s' * (len(self) != 1)}"

    @property
    def _how_chosen(self) -> str:
        if self.n_dipoles is None:
            return ""
        if (fewest := self.n_dipoles[0]) == (most := self.n_dipoles[1]):
            return "chosen by the user"
        return f"bounded by the user to {fewest} to {most}"

    @property
    def _warned(self) -> Array:
        return np.array([any(d.is_warning for d in w) for w in self.diagnostics])

    @property
    def _plausible_ends(self) -> Array | None:
        if self.plausible is None:
            return None
        return np.array([(numbers[0], numbers[-1]) for numbers in self.plausible]).T

    @property
    def times(self) -> Array:
        """The centre of each window, or the time of its event."""
        if self._event_times is not None:
            return self._event_times.copy()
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
        drawn over the annotations. A band shows the plausible numbers.
        Events are drawn as separate points, with a bar in place of the band.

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
        from ..viz.track import Counts, plot_track

        counts = Counts(
            self.times,
            self.n_sources,
            self._plausible_ends,
            None if self.events is None else self.events[:, 2],
            self._warned,
            self.conclusive,
        )
        chosen = f"\nNumber {self._how_chosen}" * (self.n_dipoles is not None)
        return plot_track(
            counts,
            (self.starts[0], self.stops[-1]),
            marks=self.annotations,
            evoked=self.evoked,
            label=f"Number of {self._counted}",
            caption=self._caption() + chosen,
            axes=axes,
            show=show,
        )

    def _caption(self) -> str:
        length = float(self.stops[0] - self.starts[0])
        span = f"{1e3 * length:.0f} ms" if length < 1 else f"{round(length, 1):g} s"
        if self.alpha is None:
            return f"Windows of {span}, {self.method}"
        return rf"Windows of {span}, $\alpha$ = {self.alpha:g} in each"

    def plot_dipoles(
        self,
        trans: Trans = None,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
        show: bool = True,
    ) -> "Figure":
        """Draw the dipoles of all the windows together, in three views of the head.

        Each dipole has a tail along its current at its peak, and a faint disc of its
        95% radius. Without an MRI, the colour shows the time of a moving window, or
        the id of an event. With one, the dipoles are projected on three slices through
        their median position.

        Parameters
        ----------
        trans : Transform | path-like | "fsaverage" | None
            The head-to-MRI transform, to draw on the MRI. That needs nibabel.
        subject : str | None
            With ``trans``, the name of the FreeSurfer subject.
        subjects_dir : path-like | None
            The folder that holds the subject; by default MNE's ``SUBJECTS_DIR``.
        show : bool
            Whether to show the figure.

        Returns
        -------
        Figure
            The figure.
        """
        from ..viz.heads import plot_cluster
        from ..viz.track import by_id, plot_in_head

        fits = self._require_fits()
        rows = [row for window in fits.rows for row in window]
        positions, orientations = (
            np.reshape([[row[key] for key in keys] for row in rows], (-1, 3))
            for keys in (table.PLACE, table.ORIENTATION)
        )
        radii = np.array([row["radius_mm"] for row in rows])
        dipoles = positions / 1e3, radii / 1e3, orientations
        title = f"{len(rows)} dipole{'s' * (len(rows) != 1)} in {self._how_many}"
        title += f" (number {self._how_chosen})" * (self.n_dipoles is not None)
        if not (trans is None and subject is None and subjects_dir is None):
            return plot_cluster(
                *dipoles,
                trans=trans,
                subject=subject,
                subjects_dir=subjects_dir,
                title=title,
                show=show,
            )
        owners = np.repeat(np.arange(len(self)), self.n_sources)
        kinds = None
        if self.events is not None:
            # From all the events, so that an id has the colour that `plot` gives it.
            found = by_id(self.events[:, 2])
            kinds = [(label, colour, own[owners]) for label, colour, own in found]
        return plot_in_head(
            *dipoles,
            times=self.times[owners],
            kinds=kinds,
            outline=fits.outline,
            info=fits.info,
            title=title,
            show=show,
        )

    def to_data_frame(
        self,
        *,
        long_format: bool = False,
        trans: Trans = None,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
    ) -> "pandas.DataFrame":
        """Return a table with a row for each window, or for each dipole.

        A window has the columns ``time``, ``start``, ``stop``, ``n_sources``,
        ``warnings``, which holds their codes, ``plausible_min``, ``plausible_max`` and
        ``conclusive``. A track of events adds ``event_sample`` and ``event_id``.

        Parameters
        ----------
        long_format : bool
            Whether to give a row to each dipole. It has the index of its ``window``,
            that window's columns, and those of `DipoleCount.to_data_frame`. A window
            without dipoles then has no row.
        trans, subject, subjects_dir
            As in `plot_dipoles`. They add each dipole's MNI coordinates and anatomical
            label, and so imply ``long_format``.

        Returns
        -------
        DataFrame
            The table. This needs pandas.
        """
        columns = self._columns()
        if long_format or any(x is not None for x in (trans, subject, subjects_dir)):
            rows = [
                {"window": k} | {name: own[k] for name, own in columns.items()} | row
                for k, window in enumerate(self._require_fits().rows)
                for row in window
            ]
            return table.as_data_frame(
                rows,
                ["window", *columns],
                trans=trans,
                subject=subject,
                subjects_dir=subjects_dir,
            )
        try:
            import pandas
        except ImportError:
            raise ImportError(
                "to_data_frame() needs pandas: pip install pandas"
            ) from None
        return pandas.DataFrame(columns)

    def _columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {
            "time": self.times,
            "start": self.starts,
            "stop": self.stops,
            "n_sources": self.n_sources,
            "warnings": [
                " ".join(found.code for found in window if found.is_warning)
                for window in self.diagnostics
            ],
        }
        if (ends := self._plausible_ends) is not None:
            columns["plausible_min"], columns["plausible_max"] = ends
        if self.events is not None:
            columns["event_sample"], _, columns["event_id"] = self.events.T
        return columns | {"conclusive": self.conclusive}

    def _require_fits(self) -> Fits:
        if self.positions is None:
            raise ValueError(
                "This track counted time courses, and has no dipoles. Track again with "
                'a forward model, such as forward="sphere".'
            )
        if self._fits is None:
            raise ValueError(
                "This track was made by a version that kept only the dipoles' "
                "positions, so the data must be tracked again."
            )
        return self._fits
