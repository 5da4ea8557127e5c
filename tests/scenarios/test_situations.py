"""Recordings as labs have them: three clear sources stay three."""

import mne
import numpy as np
import pytest
from scipy import linalg

from mne_spiked import estimate_n_sources
from mne_spiked.simulation import simulate_helmet
from tests.recordings import (
    N_LIGHT,
    Scene,
    codes,
    eeg_info,
    effort,
    light_scene,
    quiet_count,
    warning_codes,
)


def _average_reference(raw):
    return raw.set_eeg_reference("average")


def _average_projector(raw):
    return raw.set_eeg_reference("average", projection=True)


def _one_electrode_reference(raw):
    return raw.set_eeg_reference(["Cz"])


def _projectors(names):
    vectors = np.linalg.qr(np.random.default_rng(5).standard_normal((len(names), 2)))[0]
    shape = {"nrow": 1, "ncol": len(names), "row_names": None, "col_names": names}
    return [
        mne.Projection(data={**shape, "data": vector[None]}, desc=f"artefact {k}")
        for k, vector in enumerate(vectors.T)
    ]


def _inactive_ssp(raw):
    return raw.add_proj(_projectors(raw.ch_names))


def _active_ssp(raw):
    return _inactive_ssp(raw).apply_proj()


def _interpolation(raw):
    raw.info["bads"] = ["C3", "P4", "Fz"]
    return raw.interpolate_bads(origin=(0, 0, 0.04))


def _ica_removal(raw):
    """Remove two components as ICA does: obliquely, and with no trace in info."""
    scene = light_scene()
    cov = np.cov(scene.raw().get_data())
    blind = linalg.null_space(scene.fields.T)
    filters = (blind @ scene.rng.standard_normal((N_LIGHT - 3, 2))).T
    patterns = cov @ filters.T @ np.linalg.inv(filters @ cov @ filters.T)
    return raw.apply_function(lambda x: x - patterns @ filters @ x, channel_wise=False)


def _covariance(raw):
    cov = np.cov(raw.get_data())
    return mne.Covariance(cov, raw.ch_names, [], raw.info["projs"], raw.n_times - 1)


def _as_float32(raw, path):
    raw.save(path, fmt="single")
    return mne.io.read_raw(path)


@pytest.mark.parametrize("side", ["data", "noise", "both"])
@pytest.mark.parametrize(
    ("clean", "n_lost"),
    [
        (_average_reference, 1),
        (_average_projector, 1),
        (_one_electrode_reference, 1),
        (_inactive_ssp, 2),
        (_active_ssp, 2),
        (_interpolation, 3),
        (_ica_removal, 2),
    ],
)
def test_lost_rank(clean, n_lost, side, tmp_path):
    scene, rank = light_scene(), N_LIGHT - n_lost
    raw, noise = scene.raw(1000), scene.noise(1500)
    raw = raw if side == "noise" else clean(raw)
    noise = noise if side == "data" else clean(noise)
    exact = raw, noise
    stored = [_as_float32(x, tmp_path / f"{k}_raw.fif") for k, x in enumerate(exact)]
    calls = [
        stored,
        (raw, _covariance(noise)),
        exact,
        (stored[0], _covariance(stored[1])),
    ]
    for call in calls[: effort(2, 4)]:
        result = quiet_count(*call)
        assert result == 3
        assert result.rank in (rank, rank - (clean is _one_electrode_reference))


def _reference_then_interpolation(raw):
    return _interpolation(_average_reference(raw))


def _reference_in_16_bits(raw):
    return _average_reference(raw).apply_function(lambda x: np.round(x / 2e-8) * 2e-8)


def _copied_channel(raw):
    raw[5] = raw.get_data()[4]
    return raw


@pytest.mark.parametrize("side", ["data", "noise", "both"])
@pytest.mark.parametrize(
    "clean", [_reference_then_interpolation, _reference_in_16_bits, _copied_channel]
)
def test_rank_that_is_lost_less_plainly(clean, side):
    scene = light_scene()
    raw, noise = scene.raw(1000), scene.noise(1500)
    raw = raw if side == "noise" else clean(raw)
    noise = noise if side == "data" else clean(noise)
    result = quiet_count(raw, noise)
    assert result == 3
    if "nearly_empty" not in codes(result):
        assert ("rank_mismatch" in codes(result)) == (side != "both")


