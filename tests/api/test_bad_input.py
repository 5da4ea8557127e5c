"""Bad input gets an error that names the cause."""

from pathlib import Path

import mne
import numpy as np
import pytest

from mne_spiked import compare_methods, estimate_n_sources, estimate_noise_cov
from tests.recordings import Scene, quiet_count, warning_codes


@pytest.fixture
def scene():
    return Scene()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"method": "svd"}, ValueError, "Unknown method 'svd'.*'spe'"),
        ({"method_params": {"flips": 3}}, ValueError, "Unknown parameter.*n_flips"),
        ({"method_params": {"n_flips": 3}}, ValueError, "n_flips must be an integer"),
        ({"method_params": 3}, TypeError, "must be a dict"),
        *[
            ({"alpha": a}, ValueError, "alpha")
            for a in (0, 1, -1, np.nan, "0.05", None)
        ],
        *[({"rank": r}, ValueError, "rank must") for r in (0, 2.5, "auto", True)],
        ({"rank": {"egg": 3}}, ValueError, "unknown channel type 'egg'"),
        ({"rank": 1}, ValueError, "needs 2"),
        ({"noise_cov": "empty_room.fif"}, ValueError, "mne.read_cov"),
        ({"noise_cov": Path("empty_room.fif")}, TypeError, "mne.read_cov"),
        ({"noise_cov": np.eye(60)}, TypeError, "not ndarray.*mne.Covariance"),
        ({"tmin": 5, "tmax": 2}, ValueError, "holds 0 samples"),
        ({"tmin": 100}, ValueError, "The data run from 0 to 9.996 s"),
        ({"tmin": np.nan}, ValueError, "tmin must be a time"),
        ({"picks": ["Cz"]}, ValueError, "at least 2 good channels"),
        ({"picks": "meg"}, ValueError, "picks"),
        ({"rng": -1}, ValueError, "rng must"),
        ({"info": mne.create_info(2, 1.0)}, ValueError, "only for a data Covariance"),
    ],
)
def test_bad_argument(scene, arguments, error, message):
    with pytest.raises(error, match=message):
        estimate_n_sources(scene.raw(), **arguments)


@pytest.mark.parametrize(
    "function", [estimate_n_sources, compare_methods, estimate_noise_cov]
)
@pytest.mark.parametrize("inst", [np.ones((3, 100)), "subject_raw.fif", None, []])
def test_data_must_be_an_mne_object(function, inst):
    with pytest.raises(TypeError, match=r"Raw, Epochs or Evoked.*read_raw"):
        function(inst)


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "infinity")])
def test_non_finite_sample_is_located(scene, value, word):
    raw, epochs = scene.raw(), scene.epochs()
    raw["C3", 500] = value
    with pytest.raises(ValueError, match=f"C3 holds {word} at 2.000 s"):
        estimate_n_sources(raw)
    with pytest.raises(ValueError, match=f"noise recording.*C3 holds {word} at 2.000"):
        estimate_n_sources(scene.raw(), raw)
    epochs.get_data(copy=False)[4, epochs.ch_names.index("C3"), 125] = value
    with pytest.raises(ValueError, match=f"C3 holds {word} at 0.100 s of epoch 4"):
        estimate_n_sources(epochs)


def test_non_finite_covariance(scene):
    cov = scene.cov()
    cov.data[3] = cov.data[:, 3] = np.nan
    with pytest.raises(ValueError, match=f"NaN.*{cov.ch_names[3]}"):
        estimate_n_sources(scene.raw(), cov)


def test_complex_data(scene):
    with pytest.raises(ValueError, match="complex"):
        estimate_n_sources(scene.raw().apply_hilbert())


def test_no_data_channels():
    raw = mne.io.RawArray(np.ones((2, 99)), mne.create_info(2, 1.0, ["misc", "stim"]))
    with pytest.raises(ValueError, match=r"no MEG or EEG.*only misc, stim"):
        estimate_n_sources(raw)


def test_all_channels_flat(scene):
    with pytest.raises(ValueError, match="Every channel is flat"):
        estimate_n_sources(scene.raw().apply_function(lambda x: 0 * x))


def test_all_samples_bad(scene):
    raw = scene.raw().set_annotations(mne.Annotations([0], [10], ["BAD"]))
    with pytest.raises(ValueError, match="reject_by_annotation=False"):
        estimate_n_sources(raw)


def test_noise_from_another_system(scene):
    noise = scene.noise().rename_channels(lambda name: f"other {name}")
    with pytest.raises(ValueError, match="none of the data's channels"):
        estimate_n_sources(scene.raw(), noise)


def test_too_many_channels_are_refused_before_any_covariance():
    raw = mne.io.RawArray(np.zeros((2049, 8)), mne.create_info(2049, 1.0, "eeg"))
    with pytest.raises(
        ValueError, match="2049 channels are more than the limit of 2048"
    ):
        estimate_n_sources(raw)


@pytest.mark.parametrize("n_trials", [1, 2, 9])
def test_too_few_epochs_for_sign_flips(scene, n_trials):
    result = quiet_count(scene.epochs(n_trials), scene.cov(), tmin=0)
    assert result == 3
    assert "few_trials" in warning_codes(result)


def test_no_epochs(scene):
    with pytest.raises(ValueError, match="empty"):
        estimate_n_sources(scene.epochs(3).drop([0, 1, 2]))


@pytest.mark.parametrize("nave", [0, -1, np.nan])
def test_impossible_nave(scene, nave):
    evoked = scene.epochs().average()
    evoked.nave = nave
    with pytest.raises(ValueError, match=r"Set evoked\.nave"):
        estimate_n_sources(evoked, scene.cov())


def test_data_covariance_needs_info_samples_and_no_time_axis(scene):
    cov = mne.compute_raw_covariance(scene.raw())
    with pytest.raises(TypeError, match="needs info="):
        estimate_n_sources(cov)
    with pytest.raises(ValueError, match="no time axis"):
        estimate_n_sources(cov, info=scene.info, tmin=0)
    with pytest.raises(ValueError, match=r'needs the time axis.*"residual"'):
        estimate_n_sources(cov, "fft", info=scene.info)
    with pytest.raises(ValueError, match="nfree"):
        estimate_n_sources(mne.make_ad_hoc_cov(scene.info), info=scene.info)


def test_residual_estimator_with_more_channels_than_samples(scene):
    with pytest.raises(ValueError, match='Use "fft"'):
        estimate_n_sources(scene.raw(40), "residual")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"method": "auto"}, "Unknown noise estimator"), ({"n_removed": 60}, "n_removed")],
)
def test_bad_argument_of_the_noise_estimate(scene, arguments, message):
    with pytest.raises(ValueError, match=message):
        estimate_noise_cov(scene.raw(), **arguments)
