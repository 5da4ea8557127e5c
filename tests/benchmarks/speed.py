"""Measure time and memory, as ratios to references that run alongside.

Run as ``python -m tests.benchmarks.speed``. It needs Linux, 6 GB of memory and 1 GB
of temporary disk.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import mne
import numpy as np

import mne_spiked

from . import synthesis

N_TIMES, N_SOURCES = 600_000, 4
_FROM_DISK = """
import json, re, sys, time
import mne, mne_spiked
from mne.io import concatenate_raws, read_raw_fif

def peak_mb():
    with open("/proc/self/status") as status:
        return int(re.search(r"VmHWM:\\s*(\\d+)", status.read())[1]) / 1024

path, cov_path, noise, n_copies = sys.argv[1:]
mne.set_log_level("error")
imports = peak_mb()
raw = concatenate_raws([read_raw_fif(path) for _ in range(int(n_copies))])
raw.set_annotations(None)
noise = {"covariance": mne.read_cov(cov_path), "none": None}.get(noise, noise)
start = time.perf_counter()
mne.compute_raw_covariance(raw) if noise == "mne" else raw.estimate_n_sources(noise)
print(json.dumps([time.perf_counter() - start, peak_mb() - imports]))
"""
_IMPORT = """
import json, sys, time
from mne import Epochs, Evoked
from mne.io import Raw

had_matplotlib = "matplotlib" in sys.modules
start = time.perf_counter()
import mne_spiked
seconds = time.perf_counter() - start
print(json.dumps([seconds, "matplotlib" in sys.modules and not had_matplotlib]))
"""


def recording(sensors, n_times, sfreq=1000.0, n_sources=N_SOURCES):
    """Return a Raw with four sinusoidal sources in white noise, and its covariance."""
    rng, template = np.random.default_rng(n_times), synthesis.sensors(sensors)
    info = mne.create_info(template["ch_names"], sfreq, template.get_channel_types())
    shape = info["nchan"], n_times
    data = rng.standard_normal(shape)
    courses = synthesis.time_courses(
        "sinusoidal", n_sources, np.arange(n_times) / sfreq, rng
    )
    for row in data:
        row += 0.3 * rng.standard_normal(n_sources) @ courses
    data *= 1e-13
    noise = np.cov(1e-13 * rng.standard_normal((info["nchan"], 30_000)))
    cov = mne.Covariance(noise, info["ch_names"], [], [], nfree=29_999)
    return mne.io.RawArray(data, info), cov


def best_times(*functions, repeats=5):
    """Run the functions in turn, so that a busy machine slows them all alike."""
    seconds = np.empty((repeats, len(functions)))
    for repeat, column in np.ndindex(seconds.shape):
        start = time.perf_counter()
        functions[column]()
        seconds[repeat, column] = time.perf_counter() - start
    return seconds.min(axis=0)


def fresh_process(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def report(name, value, target):
    print(f"{name:<62}{value:>8.2f}   {target}", flush=True)


def in_memory():
    raw, cov = recording("meg306", N_TIMES)
    samples = raw.get_data()
    assert raw.estimate_n_sources(cov, alpha=0.001) == N_SOURCES
    ours, theirs = best_times(
        lambda: raw.estimate_n_sources(cov), lambda: mne.compute_raw_covariance(raw)
    )
    report("Raw in memory / compute_raw_covariance", ours / theirs, "below 1")
    room = recording("meg306", N_TIMES // 5, n_sources=0)[0]
    for band, target in (("", "at most 3"), (", below 40 Hz", "at most 1.5")):
        if band:
            cov = mne.compute_raw_covariance(room.filter(None, 40))
            raw.filter(None, 40)
        noises = {"Covariance": cov, "no reference": "auto", "recording": room}
        counts = [partial(raw.estimate_n_sources, noise) for noise in noises.values()]
        product, *ours = best_times(lambda: samples @ samples.T, *counts, repeats=3)
        for name, seconds in zip(noises, ours, strict=True):
            report(
                f"{name}{band} ({seconds:.2f} s) / X @ X.T", seconds / product, target
            )


def from_disk():
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "long_raw.fif"), Path(folder, "noise-cov.fif")
        for item, path in zip(recording("meg306", N_TIMES), paths, strict=True):
            item.save(path)
        theirs = fresh_process(_FROM_DISK, *paths, "mne", 1)[0]
        for noise in ("covariance", "fft", "residual", "threshold", "none"):
            seconds, memory = fresh_process(_FROM_DISK, *paths, noise, 1)
            long_seconds, long_memory = fresh_process(_FROM_DISK, *paths, noise, 10)
            name = f"From disk, {noise}"
            report(
                f"{name} ({seconds:.1f} s) / compute_raw_covariance",
                seconds / theirs,
                "below 1",
            )
            report(f"{name}: MB above the imports", memory, "at most 400")
            report(f"{name}: MB at ten times the length", long_memory, "the same")
            report(f"{name}: time at ten times", long_seconds / seconds, "at most 11")


def epochs():
    raw, _ = recording("meg306", 200 * 500)
    trials = raw.get_data().reshape(306, 200, 500).swapaxes(0, 1)
    trials = trials + 0.2 * trials[0]
    inst = mne.EpochsArray(np.ascontiguousarray(trials), raw.info)
    ours, theirs = best_times(
        inst.estimate_n_sources, lambda: mne.compute_covariance(inst), repeats=3
    )
    report(f"Epochs ({ours:.2f} s) / compute_covariance", ours / theirs, "at most 1")


def tracking():
    raw, cov = recording("mag102", 60_000)
    for name, noise in (("covariance", cov), ("fft", "fft")):
        (seconds,) = best_times(
            lambda noise=noise: mne_spiked.track_n_sources(raw, noise), repeats=3
        )
        report(f"Tracking, {name}: times real time", 60 / seconds, "at least 20")


def importing():
    seconds, adds_matplotlib = min(fresh_process(_IMPORT) for _ in range(5))
    report("Import: seconds added to MNE's", seconds, "at most 0.2")
    report("Import: adds Matplotlib", adds_matplotlib, "0")


PARTS = {
    part.__name__: part for part in (in_memory, from_disk, epochs, tracking, importing)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    mne.set_log_level("error")
    for name in parser.parse_args().only:
        PARTS[name]()


if __name__ == "__main__":
    main()
