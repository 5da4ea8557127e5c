"""The fast linear algebra agrees with the plain."""

import numpy as np
import pytest

from mne_spiked.linalg import largest_eigenvalues


@pytest.fixture
def matrices():
    samples = np.random.default_rng(0).standard_normal((5, 101, 400), np.float32)
    return samples @ samples.swapaxes(1, 2) / 400


def test_lanczos_is_accurate_and_blind_to_the_signs_of_the_axes(matrices):
    largest = largest_eigenvalues(matrices)
    assert largest == pytest.approx(np.linalg.eigvalsh(matrices)[:, -1], rel=5e-3)
    signs = np.random.default_rng(1).choice(np.float32([-1, 1]), 101)
    flipped = largest_eigenvalues(matrices * np.outer(signs, signs))
    assert flipped == pytest.approx(largest, rel=1e-6)
