"""Real recordings, from the folder that MNE_SPIKED_DATA names."""

import mne
import numpy as np
import pytest

from tests.recordings import codes, quiet_count, warning_codes


@pytest.fixture
def read(data_path):
    def read_raw(name, **options):
        if name.endswith(".fif"):
            options["allow_maxshield"] = "yes"
        return mne.io.read_raw(data_path / name, verbose="error", **options)

    return read_raw


@pytest.mark.parametrize("condition", range(4))
def test_sample_evoked_has_few_sources_and_none_before_the_stimulus(
    data_path, condition
):
    evoked = mne.read_evokeds(data_path / "test-ave.fif.gz", condition)
    cov = mne.read_cov(data_path / "test-cov.fif")
    result = evoked.estimate_n_sources(cov, picks="meg", tmin=0.05, tmax=0.25)
    assert 1 <= result <= 3
    assert result.rank == 303
    assert evoked.estimate_n_sources(cov, picks="meg", tmax=0) == 0


@pytest.fixture
def auditory(data_path):
    evoked = mne.read_evokeds(data_path / "sample_left_auditory-ave.fif", 0)
    evoked.nave = 55
    return evoked.apply_baseline((None, 0))


@pytest.mark.parametrize("picks", [None, "meg", "eeg"])
def test_the_auditory_response(data_path, auditory, picks):
    assert 1 <= auditory.estimate_n_sources(picks=picks) <= 4
    cov = mne.read_cov(data_path / "sample_audvis-cov.fif")
    assert 2 <= auditory.estimate_n_sources(cov, picks=picks, tmin=0.07, tmax=0.11) <= 3
    before = auditory.estimate_n_sources(cov, picks=picks, tmin=-0.1, tmax=-0.06)
    assert (before, before.conclusive) == (0, True)


def test_a_track_of_the_auditory_response(data_path, auditory):
    cov = mne.read_cov(data_path / "sample_audvis-cov.fif")
    track = auditory.track_n_sources(cov, tmax=0.12)
    assert track.n_sources[abs(track.times - 0.09).argmin()] >= 2
    assert (track.n_sources[track.times < -0.025] > 0).mean() < 0.1


@pytest.mark.parametrize("subject", ["015", "016"])
@pytest.mark.parametrize("condition", [0, 1])
def test_a_p3_needs_no_covariance(data_path, subject, condition):
    path = data_path / f"sub-{subject}_ses-P3_task-P3_ave.fif"
    assert mne.read_evokeds(path, condition).estimate_n_sources() >= 1


def test_an_average_that_hides_its_sources_does_not_say_none(data_path):
    epochs = mne.read_epochs(data_path / "subject04-epo.fif", verbose="error")
    cov = mne.compute_covariance(epochs, tmax=0, verbose="error")
    result = quiet_count(epochs.average(), cov)
    assert quiet_count(epochs) >= 2
    assert result > 0 or not result.conclusive


def test_covariance_of_another_run_is_named_by_its_level(data_path):
    evoked = mne.read_evokeds(data_path / "test-ave.fif.gz", 1)
    cov = mne.read_cov(data_path / "sample_audvis-cov.fif")
    result = quiet_count(evoked, cov, picks="meg", tmin=0.05, tmax=0.25)
    assert result <= 3
    assert "noise_level" in warning_codes(result)
    assert not set(cov["bads"]) & set(result.ch_names)


@pytest.mark.parametrize("picks", ["mag", "grad", "meg"])
def test_half_an_empty_room_against_the_other(read, picks):
    room = read("141027_cropped_90Hz_raw.fif")
    assert quiet_count(room.copy().crop(0, 5), room.crop(5), picks=picks) <= 1


def test_empty_room_as_data_shows_the_mains(read):
    room = read("test_move_anon_erm_raw.fif")
    result = quiet_count(room, picks="mag")
    spectrum = np.abs(np.fft.rfft(result.get_sources(room).get_data()[0]))
    assert 1 + spectrum[1:].argmax() == 60
    assert "no_noise_reference" in codes(result)


def test_empty_room_as_noise_for_a_subject(read):
    subject, room = read("sample_audvis_5s_raw.fif"), read("test_move_anon_erm_raw.fif")
    room.rename_channels(lambda name: f"{name[:3]} {name[3:]}")
    result = quiet_count(subject, room, picks="mag")
    # One second of another site's room shows little, and the count must say so.
    assert result or not result.conclusive
    assert "noise_adjusted" in warning_codes(result)


def test_rank_after_sss_in_a_float32_file(read):
    assert quiet_count(read("sample_audvis_trunc_raw_sss.fif"), picks="meg").rank == 69
    room = read("test_move_anon_erm_regIn_raw_sss.fif")
    assert (
        quiet_count(room, picks="meg").rank
        == quiet_count(room, picks="grad").rank
        == 72
    )


def with_three_sources(raw, picks):
    """Add sources of five times the sensors' deviation to a copy."""
    raw, rng = raw.copy().load_data(), np.random.default_rng(0)
    courses = np.sin(2 * np.pi * np.outer([17, 29, 41], raw.times))

    def add(x):
        return (
            x
            + 5 * np.median(x.std(axis=1)) * rng.standard_normal((len(x), 3)) @ courses
        )

    return raw.apply_function(add, picks, channel_wise=False)


def test_ctf_noise_is_brought_to_the_grade_of_the_data(read):
    noise = read("test_ctf_comp_raw.fif", preload=True)
    rng = np.random.default_rng(0)

    def recording(n_times):
        samples = 1e-13 * rng.standard_normal((len(noise.ch_names), n_times))
        return mne.io.RawArray(samples, noise.info.copy())

    raw = with_three_sources(recording(1000), "mag")
    room = recording(4000).apply_gradient_compensation(0)
    with pytest.warns(RuntimeWarning, match="compensation grade 3"):
        result = raw.estimate_n_sources(room, alpha=0.001)
    assert (result, result.rank) == (3, 274)
    assert room.compensation_grade == 0


def test_kit_with_planted_sources(read):
    raw = read("test.sqd")
    before, after = raw.copy().crop(0, 1.2), raw.crop(1.2)
    background = quiet_count(after, before)
    planted = quiet_count(with_three_sources(after, "mag"), before)
    assert planted.rank <= 157
    assert 3 <= planted <= background + 3
