"""Sign flips hold their level on few trials, and keep their power."""

import mne
import numpy as np

from tests.recordings import Scene, eeg_info, effort, quiet_count


def test_few_short_trials_keep_the_level():
    seeds = range(effort(20, 40))
    scenes = (Scene((), seed=seed, info=eeg_info(40)) for seed in seeds)
    assert sum(quiet_count(scene.epochs(10, 10, 20)) > 0 for scene in scenes) <= effort(
        3, 5
    )


def test_a_source_that_varies_between_trials_hides_no_other():
    scene = Scene((400, 0.5), info=eeg_info(20))
    epochs = scene.epochs()
    course = np.sin(2 * np.pi * 7 * epochs.times)
    varying = scene.rng.normal(size=(30, 1, 1)) * np.outer(scene.fields[:, 0], course)
    epochs = mne.EpochsArray(epochs.get_data() + varying / 2, epochs.info)
    assert quiet_count(epochs, scene.cov(), alpha=0.005) == 2


def test_a_mean_that_was_weighed_down_is_so_in_the_flips_too():
    scene = Scene((), info=eeg_info(20))
    epochs = scene.epochs(30, 4, 100).apply_baseline()
    after, whole = (quiet_count(epochs, tmin=tmin) for tmin in (0, None))
    assert after.threshold < 1.3 * whole.threshold
