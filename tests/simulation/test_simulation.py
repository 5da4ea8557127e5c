import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_spiked import estimate_n_sources
from mne_spiked.simulation import (
    simulate_dipoles,
    simulate_four_dipoles,
    simulate_helmet,
)
from tests.recordings import eeg_info

POSITION, MOMENT = [[0.0, 0.03, 0.08]], [[2e-8, 0.0, 0.0]]
COURSE = np.sin(np.arange(400) / 5)[None]


@pytest.fixture(scope="module")
def helmet():
    return simulate_helmet(0, duration=1).raw.info


def sarvas(position, moment, sensor):
    """Return the field outside a sphere at the origin (Sarvas 1987, equation 25)."""
    apart = sensor - position
    a, r = np.linalg.norm(apart), np.linalg.norm(sensor)
    f = a * (r * a + r**2 - position @ sensor)
    along = apart @ sensor / a
    gradient = (a**2 / r + along + 2 * a + 2 * r) * sensor
    gradient -= (a + 2 * r + along) * position
    cross = np.cross(moment, position)
    return 1e-7 * (f * cross - (cross @ sensor) * gradient) / f**2


def test_fields_follow_the_sarvas_formula():
    simulation = simulate_four_dipoles(np.inf)
    dipoles = simulation.dipoles
    moments = dipoles.amplitude[:, None] * dipoles.ori
    for field, position, moment in zip(
        simulation.fields.T, dipoles.pos, moments, strict=True
    ):
        expected = [
            sarvas(position, moment, channel["loc"][:3]) @ channel["loc"][9:]
            for channel in simulation.raw.info["chs"]
        ]
        assert_allclose(field, expected, rtol=0, atol=1e-5 * np.abs(expected).max())


def test_four_dipoles_are_the_papers():
    simulation = simulate_four_dipoles(np.inf)
    phase = 2 * np.pi * np.arange(1, 1001) / 1000
    courses = [
        np.sin(10 * phase),
        np.cos(15 * phase),
        np.sin(20 * phase - np.pi / 4),
        np.cos(30 * phase - np.pi / 4),
    ]
    assert_allclose(simulation.raw.get_data(), simulation.fields @ courses, atol=1e-24)
    assert simulation.noise_cov is None
    assert_array_equal(simulation.strengths, np.inf)
    shells = [(shell["rad"], shell["sigma"]) for shell in simulation.sphere["layers"]]
    assert_allclose(shells, [(0.088, 1), (0.092, 1 / 80), (0.1, 1)])
    places = np.array([channel["loc"][:3] for channel in simulation.raw.info["chs"]])
    assert places.shape == (128, 3)
    assert places[:, 2].min() >= 0
    assert_allclose(np.linalg.norm(places, axis=1), 0.1, rtol=1e-3)


@pytest.mark.parametrize("ch_type", ["mag", "eeg"])
def test_snr_is_per_sensor_and_trial(ch_type):
    simulation = simulate_four_dipoles(0.1, ch_type=ch_type)
    signal = simulation.fields @ simulation.time_courses
    variances = signal.var(axis=1) / 0.1 / 5
    assert_allclose(simulation.noise_cov.data, np.diag(variances))
    ratios = (simulation.raw.get_data() - signal).var(axis=1) / variances
    assert_allclose(ratios, 1, atol=0.2)
    assert_allclose(ratios.mean(), 1, atol=0.02)
    # Each of the 128 sensors brings five trials' worth of SNR.
    assert_allclose(simulation.strengths.sum(), 128 * 5 * 0.1)


def test_the_seed_decides_everything():
    first, again, other = (
        simulate_four_dipoles(1, rng=seed) for seed in (None, None, 1)
    )
    assert_array_equal(first.raw.get_data(), again.raw.get_data())
    assert not np.array_equal(first.fields, other.fields)


def test_the_search_grid_holds_the_true_fields():
    simulation = simulate_four_dipoles(1)
    forward, dipoles = simulation.forward, simulation.dipoles
    assert forward["sol"]["row_names"] == simulation.raw.ch_names
    gain = forward["sol"]["data"].reshape(128, forward["nsource"], 3)
    apart = np.linalg.norm(dipoles.pos[:, None] - forward["source_rr"], axis=2)
    moments = dipoles.amplitude[:, None] * dipoles.ori
    fields = np.sum(gain[:, apart.argmin(axis=1)] * moments, axis=2)
    assert_allclose(fields, simulation.fields, atol=1e-5 * np.abs(fields).max())


def test_the_literal_reading_hides_a_dipole_from_meg_only():
    with pytest.warns(RuntimeWarning, match=r"cannot see dipole\(s\) \[0\]"):
        meg = simulate_four_dipoles(np.inf, coordinates="spherical")
    eeg = simulate_four_dipoles(np.inf, coordinates="spherical", ch_type="eeg")
    assert_allclose(np.linalg.norm(eeg.dipoles.pos, axis=1), [0, 0.01, 0.01, 0.04])
    assert np.count_nonzero(meg.strengths) == 3
    assert np.count_nonzero(eeg.strengths) == 4
    # A central dipole's potential is the cosine of the angle to its moment.
    cosines = [channel["loc"][0] for channel in eeg.raw.info["chs"]]
    assert np.corrcoef(eeg.fields[:, 0], cosines)[0, 1] > 0.9999