@pytest.mark.parametrize("estimator", ["fft", "residual", "threshold", None])
@pytest.mark.parametrize(
    "clean", [_average_reference, _one_electrode_reference, _active_ssp, _interpolation]
)
def test_estimators_work_inside_the_data_subspace(clean, estimator):
    scene = light_scene(correlation=0, gains=0 if estimator is None else 0.3)
    result = quiet_count(clean(scene.raw(1000)), estimator)
    assert result == 3
    assert result.rank < N_LIGHT


@pytest.fixture(scope="module")
def helmet():
    """Return data and empty room, each before and after Maxwell filtering."""
    with mne.use_log_level("error"):
        simulation = simulate_helmet(3, duration=4, amplitude=4e-8, rng=1)
        plain = simulation.raw, simulation.simulate_noise(6, rng=2)
        # A quick run takes every other element of the helmet, with its 3 sensors.
        sensors = np.arange(306).reshape(-1, 3)[:: effort(2, 1)].ravel()
        plain = [raw.pick(sensors) for raw in plain]
        origin = {"origin": (0, 0, 0), "coord_frame": "meg"}
        return plain, [mne.preprocessing.maxwell_filter(raw, **origin) for raw in plain]


@pytest.mark.parametrize(
    ("picks", "stored"),
    [("meg", True), ("grad", False), ("meg", False), ("grad", True)][: effort(2, 4)],
)
@pytest.mark.parametrize("side", ["data", "noise", "both"])
def test_maxwell_filtering(helmet, side, stored, picks, tmp_path):
    plain, filtered = helmet
    raw = (plain if side == "noise" else filtered)[0]
    noise = (plain if side == "data" else filtered)[1]
    if stored:
        raw = _as_float32(raw, tmp_path / "data_raw.fif")
        noise = _as_float32(noise, tmp_path / "noise_raw.fif")
    result = quiet_count(raw, noise, picks=picks)
    # SSS mixes the magnetometers' noise into the gradiometers, which the other side's
    # gradiometers alone cannot show.
    assert result == 3 or (picks == "grad" and side != "both")
    assert result.rank <= 80
    assert ("noise_sss" in codes(result)) == (side != "both")


def _mixed_info(*extra):
    types = ["mag"] * 8 + ["grad"] * 12 + ["eeg"] * 10 + list(extra)
    return mne.create_info(len(types), 250.0, types)


def test_meg_and_eeg_are_whitened_jointly():
    scene = Scene(info=_mixed_info(), correlation=0.9)
    result = estimate_n_sources(scene.raw(), scene.cov())
    assert (result, result.rank) == (3, 30)


def test_other_channel_types_are_left_out():
    scene = Scene(info=_mixed_info("ref_meg", "ref_meg", "stim", "eog", "ecg", "misc"))
    for picks in (None, "all"):
        result = estimate_n_sources(scene.raw(), scene.noise(), picks=picks)
        assert (result, result.rank) == (3, 30)


def test_covariance_in_another_order_with_extra_channels():
    scene = light_scene()
    raw, noise = scene.raw().drop_channels(["Fp1", "Cz"]), scene.noise()
    cov = mne.compute_raw_covariance(noise.reorder_channels(noise.ch_names[::-1]))
    result = estimate_n_sources(raw, cov)
    assert result == 3
    assert result.ch_names == raw.ch_names


@pytest.mark.parametrize("side", ["data", "noise", "covariance"])
def test_channel_that_is_bad_on_one_side(side):
    scene = light_scene()
    raw, noise = scene.raw(), scene.noise()
    spoiled = raw if side == "data" else noise
    spoiled.apply_function(lambda x: 1e3 * x[::-1], picks=["C3"]).info["bads"] = ["C3"]
    result = quiet_count(
        raw, mne.compute_raw_covariance(noise) if side == "covariance" else noise
    )
    assert result == 3
    assert "C3" not in result.ch_names


