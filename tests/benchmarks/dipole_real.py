"""Calls on real recordings.

The accepted answers are model-labelled, from what is known of each response and from
single fits by ``mne.fit_dipole``. They are wide on purpose.
"""

import itertools
import os
import zlib
from dataclasses import replace
from functools import cache
from pathlib import Path

import mne
import numpy as np
import scipy

from .dipole_call import Answer, Call, window
from .dipole_scenes import auditory, median_nerve

EARS = Answer((2, 3), (((-60, 2, 59), 15), ((49, 10, 69), 15)))
OCCIPITAL = Answer((1, 2), (((13, -60, 74), 15),))
N400M = Answer((1, 2, 3), (((-50, 20, 65), 30),))
TEMPORAL = Answer((1, 2), (((-35, 15, 30), 35),))
N1 = Answer((2, 3), (((-42, 3, 52), 30), ((42, 3, 52), 30)))
NOTHING = Answer((0,))


def path(name):
    return Path(os.environ["MNE_SPIKED_DATA"], name)


def meg_sphere(info, radius):
    """Return a forward model for a recording that has no digitised scalp."""
    centre = (0, 0, 0.04)
    grid = mne.setup_volume_source_space(pos=8.0, sphere=(*centre, radius), exclude=10)
    head = mne.make_sphere_model(centre, None)
    return mne.make_forward_solution(info, None, grid, head, eeg=False)


def centred(inst):
    """Put a head, which the recording lacks, in the middle of the helmet."""
    shift = mne.transforms.translation(0, 0, 0.04)
    inst.info["dev_head_t"] = mne.Transform("meg", "head", shift)
    return inst


@cache
def seventeen():
    """Return thirteen responses, and four averages that hold only mains hum."""
    tone, cov = auditory()
    tone.pick("meg")
    left = mne.read_epochs(path("sample_left-epo.fif"))
    rows = [
        ("auditory alone", tone, "auto", "sphere", EARS, (0.07, 0.11)),
        ("auditory, long", tone, cov, "sphere", EARS, (0.05, 0.15)),
        ("left ear", left["Auditory"], "auto", "sphere", EARS, (0.08, 0.12)),
        ("left field", left["Visual"], "auto", "sphere", OCCIPITAL, (0.08, 0.12)),
    ]
    n400 = mne.read_evokeds(path("n400m-ave.fif"), 0)
    model = meg_sphere(n400.info, 0.085)
    for times in [(0.4, 0.65), (0.45, 0.6), (0.3, 0.5)]:
        rows.append((f"N400m from {times[0]}", n400, "auto", model, N400M, times))
    for band in (None, (1, 40)):
        spikes = mne.read_epochs(path("interictal_spikes-epo.fif"))
        spikes = (spikes.filter(*band) if band else spikes).apply_baseline((None, -0.5))
        cov = mne.compute_covariance(spikes, tmax=-0.5)
        for kind, inst, noise in [
            ("epochs", spikes, "auto"),
            ("alone", spikes.average(), "auto"),
            ("covariance", spikes.average(), cov),
        ]:
            name = f"spikes, {kind}, {'filtered' if band else 'unfiltered'}"
            rows.append((name, inst, noise, "sphere", TEMPORAL, (-0.04, 0.02)))
    hums = mne.read_evokeds(path("test_elekta-ave.fif"), [0, 2, 4, 5], (None, 0))
    model = meg_sphere(centred(hums[0].pick("meg")).info, 0.075)
    for k, hum in enumerate(hums):
        hum = centred(hum.pick("meg"))
        rows.append((f"mains {k}", hum, "auto", model, NOTHING, (0, 0.3)))
    return [Call("the 17 calls", *row[:-1], window(*row[-1])) for row in rows]