def test_a_radial_dipole_draws_a_warning(helmet):
    with pytest.warns(RuntimeWarning, match="radial"):
        simulate_dipoles(helmet, POSITION, [[0, 3e-8, 4e-8]], COURSE)


def test_any_info_is_simulated_and_left_untouched():
    raw = mne.io.RawArray(np.zeros((20, 500)), eeg_info(20)).filter(None, 40)
    raw.set_channel_types({raw.ch_names[0]: "eog"})
    raw.set_eeg_reference(projection=True)
    raw.info["bads"] = raw.ch_names[1:2]
    course = COURSE.copy()
    simulation = simulate_dipoles(raw.info, POSITION, MOMENT, course)
    assert simulation.raw.ch_names == raw.ch_names[1:]
    assert simulation.raw.info["lowpass"] == raw.info["sfreq"] / 2
    assert not simulation.raw.info["projs"]
    assert (len(raw.ch_names), len(raw.info["projs"])) == (20, 1)
    assert not np.shares_memory(simulation.time_courses, course)
    assert estimate_n_sources(simulation.raw, simulation.noise_cov) == 1


def test_a_real_info_and_covariance(data_path):
    info = mne.io.read_info(data_path / "test-ave.fif.gz")
    cov = mne.read_cov(data_path / "test-cov.fif")
    simulation = simulate_dipoles(info, POSITION, MOMENT, 10 * COURSE, noise_cov=cov)
    assert set(simulation.raw.get_channel_types()) == {"grad", "mag", "eeg"}
    assert np.isfinite(simulation.raw.get_data()).all()
    assert 1 < simulation.strengths[0] < 1e6


def test_the_empty_room_has_the_same_noise_but_new_samples():
    simulation = simulate_helmet(0, duration=8, rng=3)
    data, cov = simulation.raw.get_data(), simulation.noise_cov.data
    simulation.raw.pick("mag")
    room = simulation.simulate_noise(8, rng=3).get_data()
    assert abs(np.corrcoef(room[1], data[1])[0, 1]) < 0.1
    scale = np.sqrt(np.outer(np.diag(cov), np.diag(cov)))
    assert_allclose(np.cov(room) / scale, cov / scale, atol=0.15)


def test_interference_is_three_sources_unless_it_is_noise():
    simulation = simulate_helmet(2, duration=4)
    quiet = simulate_helmet(2, duration=4, interference=False)
    for each in (simulation, quiet):
        each.raw.pick("mag")
    assert estimate_n_sources(simulation.raw, simulation.noise_cov, alpha=1e-3) == 2
    assert estimate_n_sources(simulation.raw, "residual", alpha=1e-3) == 5
    assert estimate_n_sources(quiet.raw, "residual", alpha=1e-3) == 2


def test_intervals_switch_the_dipoles():
    simulation = simulate_helmet(2, duration=3, intervals=[[0, 1], [2, 9]])
    seconds = simulation.time_courses.reshape(2, 3, -1).any(axis=2)
    assert seconds.tolist() == [[True, False, False], [False, False, True]]
    assert_allclose(simulation.raw.annotations.onset, [0, 2])


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"info": "raw.fif"}, TypeError, "mne.Info"),
        ({"info": mne.create_info(3, 100.0)}, ValueError, "no MEG or EEG"),
        ({"info": mne.create_info(3, 100.0, "eeg")}, ValueError, "set_montage"),
        ({"positions": [[0, 30, 80]]}, ValueError, "in metres"),
        ({"positions": [[0, 0]]}, ValueError, r"shape \(n_dipoles, 3\)"),
        ({"positions": "left"}, ValueError, "array of numbers"),
        ({"moments": [[0, 0, 0]]}, ValueError, "moment is zero"),
        ({"time_courses": COURSE.T}, ValueError, r"shape \(1, n_times\)"),
        ({"time_courses": COURSE * np.nan}, ValueError, "NaN"),
        ({"time_courses": COURSE * 0, "snr": 1}, ValueError, "no signal"),
        ({"snr": 0}, ValueError, "above 0"),
        ({"snr": 1, "noise_cov": "fft"}, ValueError, "not both"),
        ({"noise_cov": np.eye(306)}, TypeError, "mne.Covariance"),
        (
            {"noise_cov": mne.Covariance(np.eye(1), ["a"], [], [], 0)},
            ValueError,
            "lacks",
        ),
        ({"n_trials": 0}, ValueError, "1 or more"),
        ({"sphere": 0.09}, ValueError, "make_sphere_model"),
    ],
)
def test_bad_dipoles(helmet, change, error, message):
    good = {
        "info": helmet,
        "positions": POSITION,
        "moments": MOMENT,
        "time_courses": COURSE,
    }
    with pytest.raises(error, match=message):
        simulate_dipoles(**good | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate_four_dipoles(np.nan), "snr"),
        (lambda: simulate_four_dipoles(1, ch_type="grad"), "ch_type"),
        (lambda: simulate_four_dipoles(1, coordinates="polar"), "coordinates"),
        (lambda: simulate_four_dipoles(np.inf).simulate_noise(1), "finite snr"),
        (lambda: simulate_helmet(21), "from 0 to 20"),
        (lambda: simulate_helmet(sfreq=50), "above 60 Hz"),
        (lambda: simulate_helmet(duration=np.inf), "finite"),
        (lambda: simulate_helmet(1, intervals=[[2, 1]]), "later stop"),
    ],
)
def test_bad_settings(call, message):
    with pytest.raises(ValueError, match=message):
        call()
