"""Keep positions in a foreign frame from passing for MNE's head coordinates."""

from collections.abc import Collection

import mne
from mne.io.constants import FIFF


def mark_unknown(info: mne.Info, names: Collection[str]) -> None:
    """Mark the frame of these channels, and of the digitised points, as unknown."""
    channels = [channel for channel in info["chs"] if channel["ch_name"] in names]
    for item in (*channels, *(info["dig"] or ())):
        item["coord_frame"] = FIFF.FIFFV_COORD_UNKNOWN
