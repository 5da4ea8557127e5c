"""A window on each event of a Raw."""

from functools import cache

import mne
import numpy as np
import pytest

from mne_spiked import read_source_count
from tests.heads import PLACES, SFREQ, head

FIRST, PEAKS = 1234, np.array([400, 1100, 1900, 2500])
EVENTS = np.c_[FIRST + PEAKS, [0] * 4, [1, 1, 2, 1]]


@cache
def fields():
    return 5 * head("mag").fields()


def spiking(peaks=PEAKS, n_times=3000):
    """Return noise with a spike at each peak. The third has a second dipole."""
    model = head("mag")
    shape = (len(model.std), n_times)
    data = model.std[:, None] * np.random.default_rng(0).standard_normal(shape)
    for k, peak in enumerate(peaks):
        course = np.exp(-0.5 * ((np.arange(n_times) - peak) / 3) ** 2)
        data += np.outer(fields()[:, : 2 if k == 2 else 1].sum(axis=1), course)
    return mne.io.RawArray(data, model.info, first_samp=FIRST, verbose="error").pick(
        range(0, 102, 3)
    )


@pytest.fixture
def raw():
    return spiking()


@pytest.fixture(scope="module")
def track():
    events = np.r_[EVENTS[::-1], [[FIRST + 1500, 0, 2]]]
    return spiking().track_n_sources(
        forward=head("mag").forward, events=events, alpha=0.01, verbose="error"
    )


def test_each_spike_gets_its_dipoles_with_the_noise_between_them(track):
    assert track.events[:, 0].tolist() == sorted([*EVENTS[:, 0], FIRST + 1500])
    assert track.n_sources.tolist() == [1, 1, 0, 2, 1]
    for found in (track.positions[k] for k in (0, 1, 3, 4)):
        left_first = found[np.argsort(found[:, 0])]
        assert left_first == pytest.approx(PLACES[: len(found)], abs=0.004)
    assert "5 events (0 skipped), 0 to 2 dipoles" in repr(track)


@pytest.mark.parametrize("dipoles", [False, True])
def test_a_window_is_centred_and_is_a_count_of_it(raw, dipoles):
    model = head("mag")
    options = {"forward": model.forward if dipoles else None, "verbose": "error"}
    track = raw.track_n_sources(model.cov, events=EVENTS[2:3], duration=0.04, **options)
    peak = PEAKS[2] / SFREQ
    assert track.times == pytest.approx([peak])
    assert np.r_[track.starts, track.stops] == pytest.approx(peak + np.r_[-0.02, 0.024])
    alone = raw.estimate_n_sources(
        model.cov, tmin=peak - 0.02, tmax=peak + 0.02, **options
    )
    assert track.n_sources[0] == alone == 1 + dipoles
    assert track.diagnostics[0] == alone.diagnostics
    if dipoles:
        assert track.positions[0] == pytest.approx(alone.positions, abs=1e-6)


def test_events_without_a_window_are_skipped_and_said(raw):
    raw.set_annotations(mne.Annotations([PEAKS[1] / SFREQ + 0.02], [0.1], ["BAD"]))
    others = [[5, 0, 1], [FIRST + 2, 0, 1], [raw.last_samp, 0, 1], [10**6, 0, 1]]
    events = np.r_[EVENTS[::-1], EVENTS[:1], EVENTS[:1] * [1, 1, 7], others]
    given = events.copy()
    said = (
        r"6 of 10 events were skipped: 2 outside the data \(sample 5, 1000000\); 2 too "
        r"near an end.*; 1 repeated.*; 1 at a bad segment.*first_samp"
    )
    with pytest.warns(RuntimeWarning, match=said):
        track = raw.track_n_sources(events=events, alpha=0.01)
    assert np.array_equal(events, given)
    assert (track.n_skipped, track.n_sources.tolist()) == (6, [1] * 4)
    frame = track.to_data_frame()
    assert frame["event_sample"].tolist() == EVENTS[[0, 0, 2, 3], 0].tolist()
    assert frame["event_id"].tolist() == [1, 7, 2, 1]
    assert "plausible_min" in frame


