"""The count over time."""

import mne
import numpy as np
import pytest

from mne_spiked import track_n_sources
from tests.recordings import Scene


@pytest.fixture
def switching():
    """Return 10 s of noise, then 10 s with three sources, and a noise covariance."""
    scene = Scene(correlation=0)
    samples = np.hstack([scene.noise(2500).get_data(), scene.raw().get_data()])
    return mne.io.RawArray(samples, scene.info), scene.cov()


@pytest.mark.parametrize("noise", ["covariance", "fft", "residual", "threshold"])
def test_moving_windows_follow_a_switch(switching, noise):
    raw, cov = switching
    track = raw.track_n_sources(cov if noise == "covariance" else noise, alpha=0.01)
    assert track.starts == pytest.approx(0.6 * np.arange(31))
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
    with pytest.raises(ValueError, match=r"NaN at 8\.000 s"):
        lazy.track_n_sources(cov, reject_by_annotation=False)


def test_workers_give_the_serial_counts(switching):
    raw, _ = switching
    serial, parallel = (raw.track_n_sources(step=0.2, n_jobs=n) for n in (1, 2))
    assert np.array_equal(serial.n_sources, parallel.n_sources)
    assert serial.diagnostics == parallel.diagnostics


def test_data_frame_and_figure(switching):
    raw, cov = switching
    raw.set_annotations(mne.Annotations([10], [10], ["task"]))
    track = raw.track_n_sources(cov, n_windows=5)
    frame = track.to_data_frame()
    assert list(frame) == ["time", "start", "stop", "n_sources", "warnings"]
    assert list(frame["n_sources"]) == list(track.n_sources)
    (axes,) = track.plot(show=False).axes
    assert list(axes.lines[0].get_ydata()) == list(track.n_sources)
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["task"]


def test_a_warning_is_given_once_with_its_frequency(switching):
    raw, cov = switching
    raw.apply_function(lambda x: 3 * x)
    with pytest.warns(
        RuntimeWarning, match="In 4 of 4 windows: The data's noise level"
    ):
        raw.track_n_sources(cov, n_windows=4)


@pytest.mark.parametrize(
    "arguments", [{"duration": 99}, {"duration": None}, {"step": 0}, {"n_windows": 0}]
)
def test_impossible_windows(switching, arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must"):
        track_n_sources(switching[0], **arguments)


def test_only_a_raw_can_be_tracked():
    with pytest.raises(TypeError, match="needs an MNE Raw"):
        track_n_sources(Scene().epochs())
