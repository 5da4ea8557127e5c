"""Saved counts come back whole, or not at all."""

import pickle
import sys
from pathlib import Path

import h5io
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_spiked import estimate_n_sources, read_source_count
from mne_spiked.time_courses.methods import METHODS
from tests.recordings import codes, eeg_info, quiet_count
from tests.results.scenes import counted, small_scene
from tests.results.test_count import assert_same_count

RELEASED = Path(__file__).parents[1] / "released"
# Two simulated sources on 12 channels, counted with noise_cov="fft". Never write it
# anew: it stands for the files that users already have.
VERSION_1 = RELEASED / "count-v1.h5"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sujet n°1 é.h5"


@pytest.fixture
def saved(path):
    counted().save(path)
    return path


def round_trip(result, path):
    result.save(path)
    back = read_source_count(str(path))
    assert_same_count(result, back)
    return back


@pytest.mark.parametrize("method", METHODS)
def test_every_method(method, path):
    assert round_trip(counted(method=method), path).method == method


def test_no_sources(path):
    assert round_trip(counted((), alpha=1e-4), path).patterns.shape == (20, 0)


def test_settings_keep_booleans_none_and_numpy_numbers(path):
    scene = small_scene()
    result = quiet_count(
        scene.raw(),
        scene.cov(),
        rank={"eeg": np.int32(15)},
        reject_by_annotation=False,
        method_params={"n_flips": np.int64(50), "level_penalty": np.float32(1.1)},
    )
    settings = round_trip(result, path).settings
    assert settings["average"] is True
    assert settings["reject_by_annotation"] is False
    assert settings["rank"] == {"eeg": 15}


def test_info_with_names_that_fif_cannot_hold(path):
    raw = small_scene().raw().set_eeg_reference(projection=True)
    raw.rename_channels({"C3": "électrode 日本 with a long name", "F3": "a\\b/c"})
    raw.info["description"] = "séance"
    result = estimate_n_sources(raw, verbose="error")
    back = round_trip(result, path)
    assert "no_noise_reference" in codes(back)
    assert back.info["description"] == "séance"
    assert back.info["projs"][0]["data"]["col_names"] == raw.ch_names
    assert_allclose(
        [channel["loc"] for channel in back.info["chs"]],
        [channel["loc"] for channel in raw.info["chs"]],
        rtol=1e-6,
    )
    assert back.get_sources(raw).n_times == raw.n_times


@pytest.mark.parametrize(
    "name",
    [
        "test_ctf_comp_raw.fif",
        "sample_audvis_trunc_raw_sss.fif",
        "test_edf_overlapping_annotations.edf",
    ],
)
def test_real_info(name, data_path, path):
    raw = mne.io.read_raw(data_path / name, verbose="error")
    result = estimate_n_sources(raw, method="pca", tmax=2, verbose="error")
    ours, theirs = result.info, round_trip(result, path).info
    for key in ("sfreq", "highpass", "lowpass", "meas_date", "dev_head_t", "dig"):
        assert ours[key] == theirs[key], key
    assert ours.compensation_grade == theirs.compensation_grade
    assert len(ours["proc_history"]) == len(theirs["proc_history"])


def test_version_1_stays_readable():
    result = read_source_count(VERSION_1)
    assert (result, result.rank, result.n_samples) == (2, 12, 2500)
    assert result.ch_names == eeg_info(12)["ch_names"]
    assert result.settings["noise"] == "fft"
    assert "no_noise_reference" in codes(result)
    assert vars(result).keys() == vars(counted()).keys()
    assert result.whitener is result.bursts is None
    assert len(result.plot_patterns().axes) == 2
    assert "Threshold" in result._repr_html_()


def test_a_version_1_count_can_be_saved_again(path):
    assert round_trip(read_source_count(VERSION_1), path).whitener is None


