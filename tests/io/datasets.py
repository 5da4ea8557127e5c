"""Lay out small BIDS datasets by hand, as other programs than mne-bids write them."""

import json
from datetime import UTC, datetime

import mne
import numpy as np


def place(root, name):
    """Return where a file of this name belongs, and make its folder."""
    folders = [pair for pair in name.split("_") if pair.startswith(("sub-", "ses-"))]
    path = root.joinpath(*folders, "eeg" if "_eeg." in name else "meg", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def save_meg(root, name, day=10, hour=12):
    data = 1e-13 * np.random.default_rng(0).standard_normal((6, 500))
    raw = mne.io.RawArray(data, mne.create_info(list("abcdef"), 250.0, "mag"))
    raw.set_meas_date(day and datetime(2020, 1, day, hour, tzinfo=UTC))
    raw.save(path := place(root, name), verbose="error")
    return path


def write_json(path, **keys):
    path.write_text(json.dumps(keys))


def write_table(path, header, *rows):
    lines = (header.split(), *rows)
    path.write_text("".join("\t".join(map(str, line)) + "\n" for line in lines))
