"""Fitting, against closed forms and plain least squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mne_spiked.dipoles.climb import best_eeg_factor
from mne_spiked.dipoles.fit import Dipole, Fit, refine
from mne_spiked.dipoles.grid import RIDGE, Grid, trace_of_ratio
from mne_spiked.dipoles.rungs import confidence_radii, position_covariances
from mne_spiked.dipoles.search import Search, best_pair

from .scenes import (
    AXES,
    N_SENSORS,
    PLACES,
    STEP,
    dipoles,
    errors,
    fields,
    grid,
    lead,
    noise,
)


@given(st.tuples(*3 * [st.floats(-0.03, 0.03)]))
def test_the_spline_gives_the_field_and_its_derivatives(place):
    found, step = Dipole.at(grid(), np.array(place), AXES[:1]).lead, 1e-6
    exact = lead(place)
    slopes = [(lead(place + step * axis) - exact) / step for axis in np.eye(3)]
    assert np.linalg.norm(found[0] - exact) < 0.005 * np.linalg.norm(exact)
    assert np.linalg.norm(found[1:] - slopes) < 0.05 * np.linalg.norm(slopes)


def test_a_dipole_stays_near_the_grid_and_knows_when_it_is_outside():
    space = grid().space
    far = space.place(np.array([0.2, 0, 0])).position
    assert far[0] < 0.06 + STEP
    assert space.is_outside(far)
    assert space.is_outside(np.array([0.06 + 0.7 * STEP, 0, 0]))
    assert not space.is_outside(np.full(3, STEP / 2))
    assert not space.is_outside(np.array([0.06, 0, 0]))


@pytest.mark.parametrize("ridge", [0, RIDGE])
def test_a_fit_is_ridge_regression(ridge):
    fit = Fit(noise(5), dipoles(3), ridge)
    penalty = ridge * np.diag([np.linalg.norm(d.lead[0], 2) for d in fit.dipoles])
    stacked = np.vstack([fit.fields, penalty]), np.vstack([fit.data, np.zeros((3, 5))])
    courses, cost, *_ = np.linalg.lstsq(*stacked, rcond=None)
    assert_allclose(fit.courses, courses, atol=1e-8)
    assert_allclose(fit.residual, fit.data - fit.fields @ courses, atol=1e-8)
    assert fit.cost == pytest.approx(cost.sum())


def test_the_ridge_stops_moments_that_cancel():
    near = [Dipole.at(grid(), PLACES[0] + [dx, 0, 0], AXES[:1]) for dx in (0, 1e-4)]
    data = (fields(1)[:, 0] + 0.005 * AXES[0] @ near[0].lead[1])[:, None]
    assert np.abs(Fit(data, tuple(near), 0).courses).max() > 30
    assert np.abs(Fit(data, tuple(near)).courses).max() < 2


def test_the_ridge_follows_the_misfit():
    signal = fields(2) @ noise(8)[:2]
    assert Fit(signal, dipoles(2)).with_own_ridge().ridge < RIDGE / 20
    assert Fit(signal, dipoles(1)).with_own_ridge().ridge == RIDGE


def test_refinement_finds_places_between_the_points():
    fit = Fit(fields(3) @ noise(6)[:3], dipoles(3, offset=0.005), 0)
    assert errors(refine(grid(), fit), 3).max() < 0.3


@pytest.mark.parametrize(("silent", "n_visible"), [(0.2, 2), (0.02, 3)])
def test_a_direction_that_is_hardly_seen_takes_no_moment(silent, n_visible):
    faint = Grid(grid().fields * np.float32([[1], [1], [0.05]]), grid().space, silent)
    dipole = Dipole.at(faint, PLACES[1], AXES[[1]])
    assert len(dipole.visible) == n_visible
    assert (abs(dipole.axes[0, 2]) < 0.05) == (n_visible == 2)


def test_a_scan_is_least_squares_at_every_point():
    fit = Fit(fields(2) @ noise(4)[:2] + 0.1 * noise(4, 1), dipoles(1))
    projected = grid().project(fit.residual), grid().project(fit.basis)
    index, axis = grid().scan(*projected)
    gains = grid().gains(*projected)
    new = Dipole.at(grid(), grid().space.positions[index], axis[None])
    assert index == gains.argmax()
    assert fit.cost - fit.replacing(1, new).cost == pytest.approx(
        gains[index], rel=1e-3
    )


def test_the_trace_of_a_ratio():
    roots = np.random.default_rng(0).standard_normal((2, 10, 3, 5))
    explained, free = roots @ roots.swapaxes(2, 3)
    plain = np.trace(np.linalg.solve(free, explained), axis1=1, axis2=2)
    assert_allclose(trace_of_ratio(explained, free), plain)


def test_a_synchronous_pair_is_found_at_once():
    empty = Fit(fields(2).sum(axis=1, keepdims=True))
    assert errors(empty.of(best_pair(grid(), empty)), 2).max() < 25


def test_the_search_finds_two_synchronous_dipoles_beside_a_third():
    search = Search(grid(), fields(3) @ [[1, 0], [1, 0], [0.2, 1]])
    fit = search.empty
    for _ in range(3):
        fit = search.grown(fit.with_own_ridge())
    assert errors(fit, 3).max() < 3


def test_an_axis_is_added_dropped_and_split_off():
    search = Search(grid(), lead(PLACES[0])[:2].T @ (noise(6)[:2] * [[3], [1]]))
    fixed = search.grown(search.empty)
    turned = search.rotated(fixed)
    assert (turned.n_axes, len(turned.dipoles)) == (2, 1)
    assert turned.cost < fixed.cost / 5
    assert search.without_axis(turned, 0).cost == pytest.approx(fixed.cost, rel=0.05)
    assert search.split(turned, 0).owners.tolist() == [0, 1]


def test_given_places_are_ranked_and_refined():
    search = Search(grid(), fields(2) @ (noise(6)[:2] * [[1], [3]]))
    one, two = search.descent(search.placed(search.empty, PLACES[:2] + 0.006))
    assert errors(one, 2).argmin() == 1
    assert errors(two, 2).max() < 2


def test_the_covariance_of_a_position_is_that_of_repeated_fits():
    signal = 10 * fields(1) @ np.ones((1, 4))
    fits = [
        refine(grid(), Fit(signal + noise(4, k), dipoles(1), 0)) for k in range(150)
    ]
    scatter = np.cov(np.transpose([fit.dipoles[0].position for fit in fits]))
    predicted = np.mean([position_covariances(grid(), fit)[0] for fit in fits], axis=0)
    assert 1 < np.trace(predicted) / np.trace(scatter) < 1.6


def test_a_radius_joins_the_noise_and_the_model():
    (of_noise,), (of_both,) = (
        confidence_radii(np.eye(3)[None], error) for error in (0, 3)
    )
    assert 1.1 < of_noise / np.sqrt(7.815) < 1.3
    assert of_both == pytest.approx(np.hypot(of_noise, 3))


@pytest.mark.parametrize("factor", [0.5, 1, 2])
def test_the_size_of_some_channels_is_fitted(factor):
    is_scaled = np.arange(N_SENSORS) % 2
    data = (fields(1).T * factor**is_scaled).T + 1e-3 * noise(1)
    assert best_eeg_factor([Fit(data, dipoles(1))], np.diag(is_scaled)) == factor


def test_without_noise_a_position_is_as_sure_as_the_interpolation():
    fit = refine(grid(), Fit(fields(1), dipoles(1), 0))
    spread = np.sqrt(np.trace(position_covariances(grid(), fit)[0]))
    assert 1e-3 * errors(fit, 1)[0] < spread
    assert STEP / 20 < spread < STEP / 5
