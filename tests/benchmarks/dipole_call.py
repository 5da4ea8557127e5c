"""One call of the dipole count, with the answers that are accepted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mne_spiked import estimate_n_sources


@dataclass(frozen=True)
class Answer:
    """The accepted numbers, and what is known of the places.

    ``near`` has places in mm, each with the distance within which a dipole must lie.
    ``truth`` has the places of simulated sources, in metres.
    """

    counts: tuple
    near: tuple = ()
    truth: Any = None

    def accepts(self, positions):
        found = 1e3 * np.reshape(positions, (-1, 3))
        return len(found) in self.counts and all(
            np.linalg.norm(found - place, axis=1).min() <= mm for place, mm in self.near
        )


def known(places):
    return Answer((len(places),), truth=np.reshape(places, (-1, 3)))


@dataclass(frozen=True)
class Call:
    """What a user would pass. ``group`` names the row of the table that it is in."""

    group: str
    name: str
    inst: Any
    noise: Any
    forward: Any
    answer: Answer
    options: dict = field(default_factory=dict)

    def count(self, **more):
        options = {"forward": self.forward, "verbose": "error"} | self.options | more
        return estimate_n_sources(self.inst, self.noise, **options)


def window(tmin, tmax):
    return {"tmin": tmin, "tmax": tmax}
