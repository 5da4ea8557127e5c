"""The published algorithms, the comparison rules and the grouping into levels."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mne_spiked.time_courses import paper
from mne_spiked.time_courses.levels import group_levels
from mne_spiked.time_courses.methods import aic, eif, mdl, pca

VALUES = np.r_[20.0, 19.5, 10.0, 7.0, np.linspace(1.3, 0.8, 26)]


def test_algorithm_3_stops_at_the_first_gap_from_below():
    assert paper.bulk_threshold(VALUES, 0.8) == 1.3
    assert paper.bulk_threshold(VALUES, 12.0) == 10.0
    with pytest.raises(paper.NoSpikesError, match='default method="spe"'):
        paper.bulk_threshold(VALUES[4:], 0.8)


@pytest.mark.parametrize(
    ("epsilon", "sizes"),
    [(0.1, [1, 1, 1, 1]), (0.5, [2, 1, 1]), (3, [2, 2]), (13, [4])],
)
def test_groups_reach_epsilon_below_their_largest(epsilon, sizes):
    assert paper.group_by_radius(VALUES[:4], epsilon) == sizes


@pytest.mark.parametrize("epsilon_0", [0.3, 0.07])
@pytest.mark.parametrize("distribution", list(paper.DISTRIBUTIONS))
def test_algorithm_2_visits_each_grouping_of_the_grid_once(epsilon_0, distribution):
    rng = np.random.default_rng(0)
    _, steps = paper.estimate(
        VALUES, 500, rng, epsilon_0=epsilon_0, n_draws=10, distribution=distribution
    )
    grid = epsilon_0 * np.arange(1, 13 // epsilon_0 + 2)
    groupings = (paper.group_by_radius(VALUES[:4], epsilon) for epsilon in grid)
    assert [step.sizes for step in steps] == [
        g for g, _ in itertools.groupby(groupings)
    ]


def test_algorithm_2_stops_at_a_fraction_of_the_top_eigenvalue():
    options = {"epsilon_0": 0.3, "n_draws": 10, "distribution": "gaussian"}
    rng = np.random.default_rng(0)
    _, steps = paper.estimate(VALUES, 500, rng, stop_fraction=0.1, **options)
    assert [step.sizes for step in steps] == [[1, 1, 1, 1], [2, 1, 1]]


@pytest.mark.parametrize("draw", paper.DISTRIBUTIONS.values(), ids=paper.DISTRIBUTIONS)
def test_draws_are_standardised(draw):
    draws = draw(np.random.default_rng(0), (1000, 200))
    assert (draws.mean(), draws.var()) == pytest.approx((0, 1), abs=0.02)


@given(st.integers(0, 2**32), st.integers(20, 5000))
def test_aic_and_mdl_are_wax_and_kailaths(seed, n_samples):
    values = np.sort(np.random.default_rng(seed).lognormal(0, 0.3, 12))[::-1]
    n = np.arange(12)
    ratios = [stats.gmean(values[k:]) / np.mean(values[k:]) for k in n]
    misfit, n_parameters = -n_samples * (12 - n) * np.log(ratios), n * (24 - n)
    assert aic(values, n_samples) == np.argmin(misfit + n_parameters)
    assert mdl(values, n_samples) == np.argmin(
        misfit + n_parameters * np.log(n_samples) / 2
    )


def test_eif_finds_a_clear_gap():
    assert eif(VALUES, 500) == 4


@pytest.mark.parametrize(("share", "count"), [(0.4, 1), (0.5, 1), (0.7, 2), (1.0, 4)])
def test_pca_takes_the_fewest_components(share, count):
    assert pca(np.array([5.0, 3.0, 1.0, 1.0]), share) == count


@given(st.lists(st.floats(2, 4), min_size=1, max_size=6), st.integers(10, 3000))
def test_levels_minimise_the_penalised_likelihood(spikes, n_samples):
    spikes = np.sort(spikes)[::-1]

    def cost(cuts):
        return sum(
            n_samples * len(g) * np.log(g.mean())
            + 2.4 * (1 - len(g) * (len(g) - 1) / 2)
            for g in np.split(spikes, cuts)
        )

    places = range(1, len(spikes))
    every = (c for n in range(len(spikes)) for c in itertools.combinations(places, n))
    sizes = group_levels(spikes, n_samples, 1.2)
    assert cost(np.cumsum(sizes)[:-1]) == pytest.approx(min(map(cost, every)))
