"""The fields of a count, which its text, HTML and saved form read."""

import copy
from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, ClassVar, NoReturn, Self

import mne
import numpy as np

from ..diagnostics import Diagnostic
from ..dipoles.ladder import Ladder, RejectedDipole, Rung
from ..dipoles.rungs import confidence_radii
from ..linalg import Array
from .table import confidence_limits, dipole_rows


def plural(n: int, noun: str) -> str:
    """Write "1 dipole" or "2 dipoles"."""
    return f"{n} {noun}{'s' * int(n != 1)}"


class Evidence(int):
    """An immutable integer with fields. `SourceCount` describes them."""

    # What the integer counts, in text and figures.
    _noun: ClassVar[str] = "source"

    method: str
    eigenvalues: Array
    components: Array
    multiplicities: Array
    population_eigenvalues: Array
    threshold: float
    p_values: Array | None
    detection_limit: float | None
    noise_level: float | None
    patterns: Array
    filters: Array
    # Counts that were saved in format version 1, or pickled then, lack these two.
    whitener: Array | None = None
    bursts: Array | None = None
    # Those of format version 3 and earlier lack these two.
    tested_eigenvalues: Array | None = None
    _plausible: range | None = None
    n_samples: int
    n_effective_samples: float
    n_noise_samples: int | None
    diagnostics: tuple[Diagnostic, ...]

    def __new__(cls, n_sources: int, **fields: Any) -> Self:  # noqa: D102
        self = super().__new__(cls, n_sources)
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                value = value.copy()
                value.flags.writeable = False
            vars(self)[name] = float(value) if isinstance(value, np.floating) else value
        return self

    def __setattr__(self, name: str, value: Any = None) -> NoReturn:
        raise AttributeError("A SourceCount is immutable.")

    __delattr__ = __setattr__

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **vars(self)), (int(self),)

    @property
    def n_sources(self) -> int:
        """The count, as a plain integer: spikes, or levels for ``"spe-paper"``."""
        return int(self)

    @property
    def plausible(self) -> range:
        """The counts that another recording of the same kind and length would give.

        It always holds the count itself. A method without a test knows only its own
        number, as does a count that version 0.3 or earlier made.
        """
        return self._plausible or range(int(self), int(self) + 1)

    @property
    def conclusive(self) -> bool:
        """Whether the test had the power to find sources.

        If not, a count of 0 means "cannot know" and not "none", and a higher count is
        only a lower bound. The ``inconclusive`` diagnostic gives the cause.
        """
        return not self._has("inconclusive")

    @property
    def n_levels(self) -> int:
        """The number of distinct population eigenvalues among the spikes."""
        return len(self.multiplicities)

    @property
    def rank(self) -> int:
        """The number of whitened dimensions."""
        return len(self.eigenvalues)

    @property
    def settings(self) -> Mapping[str, Any]:
        """What was counted, and how: the window, the noise, the test and so on."""
        return MappingProxyType(copy.deepcopy(vars(self)["settings"]))

    @property
    def ch_names(self) -> list[str]:
        """The channels that were used."""
        return list(vars(self)["info"]["ch_names"])

    @property
    def info(self) -> mne.Info:
        """A copy of the Info of the channels that were used."""
        return vars(self)["info"].copy()

    def _in_words(self) -> str:
        return plural(int(self), self._noun)

    def _has(self, code: str) -> bool:
        return any(found.code == code for found in self.diagnostics)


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
    sensor_gofs: Array | None = None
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
    def pairs(self) -> list[tuple[int, int]]:
        """The dipoles that mirror each other, as indices into ``positions``."""
        return [(one, other) for one, other in self._rung().pairs.tolist()]

    @property
    def fixed(self) -> Array:
        """Whether each dipole was held at a place that you gave."""
        fixed = self._rung().fixed
        # This gives a view that cannot be written to.
        return np.broadcast_to(False if fixed is None else fixed, int(self))

    @property
    def is_average(self) -> bool:
        """Whether one response was fitted: an average, or a brief window of a Raw."""
        settings = self.settings
        kind, average = settings["data"], settings["average"]
        is_average = kind == "Evoked" or (kind == "Epochs" and average)
        return bool(settings.get("is_response", is_average))

    @property
    def dipoles(self) -> list["mne.Dipole"]:
        """The dipoles in the order of ``positions``, with an entry for every time.

        A dipole keeps its position. Its amplitude has a sign, unless it rotates. For
        pooled Epochs and a Covariance, the amplitude is the root mean square. ``conf``
        has Xfit's 95% limits of the position: ``"depth"``, ``"long"`` (along the
        current) and ``"trans"`` in metres, and ``"vol"`` in cubic metres.
        ``"qlong"`` and ``"qtrans"`` are those of the moment at that position, in A m;
        a dipole with one axis is taken to be seen as well across it as along it.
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
        # The whitener gives the first condition's noise a variance of 1.
        whitener = self.dipole_whitener * np.sqrt(self._nave() / self.settings["nave"])
        limits = confidence_limits(self._rung(), k, whitener, self.outline)
        return mne.Dipole(
            self.times.copy(),
            np.tile(self.positions[k], (n_times, 1)),
            amplitude.copy(),
            ori,
            100 * self.gofs,
            name=f"Dipole {k + 1}",
            conf={key: np.full(n_times, value) for key, value in limits.items()},
            khi2=None if self.khi2 is None else self.khi2.copy(),
            nfree=None if self.khi2 is None else np.full(n_times, n_free),
            verbose="error",
        )

    def _rung(self) -> Rung:
        """Return the model, with the moments of all conditions."""
        if self._ladder is not None:
            return self._ladder.rungs[int(self)]
        # Version 0.2 kept one model, whose radii can allow for the noise alone.
        radii = confidence_radii(self.position_covs, 0.0)
        names = Rung._fields[: Rung._fields.index("diagnostics")]
        rung = Rung(*(getattr(self, name) for name in names))
        return rung._replace(position_radii=radii, moments=self.moments[None])

    def _rows(self) -> list[dict[str, Any]]:
        """Return the rows of the dipoles' table."""
        times = self.times + (np.nan if self.settings["data"] == "Covariance" else 0)
        return dipole_rows(self._rung(), times, self.conditions, is_rms=self._is_rms())

    def _is_rms(self) -> bool:
        """Tell whether the moments are root mean squares, which have no sign."""
        return not self.is_average and self.settings["data"] != "Raw"

    def _nave(self) -> float:
        settings = self.settings
        naves = settings.get("naves", [settings["nave"]])
        return float(naves[settings.get("condition", 0)])

    def _traits(self) -> list[str]:
        """Say of each dipole whether it rotates, mirrors another, or was held."""
        traits = []
        for row in self._rows()[:: len(self.conditions) or 1]:
            mirror = f"mirrors {row['mirror']}" * bool(row["mirror"])
            words = "rotates" * row["rotates"], "held" * row["fixed"], mirror
            traits.append(", ".join(filter(None, words)))
        return traits
