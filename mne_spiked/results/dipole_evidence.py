"""The fields that a count of dipoles adds, which its text and saved form read."""

from typing import NamedTuple

import mne
import numpy as np
import scipy

from ..core.linalg import Array
from .evidence import Evidence

_CONFIDENCE = 0.95


class RejectedDipole(NamedTuple):
    """The best dipole that was not counted.

    Attributes
    ----------
    position : tuple of float
        In metres and head coordinates.
    explained : float
        The share of the whitened data's energy that it would have added.
    margin : float
        Its gain over the least that it needed, so at most 1.
    reason : "noise" | "model error"
        Whether noise gives as much, or only an error in the other dipoles' fields.
    """

    position: tuple[float, float, float]
    explained: float
    margin: float
    reason: str


class DipoleEvidence(Evidence):
    """The fields of a `DipoleCount`, which describes them."""

    positions: Array
    position_covs: Array
    explained: Array
    margins: Array
    gof: float
    rejected: RejectedDipole | None
    times: Array
    moments: Array
    orientations: Array
    owners: Array
    gofs: Array
    dipole_patterns: Array
    dipole_filters: Array
    dipole_whitener: Array
    # The average in the window or, for other data, the counted components' fields.
    measured: Array
    # The points that bound the source space, seen along each axis.
    outline: Array

    @property
    def is_average(self) -> bool:
        """Whether one response was fitted: an Evoked, or the average of Epochs."""
        kind, average = (self.settings[key] for key in ("data", "average"))
        return kind == "Evoked" or (kind == "Epochs" and average)

    @property
    def dipoles(self) -> list["mne.Dipole"]:
        """The dipoles, strongest first, each with an entry for every time.

        A dipole keeps its position. Its amplitude has a sign, unless it rotates. For
        pooled Epochs and a Covariance, the amplitude is the root mean square. ``conf``
        has Xfit's 95% limits of the position: ``"depth"``, ``"long"`` (along the
        current) and ``"trans"`` in metres, and ``"vol"`` in cubic metres.
        """
        return [self._dipole(k) for k in range(int(self))]

    def _dipole(self, k: int) -> "mne.Dipole":
        n_times, own = len(self.times), self.owners == k
        moments, axes = self.moments[own], self.orientations[own]
        amplitude, ori = moments[0], np.tile(axes[0], (n_times, 1))
        if len(axes) > 1:
            amplitude = np.linalg.norm(moments, axis=0)
            moving = amplitude > 0
            ori[moving] = (moments.T @ axes)[moving] / amplitude[moving, None]
        return mne.Dipole(
            self.times.copy(),
            np.tile(self.positions[k], (n_times, 1)),
            amplitude.copy(),
            ori,
            100 * self.gofs,
            name=f"Dipole {k + 1}",
            conf={key: np.full(n_times, v) for key, v in self._limits(k).items()},
            verbose="error",
        )

    def _limits(self, k: int) -> dict[str, float]:
        """Return the confidence limits of a position, along Xfit's axes."""
        cov, centre = self.position_covs[k], np.mean(self._bounds(), axis=0)
        current = self.orientations[self.owners == k][0]
        # The last axes stand in where the first two are parallel.
        frame = np.c_[current, self.positions[k] - centre, np.eye(3)]
        long, depth, trans = np.linalg.qr(frame)[0].T
        radius = scipy.special.ndtri((1 + _CONFIDENCE) / 2)
        axes = {"depth": depth, "long": long, "trans": trans}
        limits = {key: radius * np.sqrt(v @ cov @ v) for key, v in axes.items()}
        squared = scipy.special.chdtri(3, 1 - _CONFIDENCE)
        limits["vol"] = 4 / 3 * np.pi * np.sqrt(squared**3 * np.linalg.det(cov))
        return {key: float(value) for key, value in limits.items()}

    def _bounds(self) -> tuple[Array, Array]:
        return self.outline.min(axis=0), self.outline.max(axis=0)
