"""The paper's three theorems, numerically."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from mne_spiked.linalg import whitener
from mne_spiked.time_courses import paper


def covariances(rng, n_dims=8):
    mixing = rng.standard_normal((n_dims, 2 * n_dims))
    fields = 3 * rng.standard_normal((n_dims, 2))
    noise = mixing @ mixing.T
    return noise + fields @ fields.T, noise


def signal_to_noise(transform, data, noise):
    norms = [linalg.norm(transform.T @ cov @ transform, 2) for cov in (data, noise)]
    return norms[0] / norms[1]


@given(st.integers(0, 2**32), st.sampled_from([1e-3, 0.1, 100.0]))
def test_theorem_1_no_transform_beats_the_whitener(seed, departure):
    rng = np.random.default_rng(seed)
    data, noise = covariances(rng)
    best = whitener(noise, np.eye(8)).T
    highest = linalg.eigvalsh(data, noise)[-1]
    assert signal_to_noise(best, data, noise) == pytest.approx(highest)
    for other in best + departure * rng.standard_normal((20, 8, 8)):
        assert signal_to_noise(other, data, noise) <= highest * (1 + 1e-12)


def test_theorem_2_the_error_is_of_order_omega():
    rng = np.random.default_rng(0)
    data, noise = covariances(rng)
    direction = rng.standard_normal(noise.shape)
    exact = whitener(noise, np.eye(8))

    def error(omega):
        filters = whitener(noise + omega * (direction + direction.T), np.eye(8))
        # An eigenvector's sign is arbitrary.
        filters *= np.sign(np.sum(filters * exact, axis=1, keepdims=True))
        return linalg.norm(filters @ data @ filters.T - exact @ data @ exact.T)

    omegas = np.array([1e-3, 1e-4, 1e-5, 1e-6])
    ratios = [error(omega) / omega for omega in omegas]
    assert ratios == pytest.approx([ratios[-1]] * 4, rel=0.05)


def test_theorem_3_removes_the_bias_of_a_sample_eigenvalue():
    rng, n_times = np.random.default_rng(0), 400
    std = np.sqrt(np.r_[4.0, np.ones(199)])[:, None]
    tops, estimates = [], []
    for _ in range(40):
        samples = std * rng.standard_normal((200, n_times))
        values = np.linalg.eigvalsh(samples @ samples.T / n_times)[::-1]
        tops.append(values[0])
        estimates.append(paper.population_level(values, values[0], n_times))
    assert np.mean(tops) > 4.5
    assert np.mean(estimates) == pytest.approx(4, rel=0.04)
