"""The result of a count of dipoles."""

from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import mne

from ..data.periods import Instance
from ..diagnostics import span
from ..dipoles.ladder import Bounds, Ladder, as_bounds
from ..io.mri import Trans, find_subject
from ..io.paths import PathLike
from . import summary, table
from .count import SourceCount
from .evidence import DipoleEvidence, plural
from .paragraph import who_chose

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
        In metres and head coordinates: any held dipoles, then the strongest first.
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
    sensor_gofs : array, shape (n_times,) | None
        The share of the measured map, unwhitened, that they explain at each time.
        None in a count that version 0.3 or earlier made.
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

    Examples
    --------
    >>> import mne_spiked
    >>> sim = mne_spiked.simulation.simulate_four_dipoles(snr=10)
    >>> result = sim.raw.estimate_n_sources(sim.noise_cov, forward=sim.forward)
    >>> int(result), result.positions.shape
    (4, (4, 3))
    >>> result.with_n_dipoles(2).to_data_frame()["dipole"].tolist()
    [1, 2]
    """

    _noun: ClassVar[str] = "dipole"

    def __repr__(self) -> str:
        return (
            f"<DipoleCount | {self._heading()}, {self.gof:.0%} explained, forward: "
            f"{self.settings['forward']}, {plural(self.n_samples, 'sample')}, noise: "
            f"{self.settings['dipole_noise']}{self._warnings()}>"
        )

    def with_n_dipoles(self, n_dipoles: int | tuple[int, int] | None) -> "DipoleCount":
        """Return the best model of another number of dipoles, with no new search.

        Parameters
        ----------
        n_dipoles : int | tuple of int | None
            The number, the fewest and the most, or None for the data's own choice.
            The count keeps the models up to at least two dipoles beyond its own;
            `plot_ladder` shows them.

        Returns
        -------
        DipoleCount
            The model. Its summary and methods paragraph say that you chose it.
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
        the count is the last model whose gain exceeds both together, and clearly so if
        the one before it is in doubt. A mirrored pair in place of a deep dipole has a
        lower bar. Gains are weighed as the search weighed them, so they differ from
        the rises above. The heads at the bottom show each model's dipoles.

        Parameters
        ----------
        show : bool
            Whether to show the figure.
        """
        from .viz.ladder import plot_ladder

        ladder = self._require_ladder()
        return plot_ladder(ladder, int(self), self.info, self._heading(), show)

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
        """
        found = find_subject(trans, subject, subjects_dir, self.info)
        first_columns = ["dipole", "condition"] if self.conditions else []
        return table.as_data_frame(self._rows(), first_columns, found)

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

        In three views of the head, a cross marks the best dipole that was rejected.
        With ``trans``, each dipole is drawn on three slices of the MRI instead.

        A dipole has a disc of its 95% radius, and a tail along its current. One that
        rotates has a bar and a time course for each axis, the second dashed and a third
        dotted. Each condition has a panel of time courses. The measured, fitted and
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
        """
        from .viz.dipoles import plot_dipoles

        found = find_subject(trans, subject, subjects_dir, self.info)
        title = self._heading() + f", {self.gof:.0%} explained" * bool(self)
        return plot_dipoles(self, time, found, title, show)

    def plot_sources(
        self, insts: Any, *, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Draw each dipole's signed moment over the whole epoch, in each condition.

        Each dipole has a panel, on one scale in nAm. One that rotates has its second
        axis dashed. The fitted window is shaded. Trials or subjects give a band, the
        95% confidence interval of their mean at each time.

        Parameters
        ----------
        insts : Evoked | Epochs | Raw | list | dict
            One condition, a list of them, or a dict by name, with any data that
            `get_sources` takes. A value of the dict can be a list of subjects' data.
        axes : list of Axes | None
            Where to draw, with an Axes for each dipole. None makes a new figure.
        show : bool
            Whether to show the figure.
        """
        from .viz.dipoles import plot_sources

        return plot_sources(self, insts, axes, show)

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
        report, title, inst, replace
            As in `SourceCount.add_to_report`.
        trans, subject, subjects_dir
            As in `to_data_frame`. With them the dipoles are drawn on the MRI, and the
            summary gives their anatomy.
        """
        rows = summary.rows_of(self)
        mri: Any = {"trans": trans, "subject": subject, "subjects_dir": subjects_dir}
        if found := find_subject(**mri, info=self.info):
            rows += table.anatomy_rows(self.positions, found)
        figures = {"Ladder": self.plot_ladder} if self._ladder else {}
        figures["Dipoles"] = partial(self.plot_dipoles, **mri)
        if self.settings["test"]:
            figures["Eigenvalues"] = self.plot
        if inst is not None:
            figures["Residual"] = partial(self.plot_residual, inst)
        methods = self.methods_paragraph()
        summary.add_to_report(report, title, replace, rows, figures, methods)

    def _heading(self) -> str:
        remarks = [
            plural(len(self.pairs), "mirrored pair") * bool(self.pairs),
            f"{self.fixed.sum()} held" * bool(self.fixed.any()),
            who_chose(self.settings.get("n_dipoles")),
            f"plausible: {span(self.plausible)}" * bool(self._ladder),
            "inconclusive" * (not self.conclusive),
        ]
        remark = "; ".join(filter(None, remarks))
        return self._in_words() + f" ({remark})" * bool(remark)

    def _require_ladder(self) -> Ladder:
        if self._ladder is None:
            raise ValueError(
                "This count was made by a version that kept only one model, so the "
                "data must be counted again."
            )
        return self._ladder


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
