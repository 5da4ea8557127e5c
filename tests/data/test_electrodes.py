"""A new reference makes channels share noise, which is no source."""

import mne
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from mne_spiked import estimate_noise_cov
from mne_spiked.data.electrodes import bipolar_montage
from tests.recordings import Scene, effort, light_scene, quiet_count, warning_codes

NAMES = [f"{shaft}{k}" for shaft in effort("ACF", "ABCDEF") for k in range(1, 9)]
ANODES = [name for name in NAMES if name[1] != "8"]
CATHODES = [f"{name[0]}{int(name[1]) + 1}" for name in ANODES]


def contacts(n_sources, kind="seeg"):
    info = mne.create_info(NAMES, 250.0, "eeg")
    raw = Scene((30, 20, 10)[:n_sources], info=info, correlation=0).raw()
    return mne.io.RawArray(raw.get_data(), mne.create_info(NAMES, 250.0, kind))


def bipolar(raw, names=None):
    return mne.set_bipolar_reference(raw, ANODES, CATHODES, names)


@pytest.mark.parametrize("n_sources", [0, 3])
@pytest.mark.parametrize("noise", ["auto", "residual", None, "estimated"])
def test_bipolar_chains(noise, n_sources):
    raw = bipolar(contacts(n_sources))
    result = quiet_count(
        raw, estimate_noise_cov(raw) if noise == "estimated" else noise
    )
    assert (result, warning_codes(result)) == (n_sources, set())


def test_bipolar_chains_with_a_bad_channel_and_a_closed_loop():
    raw = mne.set_bipolar_reference(contacts(3), [*ANODES, "A8"], [*CATHODES, "A1"])
    raw.info["bads"] = ["C3-C4"]
    result = quiet_count(raw)
    assert (result, result.rank, warning_codes(result)) == (3, len(ANODES) - 1, set())


@pytest.mark.parametrize(
    ("names", "is_chain"),
    [
        (["LA1-2", "LA2-3"], True),
        (["A1_A2", "A2_A3"], True),
        (["EEG Fp1-F7", "EEG F7-T7"], True),
        (["EEG-001", "EEG-002"], False),
        (["Fp1-Ref", "Fp2-Ref"], False),
    ],
)
def test_contacts_are_read_from_the_names(names, is_chain):
    montage = bipolar_montage(names, np.array(["eeg"] * 2))
    assert np.array_equal(montage, [[1, -1, 0], [0, 1, -1]] if is_chain else None)


@pytest.mark.parametrize(
    ("kind", "n_sources"), [("eeg", 0), ("seeg", 3), ("ecog", 0), ("dbs", 3)]
)
@pytest.mark.parametrize("reference", [["A1"], ["A1", "F8"]])
def test_reference_to_contacts_that_are_then_left_out(reference, kind, n_sources):
    raw = contacts(n_sources, kind).set_eeg_reference(reference, ch_type=kind)
    assert quiet_count(raw) == n_sources
    raw.info["bads"] = reference
    assert raw.estimate_n_sources() == n_sources


def test_depth_electrodes_that_were_referenced_on_one_side():
    raw = contacts(0).set_eeg_reference(["A1", "F8"], ch_type="seeg")
    assert quiet_count(raw.copy().crop(5), contacts(0).crop(0, 5)) == 0


def laplacian(raw):
    def local(x):
        shafts = x.reshape(-1, 8, x.shape[1])
        padded = np.pad(shafts, [(0, 0), (1, 1), (0, 0)], mode="reflect")
        return (shafts - (padded[:, 2:] + padded[:, :-2]) / 2).reshape(x.shape)

    return raw.apply_function(local, channel_wise=False)


def unnamed_bipolar(raw):
    return bipolar(raw, [f"pair{k}" for k in range(len(ANODES))])


@pytest.mark.parametrize("derive", [laplacian, unnamed_bipolar])
def test_a_montage_that_cannot_be_read_is_named(derive):
    assert "derived_channels" in warning_codes(quiet_count(derive(contacts(3))))


def test_current_source_density_needs_a_noise_reference():
    scene = light_scene()
    raw, noise = map(
        mne.preprocessing.compute_current_source_density, (scene.raw(), scene.noise())
    )
    assert "derived_channels" in warning_codes(quiet_count(raw))
    assert raw.estimate_n_sources(noise) == 3


@pytest.mark.parametrize("derive", [laplacian, unnamed_bipolar])
def test_such_a_montage_is_named_in_any_order(derive):
    raw = derive(contacts(3))
    raw.reorder_channels(np.random.default_rng(0).permutation(raw.ch_names).tolist())
    assert "derived_channels" in warning_codes(quiet_count(raw))


@pytest.mark.parametrize("n_times", [8, 20, 40, 400])
def test_smooth_fields_in_a_short_window_are_no_differences(n_times):
    samples = np.random.default_rng(0).standard_normal((len(NAMES), n_times))
    spread = gaussian_filter1d(samples, 2, axis=0) + 0.01 * samples[::-1]
    raw = mne.io.RawArray(spread, mne.create_info(NAMES, 250.0, "seeg"))
    assert "derived_channels" not in warning_codes(quiet_count(raw))


def test_real_eeg_is_called_bipolar_only_when_it_is(data_path):
    raw = mne.io.read_raw(data_path / "S001R01.edf", preload=True).crop(0, 10)
    for tmax in (0.05, 0.15, 0.4, 5):
        assert "derived_channels" not in warning_codes(quiet_count(raw, tmax=tmax))
    raw.apply_function(lambda x: x - np.roll(x, 1, axis=0), channel_wise=False)
    assert "derived_channels" in warning_codes(quiet_count(raw))
