"""Place a recording's electrodes as mne-bids reads them, and say in which frame."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..formats.frames import mark_unknown
from ..formats.reading import Data, instances
from . import inheritance

_ELECTRODES = ("eeg", "seeg", "ecog", "dbs")
_PREFIXES = {"meg": "MEG", "eeg": "EEG", "ieeg": "iEEG"}
# The ears and the nose define these, so mne-bids can turn them into head coordinates.
# It passes others, such as ACPC or a template's, for head coordinates as they are.
_HEAD_SYSTEMS = (
    "CapTrak ElektaNeuromag ChietiItab CTF 4DBti KitYokogawa EEGLAB EEGLAB-HJ"
)
_OPTIONS = {
    ".fif": {"allow_maxshield": "yes"},
    ".edf": {"encoding": "latin1"},
    ".bdf": {"encoding": "latin1"},
}
_NOT_OPENED = (".bin", ".raw")  # by mne-bids


def apply(recording: Path, content: Data) -> None:
    """Set the positions of ``electrodes.tsv``, in place."""
    datatype, info = recording.parent.name, instances(content)[0].info
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    names = [name for name in types if types[name] in _ELECTRODES]
    # A MEG file that has placed its electrodes has done so with its sensors and scalp.
    if datatype == "meg" and (_places(info, names) or recording.suffix in _NOT_OPENED):
        return
    if not names or not inheritance.applicable(recording, "electrodes.tsv"):
        return
    import mne_bids

    bids_path = mne_bids.get_bids_path_from_fname(recording, check=False)
    if recording.is_dir() and not recording.suffix:
        bids_path.update(extension=".pdf")  # mne-bids' name for a 4D/BTi folder
    found = bids_path.find_matching_sidecar("coordsystem", ".json", on_error="ignore")
    if found is None:
        return
    stated = inheritance.read_json(Path(found))
    system = stated.get(f"{_PREFIXES[datatype]}CoordinateSystem")
    with warnings.catch_warnings():
        # They are about positions, which the count checks itself if it needs them.
        warnings.simplefilter("ignore")
        places = _places(_described(bids_path, recording, content), names)
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        for inst in instances(content):
            if places:
                inst.set_montage(montage, on_missing="ignore")
            if system not in _HEAD_SYSTEMS.split():
                mark_unknown(inst.info, names)
                if places:
                    with suppress(ValueError):  # unless it is a standard template's
                        mne_bids.template_to_head(inst.info, system, "ras", "m")


def _places(info: mne.Info, names: list[str]) -> dict[str, Any]:
    places = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    return {
        name: place
        for name, place in places.items()
        if name in names and np.isfinite(place).all() and place.any()
    }


def _described(bids_path: Any, recording: Path, content: Data) -> mne.Info:
    import mne_bids

    options = {
        "extra_params": dict(_OPTIONS.get(recording.suffix.lower(), {})),
        "on_ch_mismatch": "warn",
    }
    try:
        if recording.suffix != ".set" or isinstance(content, mne.io.BaseRaw):
            try:
                return mne_bids.read_raw_bids(bids_path, **options).info
            except RuntimeError as error:
                if "read_epochs_bids" not in str(error):  # the sidecar says "epoched"
                    raise
        return mne_bids.read_epochs_bids(bids_path, **options).info
    except Exception as error:
        raise ValueError(
            f"{recording.name} opens, but mne-bids cannot read it with its sidecars "
            f"({type(error).__name__}: {error}). Check the dataset with the BIDS "
            "validator."
        ) from error
