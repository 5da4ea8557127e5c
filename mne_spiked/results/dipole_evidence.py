"""The fields that a count of dipoles adds, which its text and saved form read."""

import mne
import numpy as np
import scipy

from ..core.dipoles.confidence import radii
from ..core.linalg import Array
from ..text import span
from .evidence import Evidence
from .ladder import Ladder, RejectedDipole

_CONFIDENCE = 0.95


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
    # Counts that were saved in format version 2, or pickled then, lack the rest.
    position_radii: Array | None = None
    khi2: Array | None = None
    conditions: tuple[str, ...] = ()
    _ladder: Ladder | None = None

    @property
    def plausible(self) -> range:
        """The numbers of dipoles that the data allow.

        The lowest is needed even if the head model is poor, and the highest stands
        above the noise if it is good. The range does not depend on ``n_dipoles``. A
        count that version 0.2 made knows only its own number.
        """
        if self._ladder is None:
            return super().plausible
        return self._ladder.choice.plausible

    @property
    def is_average(self) -> bool:
        """Whether one response was fitted: an average, or a brief window of a Raw."""
        settings = self.settings
        kind, average = settings["data"], settings["average"]
        is_average = kind == "Evoked" or (kind == "Epochs" and average)
        return bool(settings.get("is_response", is_average))

    @property
    def dipoles(self) -> list["mne.Dipole"]:
        """The dipoles, strongest first, each with an entry for every time.

        A dipole keeps its position. Its amplitude has a sign, unless it rotates. For
        pooled Epochs and a Covariance, the amplitude is the root mean square. ``conf``
        has Xfit's 95% limits of the position: ``"depth"``, ``"long"`` (along the
        current) and ``"trans"`` in metres, and ``"vol"`` in cubic metres.
        ``khi2`` is the residual's sum of squares in units of the noise, and ``nfree``
        its degrees of freedom.
        """
        return [self._dipole(k) for k in range(int(self))]

    @property
    def combined_dipole(self) -> "mne.Dipole":
        """All the dipoles as one Dipole, whose entries are in the order of time.

        ``mne.make_forward_dipole`` needs that order. It takes a list too, but then
        mixes up the moments of dipoles that share their times.
        """
        if not (found := self.dipoles):
            raise ValueError("No source was found, so there is no dipole to return.")

        def by_time(values: list[Array]) -> Array:
            return np.stack(values, axis=1).reshape(-1, *values[0].shape[1:])

        names = ["times", "pos", "amplitude", "ori", "gof"]
        names += ["khi2", "nfree"] * (self.khi2 is not None)
        return mne.Dipole(
            **{name: by_time([getattr(d, name) for d in found]) for name in names},
            conf={key: by_time([d.conf[key] for d in found]) for key in found[0].conf},
            verbose="error",
        )

    def _dipole(self, k: int) -> "mne.Dipole":
        n_times, own = len(self.times), self.owners == k
        moments, axes = self.moments[own], self.orientations[own]
        amplitude, ori = moments[0], np.tile(axes[0], (n_times, 1))
        if len(axes) > 1:
            amplitude = np.linalg.norm(moments, axis=0)
            moving = amplitude > 0
            ori[moving] = (moments.T @ axes)[moving] / amplitude[moving, None]
        n_free = len(self.dipole_whitener) - len(self.owners)
        return mne.Dipole(
            self.times.copy(),
            np.tile(self.positions[k], (n_times, 1)),
            amplitude.copy(),
            ori,
            100 * self.gofs,
            name=f"Dipole {k + 1}",
            conf={key: np.full(n_times, v) for key, v in self._limits(k).items()},
            khi2=None if self.khi2 is None else self.khi2.copy(),
            nfree=None if self.khi2 is None else np.full(n_times, n_free),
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

    def _radii(self) -> Array:
        """Return the 95% radii or, if an old count has none, those of noise alone."""
        if self.position_radii is None:
            return radii(self.position_covs, 0.0)
        return self.position_radii

    def _moments_by_condition(self) -> Array:
        """Return the moments with a first axis for the conditions, even for one."""
        if self._ladder is None or not self.conditions:
            return self.moments[None]
        return self._ladder.rungs[int(self)].moments

    def _is_rms(self) -> bool:
        """Tell whether the moments are root mean squares, which have no sign."""
        return not self.is_average and self.settings["data"] != "Raw"

    def _how_chosen(self) -> str:
        """Return a few words on the range and on who chose the number, or none."""
        if self._ladder is None:
            return ""
        text = f"plausible: {span(self.plausible)}"
        if (bounds := self.settings["n_dipoles"]) is None:
            return text
        if bounds[0] == bounds[1]:
            return f"chosen by the user; {text}"
        return f"bounded by the user to {bounds[0]} to {bounds[1]}; {text}"

    def _bounds(self) -> tuple[Array, Array]:
        return self.outline.min(axis=0), self.outline.max(axis=0)
