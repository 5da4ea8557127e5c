"""A resumed cohort notices a change in any file that a recording is read from."""

import struct

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF

from mne_spiked import count_files
from mne_spiked.io import recordings
from mne_spiked.io.formats import fif

from . import writers
from .datasets import save_meg


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
@pytest.mark.parametrize("name", ["a_raw.fif", "a_epo.fif"])
def test_a_later_part_that_was_cut(tmp_path, name, naming):
    data = np.random.default_rng(0).standard_normal((20, 30_000))
    inst = mne.io.RawArray(data, mne.create_info(20, 1000.0, "eeg"))
    inst = mne.make_fixed_length_epochs(inst, preload=True) if "epo" in name else inst
    parts = inst.save(tmp_path / name, split_size="2MB", split_naming=naming)
    assert len(parts) > 2
    assert recordings.members(parts[0]) == parts
    options = {"output": tmp_path / "t.tsv", "resume": True, "method": "pca"}
    assert count_files(parts[0], None, **options)[0].error is None
    parts[-1].write_bytes(parts[-1].read_bytes()[:5000])
    (row,) = count_files(parts[0], None, **options)
    assert f"{parts[-1].name} is truncated" in row.error


def test_a_part_that_is_named_only_by_its_number(tmp_path):
    tags = (
        (FIFF.FIFF_BLOCK_START, FIFF.FIFFB_REF),
        (FIFF.FIFF_REF_ROLE, FIFF.FIFFV_ROLE_NEXT_FILE),
        (FIFF.FIFF_REF_FILE_NUM, 2),
        (FIFF.FIFF_BLOCK_END, FIFF.FIFFB_REF),
    )
    start = writers.packed(36, (0, ">iIi", FIFF.FIFF_FILE_ID, FIFF.FIFFT_ID_STRUCT, 20))
    rest = (
        struct.pack(">5i", kind, FIFF.FIFFT_INT, 4, 0, value) for kind, value in tags
    )
    (tmp_path / "a-1.fif").write_bytes(start + b"".join(rest))
    assert fif.later_parts(tmp_path / "a-1.fif") == [tmp_path / "a-2.fif"]


@pytest.mark.parametrize(
    "names",
    [
        ["c,rfDC", "config", "hs_file"],
        ["a_meg.bin", "a_meg.json", "a_channels.tsv", "a_positions.tsv"],
        ["a.cdt", "a.cdt.dpa", "a.cdt.cef"],
        ["a.set", "old name.fdt"],
        ["a.EEG", "a.21E", "a.LOG", "a.PNT"],
    ],
)
def test_companions(tmp_path, names):
    for name in (*names, "counts.tsv"):
        (tmp_path / name).write_text("EEG-1100A")
    assert {path.name for path in recordings.members(tmp_path / names[0])} == {*names}


def test_sidecars(tmp_path):
    path = save_meg(tmp_path, "sub-01_task-a_meg.fif")
    ours = {tmp_path / "task-a_meg.json", path.with_name("sub-01_coordsystem.json")}
    for sidecar in (*ours, tmp_path / "task-b_meg.json"):
        sidecar.write_text("{}")
    assert set(recordings.members(path)) == {path, *ours}
