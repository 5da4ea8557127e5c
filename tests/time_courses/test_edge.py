"""The noise edge and the Tracy-Widom law, against references."""

import numpy as np
import pytest
from scipy import linalg, signal

from mne_spiked.time_courses.edge import (
    NoiseModel,
    Spectrum,
    tracy_widom_quantile,
    tracy_widom_survival,
)


def spectrum(n_samples, pole=0.0):
    freqs = (np.arange(4000) + 0.5) / 8000
    power = 1 / np.abs(1 - pole * np.exp(-2j * np.pi * freqs)) ** 2
    return Spectrum.binned(n_samples, power, np.ones(len(power)))


def model(n_dims, n_times, n_noise=np.inf, pole=0.0):
    return NoiseModel(n_dims, spectrum(n_times, pole), spectrum(n_noise, pole))


@pytest.mark.parametrize(
    ("setting", "location", "scale", "mean"),
    [
        ((128, 1000), 1.8435, 0.02118, 1.0),
        ((64, 2000, 320), 3.3993, 0.1444, 1.25),
        ((102, 3000, np.inf, 0.9), 2.658, 0.0643, 1.0),
        ((102, 3000, 10_000, 0.9), 3.311, 0.0950, 1.102),
    ],
)
def test_reference_values(setting, location, scale, mean):
    edge = model(*setting).edge()
    assert edge.location == pytest.approx(location, rel=2e-3)
    assert edge.scale == pytest.approx(scale, rel=5e-3)
    assert edge.mean == pytest.approx(mean, rel=1e-3)


@pytest.mark.parametrize(("n_dims", "n_times"), [(10, 10**6), (300, 6000), (306, 50)])
def test_marchenko_pastur(n_dims, n_times):
    edge, root = model(n_dims, n_times).edge(), np.sqrt(n_dims / n_times)
    johnstone = (1 + root) * np.cbrt(1 + 1 / root) / n_times ** (2 / 3)
    assert edge.location == pytest.approx((1 + root) ** 2)
    assert edge.scale == pytest.approx(johnstone, rel=1e-4)
    assert edge.limit == pytest.approx(root, rel=1e-4)


@pytest.mark.parametrize(("n_times", "n_noise"), [(2000, 320), (30, 90), (500, 10**5)])
def test_wachter(n_times, n_noise):
    c, y = 64 / n_times, 64 / n_noise
    edge = model(64, n_times, n_noise).edge()
    assert edge.location == pytest.approx(((1 + np.sqrt(c + y - c * y)) / (1 - y)) ** 2)
    assert edge.mean == pytest.approx(1 / (1 - y))


def test_a_noise_with_fewer_samples_than_dimensions_has_no_bulk():
    assert model(64, 1000, 60).bulk_mean == np.inf


@pytest.mark.parametrize("pole", [0.0, 0.8])
def test_monte_carlo(pole):
    rng, n_dims, n_times, n_noise = np.random.default_rng(0), 30, 300, 750

    def covariance(n):
        x = signal.lfilter([1], [1, -pole], rng.standard_normal((n_dims, n + 50)))[
            :, 50:
        ]
        return x @ x.T / n

    values = np.array(
        [linalg.eigvalsh(covariance(n_times), covariance(n_noise)) for _ in range(400)]
    )
    expected = model(n_dims, n_times, n_noise, pole).without(0.5, 0.5)
    edge = expected.edge()
    tracy_widom_mean = -1.2065
    assert values[:, -1].mean() == pytest.approx(
        edge.location + tracy_widom_mean * edge.scale, abs=0.3 * edge.scale
    )
    assert values.mean() == pytest.approx(edge.mean, rel=0.02)
    assert 0.02 < np.mean(values[:, -1] > edge.threshold(0.05)) < 0.09


@pytest.mark.parametrize(
    ("alpha", "quantile"),
    [
        (0.99, -3.8954),
        (0.95, -3.1804),
        (0.5, -1.2686),
        (0.1, 0.4501),
        (0.05, 0.9793),
        (0.01, 2.0234),
        (0.001, 3.2722),
    ],
)
def test_published_tracy_widom_values(alpha, quantile):
    assert tracy_widom_quantile(alpha) == pytest.approx(quantile, abs=5e-4)
    assert tracy_widom_survival(quantile) == pytest.approx(alpha, rel=1e-3)


@pytest.mark.parametrize("alpha", [1e-100, 1e-12, 1e-4, 0.3, 1 - 1e-9])
def test_p_value_at_the_threshold_is_alpha(alpha):
    edge = model(64, 2000, 320).edge()
    p_value = edge.p_values(np.array([edge.threshold(alpha)]))
    assert p_value == pytest.approx(alpha, rel=1e-6, abs=0)


def test_far_tail_follows_its_asymptote():
    s = np.array([10.0, 30.0])
    tail = np.exp(-2 / 3 * s**1.5) / (4 * np.sqrt(np.pi) * s**0.75)
    assert tracy_widom_survival(s) == pytest.approx(tail, rel=0.03, abs=0)
