"""The sources' time courses in any data, as MNE's objects and as a figure."""

import pickle

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.heads import N_TRIALS, TIMES, head
from tests.recordings import quiet_count

from .scenes import counted, small_scene
from .test_dipole_count import case


@pytest.fixture(scope="module")
def group():
    """Return two conditions of EEG, and the two dipoles of the first."""
    eeg = head("eeg")
    with mne.use_log_level("error"):
        signal = 3 * eeg.signal(0.08, 0.12)
        both = [eeg.epochs(signal), eeg.epochs(-signal, seed=1)]
        both = [epochs.pick(eeg.info.ch_names[::2]) for epochs in both]
    window = {"tmin": 0.06, "tmax": 0.14, "symmetric": False}
    return both, quiet_count(
        both[0], eeg.cov, forward=eeg.forward, n_dipoles=2, **window
    )


def projector(vector, names):
    data = {"nrow": 1, "ncol": len(names), "row_names": None, "col_names": names}
    return mne.Projection(data=data | {"data": vector[None] / np.linalg.norm(vector)})


@given(
    bads=st.sets(st.integers(1, 29), max_size=3),
    is_dropped=st.booleans(),
    reference=st.sampled_from(["average", "projector", "first", "none"]),
    n_projs=st.integers(0, 2),
)
def test_a_listener_has_the_same_moments_however_cleaned(
    group, bads, is_dropped, reference, n_projs
):
    result, rng = group[1], np.random.default_rng(0)
    names, moments = result.ch_names, 1e-8 * rng.standard_normal((2, 5))
    with mne.use_log_level("error"):
        evoked = mne.EvokedArray(result.dipole_patterns @ moments, result.info)
        evoked.data[sorted(bads)] = 1.0
        evoked.info["bads"] = [names[k] for k in bads]
        evoked.drop_channels(evoked.info["bads"] * is_dropped)
        if reference == "projector":
            evoked.set_eeg_reference(projection=True)
        elif reference != "none":
            evoked.set_eeg_reference(names[:1] if reference == "first" else "average")
        blinks = [projector(v, names) for v in rng.standard_normal((n_projs, 30))]
        evoked.add_proj(blinks).apply_proj()
    assert_allclose(result.get_sources(evoked).data, moments, rtol=0, atol=1e-13)


def test_a_projector_that_takes_a_dipoles_field_is_said(group):
    (epochs, _), result = group
    field = result.dipole_patterns[:, 0] + 0.01 * result.dipole_patterns[::-1, 1]
    evoked = epochs.average().add_proj(projector(field, result.ch_names)).apply_proj()
    with pytest.warns(RuntimeWarning, match="mostly noise"):
        result.get_sources(evoked)


@pytest.mark.parametrize("of_dipoles", [False, True])
def test_mnes_methods_take_the_sources_by_default(group, of_dipoles):
    epochs, result = small_scene().epochs(5), counted()
    if of_dipoles:
        (epochs, _), result = group
    sources = pickle.loads(pickle.dumps(result.get_sources(epochs)))
    data, average = sources.get_data("misc"), sources.average()
    assert_allclose(average.data, data.mean(axis=0))
    assert_allclose(sources.average("misc").data, average.data)
    assert sources.average(sources.ch_names[1:]).ch_names == sources.ch_names[1:]
    raw = result.get_sources(mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info))
    for inst in (sources, average, raw):
        assert inst.compute_psd().ch_names == sources.ch_names
    assert raw.filter(None, 30) is raw
    assert raw.get_data().std() < 0.999 * data.std()


def test_mne_plots_moments_in_nam_and_still_knows_them_as_misc(group):
    sources = group[1].get_sources(group[0][0])
    average = sources.average()
    (axes,) = average.plot(show=False).axes
    assert axes.get_ylabel() == "nAm"
    assert_allclose(axes.lines[0].get_ydata(), 1e9 * average.data[0])
    assert "nAm" in sources.compute_psd().plot(show=False).axes[0].get_ylabel()
    assert average.get_channel_types() == ["misc"] * 2
    own = {"units": {"misc": "pAm"}, "scalings": {"misc": 1e12}}
    assert average.plot(**own, show=False).axes[0].get_ylabel() == "pAm"


def test_conditions_are_overlaid_with_bands_and_the_window(group):
    (loud, soft), result = group
    panels = result.plot_sources({"loud": loud, "soft": soft.average()}).axes
    trials = 1e9 * result.get_sources(loud).get_data()
    reach = scipy.stats.t.ppf(0.975, N_TRIALS - 1) * scipy.stats.sem(trials)
    assert len(panels) == 2
    for k, axes in enumerate(panels):
        lines = {line.get_label(): line.get_xydata().T for line in axes.lines}
        assert_allclose(lines["loud"], [TIMES, trials.mean(axis=0)[k]], atol=1e-9)
        assert lines["loud"][1].max() > 100 > -100 > lines["soft"][1].min()
        (band,) = axes.collections
        x, y = band.get_paths()[0].vertices.T
        assert np.ptp(y[x == x[9]]) == pytest.approx(2 * reach[k, 8])
        (window,) = axes.patches
        ends = window.get_patch_transform().transform(window.get_path().vertices)[:, 0]
        assert_allclose([ends.min(), ends.max()], [0.06, 0.14])
        assert "nAm" in axes.get_ylabel()
    assert panels[0].get_ylim() == panels[1].get_ylim()


def test_a_list_has_conditions_and_a_list_within_has_subjects(group):
    (loud, soft), result = group
    one, other = loud.average(), soft.average()
    one.comment, other.comment = "loud", "soft"
    axes = result.plot_sources([one, other], axes=plt.subplots(2)[1]).axes[0]
    assert axes.get_legend_handles_labels()[1] == ["loud", "soft", "Fitted window"]
    assert not axes.collections
    axes = result.plot_sources({"all": [one, soft]}).axes[0]
    mean = result.get_sources(mne.combine_evoked([one, other], "equal")).data[0]
    assert_allclose(axes.lines[0].get_ydata(), 1e9 * mean, atol=1e-9)
    assert len(axes.collections) == 1
    for wrong, error, words in (
        ([], ValueError, "nothing to draw"),
        (one.data, TypeError, "not ndarray"),
        ({"all": [one, other.crop(0)]}, ValueError, "differ in their times"),
    ):
        with pytest.raises(error, match=words):
            result.plot_sources(wrong)


def test_a_rotating_dipole_shows_each_axis_with_its_sign():
    evoked, result = case("rotating")
    for axes in (result.plot_sources(evoked).axes[0], result.plot_dipoles().axes[3]):
        lines = [line for line in axes.lines if len(line.get_xdata()) > 2]
        assert [line.get_linestyle() for line in lines] == ["-", "--"]
        drawn = [line.get_ydata() for line in lines]
        assert_allclose(drawn, 1e9 * result.moments, atol=1e-6)
