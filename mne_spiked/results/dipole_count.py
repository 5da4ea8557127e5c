"""The result of a count of dipoles."""

from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING, ClassVar

import mne
import numpy as np

from ..core.linalg import Array
from . import dipole_text, html, residual, sources
from .count import SourceCount
from .dipole_evidence import DipoleEvidence
from .sources import Instance

if TYPE_CHECKING:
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
        does. None if the search ended without one.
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
            f"<DipoleCount | {self._title()}, {self.gof:.0%} explained, forward: "
            f"{self.settings['forward']}, {self.n_samples} sample"
            f"{'s' * (self.n_samples != 1)}, noise: {self.settings['dipole_noise']}"
            f"{', warnings: ' * bool(warnings)}{', '.join(warnings)}>"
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
            self.settings["nave"],
            verbose="error",
        )

    def plot_dipoles(self, time: float | None = None, *, show: bool = True) -> "Figure":
        """Draw the dipoles, their time courses, and how well they explain the field.

        The three views show the source space in grey and the digitised scalp as dots.
        Each dipole has a tail along its current and the outline of its 95% confidence
        volume. A cross marks the best dipole that was rejected. The measured, fitted
        and residual fields share one colour scale.

        Parameters
        ----------
        time : float | None
            For an average, when to draw the fields, in seconds. None takes the peak of
            the whitened data. Other data show the field of their strongest component.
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
        found = self.dipoles
        courses = np.reshape([d.amplitude for d in found], (-1, len(self.times)))
        peaks = [d.ori[np.abs(d.amplitude).argmax()] for d in found]
        return dipoles.plot_dipoles(
            dipoles.Places(
                self.positions,
                np.reshape(peaks, (-1, 3)),
                self.position_covs,
                np.array(self.rejected.position) if self.rejected else None,
                self.outline,
            ),
            self.times,
            courses,
            fields,
            self.info,
            time=float(self.times[column]) if self.is_average else None,
            is_rms=not self.is_average and self.settings["data"] != "Raw",
            title=self._title() + f", {self.gof:.0%} explained" * bool(self),
            show=show,
        )

    def get_sources(self, inst: Instance) -> Instance:
        """Return the dipoles' moments in A m, at all the times of some data.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked
            Data with the channels that were counted on. A Raw need not be loaded.

        Returns
        -------
        Raw | Epochs | Evoked
            The whole of ``inst``, with a "misc" channel for each axis: ``DIP1``,
            ``DIP2`` and so on, and ``DIP1a`` and ``DIP1b`` for a dipole that rotates.
        """
        names = []
        for k, n_axes in enumerate(np.bincount(self.owners), 1):
            names += [f"DIP{k}{axis * int(n_axes > 1)}" for axis in "abc"[:n_axes]]
        return sources.get_sources(self, inst, self.dipole_filters, names)

    def get_residual(self, inst: Instance) -> Instance:
        """Return the data without the dipoles' fields.

        The residual is ``data - dipole_patterns @ dipole_filters @ data``, so the
        dipoles' moments are fitted outside the window too. Channels that were not
        counted on stay as they are.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked
            Data with the channels that were counted on. They are not changed.

        Returns
        -------
        Raw | Epochs | Evoked
            A loaded copy of the whole of ``inst``, in its own units.

        See Also
        --------
        plot_residual : See whether anything but noise is left.
        """
        return residual.subtract(self, inst, self.dipole_patterns, self.dipole_filters)

    def methods_paragraph(self) -> str:
        """Describe the fit and its outcome for a paper, with any warnings.

        Returns
        -------
        str
            A paragraph with the settings and the installed version, then the
            references.
        """
        return dipole_text.methods_paragraph(self)

    def _repr_html_(self) -> str:
        return html.as_table(dipole_text.rows(self))

    def _title_of_eigenvalues(self) -> str:
        if self.settings["test"] is None:
            return f"{self._title()}; too few samples to test the eigenvalues"
        n = len(self.components)
        return f"{n} independent time course{'s' * (n != 1)}, {self._title()}"

    def _whitening(self) -> tuple[Array, int]:
        return self.dipole_whitener, len(self.owners)

    def _figures(self) -> dict[str, Callable[..., "Figure"]]:
        figures: dict[str, Callable[..., Figure]] = {"Dipoles": self.plot_dipoles}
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
