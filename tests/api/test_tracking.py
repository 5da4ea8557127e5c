"""The count over time."""

from dataclasses import replace

import joblib
import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

from mne_spiked import Diagnostic, read_source_count, track_n_sources
from tests.recordings import Scene, quiet_count
from tests.results.scenes import small_scene


@pytest.fixture
def switching():
    """Return 10 s of noise, then 10 s with three sources, and a noise covariance."""
    scene = small_scene(correlation=0)
    samples = np.hstack([scene.noise(2500).get_data(), scene.raw().get_data()])
    return mne.io.RawArray(samples, scene.info), scene.cov()


@pytest.mark.parametrize("noise", ["covariance", "fft", "residual", "threshold"])
def test_moving_windows_follow_a_switch(switching, noise):
    raw, cov = switching
    noise = cov if noise == "covariance" else noise
    track = raw.track_n_sources(noise, tmin=6.8, tmax=13.6, alpha=0.01)
    assert track.starts == pytest.approx(6.8 + 0.6 * np.arange(9))
    assert track.stops - track.starts == pytest.approx(2)
    assert np.mean(track.n_sources[track.stops <= 10] == 0) >= 0.85
    assert np.mean(track.n_sources[track.starts >= 10] == 3) >= 0.85


def test_equal_parts_are_counts_of_those_windows(switching):
    raw, cov = switching
    track = track_n_sources(raw, cov, n_windows=4)
    assert list(track.times) == [2.5, 7.5, 12.5, 17.5]
    alone = [raw.estimate_n_sources(cov, tmin=t, tmax=t + 4.996) for t in track.starts]
    assert list(track.n_sources) == alone


def test_bad_segments_are_skipped_on_a_cropped_file(switching, tmp_path):
    raw, cov = switching
    raw[:, 3000:3100] = np.nan
    raw.set_annotations(mne.Annotations([12.0], [0.4], ["BAD_drop"]))
    raw.save(tmp_path / "a_raw.fif")
    lazy = mne.io.read_raw(tmp_path / "a_raw.fif").crop(4)
    track = lazy.track_n_sources(cov, duration=2, step=2)
    assert list(track.starts) == [0, 2, 4, 6, 10, 12, 14]
    assert (track.n_skipped, lazy.preload) == (1, False)
    assert track.annotations.onset == pytest.approx([8.0])
    with pytest.warns(RuntimeWarning, match=r"1 of 8 .*skipped.*NaN at 8\.000 s"):
        lazy.track_n_sources(cov, duration=2, step=2, reject_by_annotation=False)


def test_workers_give_the_serial_counts(switching):
    raw, _ = switching
    with joblib.parallel_config("threading"):
        serial, parallel = (raw.track_n_sources(step=2.5, n_jobs=n) for n in (1, 2))
    assert np.array_equal(serial.n_sources, parallel.n_sources)
    assert serial.diagnostics == parallel.diagnostics


def test_data_frame_and_figure(switching):
    raw, cov = switching
    raw.set_annotations(mne.Annotations([10], [10], ["task"]))
    track = raw.track_n_sources(cov, n_windows=5)
    frame = track.to_data_frame()
    assert list(frame) == [
        "time",
        "start",
        "stop",
        "n_sources",
        "warnings",
        "plausible_min",
        "plausible_max",
        "conclusive",
    ]
    assert list(frame["n_sources"]) == list(track.n_sources)
    (axes,) = track.plot(show=False).axes
    assert list(axes.lines[0].get_ydata()) == list(track.n_sources)
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [
        "task",
        "Plausible",
    ]


def test_a_warning_is_given_once_with_its_frequency(switching):
    raw, cov = switching
    raw.apply_function(lambda x: 3 * x)
    with pytest.warns(
        RuntimeWarning, match="In 4 of 4 windows: The data's noise level"
    ):
        raw.track_n_sources(cov, n_windows=4)