@pytest.mark.parametrize(
    ("name", "plausible"), [("dipoles-v3", range(2, 3)), ("doubtful-v3", range(1, 3))]
)
def test_version_3_has_the_range_that_its_release_gave(name, plausible, path):
    pickled = pickle.loads((RELEASED / f"{name}.pickle").read_bytes())
    pickled = pickled["count"] if isinstance(pickled, dict) else pickled
    for old in (read_source_count(RELEASED / f"{name}.h5"), pickled):
        old.save(path, overwrite=True)
        for result in (old, old.with_n_dipoles(0), read_source_count(path)):
            assert result.plausible == plausible
        assert (old.pairs, old.fixed.any(), old.sensor_gofs) == ([], False, None)
        assert old.to_data_frame()["sensor_gof"].isna().all()
        assert "mirror" not in old.methods_paragraph()


def test_a_saved_range_overrules_any_rule(path):
    old = read_source_count(RELEASED / "dipoles-v3.h5")
    choice = old._ladder.choice._replace(plausible=range(5))
    ladder = old._ladder._replace(kept_choice=choice)
    type(old)(2, **vars(old) | {"_ladder": ladder}).save(path)
    assert read_source_count(path).with_n_dipoles(1).plausible == range(5)


def test_old_tracks_do_what_new_ones_do(path):
    for name in ("results-v1", "doubtful-v3"):
        old = pickle.loads((RELEASED / f"{name}.pickle").read_bytes())["track"]
        old[::-1].save(path, overwrite=True)
        back = read_source_count(path)[::-1]
        assert back.to_data_frame().equals(old.to_data_frame())
    assert back.plausible == (range(1, 3), range(1, 2))
    assert back.to_data_frame(long_format=True)["mirror"].tolist() == [0, 0]
    assert_allclose(back.combined_dipole.pos, np.vstack(old.positions))


def test_overwrite_guard(saved):
    other = counted(method="mdl")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        other.save(saved)
    assert read_source_count(saved).method == "spe"
    other.save(saved, overwrite=True)
    assert read_source_count(saved).method == "mdl"


def test_a_failed_write_leaves_the_old_file_and_no_other(saved, monkeypatch):
    def fill_the_disk(fname, *args, **kwargs):
        Path(fname).write_bytes(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(h5io, "write_hdf5", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        counted(method="mdl").save(saved, overwrite=True)
    assert read_source_count(saved).method == "spe"
    assert list(saved.parent.iterdir()) == [saved]


def test_bad_names(tmp_path):
    result = counted()
    with pytest.raises(ValueError, match=r"must end in \.h5"):
        result.save(tmp_path / "subject_raw.fif", overwrite=True)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        result.save(tmp_path / "absent" / "count.h5")
    with pytest.raises(FileNotFoundError, match="no file"):
        read_source_count(tmp_path / "absent.h5")
    with pytest.raises(TypeError, match="must be a path"):
        read_source_count(None)


def test_a_newer_file(path):
    h5io.write_hdf5(path, {"format_version": 5}, title="mne_spiked")
    with pytest.raises(ValueError, match=r"version 5.*Upgrade"):
        read_source_count(path)


@pytest.mark.parametrize("damage", ["truncated", "text", "altered", "foreign"])
def test_a_damaged_file(saved, damage):
    data = saved.read_bytes()
    if damage == "foreign":
        h5io.write_hdf5(saved, {"data": np.ones(3)}, overwrite=True)
    else:
        number = read_source_count(saved).eigenvalues[0].tobytes()
        damaged = {
            "truncated": data[: len(data) // 2],
            "text": b"3 sources",
            "altered": data.replace(number, np.float64(1).tobytes()),
        }
        saved.write_bytes(damaged[damage])
    with pytest.raises(ValueError, match="is damaged"):
        read_source_count(saved)


def test_without_h5io(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5io", None)
    with pytest.raises(ImportError, match="pip install h5io"):
        read_source_count(saved)
    with pytest.raises(ImportError, match="pip install h5io"):
        counted().save(saved, overwrite=True)
