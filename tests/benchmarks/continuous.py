"""Score the count of continuous recordings on real ones.

Run as ``python -m tests.benchmarks.continuous``, with ``MNE_SPIKED_DATA`` set. The
part ``peers`` needs that dependency group. Nobody knows how many sources a living head
has, so the first parts test what must hold anyway. The others plant sources at fixed
strengths in real backgrounds.
"""

import argparse
import time
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np

import mne_spiked

from .real_cases import data_folder
from .runs import write_table

# The file, and the channels.
HEADS = {
    "Eyes open, subject 1": ("S001R01.edf", "eeg"),
    "Eyes closed, subject 1": ("S001R02.edf", "eeg"),
    "Eyes open, subject 2": ("S002R01.edf", "eeg"),
    "Motor task": ("test_edf_overlapping_annotations.edf", "eeg"),
    "Eyes closed, 31 electrodes": ("eyes-closed-1.edf", "eeg"),
    "Nexstim EEG": ("test_eximia.nxe", "eeg"),
    "Neuromag, EEG": ("sample_audvis_5s_raw.fif", "eeg"),
    "Neuromag, MEG": ("sample_audvis_5s_raw.fif", "meg"),
    "KIT": ("test.sqd", "mag"),
}
ROOM = "141027_cropped_90Hz_raw.fif"
WAVES = ("broadband", "rhythm", "bursts")
STRENGTHS = (3, 30)


@cache
def _read(name, picks):
    options = {"allow_maxshield": "yes"} if name == ROOM else {}
    raw = mne.io.read_raw(data_folder() / name, preload=True, **options)
    raw.pick(picks, exclude="bads").set_annotations(None)
    # Some end in most of a second of zeros.
    return raw.crop(0, raw.times[np.flatnonzero(raw.get_data().any(axis=0))[-1]])


def read(name, picks="eeg"):
    return _read(name, picks).copy()


def count(raw, noise="auto", **options):
    return mne_spiked.estimate_n_sources(raw, noise, **options, verbose="error")


def holding(samples, raw):
    """Return other samples on the channels and filters of a Raw."""
    return mne.io.RawArray(samples, raw.info, verbose="error")


def in_halves(raw):
    return [holding(half, raw) for half in np.array_split(raw.get_data(), 2, axis=1)]


def waves(kind, n_sources, raw, n_times, rng):
    """Return time courses of variance 1: 4 to 30 Hz, alpha, or three bursts each."""
    sfreq, margin = raw.info["sfreq"], 2000
    band = (8, 13) if kind == "rhythm" else (4, 30)
    white = rng.standard_normal((n_sources, n_times + 2 * margin))
    courses = mne.filter.filter_data(white, sfreq, *band)[:, margin:-margin]
    if kind == "bursts":
        peaks = rng.uniform(0.1, 0.9, (n_sources, 3, 1)) * n_times
        lags = (np.arange(n_times) - peaks) / sfreq
        courses = courses * np.exp(-0.5 * (lags / 0.15) ** 2).sum(axis=1)
    return courses / courses.std(axis=1, keepdims=True)


def with_three_more(raw, rng):
    samples = raw.get_data()
    fields = samples.std(axis=1, keepdims=True) * rng.standard_normal((len(samples), 3))
    return holding(samples + fields @ waves("broadband", 3, raw, raw.n_times, rng), raw)


def with_rounded_reference(raw):
    """Return EEG as a file with steps of 0.1 µV holds it after a new reference."""
    samples = raw.get_data()
    return holding(np.round(samples - samples.mean(axis=0), 7), raw)


