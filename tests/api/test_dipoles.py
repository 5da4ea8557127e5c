"""With a forward model, dipoles are counted."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mne_spiked import DipoleCount, estimate_n_sources, fit_dipoles
from mne_spiked.simulation import simulate_four_dipoles
from tests.benchmarks.dipole_scenes import fields_at
from tests.heads import CENTRE, MOMENTS, PLACES, TIMES, assert_found, bump, head
from tests.recordings import effort, warning_codes


def count(scene, inst, **options):
    options = {"noise_cov": scene.cov, "forward": scene.forward} | options
    return estimate_n_sources(inst, **options)


@pytest.fixture
def meg():
    return head("mag")


@pytest.fixture
def eeg():
    return head("eeg")


@pytest.fixture
def pair(meg):
    return meg.evoked(meg.signal(0.1, 0.1))


@pytest.mark.parametrize("kinds", [("mag",), ("eeg",), ("mag", "eeg")])
@pytest.mark.parametrize("latencies", [(), (0.1,), (0.1, 0.1), (0.06, 0.1, 0.14)])
def test_known_dipoles(kinds, latencies):
    scene = head(*kinds)
    result = count(scene, scene.evoked(scene.signal(*latencies)))
    assert_found(result, PLACES[: len(latencies)], 4 if "mag" in kinds else 7)
    assert result.rejected.margin <= 1 < result.margins.min(initial=2)


def test_synchronous_dipoles_are_one_eigenvalue_and_keep_their_moments(meg, pair):
    result = count(meg, pair)
    assert (result, len(result.components)) == (2, 1)
    for dipole in result.dipoles:
        true = MOMENTS[np.linalg.norm(PLACES - dipole.pos[0], axis=1).argmin()]
        radial = (dipole.pos[0] - CENTRE) / np.linalg.norm(dipole.pos[0] - CENTRE)
        peak = np.abs(dipole.times - 0.1).argmin()
        found = dipole.amplitude[peak] * dipole.ori[peak]
        assert_allclose(found, true - true @ radial * radial, rtol=0, atol=6e-9)


def test_a_rotating_dipole_counts_once(meg):
    fields = meg.fields(PLACES[[0, 0]], 4e-8 * np.array([[0, 1, 0], [0.4, 0, 0.9]]))
    result = count(meg, meg.evoked(fields @ [bump(0.07), bump(0.13)]))
    assert_found(result, PLACES[:1])
    assert (len(result.components), result.owners.tolist()) == (2, [0, 0])


@pytest.mark.parametrize("n_samples", [1, 3, 4])
@pytest.mark.parametrize("has_cov", [True, False])
def test_any_window(meg, pair, n_samples, has_cov):
    window = {"tmin": 0.096, "tmax": 0.096 + (n_samples - 1) / 250}
    result = count(meg, pair, noise_cov=meg.cov if has_cov else "auto", **window)
    assert_found(result, PLACES[:2], 8)
    assert len(result.dipoles[0].times) == n_samples


@pytest.mark.parametrize("window", [(0.1, 0.1), (0.08, 0.12), (-0.1, 0.196)])
def test_an_average_without_a_baseline_keeps_its_amplitude(meg, pair, window):
    bare = mne.EvokedArray(pair.data, pair.info, pair.tmin, nave=pair.nave)
    result = count(meg, bare.crop(*window))
    assert_found(result, PLACES[:2], 8)
    assert_allclose(1e9 * result.moments.max(axis=1), 40, rtol=0.25)


def test_offsets_are_no_dipole(meg, pair):
    offsets = np.random.default_rng(0).normal(0, 1e-11, (len(pair.data), 1))
    for tmin in (pair.tmin, 0):
        shifted = mne.EvokedArray(pair.data + offsets, pair.info, tmin, nave=pair.nave)
        assert_found(count(meg, shifted), PLACES[:2])


@pytest.mark.parametrize("latencies", [(), (0.1, 0.1)])
def test_epochs_raw_and_covariance(meg, latencies):
    epochs, true = meg.epochs(3 * meg.signal(*latencies)), PLACES[: len(latencies)]
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), meg.info)
    assert_found(count(meg, epochs, noise_cov="auto"), true)
    assert_found(count(meg, epochs, noise_cov="auto", average=False), true)
    assert_found(count(meg, mne.compute_raw_covariance(raw), info=meg.info), true)
    result = count(meg, raw)
    assert_found(result, true)
    assert result.moments.shape == (len(true), raw.n_times)


def _with_bads(epochs):
    epochs.info["bads"] = ["Fp1", "T7", "O1"]
    return epochs


@pytest.mark.parametrize(
    "step",
    [
        lambda e: _with_bads(e.set_eeg_reference(projection=True)),
        lambda e: _with_bads(e.set_eeg_reference()),
        lambda e: e.set_eeg_reference().drop_channels(["Fp1", "T7", "O1"]),
        lambda e: e.set_eeg_reference(["Cz"]).drop_channels("Cz"),
        lambda e: e.set_eeg_reference(["Cz"]),
        lambda e: e.set_eeg_reference(["P9", "T8"]),
        lambda e: e.set_eeg_reference("REST", forward=head("eeg").forward),
        lambda e: e.apply_function(lambda x: x - x[:, :1], channel_wise=False),
    ],
)
@pytest.mark.parametrize(("solver", "mm"), [("least_squares", 4), ("rap_music", 11)])
def test_every_eeg_reference(eeg, step, solver, mm):
    epochs = step(eeg.epochs(2 * eeg.signal(0.06, 0.14)))
    noise = step(eeg.epochs(0 * eeg.signal(), seed=1))
    cov = mne.compute_covariance(noise, verbose="error")
    dipoles, result = fit_dipoles(
        epochs.average(), eeg.forward, cov, solver=solver, alpha=0.005, verbose="error"
    )
    assert len(dipoles) == result == 2
    for true in PLACES[:2]:
        assert min(np.linalg.norm(d.pos[0] - true) for d in dipoles) < mm / 1e3


def test_bipolar_eeg(eeg):
    names = eeg.info["ch_names"]
    epochs = eeg.epochs(2 * eeg.signal(0.1, 0.1))
    bipolar = mne.set_bipolar_reference(epochs, names[:-1], names[1:])
    assert_found(count(eeg, bipolar, noise_cov="auto"), PLACES[:2])


def test_projectors_reach_the_lead_field(meg):
    epochs = meg.epochs(meg.signal(0.1, 0.1))
    near = meg.evoked(meg.fields(PLACES[:1] * 0.7, MOMENTS[:1]) * 100 * bump(0.1))
    epochs.add_proj(mne.compute_proj_evoked(near, n_mag=1, n_grad=0, n_eeg=0))
    assert_found(count(meg, epochs.average()), PLACES[:2], 6)


def test_the_size_of_eeg_against_meg_is_fitted():
    both = head("mag", "eeg")
    signal = 3 * both.signal(0.06, 0.14)
    signal[mne.pick_types(both.info, eeg=True)] /= 2
    result = count(both, both.evoked(signal))
    assert_found(result, PLACES[:2])
    assert result.settings["eeg_factor"] == pytest.approx(0.5, rel=0.2)


@pytest.mark.parametrize("fixed", [False, True])
def test_a_sheet_of_sources(meg, pair, fixed):
    normals = np.random.default_rng(0).standard_normal((500, 3))
    normals[:, 2] = np.abs(normals[:, 2])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    places = np.vstack([PLACES, CENTRE + 0.056 * normals[::-1]])
    normals = np.vstack([MOMENTS / np.linalg.norm(MOMENTS, axis=1)[:, None], normals])
    space = mne.setup_volume_source_space(pos={"rr": places, "nn": normals})
    forward = mne.make_forward_solution(meg.info, None, space, meg.sphere)
    forward = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=fixed)
    assert_found(count(meg, pair, forward=forward), PLACES[:2], 1e-3 if fixed else 6)


def test_a_sphere_and_a_file(eeg, tmp_path):
    evoked = eeg.evoked(eeg.signal(0.1, 0.1))
    assert_found(count(eeg, evoked, forward="sphere"), PLACES[:2], 8)
    mne.write_forward_solution(tmp_path / "a-fwd.fif", eeg.forward)
    assert_found(count(eeg, evoked, forward=tmp_path / "a-fwd.fif"), PLACES[:2], 7)


@pytest.mark.parametrize("gain", [1e2, 1e4])
def test_errors_in_the_model_add_no_dipole(meg, gain):
    errors = 1 + 0.02 * np.random.default_rng(0).standard_normal((len(meg.std), 1))
    result = count(meg, meg.evoked(gain * errors * meg.signal(0.06, 0.14)))
    assert_found(result, PLACES[:2])


def test_a_patch_of_cortex_is_one_dipole(meg):
    offsets = np.array([[0, y, z] for y in (-1, 0, 1) for z in (-1, 0, 1)]) * 0.009
    field = meg.fields(PLACES[0] + offsets, MOMENTS[[0] * 9]).sum(axis=1)
    result = count(meg, meg.evoked(np.outer(field, bump(0.1))))
    assert_found(result, PLACES[:1], 6)
    assert result.rejected.reason == "model error"


@pytest.mark.parametrize("fault", ["pattern", "channel", "shuffled"])
def test_what_is_no_dipole_gets_a_warning_and_no_heap(meg, fault):
    rng, n = np.random.default_rng(0), len(meg.std)
    field = {
        "pattern": 3e-13 * rng.standard_normal(n),
        "channel": 5e-12 * (np.arange(n) == 40),
        "shuffled": 3 * rng.permutation(meg.fields()[:, 0]),
    }[fault]
    result = count(meg, meg.evoked(np.outer(field, bump(0.1))), verbose="error")
    assert result <= 3
    assert result.plausible[0] <= 1
    assert "dipole_misfit" in warning_codes(result)


def test_a_model_of_another_head_position_is_noticed(meg, pair):
    pair.info["dev_head_t"]["trans"][2, 3] += 0.02
    with pytest.warns(RuntimeWarning, match="20 mm from where"):
        count(meg, pair)


def test_the_limits_cover_the_true_position(meg):
    signal, distances = meg.signal(0.1) / 2, []
    for seed in range(effort(10, 20)):
        result = count(meg, meg.evoked(signal, seed), tmin=0.05, tmax=0.15)
        offset = result.positions[0] - PLACES[0]
        distances.append(offset @ np.linalg.solve(result.position_covs[0], offset))
    # Chi-square with three degrees of freedom, less the allowance for a rough model.
    assert 1 < np.mean(distances) < 4.5
    assert set(result.dipoles[0].conf) >= {"depth", "long", "trans", "vol"}


@settings(max_examples=effort(3, 5))
@given(st.floats(-6, 6), st.integers(0, 2**32 - 1), st.sampled_from(["mag", "eeg"]))
def test_units_names_and_the_order_of_channels_do_not_matter(exponent, seed, kind):
    scene = head(kind)
    evoked = scene.evoked(scene.signal(0.1, 0.1))
    first = count(scene, evoked, forward="sphere" if kind == "eeg" else scene.forward)
    rng = np.random.default_rng(seed)
    names, order = scene.cov.ch_names, rng.permutation(evoked.ch_names).tolist()
    evoked.reorder_channels(order).data *= 10**exponent
    options = {}
    if kind == "eeg":
        new = dict(
            zip(names, map("E{}".format, rng.permutation(len(names))), strict=True)
        )
        evoked.rename_channels(new)
        names, options = list(new.values()), {"forward": "sphere"}
    cov = mne.Covariance(100**exponent * scene.cov.data, names, [], [], scene.cov.nfree)
    second = count(scene, evoked, noise_cov=cov, **options)
    assert_found(second, first.positions, 0.2)
    assert second.plausible == first.plausible


@pytest.mark.parametrize("seed", range(2))
def test_the_papers_four_dipoles_on_a_coarse_grid(seed):
    sim = simulate_four_dipoles(10, rng=seed)
    grid = mne.setup_volume_source_space(pos=10.0, sphere=sim.sphere)
    forward = mne.make_forward_solution(sim.raw.info, None, grid, sim.sphere)
    evoked = mne.EvokedArray(sim.raw.get_data(), sim.raw.info)
    assert_found(fit_dipoles(evoked, forward, sim.noise_cov)[1], sim.dipoles.pos, 6)


def test_fit_dipoles_returns_the_count_and_changes_nothing(meg, pair):
    before = pair.data.copy(), meg.forward["sol"]["data"].copy()
    dipoles, result = fit_dipoles(pair, meg.forward, meg.cov)
    assert isinstance(result, DipoleCount)
    assert_array_equal([d.pos[0] for d in dipoles], count(meg, pair).positions)
    assert_array_equal(pair.data, before[0])
    assert_array_equal(meg.forward["sol"]["data"], before[1])
    assert fit_dipoles(pair, meg.forward)[1] == 2


def test_few_channels_or_positions(meg, eeg, pair):
    few = eeg.info["ch_names"][::7]
    result = count(eeg, eeg.evoked(eeg.signal(0.1)), picks=few, verbose="error")
    assert result <= 1
    assert not count(meg, pair, picks=pair.ch_names[:3], verbose="error").conclusive
    two = fields_at(PLACES[:2], meg.info, meg.sphere)
    assert_found(count(meg, pair, forward=two), PLACES[:2], 1e-3)
    for points in (PLACES[:1], PLACES[2:]):
        wrong = fields_at(points, meg.info, meg.sphere)
        result = count(meg, pair, forward=wrong, verbose="error")
        assert set(warning_codes(result)) == {"dipole_misfit"}


def test_bad_input(meg, eeg, pair, tmp_path):
    unplaced = eeg.evoked(eeg.signal()).set_montage(None)
    broken = pair.copy()
    broken.data[3, TIMES > 0.1] = np.nan
    for error, match, inst, options in [
        (TypeError, "forward must be", pair, {"forward": 3}),
        (
            TypeError,
            "mne.fit_dipole takes",
            pair,
            {"forward": meg.cov, "noise_cov": meg.sphere},
        ),
        (TypeError, "as forward=", pair, {"forward": None, "noise_cov": meg.sphere}),
        (ValueError, "symmetric must be", pair, {"symmetric": "yes"}),
        (ValueError, "Give forward too", pair, {"forward": None, "symmetric": True}),
        (ValueError, "come in pairs", pair, {"symmetric": True, "n_dipoles": 3}),
        (
            ValueError,
            "possible number is 2",
            pair,
            {"fixed": PLACES[:2], "n_dipoles": 1},
        ),
        (ValueError, "in metres", pair, {"fixed": 1e3 * PLACES}),
        (FileNotFoundError, "no forward", pair, {"forward": tmp_path / "a-fwd.fif"}),
        (ValueError, "none of the picked", pair, {"forward": eeg.forward}),
        (ValueError, "set_montage", unplaced, {"forward": "sphere"}),
        (ValueError, "test of their own", pair, {"method": "pca"}),
        (ValueError, "holds no sample", pair, {"tmin": 1, "tmax": 2}),
        (ValueError, "NaN", broken, {}),
    ]:
        with pytest.raises(error, match=match):
            count(meg, inst, **options)
    with pytest.raises(TypeError, match="forward must be"):
        fit_dipoles(pair, None, meg.cov)
