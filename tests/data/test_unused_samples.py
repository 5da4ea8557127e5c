"""Constants, bad channels, and bad or unused samples change no field of a result."""

import mne
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import mne_spiked
from tests.heads import PLACES, SFREQ, assert_found, head
from tests.io import writers
from tests.recordings import Scene, codes, eeg_info, effort, quiet_count

BAD, N_TIMES = slice(400, 450), 1000
WINDOWS = {"Raw": (0.5, 3.2), "event": (2.38, 2.42), "Epochs": (0.35, 0.5)}


def _track(inst, noise, tmin, tmax, **options):
    track = mne_spiked.track_n_sources(
        inst, noise, tmin=tmin, tmax=tmax, n_windows=3, **options
    )
    return [track.to_data_frame(), track.diagnostics]


def _dipoles(inst, noise, **options):
    return mne_spiked.estimate_n_sources(
        inst, noise, forward=head("eeg").forward, **options
    )


ENTRY_POINTS = {
    "count": mne_spiked.estimate_n_sources,
    "pooled": lambda *given, **how: mne_spiked.estimate_n_sources(
        *given, average=False, **how
    ),
    "compare": mne_spiked.compare_methods,
    "noise": lambda inst, _, **how: mne_spiked.estimate_noise_cov(inst, **how).data,
    "track": _track,
    "dipoles": _dipoles,
    "fit": lambda inst, noise, **how: mne_spiked.fit_dipoles(
        inst, head("eeg").forward, noise, **how
    ),
}


def recording(kind, baseline, seed):
    """Return data with one dipole, whose peaks are 0.4 s into each second."""
    eeg, rng = head("eeg"), np.random.default_rng(seed)
    course = np.exp(-0.5 * ((np.arange(3 * N_TIMES) % SFREQ - 100) / 5) ** 2)
    samples = eeg.std[:, None] * rng.standard_normal((len(eeg.std), len(course)))
    samples += 15 * eeg.fields()[:, :1] * course
    inst = mne.io.RawArray(samples[:24], mne.pick_info(eeg.info, range(24)))
    inst.info["bads"] = inst.ch_names[3:4]
    if kind in ("Raw", "event"):
        inst.crop(0, (N_TIMES - 1) / SFREQ)
        return inst.set_annotations(mne.Annotations(BAD.start / SFREQ, 0.2, "BAD_jump"))
    inst = mne.make_fixed_length_epochs(inst, 1, preload=True).apply_baseline(baseline)
    return inst if kind == "Epochs" else inst.average()


def spoiled(inst, value, unused, rng):
    def spoil(samples):
        samples = samples + 1e-3 * rng.standard_normal((samples.shape[-2], 1))
        samples[..., 3, :] = value
        for part in unused:
            samples[..., ::2, part] = value * rng.random(samples[..., ::2, part].shape)
        return samples

    return inst.copy().apply_function(spoil, "all", channel_wise=False)


def fields_of(found):
    """Yield every number and word in a result."""
    if isinstance(found, mne_spiked.SourceCount):
        # Filters are known only up to a sign or a rotation.
        own = {k: v for k, v in vars(found).items() if k[0] != "_" and k != "info"}
        own |= {k: v.T @ v for k, v in own.items() if "whitener" in k}
        own["filters"] = own["patterns"] = found.patterns @ found.filters
        # A dipole that fits noise lies on a plateau, where rounding decides its place.
        own["rejected"] = getattr(own.get("rejected"), "reason", None)
        yield from fields_of([int(found), found.plausible, own])
        if isinstance(found, mne_spiked.DipoleCount):
            table = found.to_data_frame()
            yield from fields_of(table.drop(columns=["ori_x", "ori_z"]))
    elif isinstance(found, mne.Dipole):
        yield from (found.pos, found.amplitude, found.gof)
    elif hasattr(found, "items"):
        for _, part in found.items():
            yield from fields_of(part.to_numpy() if hasattr(part, "iloc") else part)
    elif isinstance(found, list | tuple):
        for part in found:
            yield from fields_of(part)
    else:
        yield np.asarray(found)


def assert_same(one, other):
    for ours, theirs in zip(fields_of(one), fields_of(other), strict=True):
        if ours.dtype.kind == "f":
            size = np.abs(ours[np.isfinite(ours)]).max(initial=0)
            np.testing.assert_allclose(theirs, ours, rtol=1e-3, atol=1e-3 * size)
        else:
            np.testing.assert_array_equal(theirs, ours)


CALLS = [
    *((entry, kind) for entry in ENTRY_POINTS for kind in ("Raw", "Epochs", "Evoked")),
    ("count", "event"),
    ("dipoles", "event"),
]


