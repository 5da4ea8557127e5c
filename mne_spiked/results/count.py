"""The result of a count."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import mne

from ..data.periods import Instance
from ..diagnostics import span
from ..io.paths import PathLike
from . import paragraph, saved, sources, summary, waveforms
from .evidence import Evidence

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SourceCount(Evidence):
    """A number of sources, with the evidence for it.

    It is an immutable integer, so it can be passed on as ``n_dipoles=result``. Get
    one from `estimate_n_sources` or `read_source_count`; the constructor is not
    public. An eigenvalue is the variance of one :term:`component` of the whitened
    data, in units of the noise reference's variance.

    Attributes
    ----------
    method : str
        The name of the method that counted.
    eigenvalues : array, shape (rank,)
        The variance of each component, largest first.
    components : array of int, shape (n_spikes,)
        The indices of the components that were counted, which are called
        :term:`spikes <spike>`.
    multiplicities : array of int, shape (n_levels,)
        How many spikes each :term:`level` has. A level is a group of spikes that are
        too close to be told apart.
    population_eigenvalues : array, shape (n_levels,)
        The eigenvalue that each level would have in an endless recording. The
        comparison methods make no such estimate, and repeat the measured eigenvalues.
    threshold : float
        The value that a tested eigenvalue had to exceed to be counted.
    tested_eigenvalues : array, shape (rank,) | None
        For continuous data, the eigenvalues that decided, largest first: those of the
        evened :term:`atoms <atom>`. None where ``eigenvalues`` themselves were tested.
    p_values : array, shape (rank,) | None
        For each eigenvalue, the chance that noise alone gives a larger one. This and
        the next two are None unless the method is ``"spe"``.
    detection_limit : float | None
        The :term:`strength` below which a source is hidden among the eigenvalues of
        the noise.
    noise_level : float | None
        The variance of the noise in the data. It is near 1 if the reference fits.
    patterns : array, shape (n_channels, n_spikes)
        The field of each spike. Together they make up the fields of the sources, but
        a single one can mix several.
    filters : array, shape (n_spikes, n_channels)
        The spatial filter of each spike, scaled to give the noise a variance of 1.
    whitener : array, shape (rank, n_channels) | None
        The filters of all components, spikes or not. None in a count that version
        0.1 saved.
    bursts : array, shape (n_bursts, 4) | None
        When the components that live in a few moments were active, whether or not
        they were counted. A row holds the component's index, the epoch (0 for a Raw),
        and the start and stop in seconds. None in a count that version 0.1 saved.
    n_samples : int
        The number of samples that were counted on.
    n_effective_samples : float
        The number of independent samples that they are worth; see
        :term:`effective samples`.
    n_noise_samples : int | None
        The number of samples in the noise reference. None if the noise was modelled.
    diagnostics : tuple of Diagnostic
        Notes and warnings, each with its remedy.
    """

    def __repr__(self) -> str:
        noise = self.settings["noise"]
        if self._has("no_noise_reference"):
            noise += " (background included)"
        return (
            f"<SourceCount | {self._in_words()}{self._remarks()}, {self.method}, rank "
            f"{self.rank}, {self.n_samples} samples, noise: {noise}{self._warnings()}>"
        )

    def plot(self, *, axes: "Axes | None" = None, show: bool = True) -> "Figure":
        """Draw the tested eigenvalues and the threshold, which decided the count.

        :doc:`/workflow` explains each mark.

        Parameters
        ----------
        axes : Axes | None
            Where to draw. None makes a new figure.
        show : bool
            Whether to show the figure.
        """
        from .viz.components import plot_eigenvalues

        return plot_eigenvalues(self, self._title(), axes, show)

    def plot_patterns(
        self,
        picks: int | Sequence[int] | None = None,
        *,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Draw the field of each counted component, for each channel type.

        Each map shows its component at one standard deviation, with a colour bar of
        its own; its sign is arbitrary. Planar gradiometers show the root mean square
        of each pair. Channels that allow no map, such as those without positions, are
        drawn as bars in their order.

        Parameters
        ----------
        picks : int | list of int | None
            Which spikes to draw, counted from 0. None takes the first eight at most.
        axes : array of Axes, shape (n_channel_types, n_picks) | None
            Where to draw. None makes a new figure.
        show : bool
            Whether to show the figure.
        """
        from .viz.components import plot_patterns

        return plot_patterns(self, picks, axes, show)

    def get_sources(self, inst: Instance) -> Instance:
        """Return the time courses of the counted sources in some data, as ICA does.

        Components are mixtures of the physical sources, in units of the noise's
        standard deviation. Dipoles give their moments in A m, which ``plot`` shows in
        nAm. No means are removed.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked
            Data with the channels that were counted on. Any of them that are now
            marked as bad are done without. A Raw need not be loaded. For dipoles the
            data may also lack channels, and have another EEG reference or other
            projectors, so one model serves all who wore the same cap.

        Returns
        -------
        Raw | Epochs | Evoked
            The whole of ``inst``, with "misc" channels: ``SRC000``, ``SRC001`` and so
            on, or ``DIP1``, ``DIP2`` and so on, with ``DIP1a`` and ``DIP1b`` for a
            dipole that rotates. Methods such as ``average``, ``compute_psd`` and
            ``filter`` take them all by default.
        """
        return waveforms.get_sources(self, inst)

    def get_residual(self, inst: Instance) -> Instance:
        """Return the data without the counted sources.

        The residual is ``data - patterns @ filters @ data`` at all times; for dipoles,
        with ``dipole_patterns`` and ``dipole_filters``. Channels that were not counted
        on stay as they are, as in ICA's ``apply``. `plot_residual` draws the result.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked
            Data with the channels that were counted on, as for `get_sources`. They
            are not changed.

        Returns
        -------
        Raw | Epochs | Evoked
            A loaded copy of the whole of ``inst``, in its own units.
        """
        return sources.subtract_sources(self, inst)

    def plot_residual(
        self, inst: Instance, *, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Draw the whitened residual, to show whether anything but noise is left.

        The data are whitened as they were for the count. As in `mne.Evoked.plot_white`,
        the upper panel shows the residual's channels, which noise keeps between the
        dashed lines 95% of the time. The lower one shows the power of the data and of
        the residual, averaged over the whitened dimensions. Where the sources explain
        the data, the residual's power falls to the dashed line, which is
        ``noise_level``.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked
            The data that were counted, not their residual. Epochs are averaged if an
            average was counted, and otherwise drawn end to end.
        axes : list of two Axes | None
            Where to draw. None makes a new figure.
        show : bool
            Whether to show the figure.
        """
        from .viz.components import plot_residual

        return plot_residual(self, inst, f"Residual after {self._title()}", axes, show)

    def get_projs(self, *, meg: str = "separate") -> list["mne.Projection"]:
        """Return SSP projectors that remove the counted components.

        Each channel type gets one vector for each spike, as `mne.compute_proj_raw`
        would give it if told that number. Gradiometers see fewer distant sources than
        magnetometers do; to give each type its own number, count them one at a time
        with ``picks``. The count ignores what the data's own projectors remove, so to
        replace those, call ``del_proj()`` before counting.

        Parameters
        ----------
        meg : "separate" | "combined"
            Whether magnetometers and gradiometers get vectors of their own, or share
            them. As in MNE, choose ``"combined"`` after Maxwell filtering.

        Returns
        -------
        list of Projection
            Inactive projectors, ready for ``add_proj``, with each type's strongest
            first. The list is empty for a count of 0.

        References
        ----------
        Uusitalo and Ilmoniemi, Signal-Space Projection Method for Separating MEG or
        EEG into Components, Medical and Biological Engineering and Computing 35, 1997.

        Examples
        --------
        >>> import mne_spiked
        >>> sim = mne_spiked.simulation.simulate_helmet(0, duration=4)
        >>> projs = sim.raw.estimate_n_sources(picks="mag").get_projs()
        >>> projs[0]["desc"]
        'axial-spiked-PCA-01'
        """
        return sources.get_projs(self, meg)

    def methods_paragraph(self) -> str:
        """Describe the count for a paper.

        The paragraph names the test that was run. It says if components were set aside
        or the result was inconclusive, and it quotes the warnings.

        Returns
        -------
        str
            A paragraph with the settings and the installed version, then the
            references.
        """
        return paragraph.methods_paragraph(self)

    def add_to_report(
        self,
        report: "mne.Report",
        title: str = "Number of sources",
        *,
        inst: Instance | None = None,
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
        replace : bool
            Whether to replace an earlier count of this title.
        """
        figures: dict[str, Any] = {"Eigenvalues": self.plot}
        figures["Patterns"] = self.plot_patterns
        if inst is not None:
            figures["Residual"] = partial(self.plot_residual, inst)
        rows, methods = summary.rows_of(self), self.methods_paragraph()
        summary.add_to_report(report, title, replace, rows, figures, methods)

    def save(self, fname: PathLike, overwrite: bool = False) -> None:
        """Write the count to an HDF5 file, for `read_source_count`.

        This needs the ``hdf5`` extra. See :ref:`saved-format`.

        Parameters
        ----------
        fname : path-like
            A name that ends in ``.h5`` or ``.hdf5``.
        overwrite : bool
            Whether to replace a file of that name.
        """
        saved.write_count(self, fname, overwrite)

    def _repr_html_(self) -> str:
        return summary.as_table(summary.rows_of(self))

    def _warnings(self) -> str:
        codes = [found.code for found in self.diagnostics if found.is_warning]
        return f", warnings: {', '.join(codes)}" * bool(codes)

    def _title(self) -> str:
        """Return the count in a few words, for a figure."""
        method = "" if self.method == "spe" else f" ({self.method})"
        return self._in_words() + method + self._remarks()

    def _remarks(self) -> str:
        """Return the range, if it holds other numbers, and any lack of power."""
        wider = f" (plausible: {span(self.plausible)})" * (len(self.plausible) > 1)
        return wider + " (inconclusive)" * (not self.conclusive)