def variants(seed):
    """Yield each of the 17 with another window, channels, trials and filter."""
    for call in seventeen():
        rng = np.random.default_rng([seed, zlib.crc32(call.name.encode())])
        tmin, tmax = call.options["tmin"], call.options["tmax"]
        shifts = 0.15 * (tmax - tmin) * rng.uniform(-1, 1, 2)
        moved = window(max(tmin + shifts[0], min(tmin, 0)), tmax + shifts[1])
        yield replace(call, group="shifted windows", options=moved)

        names = call.inst.ch_names
        picks = rng.choice(names, 2 * len(names) // 3, replace=False).tolist()
        options = call.options | {"picks": picks}
        yield replace(call, group="fewer channels", options=options)

        if isinstance(call.inst, mne.BaseEpochs):
            n_trials = len(call.inst)
            kept = np.sort(rng.permutation(n_trials)[: -(-2 * n_trials // 3)])
            yield replace(call, group="fewer trials", inst=call.inst[kept])

        if isinstance(call.noise, str):  # a covariance would need the same filter
            highest = rng.uniform(0.5, 0.9) * min(call.inst.info["lowpass"], 40)
            inst = call.inst.copy()
            inst.filter(None, highest, picks=names, method="iir")
            yield replace(call, group="other filters", inst=inst)


@cache
def _with_trials():
    left = mne.read_epochs(path("sample_left-epo.fif"))
    words = mne.read_epochs(path("subject04-epo.fif")).set_montage("biosemi32")
    return [
        (left["Auditory"], (0.05, 0.15)),
        (left["Auditory"], (0.08, 0.12)),
        (left["Visual"], (0.07, 0.12)),
        (left["Visual"], (0.1, 0.2)),
        (words["related"], (0.1, 0.25)),
        (words["unrelated"], (0.3, 0.5)),
    ]


@cache
def _count_of_all(k):
    epochs, times = _with_trials()[k]
    return int(Call("", "", epochs, "auto", "sphere", None, window(*times)).count())


def nine_tenths(seed):
    """Yield most of some trials. Counts within one of that of all are accepted."""
    for k, (epochs, times) in enumerate(_with_trials()):
        order = np.random.default_rng([seed, k]).permutation(len(epochs))
        most, n = epochs[order[: round(0.9 * len(order))]], _count_of_all(k)
        answer, options = Answer((n - 1, n, n + 1)), window(*times)
        yield Call("nine tenths", f"{k}", most, "auto", "sphere", answer, options)


@cache
def listeners():
    """Return twenty listeners' averages to tones, on 27 scalp electrodes."""
    group = scipy.io.loadmat(path("Tones_female.GND"), simplify_cells=True)["GND"]
    is_scalp = [
        c["labels"] not in ("lle", "lhz", "rhz", "rle") for c in group["chanlocs"]
    ]
    places = {
        c["labels"]: (-0.09 * c["Y"], 0.09 * c["X"], 0.09 * c["Z"] + 0.04)
        for c in itertools.compress(group["chanlocs"], is_scalp)
    }
    info = mne.create_info(list(places), group["srate"], "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    volts, start = 1e-6 * group["indiv_erps"][is_scalp], group["time_pts"][0] / 1e3
    return [
        mne.EvokedArray(volts[..., k], info, start, nave=int(nave), baseline=(None, 0))
        for k, nave in enumerate(group["indiv_bin_ct"])
    ]


def bilateral():
    """Yield the auditory N1 in EEG, which comes from both hemispheres."""
    tone, cov = auditory()
    group = mne.grand_average(listeners()).apply_baseline((None, 0))
    for name, inst, noise in [
        ("averages", group, "auto"),
        ("averages", tone.pick("eeg"), cov),
        *(("listeners", one, "auto") for one in listeners()),
    ]:
        yield Call(f"N1, {name}", name, inst, noise, "sphere", N1, window(0.08, 0.12))


def others():
    """Yield responses and calls that are not among the 17."""
    nerve = median_nerve(path(""))
    for times, counts in [
        ((0.0195, 0.0195), (1,)),
        ((0.029, 0.029), (1,)),
        ((0.018, 0.022), (1, 2)),
        ((0.027, 0.032), (1, 2)),
        ((0.017, 0.032), (1, 2, 3)),
    ]:
        name, answer = f"median nerve {times}", Answer(counts)
        yield Call("other", name, nerve, "auto", "sphere", answer, window(*times))
    for subject in ("015", "016"):
        p3 = mne.read_evokeds(path(f"sub-{subject}_ses-P3_task-P3_ave.fif"), 0)
        for times in [(0.3, 0.5), (0.35, 0.45)]:
            name, answer = f"P3 {subject} {times}", Answer((1, 2, 3))
            yield Call("other", name, p3, "auto", "sphere", answer, window(*times))
    tone, cov = auditory()
    for picks, times in [
        ("meg", (0.09, 0.09)),
        ("meg", (0.08, 0.11)),
        ("meg", (0.06, 0.12)),
        ("mag", (0.07, 0.11)),
        ("grad", (0.07, 0.11)),
        (["meg", "eeg"], (0.07, 0.11)),
    ]:
        name, options = f"auditory {picks} {times}", window(*times) | {"picks": picks}
        yield Call("other", name, tone, cov, "sphere", EARS, options)
    left = mne.read_epochs(path("sample_left-epo.fif"))
    cov = mne.compute_covariance(left, tmax=0)
    for key, answer in (("Auditory", EARS), ("Visual", OCCIPITAL)):
        for kind, noise in (("alone", "auto"), ("covariance", cov)):
            name, average = f"left {key.lower()}, {kind}", left[key].average()
            options = window(0.08, 0.12)
            yield Call("other", name, average, noise, "sphere", answer, options)