@pytest.mark.parametrize(("entry", "kind"), CALLS)
@settings(max_examples=effort(1, 4), phases=[Phase.generate])
@given(
    st.integers(0, 2**32),
)
def test_every_entry_point(entry, kind, seed):
    rng = np.random.default_rng([seed, CALLS.index((entry, kind))])
    value = rng.choice([np.nan, np.inf, 1e-2])
    reference = rng.choice(["recording", "covariance", "auto"])
    inst = recording(kind, [None, (None, 0.2)][rng.integers(2)], seed)
    room = 3e-6 * rng.standard_normal((24, 2 * N_TIMES))
    room = mne.io.RawArray(room, mne.create_info(inst.ch_names, SFREQ, "eeg"))
    room.set_annotations(mne.Annotations(BAD.start / SFREQ, 0.2, "BAD_jump"))
    noises = [room, spoiled(room, value, [BAD], rng)]
    if reference != "recording":
        cov = head("eeg").cov
        noises = 2 * [cov if reference == "covariance" or entry == "track" else "auto"]
    unused = {
        "Raw": [slice(0, 100), BAD, slice(801, None)],
        "event": [slice(0, 100), BAD, slice(900, None)],
        "Epochs": [slice(200, None)],
        "Evoked": [],
    }[kind]
    tmin, tmax = WINDOWS.get(kind, WINDOWS["Epochs"])
    results = [
        ENTRY_POINTS[entry](data, noise, tmin=tmin, tmax=tmax, verbose="error")
        for data, noise in zip(
            (inst, spoiled(inst, value, unused, rng)), noises, strict=True
        )
    ]
    assert_same(*results)


@pytest.mark.parametrize("kind", ["Raw", "Evoked"])
@pytest.mark.parametrize("faulty", [[-1], [0, 170], [*range(90), *range(116, 200)]])
def test_nan_beside_a_brief_window_of_smooth_data(kind, faulty):
    scene = Scene((3000, *[0] * 7, 2000), info=eeg_info(effort(32, 60), 1000.0))
    raw, room = (x.filter(None, 80) for x in (scene.raw(1000), scene.noise()))
    samples = raw.get_data(start=400, stop=600)
    make = {"Raw": mne.io.RawArray, "Evoked": mne.EvokedArray}[kind]
    clean = quiet_count(make(samples, raw.info), room, tmin=0.09, tmax=0.115)
    samples[3, faulty] = np.nan
    found = quiet_count(make(samples, raw.info), room, tmin=0.09, tmax=0.115)
    assert not codes(found) & {"noise_free", "low_rank"}
    assert found == clean == 2 or "few_samples" in codes(found)
    assert found.eigenvalues[:2] == pytest.approx(clean.eigenvalues[:2])


def test_nan_after_the_window_of_a_real_response(data_path):
    evoked = mne.read_evokeds(data_path / "sample_left_auditory-ave.fif", 0).pick("meg")
    evoked.apply_baseline((None, 0)).nave = 55
    cov, window = mne.read_cov(data_path / "sample_audvis-cov.fif"), (0.07, 0.11)
    clean = quiet_count(evoked, cov, tmin=window[0], tmax=window[1])
    evoked.data[3, -1] = np.nan
    assert_same(clean, quiet_count(evoked, cov, tmin=window[0], tmax=window[1]))
    assert quiet_count(evoked.crop(*window), cov) <= 3


@pytest.mark.parametrize("band", [(1, 40), (0.1, None), (None, 30)])
def test_offsets_change_no_sample_that_rings(band):
    raw = Scene(info=eeg_info(16)).raw().filter(*band, verbose="error")
    moved = raw.copy().apply_function(lambda x: x + 1e3 * x[700])
    assert_same(quiet_count(raw), quiet_count(moved))


def test_a_noise_recording_that_has_to_be_resampled():
    scene = Scene(info=eeg_info(16))
    raw, room = scene.raw().resample(200), scene.noise()
    room.set_annotations(mne.Annotations(BAD.start / SFREQ, 0.2, "BAD_jump"))
    raw.info["bads"] = raw.ch_names[3:4]
    other = spoiled(room, np.nan, [BAD], scene.rng)
    assert_same(quiet_count(raw, room), quiet_count(raw, other))


def test_the_gaps_of_a_discontinuous_file_that_mne_read_are_no_sources(tmp_path):
    rng = np.random.default_rng(0)
    steps = 30 * rng.standard_normal((12, 3))[:, [0, 0, 0, 1, 1, 2, 2, 2], None]
    samples = rng.standard_normal((12, 8, 250)) + steps
    signals = [(f"E{k}", "uV", "", own) for k, own in enumerate(samples)]
    path = writers.edf(tmp_path, signals, clock=[0, 1, 2, 60, 61, 70, 71, 72])
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    assert quiet_count(raw, method="mdl") == quiet_count(raw, alpha=1e-3) == 0
    path.unlink()
    assert quiet_count(raw, None, method="mdl") == 2


def test_a_header_that_names_a_high_pass_is_not_trusted():
    eeg = head("eeg")
    noise = np.random.default_rng(0).standard_normal((len(eeg.std), 601))
    info = mne.Info(eeg.info | {"highpass": 1.0})
    raw = mne.io.RawArray(eeg.std[:, None] * (noise[:, 1:] + 30 * noise[:, :1]), info)
    raw[:, 300:375] = raw[:, 300:375][0] + 20 * eeg.signal(0.1)
    found = _dipoles(raw, eeg.cov, tmin=1.38, tmax=1.42, verbose="error")
    assert_found(found, PLACES[:1])
    assert 1e9 * np.abs(found.moments).max() == pytest.approx(800, rel=0.1)