def test_tmin_and_tmax_choose_events_on_a_cropped_file(raw, tmp_path):
    raw.save(tmp_path / "a_raw.fif")
    lazy = mne.io.read_raw(tmp_path / "a_raw.fif").crop(1)
    track = lazy.track_n_sources(events=EVENTS, tmin=3.4, tmax=7, alpha=0.01)
    assert track.times == pytest.approx(PEAKS[1:3] / SFREQ - 1)
    assert (track.n_sources.tolist(), track.n_skipped) == ([1, 1], 2)
    assert not lazy.preload
    assert not len(lazy.annotations)


def test_dense_events_bring_the_noise_closer_until_none_is_left():
    peaks = np.arange(100, 2950, 150)
    raw, events = spiking(peaks), np.c_[FIRST + peaks, 0 * peaks, 1 + 0 * peaks]
    track = raw.track_n_sources(events=events, tmax=2, alpha=0.01, verbose="error")
    assert track.n_sources.tolist() == [1, 1, 1]
    events = mne.make_fixed_length_events(raw, start=0.1, duration=0.1)
    with pytest.raises(ValueError, match="Give a noise covariance"):
        raw.track_n_sources(events=events, verbose="error")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"step": 0.1}, "events and step"),
        ({"n_windows": 2}, "events and n_windows"),
        ({"duration": 0}, "duration must"),
        ({"n_dipoles": 1}, "Give forward too"),
        ({"events": EVENTS[:0]}, "events is empty"),
        ({"events": EVENTS[:, 0]}, r"shape \(n_events, 3\)"),
        ({"events": EVENTS / SFREQ}, "array of integers"),
        ({"events": (EVENTS, {"spike": 1})}, r"events_from_annotations\(raw\)\[0\]"),
        ({"events": [[400, 0, 1]]}, "1 outside the data.*from sample 1234 to 4233"),
    ],
)
def test_wrong_calls(raw, arguments, message):
    with pytest.raises(ValueError, match=message):
        raw.track_n_sources(**{"events": EVENTS} | arguments)


def test_an_average_has_no_events(raw):
    with pytest.raises(ValueError, match="events are for a Raw or Epochs"):
        mne.Epochs(raw, EVENTS).average().track_n_sources(events=EVENTS)


def test_the_long_table_has_a_row_for_each_dipole(track):
    frame = track.to_data_frame(long_format=True)
    assert frame["window"].tolist() == [0, 1, 3, 3, 4]
    assert frame["dipole"].tolist() == [1, 1, 1, 2, 1]
    assert frame["event_id"].tolist() == [1, 1, 2, 2, 1]
    assert frame["peak_time"].tolist() == pytest.approx(frame["time"], abs=0.005)
    assert frame["moment_nAm"].tolist() == pytest.approx([200] * 5, rel=0.25)
    places = frame[["x_mm", "y_mm", "z_mm"]].to_numpy()
    assert places == pytest.approx(1e3 * np.vstack(track.positions))
    wide = track.to_data_frame()
    assert wide.iloc[frame["window"]].to_dict("list") == frame[list(wide)].to_dict(
        "list"
    )


def test_events_are_drawn_as_points_and_as_a_cluster(track):
    (axes,) = track.plot().axes
    points = {line.get_label(): line for line in axes.lines}
    assert {line.get_linestyle() for line in axes.lines} == {"None"}
    assert points["Event 2"].get_xydata().tolist() == [[6, 0], [7.6, 2]]
    bars = np.array(axes.collections[0].get_segments())
    ends = [[numbers[0] - 0.25, numbers[-1] + 0.25] for numbers in track.plausible]
    assert bars[:, :, 1].tolist() == ends

    figure = track.plot_dipoles()
    assert figure.get_suptitle() == "5 dipoles in 5 events"
    dots = [line for line in figure.axes[2].lines if line.get_marker() == "o"]
    from_above = np.vstack([dot.get_xydata() for dot in dots])
    assert from_above == pytest.approx(1e3 * np.vstack(track.positions)[:, :2])
    colours = [points[f"Event {code}"].get_color() for code in (1, 1, 2, 2, 1)]
    assert [dot.get_color() for dot in dots] == colours


