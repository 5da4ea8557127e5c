"""Read a BrainVision header, whose data Analyzer may have segmented or averaged."""

import re
from dataclasses import replace
from pathlib import Path

import mne

from .reading import Data
from .segments import as_epochs, as_evoked, equal_segments


def read_vhdr(path: Path) -> Data:
    """Return the recording, trials or average."""
    raw = mne.io.read_raw_brainvision(path)
    text = path.read_text(encoding="latin-1").partition("[Comment]")[0].lower()
    header = dict(re.findall(r"^(\w+)\s*=\s*(\w+)", text, re.MULTILINE))
    averaged = header.get("averaged") == "yes"
    length = int(header.get("segmentdatapoints", 0)) or raw.n_times
    # Segments of fixed length are pieces of one recording, and share no time zero.
    trials = header.get("segmentationtype") == "markerbased" and length < raw.n_times
    if not (averaged or trials):
        return raw
    zeros = [
        round(marker["onset"] * raw.info["sfreq"])
        for marker in raw.annotations
        if marker["description"].startswith("Time 0")
    ]
    segments = equal_segments(raw, length, zeros[0] % length if zeros else 0)
    if not averaged:
        return as_epochs(raw, segments, path.name)
    nave = int(header.get("averagedsegments", 1))
    return [
        as_evoked(raw, replace(segment, condition=str(k)), nave)
        for k, segment in enumerate(segments, start=1)
    ]
