"""Mirrored pairs compete with single dipoles, and dipoles can be held."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_spiked import fit_dipoles
from tests.benchmarks.dipole_real import bilateral, path
from tests.heads import PLACES, assert_found, bump, head
from tests.recordings import quiet_count, warning_codes

EARS = np.array([[-0.042, 0.003, 0.05], [0.042, 0.003, 0.05]])
MIDDLE = np.array([[0.0, 0.003, 0.045]])


def count(places, nam=60, kind="eeg", **options):
    """Count synchronous dipoles that point upward and forward."""
    scene = head(kind)
    fields = scene.fields(places, np.tile([0, 0.6e-9, 0.8e-9], (len(places), 1)))
    evoked = scene.evoked(nam * fields.sum(axis=1)[:, None] * bump(0.1))
    options = {"forward": scene.forward, "tmin": 0.06, "tmax": 0.14} | options
    return quiet_count(evoked, scene.cov, **options)


def test_two_ears_are_a_pair_and_not_one_deep_dipole():
    result = count(EARS)
    assert_found(result, EARS)
    assert result.pairs == [(0, 1)]
    assert_allclose(result.positions[0] * [-1, 1, 1], result.positions[1], atol=1e-9)
    assert 1 in result.plausible
    single = count(EARS, symmetric=False)
    assert (single, single.pairs) == (1, [])
    assert abs(single.positions[0, 0]) < 0.01


@pytest.mark.parametrize("place", [MIDDLE, EARS[:1], EARS[1:] * [0.6, 1, 1]])
def test_a_deep_or_one_sided_source_stays_one(place):
    assert_found(count(place, 120), place)


def test_the_range_holds_a_pair_only_if_that_fits_too():
    assert [2 in count(MIDDLE, nam).plausible for nam in (25, 600)] == [True, False]


@pytest.mark.parametrize(("kind", "shift"), [("eeg", 0.04), ("mag", 0.01)])
def test_a_pair_is_let_go_where_the_data_show_better(kind, shift):
    places = EARS * [1.2, 1, 1] + [[0, 0, 0], [0, shift, 0]]
    result = count(places, kind=kind)
    assert_found(
        result, places, 1e3 * result.position_radii.min() if kind == "eeg" else 2
    )
    assert result.pairs == []


def test_pairs_only():
    result = count(EARS[:1], symmetric=True)
    assert (result, result.pairs, result.plausible[0]) == (2, [(0, 1)], 2)
    assert len(count(EARS, symmetric=True, n_dipoles=(3, 5)).pairs) == 2


def test_held_dipoles_stay_and_the_count_adds_free_ones():
    scene = head("mag")
    evoked = scene.evoked(scene.signal(0.1, 0.1))
    # A silent source is held too.
    dipoles, result = fit_dipoles(evoked, scene.forward, scene.cov, fixed=PLACES[::2])
    assert_found(result, PLACES)
    assert (len(dipoles), result.plausible[0]) == (3, 3)
    assert_allclose(result.positions[:2], PLACES[::2], atol=1e-12)
    assert (result.position_radii == 0).tolist() == result.fixed.tolist()
    assert result.with_n_dipoles(2).fixed.all()
    with pytest.raises(ValueError, match="2 fixed"):
        result.with_n_dipoles(1)
    again = fit_dipoles(evoked, scene.forward, scene.cov, fixed=result)[1]
    assert (again, again.fixed.all(), warning_codes(again)) == (
        3,
        True,
        warning_codes(result),
    )


def test_the_real_n1_comes_from_both_hemispheres(data_path):
    found = [call.answer.accepts(call.count().positions) for call in bilateral()]
    assert all(found[:2])
    assert sum(found[2:]) >= 12


def test_the_real_p1_is_in_both_hemispheres_and_not_deep(data_path):
    evoked = mne.read_evokeds(path("faces-ave.fif"), 0)
    result = quiet_count(evoked, forward="sphere", tmin=0.09, tmax=0.13)
    radius, centre, _ = mne.bem.fit_sphere_to_headshape(evoked.info, units="m")
    assert sorted(np.sign(result.positions[:, 0])) == [-1, 1]
    assert np.linalg.norm(result.positions - centre, axis=1).min() > radius / 2