def test_a_track_that_found_no_dipole_has_an_empty_table_and_head(raw):
    model = head("mag")
    track = raw.track_n_sources(
        model.cov, forward=model.forward, events=EVENTS[:1] + 300, verbose="error"
    )
    frame = track.to_data_frame(long_format=True)
    assert frame.empty
    assert {"event_id", "x_mm"} < set(frame)
    assert track.plot_dipoles().get_suptitle() == "0 dipoles in 1 event"


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_an_event_in_a_dropout_is_skipped(raw, value):
    raw[:, PEAKS[1] - 50 : PEAKS[1] + 50] = value
    with pytest.warns(RuntimeWarning, match=r"1 of 4 .* skipped \(at 4\.376 s\)"):
        track = raw.track_n_sources(head("mag").cov, events=EVENTS, alpha=0.01)
    assert track.events.tolist() == EVENTS[[0, 2, 3]].tolist()
    assert track.times == pytest.approx(PEAKS[[0, 2, 3]] / SFREQ)
    assert track.n_skipped == 1


@pytest.mark.parametrize(
    ("item", "chosen"),
    [(-2, [3]), (slice(1, 4), [1, 2, 3]), (np.arange(5) > 2, [3, 4]), ([4, 0], [4, 0])],
)
def test_an_index_gives_a_track_of_those_events(track, item, chosen):
    part, whole = track[item], track.to_data_frame().iloc[chosen]
    assert part.to_data_frame().equals(whole.reset_index(drop=True))
    places = part.to_data_frame(long_format=True)[["x_mm", "y_mm", "z_mm"]].to_numpy()
    assert places == pytest.approx(1e3 * np.vstack(part.positions))
    assert [len(found) for found in part.positions] == part.n_sources.tolist()


def test_an_empty_choice_is_a_track_and_a_wrong_one_is_refused(track):
    none = track[track.n_sources > 9]
    assert "0 events" in repr(none)
    assert none.to_data_frame(long_format=True).empty
    assert [len(one) for one in track] == [1] * 5
    with pytest.raises(ValueError, match="no dipole"):
        none.combined_dipole  # noqa: B018
    with pytest.raises(IndexError):
        track[[True, False]]


def test_the_cluster_is_one_dipole_that_mne_saves(track, tmp_path):
    track.combined_dipole.save(tmp_path / "spikes.bdip")
    dipole = mne.read_dipole(tmp_path / "spikes.bdip")
    assert dipole.times == pytest.approx(PEAKS[[0, 1, 2, 2, 3]] / SFREQ, abs=0.005)
    assert dipole.pos[0] == pytest.approx(track.positions[0][0], abs=1e-6)
    moment = 1e9 * dipole.amplitude[0] * dipole.ori[0]
    assert moment == pytest.approx([0, 200, 0], abs=40)
    assert 0 < dipole.conf["depth"].min() < dipole.conf["depth"].max() < 0.02
    assert 60 < dipole.gof.min() < dipole.gof.max() < 100


def test_a_track_is_saved_and_reported(track, tmp_path):
    track.save(path := tmp_path / "spikes.h5")
    back = read_source_count(path)
    for long_format in (False, True):
        tables = (x.to_data_frame(long_format=long_format) for x in (track, back))
        assert next(tables).equals(next(tables))
    assert np.array_equal(np.vstack(back.positions), np.vstack(track.positions))
    report = mne.Report(image_format="svg")
    back.add_to_report(report)
    assert len(report) == 3
    assert "5 events (0 skipped)" in report.html[0]
    path.write_bytes(path.read_bytes().replace(track.starts.tobytes(), bytes(40)))
    with pytest.raises(ValueError, match="is damaged"):
        read_source_count(path)