@pytest.mark.parametrize("value", [0.0, 3e-4])
@pytest.mark.parametrize("side", ["data", "noise", "both"])
def test_flat_channel(side, value):
    scene = Scene(info=eeg_info(16))
    raw, noise = scene.raw(1000), scene.noise(1500)
    for inst in {"data": [raw], "noise": [noise], "both": [raw, noise]}[side]:
        inst.apply_function(lambda x: np.full_like(x, value), picks=["C3"])
    with pytest.warns(RuntimeWarning, match="flat.*C3"):
        assert estimate_n_sources(raw, noise) == 3


@pytest.mark.parametrize("n_times", [2500, 20_000])
@pytest.mark.parametrize("reference", ["recording", "fft"])
def test_gains_and_offsets_far_from_the_noise(reference, n_times):
    scene = light_scene(correlation=0)
    gains = np.geomspace(1e-4, 1e4, N_LIGHT)[:, None]
    raw, noise = scene.raw(n_times), scene.noise()
    for inst in (raw, noise):
        offsets = scene.rng.standard_normal((N_LIGHT, 1))
        inst[:, :] = gains * (inst.get_data() + offsets)
    assert estimate_n_sources(raw, noise if reference == "recording" else "fft") == 3


@pytest.mark.parametrize("strongest", [1e4, 1e8, 1e11])
def test_one_source_vastly_stronger_than_the_rest(strongest):
    scene = light_scene((strongest, 20, 10))
    result = estimate_n_sources(scene.raw(), scene.noise())
    assert (result, result.rank) == (3, N_LIGHT)
    assert result.population_eigenvalues == pytest.approx([strongest, 21, 11], rel=0.1)


def test_contrast_with_fractional_nave():
    scene, silent = light_scene(), light_scene((0, 0, 0))
    silent.rng = np.random.default_rng(9)
    averages = [scene.epochs(7).average(), silent.epochs(12).average()]
    contrast = mne.combine_evoked(averages, [1, -1])
    assert contrast.nave % 1
    result = estimate_n_sources(contrast, scene.cov(), tmin=0)
    assert result == 3
    assert result.noise_level == pytest.approx(1, rel=0.1)


def test_grand_average():
    scene = light_scene()
    grand = mne.grand_average([scene.epochs(20).average() for _ in range(4)])
    with pytest.warns(RuntimeWarning, match="noise level.*nave"):
        assert estimate_n_sources(grand, scene.cov(), tmin=0) == 3


@pytest.mark.parametrize("nave", [1, 1000])
def test_wrong_nave(nave):
    scene = light_scene((3, 2, 1))
    evoked = scene.epochs(30).average()
    evoked.nave = nave
    with pytest.warns(RuntimeWarning, match="noise level.*nave"):
        result = estimate_n_sources(evoked, scene.cov(), tmin=0)
    assert result == 3
    assert result.noise_level == pytest.approx(nave / 30, rel=0.1)


@pytest.mark.parametrize("artefact", [np.nan, 1.0])
@pytest.mark.parametrize("cropped", [False, True])
def test_bad_segments_are_skipped(artefact, cropped):
    scene = light_scene()
    raw, noise = scene.raw(4000), scene.noise()
    for inst in (raw, noise):
        inst[:5, 1500:1700] = artefact
        inst.set_annotations(mne.Annotations([6.0], [0.8], ["BAD_jump"]))
    raw = raw.crop(2.0) if cropped else raw
    result = estimate_n_sources(raw, noise)
    assert result == 3
    assert result.n_samples == raw.n_times - 200


def test_bad_segments_count_on_request():
    scene = light_scene()
    raw = scene.raw()
    raw[:5, 1500:1700] = raw[:5, 1500:1700][0] + 1e-4
    raw.set_annotations(mne.Annotations([6.0], [0.8], ["BAD_jump"]))
    assert estimate_n_sources(raw, scene.cov(), reject_by_annotation=False) == 4


def test_jump_between_joined_recordings_is_no_source():
    scene = light_scene()
    runs = [scene.raw(1200) for _ in range(3)]
    for run in runs:
        run[:, :] = run.get_data() + 1e-3 * scene.rng.standard_normal((N_LIGHT, 1))
    assert estimate_n_sources(mne.concatenate_raws(runs), scene.noise()) == 3


