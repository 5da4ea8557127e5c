"""The counts of a series of windows."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np

from ..diagnostics import Diagnostic
from ..dipoles.ladder import Bounds
from ..io.mri import Trans, find_subject
from ..io.paths import PathLike
from ..linalg import Array
from . import saved, summary, table
from .evidence import plural
from .paragraph import who_chose
from .table import Fits

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

# The fields that have an entry for each window.
_OF_WINDOWS = (
    *("starts", "stops", "n_sources", "diagnostics", "positions", "plausible"),
    *("events", "epoch_indices", "_event_times"),
)


@dataclass(frozen=True, eq=False, repr=False)
class SourceTrack:
    """The number of sources over time, from `track_n_sources`.

    Times are in seconds, as in the ``times`` of the data that were tracked. An index,
    a slice or a mask, as in ``track[track.n_sources == 1]``, gives a track of those
    windows.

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
        How many windows have no count, such as those that touch a bad segment or a
        join, hold no usable data, or show ``"spe-paper"`` no gap.
    method : str
        The method that counted.
    annotations : Annotations
        The annotations of a Raw, on the same time axis. Empty for other data.
    alpha : float | None
        The chance of a false source in each single window. None for a method without
        a test, and in a track that version 0.1 pickled.
    evoked : Evoked | None
        The response that was tracked, on the channels in use; None for a Raw and for
        events.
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
    epoch_indices : array of int, shape (n_windows,) | None
        Where Epochs were counted one by one, the index of each window's epoch.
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
    epoch_indices: Array | None = None

    def __len__(self) -> int:
        return len(self.n_sources)

    def __getitem__(self, item: Any) -> Self:
        chosen = np.atleast_1d(np.arange(len(self))[item])

        def part(x: Any) -> Any:
            return tuple(x[k] for k in chosen) if isinstance(x, tuple) else x[chosen]

        fields = {name: getattr(self, name) for name in _OF_WINDOWS}
        fields = {name: part(x) for name, x in fields.items() if x is not None}
        fits = self._fits and self._fits._replace(rows=part(self._fits.rows))
        return replace(self, **fields, _fits=fits)

    def __repr__(self) -> str:
        alpha = "" if self.alpha is None else f", alpha {self.alpha:g} in each"
        return (
            f"<SourceTrack | {self._how_many} ({self.n_skipped} skipped), "
            f"{self._counts}, {self.method}{alpha}>"
        )

    @property
    def _noun(self) -> str:
        return "source" if self.positions is None else "dipole"

    @property
    def _how_many(self) -> str:
        return plural(len(self), "window" if self.events is None else "event")

    @property
    def _counts(self) -> str:
        fewest, most = min(self.n_sources, default=0), max(self.n_sources, default=0)
        counts = f"{fewest} to {most} {self._noun}s"
        if self.n_dipoles is None:
            return counts
        counts = plural(most, "dipole") if fewest == most else counts
        return f"{counts} ({who_chose(self.n_dipoles)})"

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
        return np.array(["inconclusive" not in window for window in codes], bool)

    @property
    def combined_dipole(self) -> "mne.Dipole":
        """The cluster as one Dipole, with each dipole at its peak, in order of time.

        Its ``gof`` is that of the whole model of the dipole's window at that time, and
        its ``conf`` is as in `DipoleCount.dipoles`.
        """
        if not (rows := sorted(self._rows(), key=lambda row: row["peak_time"])):
            raise ValueError("No source was found, so there is no dipole to return.")
        times, moments, gofs = table.column(rows, ["peak_time", "moment_nAm", "gof"]).T
        places, axes = (table.column(rows, x) for x in (table.PLACE, table.ORIENTATION))
        moments, axes = np.abs(moments) / 1e9, axes * np.copysign(1, moments)[:, None]
        conf = dict(zip(table.LIMITS, table.column(rows, table.LIMITS).T, strict=True))
        return mne.Dipole(times, places / 1e3, moments, axes, 100 * gofs, conf=conf)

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
        """
        from .viz.track import plot_track

        if not len(self):
            raise ValueError("The track is empty, so there is nothing to draw.")
        counts = {name: np.asarray(x) for name, x in self._columns().items()}
        chosen = f"\nNumber {who_chose(self.n_dipoles)}" * bool(self.n_dipoles)
        caption = f"Windows of {self._length_and_test()}{chosen}"
        behind = self.annotations, self.evoked
        return plot_track(counts, *behind, self._noun, caption, axes, show)

    def _length_and_test(self) -> str:
        length = float(self.stops[0] - self.starts[0])
        span = f"{1e3 * length:.0f} ms" if length < 1 else f"{round(length, 1):g} s"
        test = self.method if self.alpha is None else f"alpha = {self.alpha:g} in each"
        return f"{span}, {test}"

    def plot_dipoles(
        self,
        trans: Trans = None,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
        show: bool = True,
    ) -> "Figure":
        """Draw the dipoles of all the windows together, in three views of the head.

        Each dipole has a tail along its current at its peak, and a faint disc of its
        95% radius. The colour shows the time of a moving window, or the id of an event.
        On an MRI, the dipoles are projected on three slices through their median.

        Parameters
        ----------
        trans, subject, subjects_dir
            The MRI to draw on, as in `DipoleCount.plot_dipoles`.
        show : bool
            Whether to show the figure.
        """
        from .viz.heads import plot_cluster

        fits, ids = self._require_fits(), self._columns().get("event_id")
        found = find_subject(trans, subject, subjects_dir, fits.info)
        chosen = f" (number {who_chose(self.n_dipoles)})" * bool(self.n_dipoles)
        title = f"{plural(len(self._rows()), 'dipole')} in {self._how_many}{chosen}"
        return plot_cluster(fits, self.times, ids, found, title, show)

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
        ``conclusive``. A track of events adds ``event_sample`` and ``event_id``, and
        one of single epochs their index, ``epoch``.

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
        frame = table.data_frame(self._columns())
        if not long_format and all(x is None for x in (trans, subject, subjects_dir)):
            return frame
        found = find_subject(trans, subject, subjects_dir, self._require_fits().info)
        dipoles = table.as_data_frame(self._rows(), [], found)
        windows = frame.iloc[np.repeat(np.arange(len(self)), self.n_sources)]
        return windows.reset_index(names="window").join(dipoles)

    def add_to_report(
        self,
        report: "mne.Report",
        title: str = "Number of sources over time",
        *,
        trans: Trans = None,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
        replace: bool = False,
    ) -> None:
        """Add a section with a summary, the counts and any dipoles.

        Parameters
        ----------
        report, title, trans, subject, subjects_dir, replace
            As in `DipoleCount.add_to_report`.
        """
        figures: dict[str, Any] = {"Counts": self.plot}
        mri = trans, subject, subjects_dir
        if self._fits or any(x is not None for x in mri):
            figures["Dipoles"] = partial(self.plot_dipoles, *mri)
        rows: summary.Rows = [
            ("Counted", f"{self._how_many} ({self.n_skipped} skipped)"),
            ("Found", self._counts),
            ("Windows", self._length_and_test() if len(self) else None),
            *summary.rows_of_diagnostics(self._summarised()),
        ]
        summary.add_to_report(report, title, replace, rows, figures)

    def save(self, fname: PathLike, overwrite: bool = False) -> None:
        """Write the track to an HDF5 file, for `read_source_count`.

        Parameters
        ----------
        fname, overwrite
            As in `SourceCount.save`.
        """
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        saved.write_track(fields, fname, overwrite)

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
        if self.plausible is not None:
            ends = np.reshape([(x[0], x[-1]) for x in self.plausible], (-1, 2))
            columns["plausible_min"], columns["plausible_max"] = ends.T
        if self.events is not None:
            columns["event_sample"], _, columns["event_id"] = self.events.T
        if self.epoch_indices is not None:
            columns["epoch"] = self.epoch_indices
        return columns | {"conclusive": self.conclusive}

    def _summarised(self) -> list[Diagnostic]:
        """Report each kind of diagnostic once, with how often it came up."""
        times = Counter(found.code for window in self.diagnostics for found in window)
        first = {x.code: x for window in self.diagnostics[::-1] for x in window}
        return [
            Diagnostic(f"In {n} of {len(self)} windows: {first[code]}", code)
            for code, n in times.items()
        ]

    def _rows(self) -> list[dict[str, Any]]:
        return [row for window in self._require_fits().rows for row in window]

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