@pytest.mark.parametrize(
    "arguments", [{"duration": 99}, {"duration": "2"}, {"step": 0}, {"n_windows": 0}]
)
def test_impossible_windows(switching, arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must"):
        track_n_sources(switching[0], **arguments)


def test_the_released_keyword_still_names_the_data(switching):
    raw, cov = switching
    old = track_n_sources(raw=raw, noise_cov=cov, n_windows=2, alpha=0.01)
    assert old.n_sources.tolist() == [0, 3]
    for arguments in ({}, {"inst": raw, "raw": raw}):
        with pytest.raises(TypeError, match="needs one Raw, Epochs or Evoked"):
            track_n_sources(**arguments)
    with pytest.raises(TypeError, match="not Covariance"):
        track_n_sources(cov)


@pytest.fixture(scope="module")
def response():
    """Return trials with two sources from time zero on, and their noise."""
    scene = Scene((30, 20), info=mne.create_info(16, 1000.0, "eeg"))
    return scene.epochs(12, n_before=150, n_after=150), scene.cov()


@pytest.mark.parametrize("kind", ["evoked", "epochs", "pooled"])
def test_each_window_of_a_response_is_a_count_of_it(response, kind):
    epochs, cov = response
    inst = epochs.average() if kind == "evoked" else epochs
    noise = "auto" if kind == "epochs" else cov
    options = {"average": kind != "pooled", "alpha": 0.01, "verbose": "error"}
    track = inst.track_n_sources(noise, step=0.05, **options)
    assert track.starts == pytest.approx(np.arange(-0.15, 0.11, 0.05))
    assert track.n_sources[:4].tolist() == [0, 0, 0, 2]
    for k, start in list(enumerate(track.starts))[2:4]:
        alone = inst.estimate_n_sources(
            noise, tmin=start, tmax=start + 0.049, **options
        )
        assert (alone, alone.diagnostics) == (track.n_sources[k], track.diagnostics[k])


@pytest.mark.parametrize(
    ("sfreq", "duration", "step"), [(1000.0, 0.05, 0.01), (50.0, 0.16, 0.02)]
)
def test_default_windows_suit_a_response(sfreq, duration, step):
    scene = Scene(info=mne.create_info(12, sfreq, "eeg"))
    evoked = scene.epochs(n_before=0, n_after=round(1.6 * duration * sfreq)).average()
    track = evoked.track_n_sources(scene.cov(), verbose="error")
    assert track.stops - track.starts == pytest.approx(duration)
    assert np.diff(track.starts) == pytest.approx(step)


def test_a_baseline_that_serves_as_the_noise_is_not_tracked(response):
    evoked = response[0].average()
    track = evoked.track_n_sources(n_windows=2, verbose="error")
    assert track.starts == pytest.approx([0, 0.075])
    assert track.n_sources[1] == quiet_count(evoked, tmin=0.075)
    with pytest.raises(ValueError, match="cannot be tracked itself"):
        evoked.track_n_sources(tmax=-0.01)


def test_epochs_on_disk_stay_there(response, tmp_path):
    epochs, _ = response
    epochs.save(tmp_path / "a-epo.fif")
    lazy = mne.read_epochs(tmp_path / "a-epo.fif", preload=False)
    assert lazy.track_n_sources(n_windows=2, alpha=0.01).n_sources.tolist() == [0, 2]
    assert not lazy.preload


def test_the_count_stands_under_the_butterfly(response):
    epochs, cov = response
    evoked = epochs.average()
    track = evoked.track_n_sources(cov, n_windows=3, verbose="error")
    top, bottom = track.plot().axes
    assert top.get_shared_x_axes().joined(top, bottom)
    assert top.lines[4].get_ydata() == pytest.approx(1e6 * evoked.data[4])
    assert bottom.lines[0].get_xdata() == pytest.approx(track.times)
    assert "0.05 in each" in bottom.get_title("left")
    assert len(track.plot(axes=plt.subplots()[1]).axes) == 1
    with pytest.raises(ValueError, match="must hold 2"):
        track.plot(axes=plt.subplots(3)[1])


def test_inconclusive_windows_are_marked(switching):
    track = switching[0].track_n_sources(switching[1], n_windows=2)
    doubt = (Diagnostic("No power.", "inconclusive"),)
    track = replace(track, diagnostics=(doubt, ()))
    assert track.conclusive.tolist() == [False, True]
    mark = track.plot().axes[0].lines[-1]
    assert (mark.get_label(), list(mark.get_xdata())) == ("Inconclusive", [5])


def test_a_window_that_cannot_be_counted_stops_no_other(switching):
    raw, cov = switching
    whole = raw.track_n_sources(cov, n_windows=4)
    raw[:, :1250] = 0
    raw[3, 3000] = np.inf
    said = r"2 of 4 windows could not .* \(at 0 s, 10 s\)\. In the window at 0 s: .*"
    with pytest.warns(RuntimeWarning, match=said):
        track = raw.track_n_sources(cov, n_windows=4)
    assert track.n_skipped == 2
    assert track.to_data_frame().equals(whole[1::2].to_data_frame())
    with pytest.raises(ValueError, match="In the window at 0 s"):
        raw.track_n_sources(cov, tmax=4, n_windows=2)


def test_a_track_is_saved_with_its_response_or_its_annotations(
    switching, response, tmp_path
):
    raw = switching[0].set_annotations(mne.Annotations([10], [2], ["tâche"]))
    evoked = response[0].average().apply_baseline()
    for inst, method in ((raw, "mdl"), (evoked, "spe")):
        track = inst.track_n_sources(n_windows=2, method=method, verbose="error")
        track.save(tmp_path / "track.h5", overwrite=True)
        back = read_source_count(tmp_path / "track.h5")
        assert (repr(back), back.annotations) == (repr(track), track.annotations)
        assert (back.diagnostics, back.plausible) == (
            track.diagnostics,
            track.plausible,
        )
        assert back.to_data_frame().equals(track.to_data_frame())
    assert np.array_equal(back.evoked.data, evoked.data)
    assert back.evoked.times == pytest.approx(evoked.times)
    assert repr(back.evoked).split(" ch")[0] == repr(evoked).split(" ch")[0]
