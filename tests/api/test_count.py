"""The main job, on simulated recordings."""

import mne
import numpy as np
import pytest
from scipy import signal

import mne_spiked
from mne_spiked import compare_methods, estimate_n_sources, estimate_noise_cov
from tests.recordings import Scene, codes, eeg_info, effort, quiet_count, warning_codes

FOUR = (20, 8, 8, 3)
REFERENCES = {
    "covariance": lambda scene: scene.cov(),
    "baseline": lambda scene: mne.compute_covariance(
        scene.epochs(baseline=(None, 0)), tmax=0
    ),
    "diagonal": lambda scene: scene.cov().as_diag(),
    "ad hoc": lambda scene: mne.make_ad_hoc_cov(scene.info),
    "regularised": lambda scene: mne.cov.regularize(scene.cov(), scene.info),
    "empty room": lambda scene: scene.noise(),
    "noise epochs": lambda scene: mne.make_fixed_length_epochs(scene.noise()),
    **{name: lambda _, name=name: name for name in ("fft", "residual", "threshold")},
    "auto": lambda _: "auto",
    "none": lambda _: None,
}


@pytest.mark.parametrize("strengths", [FOUR, ()], ids=["four sources", "pure noise"])
@pytest.mark.parametrize("reference", REFERENCES)
def test_every_kind_of_noise_reference(reference, strengths):
    # Each reference meets the noise that it is a model of.
    is_full = reference in ("covariance", "baseline", "empty room", "noise epochs")
    noise = {
        "correlation": 0.5 * is_full,
        "gains": 0.3 * (reference not in ("ad hoc", "none")),
    }
    counts = []
    for seed in range(effort(4, 8)):
        scene = Scene(strengths, info=eeg_info(effort(30, 60)), seed=seed, **noise)
        with mne.use_log_level("error"):
            counts.append(estimate_n_sources(scene.raw(), REFERENCES[reference](scene)))
    assert counts.count(len(strengths)) >= 0.75 * len(counts)
    assert max(counts) <= len(strengths) + 1


def test_equal_sources_are_two_sources_on_one_level():
    scene = Scene(FOUR)
    result = estimate_n_sources(scene.raw(), scene.cov(50_000))
    assert (result.n_sources, result.n_levels) == (4, 3)
    assert list(result.multiplicities) == [1, 2, 1]
    assert result.population_eigenvalues == pytest.approx([21, 9, 4], rel=0.05)
    assert result.eigenvalues[3] > result.threshold > result.eigenvalues[4]
    assert result.p_values[3] < 0.05 < result.p_values[4]


def test_population_eigenvalues_on_filtered_data_with_a_short_noise():
    estimates = []
    for seed in range(10):
        scene = Scene((4, 1.5), seed=seed)
        raw, noise = scene.raw().filter(None, 25), scene.noise(2500).filter(None, 25)
        estimates.append(
            estimate_n_sources(raw, noise, alpha=1e-3).population_eigenvalues
        )
    passed = np.sum(mne.filter.create_filter(None, 250, None, 25) ** 2)
    truth = 1 + np.array([4, 1.5]) / passed
    assert np.mean(estimates, axis=0) == pytest.approx(truth, rel=0.05)


@pytest.mark.parametrize("kind", ["Raw", "Epochs", "Evoked"])
def test_method_and_function_agree(kind):
    scene = Scene()
    epochs, cov = scene.epochs(), scene.cov()
    inst = {"Raw": scene.raw(), "Epochs": epochs, "Evoked": epochs.average()}[kind]
    result = inst.estimate_n_sources(cov)
    assert result == 3
    assert result.settings["data"] == kind
    assert np.array_equal(result.eigenvalues, estimate_n_sources(inst, cov).eigenvalues)


def test_a_call_without_verbose_keeps_the_log_level(capsys):
    with mne.use_log_level("error"):
        result = estimate_n_sources(Scene().raw())
    assert result.diagnostics
    assert not capsys.readouterr().out


def test_data_covariance_takes_its_band_from_info():
    scene = Scene()
    raw = scene.raw(6000).filter(None, 40).crop(1, 22)
    noise = scene.noise(20_000).filter(None, 40).crop(1, 78)
    data, cov = map(mne.compute_raw_covariance, (raw, noise))
    result = estimate_n_sources(data, cov, info=raw.info)
    assert result == 3
    assert result.n_effective_samples == pytest.approx(0.32 * raw.n_times, rel=0.02)
    assert "bare_covariance" in codes(result)


