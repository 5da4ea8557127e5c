"""What a filter or a join leaves at an end is no source, and a response there is."""

import mne
import numpy as np
import pytest

from tests.recordings import (
    Scene,
    codes,
    eeg_info,
    effort,
    light_scene,
    quiet_count,
    warning_codes,
)

FILTERS = {
    "zero phase": {"l_freq": 1, "h_freq": 30},
    "minimum phase": {"l_freq": 1, "h_freq": 30, "phase": "minimum"},
    "iir": {"l_freq": 1, "h_freq": 30, "method": "iir"},
}
OF_ENDS = {"edge_component", "filter_ringing"}


def count(*arguments):
    """Count at a level at which chance adds nothing to this many cases."""
    return quiet_count(*arguments, alpha=0.001)


@pytest.mark.parametrize("n_sources", [0, 3])
@pytest.mark.parametrize("method", ["fir", "iir"])
@pytest.mark.parametrize("band", [(None, 30), (1, 40), (1, None)])
def test_a_filter_ringing_at_the_ends_is_no_source(band, method, n_sources):
    info = eeg_info(effort(16, 60), 1000.0)
    scene = Scene((30, 20, 10)[:n_sources], info=info, seed=2)
    raw = scene.raw(6000).filter(*band, method=method)
    result = count(raw, scene.noise(10_000).filter(*band, method=method))
    assert result == n_sources
    assert "filter_edges" in codes(result)
    assert 4000 <= result.n_samples < 6000


def test_ends_that_were_cropped_after_filtering_are_kept():
    scene = light_scene()
    raw = scene.raw(4000).filter(1, 40).crop(2, 12)
    assert quiet_count(raw, "fft").n_samples == raw.n_times


def test_a_filter_longer_than_the_recording_is_named():
    raw = Scene().raw().filter(0.1, None, verbose="error")
    assert "filter_ringing" in warning_codes(quiet_count(raw, "fft"))


@pytest.mark.parametrize("kind", FILTERS)
def test_a_filter_that_the_header_does_not_announce(kind):
    scene = light_scene(())
    raw, room = scene.raw(5000), scene.noise()
    for one in (raw, room):
        one.info["bads"] = ["Cz"]
        one.filter(**FILTERS[kind], picks=mne.pick_types(one.info, eeg=True))
    assert raw.info["highpass"] == 0
    assert count(raw, room) == 0


@pytest.mark.parametrize("reject", [True, False])
def test_a_filter_restarts_at_a_pause(reject):
    scene = light_scene(())
    raw = scene.raw(8000).set_annotations(mne.Annotations([15], [1], "BAD_ACQ_SKIP"))
    raw[:, 3750:4000] = 0
    room = scene.noise().filter(1, 30)
    options = {"reject_by_annotation": reject, "alpha": 0.001}
    assert quiet_count(raw.filter(1, 30), room, **options) == 0


@pytest.mark.parametrize("filtered", [False, True])
@pytest.mark.parametrize(
    "name",
    ["boundary", "New Segment/", "DC Correction/", "Comment/boundary", "impedance"],
)
def test_a_jump_at_any_vendors_join(name, filtered):
    scene = Scene(info=eeg_info(16))
    raw, room = scene.raw(6000), scene.noise()
    raw.set_annotations(mne.Annotations([11], [0], name))
    raw[:, 2750:] = raw.get_data(start=2750) + 10 * scene.noise(1).get_data()
    if filtered:
        raw, room = raw.filter(1, 40), room.filter(1, 40)
    assert count(raw, room) == 3


def _evoked(scene, course=None):
    times = np.arange(-50, 450) / 250
    data = scene.noise(len(times)).get_data()
    if course:
        data += scene.fields * course(times)
    return mne.EvokedArray(data, scene.info.copy(), tmin=times[0])


@pytest.mark.parametrize("kind", FILTERS)
def test_a_filter_on_the_evoked_itself(kind):
    counts, options = [], FILTERS[kind] | {"verbose": "error"}
    for seed in range(effort(2, 6)):
        scene = Scene((200,), seed=seed)
        evoked = _evoked(scene, lambda t: np.sinc((t - 0.5) / 0.03)).filter(**options)
        result = count(evoked, scene.noise().filter(**options))
        assert "edge_component" in warning_codes(result)
        counts.append(int(result))
    assert min(counts) == 1
    assert counts.count(1) >= len(counts) - 1


@pytest.mark.parametrize("h_freq", [8, 15, 30])
def test_a_low_pass_on_the_evoked_keeps_the_noise_level(h_freq):
    scene = light_scene(())
    room = scene.noise(20_000).filter(None, h_freq)
    for _ in range(effort(1, 5)):
        result = count(_evoked(scene).filter(None, h_freq), room)
        assert result == 0
        assert result.noise_level == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    "course",
    [
        lambda t: np.exp(-(((t - 1.75) / 0.04) ** 2)),
        lambda t: np.exp(-(((t - 1.8) / 0.04) ** 2)),
        lambda t: np.maximum(t - 1.4, 0) * 2,
        lambda t: np.exp(-(((t - 0.05) / 0.02) ** 2)),
    ],
    ids=["near the end", "cut off", "still rising", "early"],
)
def test_a_response_near_an_end_is_counted(course):
    scene = light_scene((300,))
    result = count(_evoked(scene, course), scene.cov())
    assert (result, warning_codes(result)) == (1, set())


def test_real_eeg_keeps_its_samples_and_its_averages_ring_nowhere(data_path):
    raw = mne.io.read_raw(data_path / "S001R01.edf", preload=True).crop(0, 60)
    raw.filter(1, 40)
    assert quiet_count(raw).n_samples > 0.85 * raw.n_times
    for seed in range(8):
        onsets = np.arange(200, 9300, 220) + np.random.default_rng(seed).integers(
            80, size=42
        )
        events = np.c_[onsets, 0 * onsets, 0 * onsets + 1]
        evoked = mne.Epochs(raw, events, tmin=-0.2, tmax=0.6).average()
        assert not codes(quiet_count(evoked)) & OF_ENDS


def test_a_channel_that_is_saturated_in_the_middle_costs_no_samples():
    raw = light_scene().raw()
    raw[7, 800:1700] = 1.7e-5
    assert quiet_count(raw).n_samples == raw.n_times


def test_real_eeg_with_saturated_channels_in_either_order(data_path):
    raw = mne.io.read_raw_eximia(data_path / "test_eximia.nxe", preload=True)
    first = quiet_count(raw)
    second = quiet_count(raw.reorder_channels(raw.ch_names[::-1]))
    assert first == second
    assert first.n_samples == second.n_samples == raw.n_times
