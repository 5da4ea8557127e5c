"""Factor analysis finds the channels' own variances beneath sources of any strength."""

import numpy as np
import pytest

from mne_spiked.data.estimators import (
    factor_variances,
    most_factors,
    regressed_variances,
    scaled_components,
)
from mne_spiked.data.moments import Moments
from mne_spiked.linalg import split_space


def population(strength):
    rng = np.random.default_rng(0)
    variances = 4 ** rng.uniform(-1, 1, 20)
    fields = rng.standard_normal((20, 4)) * np.sqrt(strength / 20)
    return np.diag(variances) + fields @ fields.T, variances


@pytest.mark.parametrize("strength", [3, 1e3, 1e9])
@pytest.mark.parametrize("n_lost", [0, 2])
def test_the_variances_of_an_exact_covariance_are_recovered(strength, n_lost):
    cov, variances = population(strength)
    basis = split_space(np.random.default_rng(1).standard_normal((20, n_lost)))[1]
    data = Moments.bare(basis @ basis.T @ cov @ basis @ basis.T, 1e9)
    start = regressed_variances(data, np.diag(data.cov), basis)[0]
    assert np.log(start / variances).std() < 0.25
    fitted = factor_variances(data, start, basis, 4)
    assert fitted == pytest.approx(variances, rel=1e-3)


def test_the_fit_settles_where_no_such_model_holds():
    rng = np.random.default_rng(0)
    fields = rng.standard_normal((30, 30)) * np.geomspace(1, 0.01, 30)
    data = Moments.bare(fields @ fields.T, 1e3)
    start = regressed_variances(data, np.diag(data.cov), np.eye(30))[0]
    fitted = factor_variances(data, start, np.eye(30), 5)
    # At a maximum of the likelihood, no channel has more of the bulk than another.
    values, directions = scaled_components(data.cov, fitted, np.eye(30))
    score = (values[5:] / values[5:].mean() - 1) @ directions[5:] ** 2
    assert np.abs(score).max() < 0.01


def test_five_channels_hold_two_factors_and_three_hold_one():
    assert [most_factors(n, 1e3) for n in (2, 3, 4, 5)] == [0, 1, 1, 2]
