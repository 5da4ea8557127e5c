"""Blocks are the same product in parts, and their number is bounded."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mne_spiked.core.blocks import Cut
from mne_spiked.core.moments import accumulate


def moments_of(spans, cut):
    lengths = [span.shape[1] for span in spans]
    return accumulate(lambda k, start, stop: spans[k][:, start:stop], lengths, cut=cut)


@given(
    st.lists(st.integers(4, 9000), min_size=1, max_size=4),
    st.integers(8, 3000),
    st.integers(1, 3),
)
def test_cutting_leaves_the_covariance_as_it_is(lengths, block, n_pieces):
    rng = np.random.default_rng(0)
    spans = [5 + rng.standard_normal((3, length)) for length in lengths]
    cut = moments_of(spans, Cut(block, max(block / n_pieces, 4)))
    assert np.allclose(cut.cov, moments_of(spans, None).cov)
    assert cut.blocks is None or len(cut.blocks.covs) <= 32


@pytest.mark.parametrize("size", [100, 3000])
def test_each_block_is_its_own_covariance_across_chunks(size):
    samples = np.random.default_rng(0).standard_normal((3, 8 * size)).cumsum(axis=1)
    blocks = moments_of([samples], Cut(size, size)).blocks
    assert np.allclose(blocks.covs, [np.cov(x) for x in np.split(samples, 8, axis=1)])
    assert blocks.n_samples == size - 1


def test_the_kept_blocks_span_a_long_recording():
    samples = np.random.default_rng(0).standard_normal((2, 100_000))
    samples[:, 50_000:] *= 10
    variances = moments_of([samples], Cut(100, 100)).blocks.covs[:, 0, 0]
    assert np.sum(variances > 10) == np.sum(variances < 10) == 16
