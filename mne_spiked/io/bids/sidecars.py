"""Add to a file's content what its BIDS dataset says about it.

``mne_bids.read_raw_bids`` would open the file anew, as one long recording and with the
reader's defaults. It cannot open FIL's files, and follows inheritance only in part.
"""

from importlib.util import find_spec
from pathlib import Path

import mne

from ..formats.reading import Data, warn
from . import channels, electrodes, events, inheritance, layout

_INSTALL = "Run: pip install 'mne-spiked[bids]'"


def require_mne_bids() -> None:
    """Raise unless mne-bids is installed."""
    if find_spec("mne_bids") is None:
        raise ImportError(f"Reading a BIDS dataset needs mne-bids. {_INSTALL}")


def apply(path: Path, content: Data) -> Data:
    """Return the content with the dataset's channels, positions and bad segments."""
    recording = layout.recording_of(path)
    if recording is None:
        return content
    # Epochs or averages in a FIF file are a derivative, saved with its bad channels.
    if recording.suffix == ".fif" and not isinstance(content, mne.io.BaseRaw):
        return content
    tables = [x for x in inheritance.sidecars_of(path) if x.suffix == ".tsv"]
    if tables and find_spec("mne_bids") is None:
        warn(
            f"{recording.name} lies in a BIDS dataset, whose sidecars were ignored for "
            f"lack of mne-bids. They may mark bad channels and segments. {_INSTALL}"
        )
        return content
    if table := inheritance.nearest(recording, "channels.tsv"):
        channels.apply(table, content)
    electrodes.apply(recording, content)
    return events.apply(recording, content)
