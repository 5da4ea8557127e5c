"""How trials are split, ordered, cleaned or referenced does not change the dipoles."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mne_spiked import fit_dipoles
from tests.benchmarks.dipole_real import listeners, path
from tests.benchmarks.dipole_scenes import auditory
from tests.heads import N_TRIALS, PLACES, assert_found, bump, head
from tests.recordings import quiet_count, warning_codes

WINDOW = {"tmin": 0.06, "tmax": 0.14, "verbose": "error"}


def with_background(signal, seed=0):
    """Return trials whose noise comes from all over the brain, as real EEG's does."""
    rng, gain = np.random.default_rng(seed), head("eeg").forward["sol"]["data"][:, ::10]
    moments = rng.standard_normal((N_TRIALS, gain.shape[1], signal.shape[1]))
    epochs = head("eeg").epochs(signal, seed)
    data = epochs.get_data() / 3 + signal * 2 / 3 + 8e-9 * gain @ moments
    return mne.EpochsArray(data, epochs.info, tmin=epochs.tmin, baseline=(None, 0))


def count(inst, noise="auto"):
    return fit_dipoles(inst, head("eeg").forward, noise, **WINDOW)[1]


@pytest.fixture(scope="module")
def trials():
    with mne.use_log_level("error"):
        epochs = with_background(head("eeg").signal(0.08, 0.12))
    return epochs, count(epochs)


@settings(max_examples=6)
@given(st.sets(st.integers(1, N_TRIALS - 1), min_size=1, max_size=3), st.booleans())
def test_conditions_give_the_count_of_the_whole(trials, cuts, as_averages):
    epochs, whole = trials
    parts = [epochs[part] for part in np.split(np.arange(N_TRIALS), sorted(cuts))]
    if as_averages:
        cov = mne.compute_covariance(epochs, tmax=0)
        parts, whole = [part.average() for part in parts], count(epochs.average(), cov)
    found = count(parts, cov if as_averages else "auto")
    assert whole == 2
    assert_found(found, whole.positions, 5)


def test_opposite_conditions_do_not_cancel():
    signal = head("eeg").signal(0.1)
    assert_found(
        count([with_background(signal), with_background(-signal, 1)]), PLACES[:1], 6
    )


@settings(max_examples=3)
@given(st.permutations(range(N_TRIALS)))
def test_the_order_of_trials_changes_nothing(trials, order):
    epochs, whole = trials
    found = count(epochs[order])
    assert found.plausible == whole.plausible
    assert_allclose(found.margins, whole.margins, rtol=1e-2)


def _nearest(n):
    info = head("eeg").info
    gaps = [np.linalg.norm(channel["loc"][:3] - PLACES[0]) for channel in info["chs"]]
    return [info["ch_names"][k] for k in np.argsort(gaps)[:n]]


@pytest.mark.parametrize("how", ["interpolated", "projected"])
def test_each_condition_keeps_its_own_cleaning(how):
    runs = [with_background(4 * head("eeg").signal(0.1), seed) for seed in range(2)]
    for run, names in zip(runs, (_nearest(5)[::2], _nearest(5)[1::2]), strict=True):
        if how == "interpolated":
            run.info["bads"] = names
            run.interpolate_bads(origin=(0, 0, 0.04))
        else:
            patch = np.isin(run.ch_names, names)[:, None] * 1e-6 * np.arange(4)
            artefact = mne.EvokedArray(patch, run.info)
            run.add_proj(mne.compute_proj_evoked(artefact, n_eeg=1)).apply_proj()
    result = count(runs)
    assert_found(result, PLACES[:1], 3)
    assert not warning_codes(result)


@pytest.mark.parametrize("reference", ["average", slice(3, 5), slice(3, 4)])
def test_the_reference_changes_nothing(trials, reference):
    evoked = mne.combine_evoked([trials[0].average()], "equal")
    other = reference if reference == "average" else evoked.ch_names[reference]
    plain, found = count(evoked), count(evoked.copy().set_eeg_reference(other))
    assert (found, found.plausible) == (plain, plain.plausible)
    assert_allclose(found.positions, plain.positions, atol=1e-4)
    assert_allclose(found.margins, plain.margins, rtol=1e-2)
    assert not warning_codes(found)


def test_a_reference_for_each_side_is_named_and_ignored():
    scene = head("eeg")
    epochs = scene.epochs(scene.fields(PLACES[:1], [[3e-7, 0, 2e-7]]) * bump(0.1))
    across = np.array([channel["loc"][0] for channel in epochs.info["chs"]])
    left, right = (epochs.ch_names[k] for k in (across.argmin(), across.argmax()))
    sides = zip(epochs.ch_names, np.where(across > 0.005, right, left), strict=True)
    own = {name: str(ear) for name, ear in sides if name not in (left, right)}
    result = count(epochs.set_eeg_reference(own).pick(list(own)))
    assert_found(result, PLACES[:1])
    assert set(warning_codes(result)) == {"reference_by_side"}


@pytest.mark.parametrize(("nave", "scale"), [(1, 1), (300, 1), (N_TRIALS, 1e6)])
@pytest.mark.parametrize("start", [None, 0.0])
def test_a_reference_of_another_scale_is_named(nave, scale, start):
    scene = head("eeg")
    evoked = scene.evoked(scene.signal(0.1)).crop(start)
    evoked.nave, evoked.data = nave, scale * evoked.data
    assert "noise_level" in warning_codes(count(evoked, scene.cov))


def test_real_listeners_count_alike_in_any_reference(data_path):
    for evoked in listeners()[:8]:
        found = [
            quiet_count(inst, forward="sphere", tmin=0.08, tmax=0.12)
            for inst in (evoked, evoked.copy().set_eeg_reference(["MiCe"]))
        ]
        assert_allclose(found[0].positions, found[1].positions, atol=1e-3)


@pytest.mark.parametrize("baseline", [None, (None, -0.1)])
def test_five_real_spikes_have_a_dipole_that_misses_their_map(data_path, baseline):
    spikes = mne.read_epochs(path("interictal_spikes-epo.fif")).apply_baseline(baseline)
    result = quiet_count(spikes, forward="sphere", tmin=-0.015, tmax=0.015)
    assert_found(result, [[-0.035, 0.015, 0.03]], 35)
    assert result.to_data_frame()["sensor_gof"][0] < 0.5
    assert "dipole_misfit" in warning_codes(result)


def test_real_subjects_of_other_ranks_share_a_model(data_path):
    names = (f"sub-{k}_ses-P3_task-P3_ave.fif" for k in ("015", "016"))
    first, second = (mne.read_evokeds(path(name)) for name in names)
    options = {"tmin": 0.3, "tmax": 0.5, "verbose": "error"}
    assert fit_dipoles([first[0], second[0]], "sphere", **options)[1] in (1, 2, 3)


def test_the_real_baseline_holds_no_dipole(data_path):
    evoked, cov = auditory()
    assert quiet_count(evoked, cov, forward="sphere", tmin=-0.05, tmax=0) <= 1
