"""The result of a count of dipoles."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import mne
import numpy as np

from ..dipoles.ladder import Bounds, Ladder, as_bounds
from ..io.mri import Trans, find_subject
from ..io.paths import PathLike
from . import sources, table
from .count import SourceCount
from .evidence import DipoleEvidence
from .paragraph import dipole_paragraph
from .sources import Instance, subtract_sources
from .summary import as_table, dipole_summary_rows
from .table import anatomy_rows

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class DipoleCount(DipoleEvidence, SourceCount):
    """A number of dipoles, with the dipoles and the evidence for them.

    It is a `SourceCount` whose integer is the number of dipoles. Get one from
    `estimate_n_sources` with ``forward``, or from `fit_dipoles`. The inherited
    attributes, `plot`, `plot_patterns` and `get_projs` still describe the eigenvalues:
    ``len(result.components)`` is the number of independent time courses. A window of
    fewer than four samples has no test of those.

    A dipole has one *axis*, along which its current flows, or more if it rotates.

    Attributes
    ----------
    positions : array, shape (n_dipoles, 3)
        In metres and head coordinates, strongest dipole first.
    position_radii : array, shape (n_dipoles,) | None
        In metres, the distance from each dipole within which its source lies 95% of
        the time, if the number of dipoles is right. It allows for the noise, the head
        model, the transform and the source's extent. None in a count that version 0.2
        made.
    position_covs : array, shape (n_dipoles, 3, 3)
        The covariance of each position under the noise, in square metres. It leaves
        out any error of the head model.
    explained : array, shape (n_dipoles,)
        The share of the whitened data's energy that is lost without each dipole.
    margins : array, shape (n_dipoles,)
        Each dipole's gain over the least that it needed. Near 1, it is in doubt.
    gof : float
        The share of that energy which all the dipoles explain. Noise is part of the
        whole, so a weak response has a low figure even if the model is right.
    rejected : tuple | None
        The best dipole that was not counted. Its fields are ``position``,
        ``explained`` and ``margin`` as above, and ``reason``: ``"noise"`` if noise
        explains as much, or ``"model error"`` if an error in the other dipoles' fields
        does. None if the ladder ends here, or if you chose fewer dipoles than pass.
    times : array, shape (n_times,)
        The times of the window, in seconds.
    moments : array, shape (n_axes, n_times)
        The moment along each axis, in A m.
    orientations : array, shape (n_axes, 3)
        The direction of each axis.
    owners : array of int, shape (n_axes,)
        The dipole that each axis belongs to.
    gofs : array, shape (n_times,)
        The share that the dipoles explain at each time.
    khi2 : array, shape (n_times,) | None
        The residual's sum of squares at each time, in units of the noise's variance.
    conditions : tuple of str
        The names of the conditions, if `fit_dipoles` was given several. The time
        courses are those of the first; `in_condition` gives another's.
    dipole_patterns : array, shape (n_channels, n_axes)
        The field of 1 A m along each axis.
    dipole_filters : array, shape (n_axes, n_channels)
        The spatial filters that give the moments.
    dipole_whitener : array, shape (n_dimensions, n_channels)
        The filters that whitened the data and the lead field for the fit.

    See Also
    --------
    estimate_n_sources : Make a count.
    read_source_count : Read a saved one.

    Examples
    --------
    >>> import mne_spiked
    >>> sim = mne_spiked.simulation.simulate_four_dipoles(snr=10)
    >>> result = sim.raw.estimate_n_sources(sim.noise_cov, forward=sim.forward)
    >>> int(result), result.positions.shape
    (4, (4, 3))
    """

    _noun: ClassVar[str] = "dipole"

    def __repr__(self) -> str:
        warnings = [found.code for found in self.diagnostics if found.is_warning]
        return (
            f"<DipoleCount | {self._heading()}, {self.gof:.0%} explained, forward: "
            f"{self.settings['forward']}, {self.n_samples} sample"
            f"{'s' * (self.n_samples != 1)}, noise: {self.settings['dipole_noise']}"
            f"{', warnings: ' * bool(warnings)}{', '.join(warnings)}>"
        )

    def with_n_dipoles(self, n_dipoles: int | tuple[int, int] | None) -> "DipoleCount":
        """Return the best model of another number of dipoles, with no new search.

        Parameters
        ----------
        n_dipoles : int | tuple of int | None
            The number, the fewest and the most, or None for the data's own choice.
            The count keeps the models up to at least two dipoles beyond its own.

        Returns
        -------
        DipoleCount
            The model. Its summary and methods paragraph say that you chose it.

        See Also
        --------
        plot_ladder : See all the models, and the evidence for each.

        Examples
        --------
        >>> import mne_spiked
        >>> sim = mne_spiked.simulation.simulate_four_dipoles(snr=10)
        >>> result = sim.raw.estimate_n_sources(sim.noise_cov, forward=sim.forward)
        >>> result.with_n_dipoles(2).positions.shape
        (2, 3)
        """
        ladder, bounds = self._require_ladder(), as_bounds(n_dipoles)
        if bounds and bounds[0] > (top := len(ladder.steps)):
            remedy = f"Count again with n_dipoles={bounds[0]}."
            if bounds[0] > (most := self.settings["most_dipoles"]):
                remedy = f"These channels allow no more than {most}."
            raise ValueError(f"This count holds models of 0 to {top} dipoles. {remedy}")
        return on_rung(vars(self), ladder, bounds, self.settings["condition"])

    def in_condition(self, condition: int | str) -> "DipoleCount":
        """Return the same dipoles with the time courses of one of the conditions.

        Parameters
        ----------
        condition : int | str
            Its index, or its name in ``conditions``.

        Returns
        -------
        DipoleCount
            Its ``moments``, ``gofs``, ``dipoles`` and ``residual`` are the condition's.
            The attributes that describe eigenvalues stay those of the first.
        """
        names = self.conditions
        if isinstance(condition, str) and condition in names:
            condition = names.index(condition)
        if condition not in range(len(names)):
            known = ", ".join(map(repr, names)) or "none, as it was not given a list"
            raise ValueError(f"There is no condition {condition!r}. It has {known}.")
        bounds = as_bounds(self.settings["n_dipoles"])
        return on_rung(vars(self), self._require_ladder(), bounds, int(condition))

    def plot_ladder(self, *, show: bool = True) -> "Figure":
        """Draw every number of dipoles that was fitted, and the evidence for it.

        The upper panel shows what each model explains. The middle one compares the
        gain of its last dipole with what noise and the head model's error could give;
        the count is the last model whose gain exceeds both together. Gains are weighed
        as the search weighed them, so they differ from the rises above. The heads at
        the bottom show each model's dipoles from above and from behind.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        Figure
            The figure.

        See Also
        --------
        with_n_dipoles : Take another of the models.
        """
        from ..viz.ladder import plot_ladder

        ladder = self._require_ladder()
        return plot_ladder(
            [rung.positions for rung in ladder.rungs],
            [rung.gof for rung in ladder.rungs],
            ladder.steps,
            self.plausible,
            self.outline,
            chosen=int(self),
            is_last=len(ladder.steps) == self.settings["most_dipoles"],
            title=self._heading(),
            show=show,
        )

    @property
    def residual(self) -> mne.Evoked | None:
        """What the dipoles leave of an average, on its window and channels.

        It is None for other data, which a count does not keep; use `get_residual`.
        """
        if not self.is_average:
            return None
        return mne.EvokedArray(
            self.measured - self.dipole_patterns @ self.moments,
            self.info,
            self.times[0],
            f"Residual after {self._in_words()}",
            self._nave(),
            verbose="error",
        )

    def to_data_frame(
        self,
        *,
        trans: Trans = None,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
    ) -> "pandas.DataFrame":
        """Return a table of the dipoles, with their anatomy if you give an MRI.

        This needs the ``pandas`` extra, and a subject's MRI needs the ``mri`` extra.

        Parameters
        ----------
        trans : Transform | path-like | "fsaverage" | None
            The transform between the head and the MRI, in either direction, or its
            file. It adds ``mni_x``, ``mni_y`` and ``mni_z`` in millimetres, and the
            ``label`` of the nearest grey matter. ``"fsaverage"`` takes the template's,
            whose MNI coordinates need no files.
        subject : str | None
            The FreeSurfer subject. It can be left out with ``trans="fsaverage"``.
        subjects_dir : path-like | None
            The folder that holds the subject. None takes ``SUBJECTS_DIR`` from MNE's
            configuration.

        Returns
        -------
        DataFrame
            The columns of :ref:`dipole-table`. With ``conditions``, it has a row for
            each dipole and condition.

        Examples
        --------
        >>> import mne_spiked
        >>> sim = mne_spiked.simulation.simulate_four_dipoles(snr=10)
        >>> result = sim.raw.estimate_n_sources(sim.noise_cov, forward=sim.forward)
        >>> result.to_data_frame()["dipole"].tolist()
        [1, 2, 3, 4]
        """
        return table.as_data_frame(
            self._rows(),
            ["dipole", "condition"] if self.conditions else [],
            trans=trans,
            subject=subject,
            subjects_dir=subjects_dir,
        )

    def plot_dipoles(
        self,
        time: float | None = None,
        *,
        trans: Trans = None,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
        show: bool = True,
    ) -> "Figure":
        """Draw the dipoles, their time courses, and how well they explain the field.

        The three views show the source space in grey and the digitised scalp as dots.
        A cross marks the best dipole that was rejected. With ``trans``, each dipole is
        drawn on three slices of the MRI instead.

        A dipole has a disc of its 95% radius, and a tail along its current. One that
        rotates has a bar along each axis, and its time course is the size of its
        moment. Each condition has a panel of time courses. The measured, fitted and
        residual fields share one colour scale.

        Parameters
        ----------
        time : float | None
            For an average, when to draw the fields, in seconds. None takes the peak of
            the whitened data. Other data show the field of their strongest component.
        trans, subject, subjects_dir
            The MRI to draw on, as in `to_data_frame`. This needs the ``mri`` extra and
            the subject's ``T1.mgz``, but no 3D back end.
        show : bool
            Whether to show the figure.

        Returns
        -------
        Figure
            The figure.
        """
        from ..viz import dipoles

        column = self._column_at(time)
        measured = self.measured[:, column] if self.measured.size else None
        fields = None
        if measured is not None:
            fitted = self.dipole_patterns @ (self.dipole_filters @ measured)
            fields = np.array([measured, fitted, measured - fitted])
        moments = self._rung().moments
        courses = np.zeros((len(moments), int(self), len(self.times)))
        directions = []
        for k in range(int(self)):
            own = moments[:, self.owners == k]
            rotates = own.shape[1] > 1
            courses[:, k] = np.linalg.norm(own, axis=1) if rotates else own[:, 0]
            directions.append(self.orientations[self.owners == k])
        return dipoles.plot_dipoles(
            dipoles.Places(
                self.positions,
                directions,
                self._rung().position_radii,
                np.array(self.rejected.position) if self.rejected else None,
                self.outline,
            ),
            dipoles.Courses(
                self.times,
                courses,
                self._is_rms(),
                self.conditions,
                self.settings.get("condition", 0),
            ),
            fields,
            self.info,
            subject=find_subject(trans, subject, subjects_dir),
            time=float(self.times[column]) if self.is_average else None,
            title=self._heading() + f", {self.gof:.0%} explained" * bool(self),
            show=show,
        )

    def get_sources(self, inst: Instance) -> Instance:
        """Return the dipoles' moments in A m, at all the times of some data.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked
            Data with the channels that were counted on. Any of them that are marked
            as bad or missing are done without. A Raw need not be loaded.

        Returns
        -------
        Raw | Epochs | Evoked
            The whole of ``inst``, with a "misc" channel for each axis: ``DIP1``,
            ``DIP2`` and so on, and ``DIP1a`` and ``DIP1b`` for a dipole that rotates.
        """
        names = []
        for k, n_axes in enumerate(np.bincount(self.owners.astype(int)), 1):
            names += [f"DIP{k}{axis * int(n_axes > 1)}" for axis in "abc"[:n_axes]]
        return sources.get_sources(self, inst, self._model(), names)

    def get_residual(self, inst: Instance) -> Instance:
        """Return the data without the dipoles' fields.

        The residual is ``data - dipole_patterns @ dipole_filters @ data``, so the
        dipoles' moments are fitted outside the window too. Channels that were not
        counted on stay as they are.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked
            Data with the channels that were counted on, as for `get_sources`. They
            are not changed.

        Returns
        -------
        Raw | Epochs | Evoked
            A loaded copy of the whole of ``inst``, in its own units.

        See Also
        --------
        plot_residual : See whether anything but noise is left.
        """
        return subtract_sources(self, inst, self._model())

    def methods_paragraph(self) -> str:
        """Describe the fit and its outcome for a paper, with any warnings.

        Returns
        -------
        str
            A paragraph with the settings and the installed version, then the
            references.
        """
        return dipole_paragraph(self)

    def add_to_report(
        self,
        report: "mne.Report",
        title: str = "Number of sources",
        *,
        inst: Instance | None = None,
        trans: Trans = None,
        subject: str | None = None,
        subjects_dir: PathLike | None = None,
        replace: bool = False,
    ) -> None:
        """Add a section with the summary, the figures and the methods paragraph.

        Parameters
        ----------
        report : Report
            The report to add to.
        title : str
            The section's title, as plain text.
        inst : Raw | Epochs | Evoked | None
            The data that were counted. If given, their residual is drawn too.
        trans, subject, subjects_dir
            As in `to_data_frame`. With them the dipoles are drawn on the MRI, and the
            summary gives their anatomy.
        replace : bool
            Whether to replace an earlier count of this title.
        """
        rows, figures = dipole_summary_rows(self), self._figures()
        if found := find_subject(trans, subject, subjects_dir):
            rows += anatomy_rows(self.positions, found)
            figures["Dipoles"] = partial(
                self.plot_dipoles,
                trans=trans,
                subject=subject,
                subjects_dir=subjects_dir,
            )
        self._report(report, title, as_table(rows), figures, inst, replace)

    def _repr_html_(self) -> str:
        return as_table(dipole_summary_rows(self))

    def _title_of_eigenvalues(self) -> str:
        if self.settings["test"] is None:
            return f"{self._title()}; too few samples to test the eigenvalues"
        n = len(self.components)
        return f"{n} independent time course{'s' * (n != 1)}, {self._title()}"

    def _heading(self) -> str:
        remarks = [self._how_chosen(), "inconclusive" * (not self.conclusive)]
        remark = "; ".join(filter(None, remarks))
        return self._in_words() + f" ({remark})" * bool(remark)

    def _model(self) -> sources.Model:
        return sources.Model(
            self.dipole_patterns, self.dipole_filters, self.dipole_whitener, True
        )

    def _nave(self) -> float:
        settings = self.settings
        naves = settings.get("naves", [settings["nave"]])
        return float(naves[settings.get("condition", 0)])

    def _require_ladder(self) -> Ladder:
        if self._ladder is None:
            raise ValueError(
                "This count was made by a version that kept only one model, so the "
                "data must be counted again."
            )
        return self._ladder

    def _figures(self) -> dict[str, Callable[..., "Figure"]]:
        figures: dict[str, Callable[..., Figure]] = {"Dipoles": self.plot_dipoles}
        if self._ladder is not None:
            figures = {"Ladder": self.plot_ladder} | figures
        return figures | ({"Eigenvalues": self.plot} if self.settings["test"] else {})

    def _column_at(self, time: float | None) -> int:
        """Return the column of the fitted data whose fields are to be drawn."""
        if time is None:
            power = np.sum((self.dipole_whitener @ self.measured) ** 2, axis=0)
            return int(power.argmax()) if power.size else 0
        if not self.is_average:
            raise ValueError(
                "Only the count of an average keeps its field at each time. Leave time "
                "out, or plot get_residual(inst)."
            )
        first, last, slack = *self.times[[0, -1]], 1 / self.info["sfreq"]
        if not (isinstance(time, Real) and first - slack < time < last + slack):
            raise ValueError(
                f"time must lie in the fitted window, {first:g} to {last:g} s, or be "
                f"None, not {time!r}."
            )
        return int(np.abs(self.times - time).argmin())


def on_rung(
    fields: dict[str, Any], ladder: Ladder, bounds: Bounds | None, condition: int = 0
) -> DipoleCount:
    """Return the count that a ladder gives. ``fields`` has the inherited attributes."""
    n_dipoles = ladder.choice.within(bounds)
    chosen = {"n_dipoles": bounds and list(bounds), "condition": condition}
    own = ladder.fields(n_dipoles, condition) | {
        "settings": fields["settings"] | ladder.settings | chosen,
        "_ladder": ladder,
        "_plausible": ladder.choice.plausible,
    }
    return DipoleCount(n_dipoles, **fields | own)
