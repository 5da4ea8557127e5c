"""What the lead field lacks or cannot hold, and few trials."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_spiked import estimate_n_sources
from tests.benchmarks.dipole_scenes import fields_at
from tests.heads import PLACES, assert_found, head
from tests.recordings import codes, warning_codes


def count(scene, inst, noise="auto", **options):
    options = {"forward": scene.forward, "tmin": 0.06, "tmax": 0.14} | options
    return estimate_n_sources(inst, noise, verbose="error", **options)


def test_interpolated_channels_add_nothing():
    eeg = head("eeg")
    epochs = eeg.epochs(3 * eeg.signal(0.1))
    strongest = np.argsort(eeg.fields()[:, 0])[-4:]
    epochs.info["bads"] = [epochs.ch_names[k] for k in strongest]
    without = count(eeg, epochs)
    filled = count(eeg, epochs.copy().interpolate_bads(origin=(0, 0, 0.04)))
    assert_found(filled, without.positions, 0.5)
    assert_allclose(filled.moments, without.moments, rtol=0, atol=3e-9)
    assert not warning_codes(filled)


@pytest.mark.parametrize(("n_removed", "is_named"), [(2, False), (30, True)])
def test_dimensions_that_only_the_data_lost(n_removed, is_named):
    eeg = head("eeg")
    epochs = eeg.epochs(3 * eeg.signal(0.1))
    lost = np.linalg.qr(
        np.random.default_rng(0).normal(size=(len(eeg.std), n_removed))
    )[0]
    epochs.apply_function(lambda x: x - lost @ (lost.T @ x), channel_wise=False)
    assert ("lost_dimensions" in warning_codes(count(eeg, epochs))) == is_named


def test_a_source_outside_the_source_space():
    meg = head("mag")
    points = meg.forward["source_rr"]
    forward = fields_at(points[points[:, 0] > -0.03], meg.info, meg.sphere)
    evoked = meg.evoked(meg.signal(0.1))
    assert "dipole_at_edge" in warning_codes(
        count(meg, evoked, meg.cov, forward=forward)
    )
    assert not warning_codes(count(meg, evoked, meg.cov))


def test_three_trials_are_few_and_no_fault_of_the_head_model():
    eeg = head("eeg")
    for seed in range(3):
        found = count(eeg, eeg.epochs(eeg.signal(), seed)[:3])
        assert (found, codes(found) - {"inconclusive"}) == (0, set())
        assert not found.conclusive
    assert_found(count(eeg, eeg.epochs(10 * eeg.signal(0.1))[:3]), PLACES[:1], 8)


def test_the_radius_of_eeg_follows_the_size_of_the_head():
    eeg, radii = head("eeg"), []
    for scale in (1, 0.6):
        evoked = eeg.evoked(30 * eeg.signal(0.1))
        places = {c["ch_name"]: scale * c["loc"][:3] for c in evoked.info["chs"]}
        evoked.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        radii.append(count(eeg, evoked, eeg.cov, forward="sphere").position_radii[0])
    assert 0.55 < radii[1] / radii[0] < 0.8
