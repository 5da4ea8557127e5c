"""Users see the ladder of models, overrule the count, and share it among conditions."""

import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_spiked import estimate_n_sources, fit_dipoles, read_source_count
from tests.heads import MOMENTS, PLACES, assert_found, bump, head
from tests.recordings import codes


@pytest.fixture(scope="module")
def meg():
    return head("mag")


@pytest.fixture(scope="module")
def pair(meg):
    with mne.use_log_level("error"):
        return meg.evoked(meg.signal(0.1, 0.1))


@pytest.fixture(scope="module")
def result(meg, pair):
    return count(meg, pair)


def count(scene, inst, **options):
    options = {"forward": scene.forward, "verbose": "error"} | options
    return estimate_n_sources(inst, scene.cov, **options)


def test_every_rung_is_a_count_without_a_new_search(result, tmp_path):
    result.save(tmp_path / "count.h5")
    copies = (
        read_source_count(tmp_path / "count.h5"),
        pickle.loads(pickle.dumps(result)),
    )
    rungs = [result.with_n_dipoles(k) for k in range(5)]
    assert np.all(np.diff([rung.gof for rung in rungs]) > 0)
    for k, rung in enumerate(rungs):
        assert (rung, len(rung.dipoles), rung.plausible) == (k, k, result.plausible)
        assert len(rung.position_radii) == len(rung.margins) == k
        assert "chosen by the user" in repr(rung)
        assert "Chosen by the user" in rung._repr_html_()
        assert "The user chose" in rung.methods_paragraph()
        for copy in copies:
            assert_array_equal(copy.with_n_dipoles(k).moments, rung.moments)
    assert repr(rungs[0].with_n_dipoles(None)) == repr(result)
    assert "user" not in repr(result) + result.methods_paragraph()


def test_too_few_dipoles_are_no_conclusive_answer(result):
    assert not result.with_n_dipoles(0).conclusive
    assert result.with_n_dipoles(1).rejected is None


@pytest.mark.parametrize(
    ("n_dipoles", "expected"), [(1, 1), (5, 5), ((1, 3), 2), ((3, 4), 3), ([0, 1], 1)]
)
def test_the_number_is_fixed_or_bounded(meg, pair, n_dipoles, expected):
    dipoles, found = fit_dipoles(
        pair, meg.forward, meg.cov, n_dipoles=n_dipoles, verbose="error"
    )
    assert len(dipoles) == found == expected
    assert 2 in found.plausible
    assert "by the user" in repr(found)
    assert found.with_n_dipoles(expected + 2) == expected + 2


def test_bad_wishes(meg, pair, result):
    for match, options in [
        *(
            ("whole number", {"n_dipoles": n})
            for n in (-1, 1.5, True, (3, 1), "2", (1, 2, 3))
        ),
        ("no more than 12", {"n_dipoles": 13}),
        ("Give forward", {"n_dipoles": 1, "forward": None}),
        ("shape", {"start": [0.0, 0.0]}),
        ("finite", {"start": [np.nan, 0, 0]}),
        ("in metres", {"start": 1e3 * PLACES}),
    ]:
        with pytest.raises(ValueError, match=match):
            count(meg, pair, **options)
    with pytest.raises(ValueError, match="Count again with n_dipoles=9"):
        result.with_n_dipoles(9)
    with pytest.raises(ValueError, match="default solver"):
        fit_dipoles(pair, meg.forward, meg.cov, solver="rap_music", n_dipoles=2)


def test_a_start_does_not_bind(meg, pair, result):
    for start in (result, result.dipoles, PLACES[:2] + 0.005):
        assert_found(count(meg, pair, start=start, n_dipoles=2), PLACES[:2])
    found = count(meg, pair, start=PLACES[2])
    assert_found(found, PLACES[:2])
    assert "1 position(s) that the user gave" in found.methods_paragraph()


def test_the_ladders_figure_shows_each_rung(result):
    figure = result.with_n_dipoles(3).plot_ladder()
    explained, evidence, above, _ = figure.axes
    gofs = [result.with_n_dipoles(k).gof for k in range(len(above.child_axes))]
    assert_allclose(explained.lines[0].get_ydata(), 100 * np.array(gofs))
    passed = next(line for line in evidence.lines if line.get_label() == "gains more")
    assert max(passed.get_xdata()) == 2
    assert [len(axes.lines) for axes in above.child_axes] == [*range(len(gofs))]
    assert figure.get_suptitle().startswith(
        "3 dipoles (chosen by the user; plausible: 2"
    )