@pytest.mark.parametrize("sfreq", [100, 600])
def test_resampled_recordings(sfreq):
    scene = light_scene()
    raw, noise = scene.raw().resample(sfreq), scene.noise().resample(sfreq)
    assert estimate_n_sources(raw, noise) == 3


def test_more_channels_than_samples():
    scene = Scene((90, 60, 40))
    result = estimate_n_sources(scene.raw(45), scene.cov())
    assert (result, result.rank) == (3, 60)


@pytest.mark.parametrize(
    ("process", "phrase"),
    [
        (lambda raw: raw.resample(125), "resampled"),
        (lambda raw: raw.filter(None, 30), "filtered to 0-30 Hz"),
        (lambda raw: raw.filter(5, 30), "filtered to 5-30 Hz"),
    ],
)
def test_noise_recording_is_processed_like_the_data_on_a_copy(process, phrase):
    scene = light_scene()
    raw, noise = process(scene.raw(5000)), scene.noise(10_000)
    before = noise.get_data()
    with pytest.warns(RuntimeWarning, match=f"a copy was.*{phrase}"):
        result = estimate_n_sources(raw, noise, alpha=0.001)
    assert result == 3
    assert result.noise_level == pytest.approx(1, rel=0.15)
    assert np.array_equal(noise.get_data(), before)


def test_noise_filtered_more_narrowly_than_the_data():
    scene = light_scene()
    result = quiet_count(scene.raw(), scene.noise().filter(None, 30))
    assert "noise_filter" in warning_codes(result)


def test_covariance_of_noise_that_was_filtered_differently():
    scene = light_scene()
    result = quiet_count(scene.raw().filter(None, 30), scene.cov())
    assert result == 3
    assert "noise_level" in warning_codes(result)


def test_meg_only_empty_room_for_meg_and_eeg():
    scene = Scene(info=_mixed_info())
    with pytest.warns(RuntimeWarning, match='lacks 10 .*picks="meg"'):
        result = estimate_n_sources(scene.raw(), scene.noise().pick("meg"))
    assert (result, result.rank) == (3, 20)


def test_dead_eeg_in_an_empty_room():
    scene = Scene(info=_mixed_info())
    noise = scene.noise().apply_function(lambda x: x / 100, picks="eeg")
    with pytest.warns(RuntimeWarning, match="seem dead"):
        result = estimate_n_sources(scene.raw(), noise)
    assert (result, result.rank) == (3, 20)


@pytest.mark.parametrize("form", ["noise", "cov"])
def test_noise_too_short_for_its_channels(form):
    scene = Scene(info=eeg_info(61))
    result = quiet_count(scene.raw(), getattr(scene, form)(23))
    assert "short_noise" in warning_codes(result)
    assert result.rank < 23
    assert result <= 3


def test_noise_too_short_for_any_test():
    scene = Scene()
    with pytest.raises(ValueError, match=r"too short for 60 channels.*longer"):
        estimate_n_sources(scene.raw(), scene.noise(4))


@pytest.mark.parametrize("rank", [N_LIGHT, {"eeg": N_LIGHT}, "full"])
def test_rank_above_that_of_the_noise(rank):
    scene = light_scene()
    result = quiet_count(scene.raw(), _average_reference(scene.noise()), rank=rank)
    assert (result, result.rank) == (3, N_LIGHT - 1)
    assert result.eigenvalues[0] < 100
    assert warning_codes(result) & {"rank_capped", "rank_mismatch"}


@pytest.mark.parametrize("rank", [15, {"eeg": 15}])
def test_rank_can_be_lowered(rank):
    scene = light_scene()
    result = estimate_n_sources(scene.raw(), scene.cov(), rank=rank)
    assert (result, result.rank) == (3, 15)


def test_a_short_baseline_shares_the_rank_that_its_evoked_lost():
    evoked = Scene().epochs(n_before=40).average().set_eeg_reference()
    result = quiet_count(evoked)
    assert result == 3
    assert not warning_codes(result)
