"""The result of a count."""

import copy
from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, NoReturn, Self

import mne
import numpy as np

from .core.linalg import Array
from .diagnostics import Diagnostic


class SourceCount(int):
    """A number of sources, with the evidence for it.

    It is an immutable integer, so it can be passed on as ``n_dipoles=result``. Get
    one from `estimate_n_sources` or `read_source_count`; the constructor is not
    public. Eigenvalues are in units of the noise reference's variance.

    Attributes
    ----------
    method : str
        The method that counted.
    eigenvalues : array, shape (rank,)
        Those of the whitened data, largest first.
    components : array of int, shape (n_spikes,)
        The indices of the eigenvalues that were taken as spikes.
    multiplicities : array of int, shape (n_levels,)
        How many spikes each level has.
    population_eigenvalues : array, shape (n_levels,)
        Each level's estimate. The comparison methods give the sample eigenvalues.
    threshold : float
        The value that spikes exceed.
    p_values : array, shape (rank,) | None
        The chance that the noise's largest eigenvalue exceeds each; ``"spe"`` only.
    detection_limit : float | None
        The strength (population eigenvalue less the noise's) below which no
        eigenvalue can show a source; ``"spe"`` only.
    noise_level : float | None
        The variance of the data's noise, near 1 if the reference fits; ``"spe"``
        only.
    patterns : array, shape (n_channels, n_spikes)
        Each spike's field. Together they span the sources' fields; a single one
        need not be a single dipole's.
    filters : array, shape (n_spikes, n_channels)
        Each spike's spatial filter, whose output has noise variance 1.
    n_samples : int
        The data's samples.
    n_effective_samples : float
        The number of independent samples that they are worth.
    n_noise_samples : int | None
        The noise reference's samples; None for a model.
    diagnostics : tuple of Diagnostic
        Notes and warnings, each with its remedy.
    """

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

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A SourceCount is immutable.")

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **vars(self)), (int(self),)

    def __repr__(self) -> str:
        warnings = [found.code for found in self.diagnostics if found.is_warning]
        noise = self.settings["noise"]
        if any(found.code == "no_noise_reference" for found in self.diagnostics):
            noise += " (background included)"
        return (
            f"<SourceCount | {int(self)} source{'s' * (self != 1)}, {self.method}, "
            f"rank {self.rank}, {self.n_samples} samples, noise: {noise}"
            f"{', warnings: ' * bool(warnings)}{', '.join(warnings)}>"
        )

    @property
    def n_sources(self) -> int:
        """The count, as a plain integer: spikes, or levels for ``"spe-paper"``."""
        return int(self)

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
        """A copy of those channels' Info."""
        return vars(self)["info"].copy()