def test_nineteen_electrodes_show_three_dipoles_and_no_more():
    eeg = head("eeg")
    picks = [eeg.info["ch_names"][k] for k in np.linspace(0, 59, 19).astype(int)]
    found = count(eeg, eeg.evoked(8 * eeg.signal(0.04, 0.1, 0.16)), picks=picks)
    assert_found(found, PLACES, 10)
    assert "many_dipoles" in codes(found)
    assert "no more can be fitted" in found._repr_html_()


def test_six_dipoles_are_not_taken_for_each_others_noise(meg):
    places = np.vstack(
        [PLACES, [[0, 0.05, 0.07], [0.03, 0, 0.095], [-0.035, -0.04, 0.04]]]
    )
    fields = meg.fields(places, np.vstack([MOMENTS, MOMENTS[[2, 0, 1]]]))
    found = count(
        meg, meg.evoked(fields @ [bump(t) for t in np.linspace(0.03, 0.15, 6)])
    )
    assert_found(found, places, 8)


def test_conditions_share_places_and_keep_their_courses(meg):
    first, second = meg.evoked(meg.signal(0.1)), meg.evoked(meg.signal(0.06, 0.14), 1)
    first.comment, second.comment = "left", "right"
    second.info["bads"] = second.ch_names[:1]
    dipoles, found = fit_dipoles([first, second], meg.forward, meg.cov, verbose="error")
    assert_found(found, PLACES[:2])
    assert found.conditions == ("left", "right")
    assert len(found.ch_names) == len(first.ch_names) - 1
    order = np.argsort(found.positions[:, 0])
    peaks = [[1e9 * abs(each[k].amplitude).max() for k in order] for each in dipoles]
    assert_allclose(peaks, [[40, 0], [40, 40]], atol=8)
    right = found.with_n_dipoles(3).in_condition("right")
    assert (right, right.settings["condition"]) == (3, 1)
    assert_allclose(
        right.residual.data, right.get_residual(second).data[1:], atol=1e-19
    )


def test_a_condition_is_weighed_by_its_trials(meg):
    epochs = meg.epochs(meg.signal(0.1))
    noisy = meg.epochs(meg.signal(), 1)[:1].average()
    _, found = fit_dipoles([epochs.average(), noisy], meg.forward, meg.cov)
    assert_found(found, PLACES[:1])
    for condition in range(2):
        dipole = found.in_condition(condition).dipoles[0]
        assert np.mean(dipole.khi2 / dipole.nfree) == pytest.approx(1, rel=0.15)
    assert_found(fit_dipoles([epochs[:12], epochs[12:]], meg.forward)[1], PLACES[:1])


def test_conditions_that_disagree(meg, pair):
    moved = pair.copy()
    moved.info["dev_head_t"]["trans"][2, 3] += 0.01
    for error, match, other in [
        (ValueError, "head positions", moved),
        (ValueError, "sampling rates", pair.copy().resample(200)),
        (ValueError, "windows", pair.copy().crop(None, 0.1)),
        (TypeError, "Evoked or Epochs", pair.data),
    ]:
        with pytest.raises(error, match=match):
            fit_dipoles([pair, other], meg.forward, meg.cov)
    with pytest.raises(ValueError, match="empty"):
        fit_dipoles([], meg.forward, meg.cov)


@pytest.mark.parametrize("is_dropped", [False, True])
def test_a_model_does_without_a_channel_that_went_bad(pair, result, is_dropped):
    other = pair.copy()
    other.data[40] = np.nan
    other.info["bads"] = other.ch_names[40:41]
    other.drop_channels(other.info["bads"] * is_dropped)
    assert_allclose(result.get_sources(other).data, result.moments, rtol=0, atol=1.5e-9)
    left = result.get_residual(other).pick("mag", exclude="bads")
    assert left.data.std() == pytest.approx(result.residual.data.std(), rel=0.02, abs=0)
    with pytest.raises(ValueError, match="Count again"):
        result.get_sources(pair.copy().pick(pair.ch_names[:20]))


def test_time_courses_do_without_a_bad_channel_too(meg, pair):
    found, other = estimate_n_sources(pair, meg.cov), pair.copy()
    other.data[40] += 1e-9
    other.info["bads"] = other.ch_names[40:41]
    assert_allclose(found.get_sources(other).data, found.get_sources(pair).data, atol=1)


def test_no_dipoles_have_no_time_courses(pair, result):
    none = result.with_n_dipoles(0)
    assert np.issubdtype(none.owners.dtype, np.integer)
    with pytest.raises(ValueError, match="No source"):
        none.get_sources(pair)


def test_the_combined_dipole_gives_mne_the_fitted_field(meg, result):
    forward, stc = mne.make_forward_dipole(
        result.combined_dipole, meg.sphere, result.info
    )
    fitted = result.dipole_patterns @ result.moments
    error = forward["sol"]["data"] @ stc.data - fitted
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(fitted)