@dataclass(frozen=True)
class Adjacent:
    """Two adjacent stretches of a recording, of which one is the noise."""

    name: str
    file: str
    picks: str = "eeg"
    seconds: float = 24
    band: tuple = (None, None)

    def counts(self, reference, planted, seeds):
        """Return, for each seed, a count for each (wave, strength) of three sources."""
        raw = read(self.file, self.picks).filter(*self.band, verbose="error")
        samples, size = raw.get_data(), int(self.seconds * raw.info["sfreq"])
        # A strength is a source's variance over the background's in its direction.
        root = np.linalg.cholesky(np.cov(samples))
        rows = []
        for seed in seeds:
            rng = np.random.default_rng([seed, len(samples)])
            start = rng.integers(raw.n_times - 2 * size + 1)
            data, noise = rng.permutation(
                np.hsplit(samples[:, start:][:, : 2 * size], 2)
            )
            noise = holding(noise, raw)
            if reference == "Covariance":
                noise = mne.compute_raw_covariance(noise, verbose="error")
            fields = root @ np.linalg.qr(rng.standard_normal((len(root), 3)))[0]
            with mne.use_log_level("error"):
                added = [
                    s**0.5 * fields @ waves(w, 3, raw, size, rng) for w, s in planted
                ]
            rows.append([count(holding(data + x, raw), noise) for x in added])
        return rows


BACKGROUNDS = [
    Adjacent("Empty room, magnetometers", ROOM, "mag", 4.5),
    Adjacent("Empty room, gradiometers", ROOM, "grad", 4.5),
    Adjacent("Eyes open, subject 1", "S001R01.edf"),
    Adjacent("Eyes closed, subject 1", "S001R02.edf"),
    Adjacent("Eyes open, subject 2, 1-40 Hz", "S002R01.edf", band=(1, 40)),
    Adjacent("Motor task, 1-40 Hz", HEADS["Motor task"][0], band=(1, 40)),
]


def patchwork(n_channels, strengths, rng):
    """Return a Raw whose every sensor and source is real EEG from another stretch."""
    pieces, raw = _pieces()
    chosen = rng.choice(len(pieces), n_channels + len(strengths), replace=False)
    courses = pieces[chosen, rng.integers(64, size=len(chosen))]
    own, sources = np.split(courses / courses.std(axis=1, keepdims=True), [n_channels])
    fields = np.linalg.qr(rng.standard_normal((n_channels, len(strengths))))[0]
    gains = 1e-5 * rng.uniform(1, 4, (n_channels, 1))
    samples = gains * (own + fields * np.sqrt(strengths) @ sources)
    return holding(samples, raw.copy().pick(range(n_channels)))


@cache
def _pieces():
    raws = [read(f"{name}.edf") for name in ("S001R01", "S001R02", "S002R01")]
    samples = [
        raw.filter(1, 40, verbose="error").get_data()[:, 400:9200] for raw in raws
    ]
    return np.array(np.hsplit(np.hstack(samples), 33)), raws[0].crop(0, 1)


def head_in_room(gain):
    """Return half of a real room with real MEG added at a gain, and the other half."""
    head = read("sample_audvis_5s_raw.fif", "mag").resample(90, verbose="error")
    room, other = in_halves(
        read(ROOM, "mag").pick([n.replace(" ", "") for n in head.ch_names])
    )
    return holding(
        room.get_data()[:, :450] + gain * head.get_data()[:, :450], room
    ), other


def steadiness(_):
    rows = []
    for name, source in HEADS.items():
        raw = read(*source)
        whole, first, second = map(count, (raw, *in_halves(raw)))
        band = raw.copy().filter(1, 40)
        changed = [
            raw.copy().filter(1, None),
            band,
            band.copy().resample(2 * raw.info["sfreq"]),
            with_three_more(band, np.random.default_rng(0)),
        ]
        rounded = int(count(with_rounded_reference(raw))) if "eeg" in raw else ""
        rows.append(
            [
                name,
                f"{whole.rank}, {raw.times[-1]:.0f} s",
                *map(_with_range, (whole, first, second)),
                rounded,
                *(int(count(other)) for other in changed),
            ]
        )
    header = ["Recording", "Rank, length", "Whole", "First half", "Second half"]
    header += ["Rounded reference", "Above 1 Hz", "1-40 Hz", "Resampled", "Three added"]
    return header, rows


