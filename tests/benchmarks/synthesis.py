"""Sensors, dipole fields, noise and time courses for the accuracy benchmark."""

from functools import cache

import mne
import numpy as np
from scipy import fft, signal

SFREQ = 500.0
BANDS = {"low-passed": (None, 40.0), "band-passed": (8.0, 30.0)}


@cache
def sensors(name, noise="white"):
    """Return the Info of "eeg32", "eeg64", "mag102" or "meg306", with its filters."""
    if name.startswith("eeg"):
        montage = mne.channels.make_standard_montage(f"biosemi{name[3:]}")
        info = mne.create_info(montage.ch_names, SFREQ, "eeg").set_montage(montage)
    else:
        helmet = mne.channels.read_meg_canonical_info("neuromag")
        info = mne.create_info(helmet["ch_names"], SFREQ, helmet.get_channel_types())
        for channel, real in zip(info["chs"], helmet["chs"], strict=True):
            channel.update(real)
        info["dev_head_t"] = mne.Transform("meg", "head")
        if name == "mag102":
            info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    blank = mne.io.RawArray(np.zeros((info["nchan"], 5000)), info)
    return blank.filter(*BANDS[noise]).info if noise in BANDS else info


def lead_field(info):
    """Return the fields of a grid of dipoles, shape (n_channels, n_points, 3)."""
    is_eeg = info.get_channel_types()[0] == "eeg"
    info = info.copy()
    if is_eeg:
        sphere = mne.make_sphere_model("auto", "auto", info)
    else:
        info["dev_head_t"] = mne.Transform("meg", "head")
        sphere = mne.make_sphere_model((0, 0, 0), None)
    points = np.random.default_rng(0).standard_normal((400, 3))
    points[:, 2] = np.abs(points[:, 2])
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    radii = np.linspace(0.045, 0.07, len(points))[:, None]
    grid = {"rr": sphere["r0"] + radii * points, "nn": points}
    forward = mne.make_forward_solution(
        info, None, mne.setup_volume_source_space(pos=grid), sphere, is_eeg == 0, is_eeg
    )
    return forward["sol"]["data"].reshape(info["nchan"], -1, 3).astype(float)


def dipole_fields(leads, n_sources, rng):
    points = rng.choice(leads.shape[1], n_sources, replace=False)
    return np.einsum(
        "cpo,po->cp", leads[:, points], rng.standard_normal((n_sources, 3))
    )


@cache
def _band_gain(noise, n_times):
    taps = mne.filter.create_filter(None, SFREQ, *BANDS[noise])
    return np.abs(signal.freqz(taps, worN=fft.rfftfreq(n_times), fs=1)[1])


def gain(noise, n_times, n_components=1):
    """Return each component's amplitude spectrum, scaled to variance 1."""
    freqs = fft.rfftfreq(n_times)
    if noise in BANDS:
        amplitude = _band_gain(noise, n_times)[None]
    elif noise == "1/f":
        amplitude = np.maximum(freqs, 0.5 / SFREQ)[None] ** -0.5
    elif noise.startswith("AR") or noise == "unequal spectra":
        unequal = np.linspace(0, 0.95, n_components)
        poles = [float(noise[3:-1])] if noise.startswith("AR") else unequal
        amplitude = 1 / np.abs(1 - np.outer(poles, np.exp(-2j * np.pi * freqs)))
    else:
        amplitude = np.ones((1, len(freqs)))
    return amplitude / np.sqrt(np.mean(amplitude**2, axis=1, keepdims=True))


def unit_noise(noise, n_components, n_times, rng):
    """Return independent components of variance 1."""
    if noise == "heavy-tailed":
        return rng.standard_t(5, (n_components, n_times)) * np.sqrt(3 / 5)
    # The surplus keeps the two ends from joining up.
    n_padded = fft.next_fast_len(n_times + 1000, real=True)
    spectrum = fft.rfft(rng.standard_normal((n_components, n_padded)))
    shaped = fft.irfft(spectrum * gain(noise, n_padded, n_components), n_padded)
    shaped = shaped[:, :n_times]
    if noise == "mains":
        # Two components are a 50 Hz field, whose amplitude wanders by a tenth.
        phase = 2 * np.pi * (50 * np.arange(n_times) / SFREQ + rng.random())
        amplitude = np.sqrt(2 * 0.99) * (1 + 0.1 * rng.standard_normal())
        shaped[:2] = 0.1 * shaped[:2] + amplitude * np.array(
            [np.sin(phase), np.cos(phase)]
        )
    return shaped


def filtered_noise(noise, n_components, n_times, rng):
    """Return white noise through MNE's filter, with the transients at its ends."""
    white = rng.standard_normal((n_components, n_times))
    passed = np.mean(_band_gain(noise, n_times) ** 2)
    return mne.filter.filter_data(white, SFREQ, *BANDS[noise]) / np.sqrt(passed)


def time_courses(kind, n_sources, times, rng, noise="white"):
    """Return source waveforms; all but the stationary ones start at time zero."""
    n_times, sfreq = len(times), 1 / (times[1] - times[0])
    after = np.clip(times / times[-1], 0, None)
    if kind in ("stationary", "correlated"):
        shape = noise if noise in BANDS else "AR(0.5)"
        courses = unit_noise(shape, n_sources + 1, n_times, rng)
        # A correlation of 0.5 between any two.
        return courses[1:] + courses[0] * (kind == "correlated")
    if kind == "sinusoidal":
        freqs = np.linspace(9, 29, n_sources) + rng.uniform(-0.5, 0.5, n_sources)
        return np.sin(2 * np.pi * (np.outer(freqs, times) + rng.random((n_sources, 1))))
    peaks = (np.arange(n_sources) + rng.uniform(0.3, 0.7, n_sources)) / max(
        n_sources, 1
    )
    width = max(0.03 * times[-1], 1.5 / sfreq) / times[-1]
    courses = np.exp(-0.5 * ((after - 0.1 - 0.8 * peaks[:, None]) / width) ** 2)
    if kind == "sustained":
        courses[:1] = 1.0
    return courses * (times >= 0)
