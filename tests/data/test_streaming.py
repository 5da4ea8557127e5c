"""Long recordings, which are read in chunks and multiplied on several threads."""

import mne
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mne_spiked import estimate_n_sources
from mne_spiked.data.moments import accumulate
from tests.recordings import Scene, eeg_info


@pytest.mark.parametrize("lengths", [[100], [50_001], [30_000, 5, 2049]])
def test_chunks_give_the_covariance_of_the_centred_spans(lengths):
    rng = np.random.default_rng(0)
    spans = [rng.standard_normal((5, n)) + 1e6 * rng.random((5, 1)) for n in lengths]
    moments = accumulate(lambda k, start, stop: spans[k][:, start:stop], lengths)
    centred = np.hstack([span - span.mean(axis=1, keepdims=True) for span in spans])
    expected = centred @ centred.T / (sum(lengths) - len(lengths))
    np.testing.assert_allclose(moments.cov, expected, atol=1e-9)


def test_threads_change_neither_the_result_nor_the_callers_limits():
    scene = Scene(info=eeg_info(8))
    raw = mne.io.RawArray(np.tile(scene.raw(50_000).get_data(), 22), scene.info)
    cov = scene.cov()
    with threadpool_limits(1):
        serial = estimate_n_sources(raw, cov, method="mdl")
    with threadpool_limits(2):
        before = threadpool_info()
        threaded = estimate_n_sources(raw, cov)
        assert threadpool_info() == before
        raw[7, 100_000] = np.inf
        with pytest.raises(ValueError, match=r"infinity at 400\.000 s"):
            estimate_n_sources(raw, cov)
    assert threaded == 3
    np.testing.assert_allclose(threaded.eigenvalues, serial.eigenvalues, rtol=1e-9)
