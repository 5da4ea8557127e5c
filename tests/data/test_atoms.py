"""The transform keeps the variance, however the samples arrive."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mne_spiked.data.atoms import AtomCollector, Framing, atom_covariance


def atoms_of(spans, framing, step):
    collector = AtomCollector([span.shape[1] for span in spans], framing)
    for k, span in enumerate(spans):
        for start in range(0, span.shape[1], step):
            collector.add(k, start, span[:, start : start + step])
    return collector.atoms


@given(st.lists(st.integers(4, 300), max_size=4), st.integers(1, 100), st.booleans())
def test_chunks_and_offsets_change_nothing(lengths, step, is_lapped):
    rng, framing = np.random.default_rng(0), Framing(20, (0, 0.5), is_lapped=is_lapped)
    spans = [rng.standard_normal((2, n)) for n in (100, *lengths)]
    moved = atoms_of([span + 100 for span in spans], framing, step)
    assert moved == pytest.approx(atoms_of(spans, framing, 1000), abs=1e-6)


@pytest.mark.parametrize("is_lapped", [True, False])
def test_a_band_holds_the_variance_of_its_own_rhythms(is_lapped):
    phases = 2 * np.pi * np.outer([0.11, 0.31], np.arange(20_000))
    framing = Framing(200, (0.05, 0.2), is_lapped=is_lapped)
    atoms = atoms_of([np.sqrt(2) * np.sin(phases)], framing, 2048)
    assert atom_covariance(atoms) == pytest.approx(np.diag([1, 0]), abs=0.01)
