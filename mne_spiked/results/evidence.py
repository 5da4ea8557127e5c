"""The fields of a count, which its text, HTML and saved form read."""

import copy
from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, ClassVar, NoReturn, Self

import mne
import numpy as np

from ..core.linalg import Array
from ..diagnostics import Diagnostic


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

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A SourceCount is immutable.")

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
        return all(found.code != "inconclusive" for found in self.diagnostics)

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
        return f"{int(self)} {self._noun}{'s' * (self != 1)}"
