"""Only the brain's signals are counted, in formats whose readers take all for EEG."""

import mne
import numpy as np
import pytest
import scipy.io
from mne.io.constants import FIFF
from numpy.testing import assert_allclose

from mne_spiked import count_files
from mne_spiked.io import recordings
from mne_spiked.io.formats import type_of
from mne_spiked.io.formats.eeg import edf_joins

from . import writers

NOISE = np.random.default_rng(0).standard_normal((16, 8, 250))
EEG = [(f"EEG E{k}", "uV", "", samples) for k, samples in enumerate(NOISE[:12])]
PULSE = 9 * np.sin(np.arange(2000) / 3).reshape(8, 250)


@pytest.mark.parametrize(
    ("kind", "labels"),
    [
        ("ecg", ["ECG I", "ECG", "ekg2", "EEG EKG1-REF"]),
        ("eog", ["EOG L", "VEOG", "EOG-left", "EOG:ch01", "hEOGr"]),
        ("emg", ["EMG submental", "Chin EMG", "EMG1"]),
        ("resp", ["Resp oro-nasal"]),
        ("misc", ["Temp rectal", "SaO2 finger", "SpO2", "Event marker", "GSR1"]),
        ("ecog", ["ECoG G1"]),
        (
            "eeg",
            ["EEG Fpz-Cz", "Fc5.", "E1", "Temp1", "LOC2", "EXG1", "SPO1", "MEG 01"],
        ),
    ],
)
def test_labels(kind, labels):
    assert {type_of(label) for label in labels} == {kind}


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_side_signals_are_not_counted(tmp_path, suffix):
    kinds = [("ECG I", "uV"), ("ECG", "mV"), ("EOG L", "uV"), ("Pressure", "mmHg")]
    others = [(*kind, "", PULSE + NOISE[12 + k]) for k, kind in enumerate(kinds)]
    path = writers.edf(
        tmp_path, EEG + others, suffix, note="Augen geöffnet".encode("l1")
    )
    (row,) = count_files(path, alpha=0.001)
    assert (row.n_sources, row.to_dict()["n_channels"], row.warnings) == (0, 12, ())
    assert recordings.read(path).ch_names[:2] == ["EEG E0", "EEG E1"]


def test_side_signals_set_neither_the_rate_nor_the_band(tmp_path):
    others = [
        ("EMG chin", "uV", "HP:10Hz", np.repeat(PULSE, 2, axis=1)),
        ("Resp chest", "uV", "LP:1Hz", PULSE[:, :5]),
    ]
    raw = recordings.read(writers.edf(tmp_path, EEG + others))
    assert [raw.info[key] for key in ("sfreq", "highpass", "lowpass")] == [250, 0, 125]
    assert_allclose(1e6 * raw.get_data()[0], NOISE[0].ravel(), atol=0.01)


def test_eeg_of_two_rates_is_the_same_in_pieces(tmp_path):
    slow = ("EEG Cz", "uV", "", NOISE[12, :, :125])
    raw = recordings.read(writers.edf(tmp_path, [*EEG, slow]))
    assert_allclose(raw.get_data(start=300, stop=600), raw.get_data()[:, 300:600])


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_the_gaps_of_a_discontinuous_file_are_joins(tmp_path, suffix):
    clock = [0.5, 1.5, 2.5, 60, 61, 62.25, 63.25, 64.25]
    offsets = 20 * NOISE[12, :3, :12].T[:, [0, 0, 0, 1, 1, 2, 2, 2], None]
    signals = [(*x[:3], x[3] + step) for x, step in zip(EEG, offsets, strict=True)]
    path = writers.edf(tmp_path, signals, suffix, clock=clock)
    marks = recordings.read(path).annotations
    assert_allclose(marks.onset[marks.description == "EDGE boundary"], [3, 5])
    assert_allclose(marks.onset[marks.description == "tone"], range(8))
    assert count_files(path, alpha=0.001)[0].n_sources == 0
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    assert_allclose(edf_joins(raw.crop(4).resample(100)), [1])
    assert not edf_joins(mne.io.read_raw(writers.edf(tmp_path, EEG, suffix))).size


def test_eeg_in_an_odd_unit_is_still_eeg(tmp_path):
    odd = [(label, "counts", "", samples) for label, _, _, samples in EEG]
    assert (
        recordings.read(writers.edf(tmp_path, odd)).get_channel_types() == ["eeg"] * 12
    )


def test_labels_count_in_other_formats_too(tmp_path):
    header = writers.brainvision(tmp_path, NOISE[:3, 0])
    header.write_bytes(header.read_bytes().replace(b"=E2,", b"=ECG,"))
    assert recordings.read(header).get_channel_types() == ["eeg", "ecg", "eeg"]


@pytest.mark.parametrize(
    "fields",
    [
        {"trial": [NOISE[:6, 0]], "time": [np.arange(250) / 250]},
        {"trial": [NOISE[:6, 0], NOISE[:6, 1]], "time": [np.arange(250) / 250] * 2},
        {"avg": NOISE[:6, 0], "time": np.arange(250) / 250},
    ],
)
def test_fieldtrips_sensors_keep_their_types_and_frame(tmp_path, fields):
    def sensors(labels, kinds, **more):
        places = 9 * NOISE[0, : len(labels), :3]
        return writers.fieldtrip_struct(
            labels, False, chantype=kinds, chanpos=places, unit="cm", **more
        )

    struct = writers.fieldtrip_struct(list("abcdef"), False, fsample=250.0, **fields)
    struct["grad"] = sensors(
        list("dcba"),
        ["refmag", "refgrad", "meggrad", "meggrad"],
        chanori=np.tile([0.0, 0, 1], (4, 1)),
        type="ctf275",
    )
    for system, frame in (
        ("ctf", FIFF.FIFFV_COORD_UNKNOWN),
        ("neuromag", FIFF.FIFFV_COORD_HEAD),
    ):
        struct["elec"] = sensors(list("ef"), ["eeg", "eog"], coordsys=system)
        scipy.io.savemat(tmp_path / "a.mat", {"data": struct})
        info = recordings.read_info(tmp_path / "a.mat")
        assert info.get_channel_types() == ["mag"] * 2 + ["ref_meg"] * 2 + [
            "eeg",
            "eog",
        ]
        assert info["chs"][4]["coord_frame"] == info["dig"][-1]["coord_frame"] == frame
