"""Dead stretches and nearly empty dimensions are left out, and named."""

import mne
import numpy as np
import pytest

from tests.benchmarks import continuous as real
from tests.recordings import Scene, codes, eeg_info, light_scene, quiet_count


def note(result, code):
    (found,) = (d for d in result.diagnostics if d.code == code)
    return found


def bridge(inst, names, leak):
    def mixed(x):
        mean = x.mean(axis=-2, keepdims=True)
        return mean + leak * (x - mean)

    return inst.apply_function(mixed, names, channel_wise=False)


@pytest.mark.parametrize("side", ["data", "noise"])
@pytest.mark.parametrize("n_times", [5000, 20_000])
def test_padding_is_left_out_to_the_sample(side, n_times):
    scene = Scene(info=eeg_info(16))
    sides = {"data": scene.raw(n_times), "noise": scene.noise(n_times)}
    sides[side][:, 1000:4500] = 0
    result = quiet_count(*sides.values(), alpha=1e-3)
    assert result == 3
    assert result.n_samples + result.n_noise_samples == 2 * n_times - 3500
    assert "4.0 to 18.0 s" in note(result, "dead_stretches")


@pytest.mark.parametrize(("stop", "n_channels"), [(1300, 16), (4000, 15)])
def test_a_stuck_channel_costs_the_times_or_itself(stop, n_channels):
    scene = Scene(info=eeg_info(16))
    room = scene.noise()
    room[2, 1000:stop] = 1e-6
    result = quiet_count(scene.raw(), room, alpha=1e-3)
    assert (result, len(result.ch_names)) == (3, n_channels)
    words = "4.0 to 5.2 s" if n_channels == 16 else room.ch_names[2]
    assert words in note(result, "dead_stretches")


def test_dead_epochs_are_not_averaged():
    epochs = Scene(info=eeg_info(16)).epochs(20)
    epochs.get_data(copy=False)[[3, 7]] = 0
    result = quiet_count(epochs, alpha=1e-3)
    assert (result, result.settings["nave"], len(epochs)) == (3, 18, 20)
    assert "epoch 3, epoch 7" in note(result, "dead_stretches")


def test_coarse_steps_are_no_dead_stretch():
    raw = (
        light_scene(correlation=0)
        .raw()
        .apply_function(lambda x: np.round(x / 3e-6) * 3e-6)
    )
    assert "dead_stretches" not in codes(quiet_count(raw))


@pytest.mark.parametrize("kind", ["raw", "epochs"])
def test_bridges_are_no_sources(kind):
    inst = getattr(Scene(correlation=0), kind)()
    bridge(bridge(inst, ["C3", "CP3"], 0.03), ["Pz", "POz", "Oz"], 0.03)
    result = quiet_count(inst, alpha=1e-3)
    assert (result, result.rank) == (3, 57)
    assert "5 channels (C3, CP3, Oz, POz" in note(result, "nearly_empty")


def test_a_reference_that_was_rounded():
    raw = real.with_rounded_reference(Scene(correlation=0, gains=0).raw())
    result = quiet_count(raw, alpha=1e-3)
    assert (result, result.rank) == (3, 59)
    assert "nearly_empty" in codes(result)


def test_a_strong_source_on_two_channels_is_no_bridge():
    scene = Scene((1,), correlation=0)
    scene.fields[:, 0] = 1e-4 * (np.arange(60) < 2)
    result = quiet_count(scene.raw(), alpha=1e-3)
    assert (result, result.rank) == (1, 60)


@pytest.mark.usefixtures("data_path")
def test_weak_bridges_in_real_noise():
    with mne.use_log_level("error"):
        task, rest = real.in_halves(real.read("S001R01.edf").filter(1, 40))
    control = quiet_count(task, rest)
    result = quiet_count(task, bridge(bridge(rest, [8, 15], 0.1), [53, 54], 0.1))
    assert (result, result.rank) == (control, 62)