def peers(_):
    from dyson_equalizer.dyson_equalizer import DysonEqualizer
    from sklearn.decomposition import FactorAnalysis
    from sklearn.model_selection import cross_val_score

    def standardised(raw):
        samples = raw.get_data()[:, :: max(int(raw.info["sfreq"] / 250), 1)]
        samples = samples - samples.mean(axis=1, keepdims=True)
        return samples / samples.std(axis=1, keepdims=True)

    def factor_analysis(raw):
        """Add four factors at a time, until the held-out likelihood stays down."""
        samples, scores = standardised(raw).T, []
        for size in range(4, len(samples.T), 4):
            model = FactorAnalysis(size, max_iter=100, tol=1.0)
            scores.append(cross_val_score(model, samples, cv=3).mean())
            if np.argmax(scores) < len(scores) - 4:
                break
        return 4 + 4 * np.argmax(scores)

    def dyson(raw):
        return DysonEqualizer(standardised(raw)).compute().r_hat

    rows = []
    for name, source in HEADS.items():
        raw = read(*source)
        rows.append([name])
        for rule in (count, factor_analysis, dyson):
            start = time.perf_counter()
            whole = int(rule(raw))
            seconds = time.perf_counter() - start
            others = [int(rule(x)) for x in (*in_halves(raw), raw.copy().filter(1, 40))]
            rows[-1].append(
                "{}; {}, {}; {}".format(whole, *others) + f" ({seconds:.1f} s)"
            )
    return ["Recording", "mne-spiked", "Factor analysis", "Dyson equalizer"], rows


def planted(seeds):
    cells = [(WAVES[0], 0), *((wave, s) for wave in WAVES for s in STRENGTHS)]
    truths = [3 * bool(strength) for _, strength in cells]
    cases = [(b, ref) for b in BACKGROUNDS for ref in ("recording", "Covariance")]
    found = [background.counts(ref, cells, seeds) for background, ref in cases]
    rows = [
        [
            f"{background.name}, {reference}",
            *(f"{100 * x:.0f}" for x in np.mean(np.array(runs, int) == truths, axis=0)),
            _held([pair for run in runs for pair in zip(run, truths, strict=True)]),
        ]
        for (background, reference), runs in zip(cases, found, strict=True)
    ]
    header = [f"{wave.capitalize()} {s}" for wave, s in cells[1:]]
    return ["Background, noise", "No source", *header, "In the range"], rows


def patchworks(seeds):
    rows = []
    for n_channels, strengths in [
        (12, []),
        (24, []),
        (12, [5] * 2),
        (24, [3] * 3),
        (24, [100] * 5),
    ]:
        rngs = (np.random.default_rng([seed, n_channels]) for seed in seeds)
        found = [count(patchwork(n_channels, strengths, rng)) for rng in rngs]
        exact = 100 * np.mean([one == len(strengths) for one in found])
        sources = (
            f"{len(strengths)} of strength {strengths[0]}" if strengths else "none"
        )
        held = _held([(one, len(strengths)) for one in found])
        rows.append([n_channels, sources, f"{exact:.0f}", held])
    return ["Channels", "Sources", "Exact, %", "In the range, %"], rows


def room(_):
    gains, rows = (0, 0.3, 1, 3, 10), []
    for reference in ("recording", "Covariance"):
        rows.append([reference])
        for raw, noise in map(head_in_room, gains):
            noise = (
                noise if reference == "recording" else mne.compute_raw_covariance(noise)
            )
            rows[-1].append(_with_range(count(raw, noise)))
    return ["The room as a", *(f"Head times {gain:g}" for gain in gains)], rows


def _with_range(result):
    return f"{int(result)} ({result.plausible[0]}-{result.plausible[-1]})"


def _held(pairs):
    return f"{100 * np.mean([truth in found.plausible for found, truth in pairs]):.0f}"


def main():
    parts = {f.__name__: f for f in (steadiness, planted, patchworks, room, peers)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("-o", "--output", type=Path, help="a folder for the tables")
    args = parser.parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    for name in args.only:
        table = parts[name](range(args.seeds))
        write_table(f"continuous_{name}", *table, args.output)


if __name__ == "__main__":
    main()
