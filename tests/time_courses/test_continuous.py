"""What must hold for the count of a continuous recording, mostly on real ones."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mne_spiked import (
    compare_methods,
    count_files,
    estimate_noise_cov,
    read_source_count,
)
from mne_spiked.cli import main
from tests.benchmarks import continuous as real
from tests.benchmarks.cases import Simulated
from tests.benchmarks.continuous import count, holding, read
from tests.benchmarks.runs import run_cell
from tests.recordings import Scene, codes, eeg_info, effort, light_scene, warning_codes

needs_data = pytest.mark.usefixtures("data_path")


@pytest.fixture(autouse=True)
def _without_remarks_on_filters():
    with mne.use_log_level("error"):
        yield


def are_close(one, other):
    return abs(one - other) <= max(2, (one + other) / 10)


@needs_data
@pytest.mark.parametrize("name", ["Eyes closed, subject 1", "Neuromag, EEG", "KIT"])
def test_a_living_head_has_a_count_that_its_halves_agree_on(name):
    raw = read(*real.HEADS[name])
    whole, first, second = map(count, (raw, *real.in_halves(raw)))
    assert whole + 1 >= min(first, second) >= 5
    assert are_close(first, second)
    assert first in second.plausible or second in first.plausible
    assert (warning_codes(whole), "continuum" in codes(whole)) == (set(), True)


@needs_data
def test_cleaning_changes_little_and_more_sources_add_some():
    raw = read("S001R01.edf")
    band = raw.copy().filter(1, 40)
    base = count(band)
    for other in (raw, band.copy().resample(320), real.with_rounded_reference(raw)):
        assert are_close(base, count(other))
    assert are_close(base, count(raw, fmin=1, fmax=40))
    assert 1 <= count(real.with_three_more(band, np.random.default_rng(0))) - base <= 5


@needs_data
@pytest.mark.parametrize("strengths", [[], [3, 3, 3], [100] * 5])
def test_real_channels_that_share_only_what_was_planted(strengths):
    rng = np.random.default_rng(0)
    found = [count(real.patchwork(24, strengths, rng)) for _ in range(10)]
    assert found.count(len(strengths)) >= 8


@needs_data
@pytest.mark.parametrize("reference", ["recording", "Covariance"])
@pytest.mark.parametrize("background", real.BACKGROUNDS[:3:2], ids=["room", "EEG"])
def test_sources_of_any_kind_in_a_real_background(background, reference):
    planted = [("broadband", 0), *((wave, 5) for wave in real.WAVES)]
    found = np.array(background.counts(reference, planted, range(4)), int)
    assert np.all(np.sum(found == [0, 3, 3, 3], axis=0) >= 3)


@needs_data
@pytest.mark.parametrize("kind", ["Raw", "Evoked"])
def test_a_stronger_head_has_no_fewer_sources_by_either_reference(kind):
    found = []
    for raw, room in map(real.head_in_room, (1, 3, 10)):
        inst = raw if kind == "Raw" else mne.EvokedArray(raw.get_data(), raw.info)
        found.append([count(inst, n) for n in (room, mne.compute_raw_covariance(room))])
    assert np.min(found) >= (5 if kind == "Raw" else 1)
    assert np.diff(found, axis=0).min() >= -1
    assert np.all(np.max(found, axis=1) <= 2 * np.min(found, axis=1))


@needs_data
def test_a_track_sees_the_alpha_of_closed_eyes_and_knows_its_own_power():
    opened, closed = (read(f"S001R0{k}.edf").filter(1, 40) for k in (1, 2))
    noise, options = opened.copy().crop(0, 39), {"duration": 2, "step": 4}
    assert np.mean(closed.track_n_sources(noise, **options).n_sources > 0) > 0.8
    control = opened.track_n_sources(noise, tmin=40, **options).to_data_frame()
    assert not control["n_sources"].any()
    assert not control["conclusive"].any()


@needs_data
def test_dipoles_that_leave_time_courses_over_say_so_whatever_is_chosen():
    head = read("sample_audvis_5s_raw.fif", "mag")
    room = read(real.ROOM, "mag")
    free, chosen = (count(head, room, forward="sphere", n_dipoles=n) for n in (None, 5))
    assert free.plausible == chosen.plausible
    for result in (free, chosen):
        (reason,) = (d for d in result.diagnostics if d.code == "inconclusive")
        assert f"{len(result.components)} independent time course" in reason


@settings(max_examples=effort(6, 25))
@given(st.integers(0, 2**32), st.sampled_from(["none", "recording", "covariance"]))
def test_stronger_sources_are_never_fewer(seed, reference):
    scene = Scene((0.3, 1, 3), info=eeg_info(16), seed=seed, correlation=0)
    noise = {"none": "auto", "recording": scene.noise(), "covariance": scene.cov()}
    raw, courses = scene.noise(1500), scene.rng.standard_normal((3, 1500))
    found = [
        count(
            holding(raw.get_data() + gain * scene.fields @ courses, raw),
            noise[reference],
            alpha=1e-3,
        )
        for gain in (0.3, 3, 300)
    ]
    assert found[0] <= found[1] <= found[2]
    assert all(result in result.plausible for result in found)


@pytest.mark.parametrize("measured", [False, True])
@pytest.mark.parametrize("kind", ["Raw", "pooled", "Evoked"])
def test_a_band_has_only_its_own_sources(kind, measured):
    # The sources lie at 7, 32.8 and 37.1 Hz.
    scene = Scene((30, 0, 0, 0, 0, 0, 20, 20), correlation=0, info=eeg_info(16))
    inst = raw = scene.raw(5000)
    if kind == "pooled":
        inst = mne.make_fixed_length_epochs(raw, 2, preload=True)
    elif kind == "Evoked":
        inst = mne.EvokedArray(raw.get_data(), raw.info)
    noise, options = (
        scene.noise() if measured else "auto",
        {"average": False, "alpha": 1e-3},
    )
    before = inst.get_data()
    assert count(inst, noise, fmin=25, fmax=45, **options) == 2
    assert count(inst, noise, fmax=15, **options) == 1
    assert np.array_equal(inst.get_data(), before)


def test_a_band_in_every_function(tmp_path, capsys):
    scene = Scene((30, 0, 0, 0, 0, 0, 20, 20), correlation=0, info=eeg_info(16))
    raw, options = scene.raw(5000), {"fmin": 25, "fmax": 45, "alpha": 1e-3}
    raw.save(tmp_path / "band_raw.fif")
    assert count_files(tmp_path / "band_raw.fif", **options)[0].n_sources == 2
    flags = [f"--{name}={value}" for name, value in options.items()]
    assert main(["count", str(tmp_path / "band_raw.fif"), *flags]) == 0
    assert ": 2 sources" in capsys.readouterr().out
    assert raw.track_n_sources(n_windows=2, **options).n_sources.tolist() == [2, 2]
    results = compare_methods(raw, scene.noise(), **options)
    assert (results["spe"], results["pca"].eigenvalues[2] < 3) == (2, True)
    # A sixth of the noise is left in the band.
    assert results["spe"].population_eigenvalues == pytest.approx(125, rel=0.15)
    assert "noise_filter" in warning_codes(count(raw, scene.cov(), **options))


@pytest.mark.parametrize(
    ("band", "words"),
    [
        ((13, 8), "must lie above"),
        ((-1, None), "frequency in Hz"),
        ((200, None), "hold only 0 to 125 Hz"),
        ((10.0, 10.01), "Widen fmin"),
    ],
)
def test_a_band_that_cannot_be_counted(band, words):
    with pytest.raises(ValueError, match=words):
        count(light_scene().raw(), fmin=band[0], fmax=band[1])


@pytest.mark.parametrize("measured", [False, True])
@pytest.mark.parametrize("strengths", [(), (10, 5, 3)])
def test_a_filter_that_the_header_does_not_name(strengths, measured):
    scene = Scene(strengths, correlation=0, info=eeg_info(24, 500.0))
    raw, room = (
        mne.io.RawArray(side.filter(1, 30).get_data(), scene.info)
        for side in (scene.raw(5000), scene.noise(10_000))
    )
    assert count(raw, room if measured else "auto", alpha=1e-3) == len(strengths)


def test_the_results_describe_the_recording_as_it_is():
    scene = light_scene((30, 10), correlation=0)
    raw = scene.raw(5000)
    # Drift on one channel is that sensor's own noise, and changes no strength.
    raw[3] = raw[3][0] + 1e-4 * np.sin(0.3 * raw.times)
    result = count(raw, alpha=1e-3)
    courses = result.get_sources(raw).get_data()
    assert (result, result.components.tolist()) == (2, [0, 1])
    assert courses.var(axis=1) == pytest.approx(result.eigenvalues[:2], rel=0.01)
    assert result.population_eigenvalues == pytest.approx([31, 11], rel=0.15)
    assert np.all(result.p_values[result.components] < 1e-3)
    assert np.sum(result.tested_eigenvalues > result.threshold) == 2
    assert count(result.get_residual(raw), alpha=1e-3) == 0


@pytest.mark.parametrize("correlation", effort([0.7], [0.3, 0.7]))
def test_threshold_takes_the_noise_that_pairs_share_for_noise(correlation):
    scene = Scene(correlation=0)
    scene.mixing[1::2] += correlation * scene.mixing[::2]
    raw = scene.raw(5000)
    assert count(raw) > 20
    for inst in (raw, mne.EvokedArray(raw.get_data(), raw.info)):
        assert count(inst, "threshold", alpha=1e-3) == 3
    assert count(raw, estimate_noise_cov(raw, "threshold"), alpha=1e-3) == 3


def test_a_long_low_passed_recording_is_thinned_to_the_same_result():
    scene = Scene(info=eeg_info(16, 1000.0))
    raw, room = (x.filter(None, 25) for x in (scene.raw(24_000), scene.noise(20_000)))
    # Forth and back, so that there is no jump.
    lap = np.hstack([raw.get_data(tmin=1, tmax=23)[:, ::step] for step in (1, -1)])
    whole, thinned = (
        count(mne.io.RawArray(np.tile(lap, n), raw.info), room, alpha=1e-3)
        for n in (1, 24)
    )
    assert (thinned, whole) == (3, 3)
    assert thinned.n_samples == pytest.approx(24 * whole.n_samples, rel=0.01)
    assert thinned.eigenvalues == pytest.approx(whole.eigenvalues, rel=0.02)


@needs_data
@pytest.mark.parametrize("strength", [0, 1], ids=["by the deals", "by the weights"])
def test_exact_counts_in_real_eeg_that_are_all_lost_otherwise(strength):
    found = real.BACKGROUNDS[2].counts("recording", [("broadband", strength)], range(6))
    assert np.sum(np.array(found, int) == 3 * strength) >= 5


def _beside_strong_sources():
    scenes = [
        Scene([1e4] * 5 + [2], info=eeg_info(12), seed=k, correlation=0)
        for k in range(6)
    ]
    return sum(count(scene.raw(), alpha=1e-3) == 6 for scene in scenes)


def _in_few_samples():
    scenes = [Scene([300] * 3, seed=k, correlation=0) for k in range(8)]
    return sum(count(scene.raw(70)) == 3 for scene in scenes)


def _bursts_in_steady_noise():
    scene, found = Scene((10,), info=eeg_info(16)), 0
    for _ in range(6):
        raw = scene.noise(6000)
        raw[:, 2200:2800] = raw[:, 2200:2800][0] + 3 * scene.fields * scene.rng.normal(
            size=600
        )
        found += count(raw, scene.noise(6000)) == 1
    return found


# The comment has the number of exact counts without that part.
@pytest.mark.parametrize(
    ("n_exact", "fewest"),
    [
        (_bursts_in_steady_noise, 5),  # 0
        (_beside_strong_sources, 6),  # 3
        (_in_few_samples, 7),  # 2
    ],
    ids=["own bursts", "strong sources", "ridge"],
)
def test_each_part_of_the_mechanism_wins_exact_counts(n_exact, fewest):
    assert n_exact() >= fewest


def test_the_range_of_steady_noise_is_narrow():
    ranges = [
        count(light_scene((), correlation=0, seed=k).raw()).plausible for k in range(10)
    ]
    assert all(0 in numbers for numbers in ranges)
    assert np.mean([len(numbers) for numbers in ranges]) < 3


@needs_data
def test_the_range_is_shown_wherever_the_count_is(tmp_path):
    result = count(read("test.sqd", "mag"))
    words = f"{result.plausible[0]} to {result.plausible[-1]}"
    title = result.plot(show=False).axes[0].get_title()
    for text in (repr(result), result._repr_html_(), result.methods_paragraph(), title):
        assert words in text
    result.save(tmp_path / "count.h5")
    assert read_source_count(tmp_path / "count.h5").plausible == result.plausible


def test_slow_noise_does_not_inflate_the_levels_of_a_rhythm():
    case = Simulated("AR(0.9)", "recording 50K", "sinusoidal")
    runs = run_cell(case, 4, 20.0, range(2))
    errors = np.concatenate([run.population_errors for run in runs])
    assert abs(np.median(errors)) < 0.1
