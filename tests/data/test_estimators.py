"""The noise that is estimated from the data alone."""

import mne
import numpy as np
import pytest

from mne_spiked import estimate_noise_cov
from tests.recordings import Scene, quiet_count


def test_regression_allows_for_the_samples_that_it_uses_up():
    scene = Scene((), correlation=0)
    variances = estimate_noise_cov(scene.raw(120), "residual").data
    variances = np.diag(variances) if variances.ndim == 2 else variances
    assert np.mean(variances / np.diag(scene.mixing) ** 2) == pytest.approx(1, abs=0.15)


def test_a_thresholded_covariance_can_whiten():
    cov = estimate_noise_cov(Scene((300, 200)).raw(), "threshold", n_removed=0).data
    std = np.sqrt(np.diag(cov))
    assert np.linalg.eigvalsh(cov / np.outer(std, std))[0] > 0.49


def test_thresholding_leaves_lost_rank_to_the_whitener():
    raw = Scene(correlation=0).raw().set_eeg_reference()
    raw.info["bads"] = ["C3", "P4", "Fz"]
    raw.interpolate_bads(origin=(0, 0, 0.04))
    cov = estimate_noise_cov(raw, "threshold").data
    assert np.count_nonzero(cov) == 60
    assert quiet_count(raw, "threshold", alpha=0.005) == 3


def test_channel_types_are_scaled_by_their_noise_and_not_by_their_sources():
    info = mne.create_info(60, 250.0, ["mag"] * 20 + ["grad"] * 40)
    scene = Scene((900, 500, 200), info=info, correlation=0, gains=0)
    scene.fields[20:] *= 0.05
    result = quiet_count(scene.raw(), None, alpha=0.005)
    assert result == 3
    assert result.eigenvalues[3:].mean() == pytest.approx(1, abs=0.02)
