"""Where sensors are and what kind they are, as arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from mne.io.constants import FIFF

from ...core.linalg import Array


class Sensors(NamedTuple):
    """The geometry of some channels.

    Attributes
    ----------
    names : array of str, shape (n,)
        The channels.
    is_meg : array of bool, shape (n,)
        The others are electrodes.
    coils, grades : array of int, shape (n,)
        The type of coil, and the grade of CTF's compensation.
    positions : array, shape (n, 3)
        In metres.
    axes : array, shape (n, 3, 3)
        An MEG coil's x and y axes and its normal, as rows. Zero for an electrode.
    """

    names: Array
    is_meg: Array
    coils: Array
    grades: Array
    positions: Array
    axes: Array

    @classmethod
    def of(cls, info: Any, names: Sequence[str], dev_head_t: Any) -> Self:
        """Read the named channels, and move MEG's by ``dev_head_t``, if any."""
        by_name = {channel["ch_name"]: channel for channel in info["chs"]}
        channels = [by_name[name] for name in names]
        kinds = [channel["kind"] for channel in channels]
        is_meg = np.isin(kinds, [FIFF.FIFFV_MEG_CH, FIFF.FIFFV_REF_MEG_CH])
        types = np.array([channel["coil_type"] for channel in channels], int)
        locs = np.array([channel["loc"] for channel in channels], float)
        locs = locs.reshape(-1, 4, 3)
        locs[~is_meg, 1:] = 0
        # Readers mark a position that they do not know by zeros or by NaN.
        known = np.isfinite(locs).all(axis=(1, 2))
        known &= np.where(is_meg, locs[:, 3].any(axis=1), True) & locs[:, 0].any(axis=1)
        locs[~known] = np.nan
        if dev_head_t is not None:
            locs[is_meg] = locs[is_meg] @ dev_head_t["trans"][:3, :3].T
            locs[is_meg, 0] += dev_head_t["trans"][:3, 3]
        grades, coils = np.divmod(types, 1 << 16)
        return cls(np.array(names, str), is_meg, coils, grades, locs[:, 0], locs[:, 1:])

    @property
    def placed(self) -> Array:
        """Which channels are one sensor at a known position."""
        is_bipolar = ~self.is_meg & (self.coils == FIFF.FIFFV_COIL_EEG_BIPOLAR)
        return np.isfinite(self.positions).all(axis=1) & ~is_bipolar

    def pick(self, which: Array) -> Self:
        """Return some of the sensors, by a mask or by indices."""
        return type(self)(*(field[which] for field in self))