def test_a_count_without_a_reference_says_what_it_includes():
    scene = Scene(correlation=0)
    result = scene.raw().estimate_n_sources()
    assert "background brain activity" in " ".join(result.diagnostics)
    assert "no_noise_reference" not in codes(
        scene.raw().estimate_n_sources(scene.cov())
    )


def test_eigenvalues_are_those_under_mnes_whitener():
    scene = Scene()
    raw = scene.raw().set_eeg_reference(projection=True)
    raw.info["bads"] = ["Cz"]
    cov = scene.cov()
    whitener, names = mne.cov.compute_whitener(cov, raw.info, pca=True)
    expected = np.linalg.eigvalsh(np.cov(whitener @ raw.get_data(names)))[::-1]
    assert estimate_n_sources(raw, cov).eigenvalues == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("n_times", [3000, 40_000])
@pytest.mark.parametrize("reference", ["covariance", "fft", "residual", "threshold"])
def test_preloading_changes_nothing(reference, n_times, tmp_path):
    scene = Scene(correlation=0, info=eeg_info(20))
    scene.raw(n_times).save(tmp_path / "a_raw.fif")
    raw, noise = mne.io.read_raw(tmp_path / "a_raw.fif"), REFERENCES[reference](scene)
    lazy = estimate_n_sources(raw, noise, alpha=1e-3)
    assert not raw.preload
    loaded = estimate_n_sources(raw.load_data(), noise, alpha=1e-3)
    assert lazy == loaded == 3
    assert lazy.threshold == pytest.approx(loaded.threshold)


def test_chunks_add_up_to_the_covariance():
    scene = Scene()
    raw, cov = scene.raw(40_001), scene.cov()
    whitened = np.linalg.solve(np.linalg.cholesky(cov.data), raw.get_data())
    expected = np.linalg.eigvalsh(np.cov(whitened))[::-1]
    assert estimate_n_sources(raw, cov).eigenvalues == pytest.approx(expected)


def test_window_and_picks():
    scene = Scene()
    raw = mne.concatenate_raws([scene.noise(2500), scene.raw()])
    cov, picks = scene.cov(), raw.ch_names[:40]
    late = estimate_n_sources(raw, cov, tmin=10, picks=picks)
    assert (late, late.rank, late.n_samples) == (3, 40, 2500)
    assert estimate_n_sources(raw, cov, tmax=9.9) == 0


def coloured_trials(rng, info, n_trials=30):
    """Return background whose components all differ in spectrum."""
    white = rng.standard_normal((info["nchan"], n_trials, 300))
    poles = np.linspace(0, 0.98, info["nchan"])
    slow = [signal.lfilter([1], [1, -p], x) for p, x in zip(poles, white, strict=True)]
    trials = 1e-6 * np.swapaxes(slow, 0, 1)[..., 200:]
    return mne.EpochsArray(trials, info, tmin=-0.1)


def test_sign_flips_hold_their_level_on_any_background():
    rng, info = np.random.default_rng(0), mne.create_info(20, 250.0, "eeg")
    results = [estimate_n_sources(coloured_trials(rng, info)) for _ in range(60)]
    assert results[0].settings["test"] == "sign flips"
    assert np.count_nonzero(results) <= 7


def test_epochs_count_the_average_or_the_pooled_trials():
    scene = Scene()
    epochs, cov = scene.epochs(), scene.cov()
    induced = scene.rng.standard_normal((30, 1, 250)) * scene.mixing[:, :1] * 3
    epochs = mne.EpochsArray(epochs.get_data() + induced, scene.info, tmin=epochs.tmin)
    assert estimate_n_sources(epochs, cov) == 3
    assert estimate_n_sources(epochs, cov, average=False) == 4


@pytest.mark.parametrize("averaged", [False, True], ids=["Epochs", "Evoked"])
def test_a_sustained_response_is_a_source(averaged):
    scene = Scene((3, 2))
    epochs = scene.epochs()
    step = scene.mixing[:, :1] * (epochs.times > 0)
    epochs = mne.EpochsArray(
        epochs.get_data() + step, scene.info, tmin=epochs.tmin, baseline=(None, 0)
    )
    inst = epochs.average() if averaged else epochs
    assert estimate_n_sources(inst, scene.cov(), tmin=0.1) == 3


def test_an_evoked_uses_its_baseline_by_default():
    result = Scene().epochs(n_before=400).average().estimate_n_sources()
    assert result == 3
    assert (result.settings["noise"], result.settings["tmin"]) == ("baseline", 0)