def test_each_epoch_is_counted_by_itself(raw, tmp_path):
    epochs, model = mne.Epochs(raw, EVENTS, baseline=(None, -0.1)), head("mag")
    options = {"forward": model.forward, "alpha": 0.01, "verbose": "error"}
    track = epochs.track_n_sources(model.cov, events=EVENTS[1:3], **options)
    assert not epochs.preload
    assert (track.n_sources.tolist(), track.epoch_indices.tolist()) == ([1, 2], [1, 2])
    window = {"tmin": -0.024, "tmax": 0.024}
    alone = epochs[2].average().estimate_n_sources(model.cov, **window, **options)
    assert track.positions[1] == pytest.approx(alone.positions, abs=1e-6)
    assert track.diagnostics[1] == alone.diagnostics
    for key, limits in track[1].combined_dipole.conf.items():
        expected = sorted(dipole.conf[key][0] for dipole in alone.dipoles)
        assert sorted(limits) == pytest.approx(expected, rel=1e-3, abs=0)
    track.save(tmp_path / "a.h5")
    back = read_source_count(tmp_path / "a.h5")
    assert back.to_data_frame()["epoch"].tolist() == [1, 2]
    (axes,) = back.plot().axes
    assert (axes.get_xlabel(), axes.lines[1].get_xydata().tolist()) == (
        "Epoch",
        [[2, 2]],
    )


def test_epochs_that_are_dropped_or_flat_are_skipped(raw):
    raw[:, PEAKS[1] - 200 : PEAKS[1] + 200] = 0
    epochs, cov = mne.Epochs(raw, EVENTS, preload=True)[1:], head("mag").cov
    with pytest.warns(RuntimeWarning, match=r"have no epoch|\(at epoch 0\)") as said:
        track = epochs.track_n_sources(cov, events=EVENTS, tmin=-0.02, tmax=0.04)
    assert (len(said), track.n_skipped, track.events.tolist()) == (
        2,
        2,
        EVENTS[2:].tolist(),
    )
    assert np.r_[track.starts[0], track.stops[0]] == pytest.approx([-0.02, 0.044])
    with pytest.raises(ValueError, match="by duration, or by tmin"):
        epochs.track_n_sources(events=epochs.events, tmin=0, duration=0.1)
    with pytest.raises(ValueError, match=r"events=epochs\.events"):
        epochs.track_n_sources(events=EVENTS + 1)


def test_the_anatomy_of_the_cluster(track, data_path):
    pytest.importorskip("nibabel")
    trans = data_path / "sample_audvis_trunc-trans.fif"
    mri = {"trans": trans, "subject": "sample", "subjects_dir": data_path / "subjects"}
    frame = track.to_data_frame(**mri)
    assert np.sign(frame["mni_x"]).tolist() == np.sign(frame["x_mm"]).tolist()
    assert "label" in frame
    assert [len(axes.images) for axes in track.plot_dipoles(**mri).axes] == [1] * 3


def test_the_clearest_real_spike_is_left_temporal(data_path):
    epochs = mne.read_epochs(data_path / "interictal_spikes-epo.fif")
    pieces = [mne.io.RawArray(trial, epochs.info) for trial in epochs.get_data()]
    peaks = epochs.time_as_index(0) + len(epochs.times) * np.arange(5)
    track = mne.concatenate_raws(pieces).track_n_sources(
        forward="sphere",
        n_dipoles=1,
        events=np.c_[peaks, epochs.events[:, 1:]],
        duration=0.03,
        tmax=4,
        verbose="error",
    )
    assert np.linalg.norm(1e3 * track.positions[0] - (-35, 15, 30)) < 35