def test_noise_free_data_give_their_rank():
    scene = Scene()
    data = scene.fields @ scene.rng.standard_normal((3, 500))
    result = estimate_n_sources(mne.io.RawArray(data, scene.info), None, rank="full")
    assert result == 3
    assert "noise_free" in codes(result)


def test_fully_correlated_sources_count_as_one():
    scene = Scene()
    scene.fields = scene.fields.sum(axis=1, keepdims=True)
    assert estimate_n_sources(scene.raw(), scene.cov()) == 1


def test_drift_hides_no_source():
    scene = Scene()
    raw, room = scene.raw(), scene.noise(50_000)
    for recording in (raw, room):
        walk = signal.lfilter(
            [1], [1, -0.995], scene.noise(recording.n_times).get_data()
        )
        recording[:] = recording.get_data() + 0.2 * walk
    assert quiet_count(raw, room) == 3
    result = quiet_count(raw.filter(4, None), room.filter(4, None))
    assert (result, "drift" in codes(result)) == (3, False)


def test_bursts_of_noise_are_no_sources():
    scene, counts = Scene(), []
    for _ in range(10):
        loudness = np.repeat(scene.rng.choice([1, 3], 50, p=[0.8, 0.2]), 50)
        raw, bursts = scene.raw(), scene.noise(2500).get_data() * (loudness - 1)
        raw[:] = raw.get_data() + bursts
        counts.append(quiet_count(raw, scene.cov(50_000)))
    assert counts.count(3) >= 8


def test_too_few_effective_samples_are_named():
    scene = Scene(())
    raw = scene.raw(5000).filter(None, 2).crop(8, 9)
    assert "few_samples" in warning_codes(quiet_count(raw, scene.cov()))


@pytest.mark.parametrize("correlation", [0.4, 0.8])
def test_a_bulk_that_does_not_fit_is_named(correlation):
    scene = Scene(correlation=correlation)
    result = quiet_count(scene.raw(), scene.cov().as_diag())
    assert result.plausible[0] <= 3
    assert "bulk_misfit" in warning_codes(result)


def test_compare_methods_agrees_with_each_method_alone():
    scene = Scene(FOUR)
    raw, cov = scene.raw(), scene.cov(50_000)
    results = compare_methods(
        raw, cov, method_params={"pca": {"explained_variance": 0.2}}
    )
    assert list(results) == ["spe", "spe-paper", "pca", "aic", "mdl", "eif"]
    assert results.pop("pca") == 1
    assert results["mdl"] == 4
    for method, result in results.items():
        assert result == estimate_n_sources(raw, cov, method=method)


def test_the_papers_method_counts_levels_and_cannot_say_zero():
    scene = Scene(FOUR)
    parameters = {"epsilon_0": 1.0, "stop_fraction": 0.01}
    result = estimate_n_sources(
        scene.raw(), scene.cov(50_000), method="spe-paper", method_params=parameters
    )
    assert (result, list(result.multiplicities)) == (3, [1, 2, 1])
    with pytest.raises(ValueError, match='default method="spe"'):
        estimate_n_sources(scene.noise(), scene.cov(), method="spe-paper")
    assert compare_methods(scene.noise(), scene.cov())["spe-paper"] is None


@pytest.mark.parametrize("band", [(None, None), (None, 40)])
@pytest.mark.parametrize("estimator", ["fft", "residual", "threshold"])
def test_noise_estimators_recover_the_sensors_variances(estimator, band):
    scene = Scene(correlation=0, info=eeg_info(30))
    cov = estimate_noise_cov(scene.raw(10_000).filter(*band), estimator)
    truth = scene.noise(50_000).filter(*band).get_data().var(axis=1)
    assert isinstance(cov, mne.Covariance)
    assert np.median(np.diag(cov.data) / truth) == pytest.approx(1, abs=0.12)
    assert np.linalg.eigvalsh(cov.data)[0] > 0


def test_threshold_estimator_keeps_correlated_neighbours():
    scene = Scene(correlation=0)
    scene.mixing[1] = 0.6 * scene.mixing[0] + 0.8 * scene.mixing[1]
    cov = mne_spiked.estimate_noise_cov(scene.raw(10_000), "threshold").data
    std = np.sqrt(np.diag(cov))
    correlations = np.abs(cov / np.outer(std, std) - np.eye(60))
    assert correlations[0, 1] == pytest.approx(0.65, abs=0.03)
    assert correlations[2:, 2:].max() < 0.1
