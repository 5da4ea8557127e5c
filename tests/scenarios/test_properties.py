"""What holds for any input."""

import copy

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mne_spiked import compare_methods
from tests.recordings import Scene, codes, effort, quiet_count

INFO = mne.create_info(16, 250.0, "eeg")
WIDE = mne.create_info(52, 250.0, "eeg")
some = settings(max_examples=effort(7, 25))
seeds = st.integers(0, 2**32)
kinds = st.sampled_from(["Raw", "Epochs", "Evoked"])
references = st.sampled_from(
    ["recording", "covariance", "auto", "fft", "residual", "threshold", None]
)


def inputs(seed, kind, reference, change=lambda inst: inst):
    scene = Scene((9, 4), info=INFO, seed=seed)
    inst = change(scene.raw(600) if kind == "Raw" else scene.epochs(12))
    noise = change(scene.noise(900))
    measured = {"recording": noise, "covariance": mne.compute_raw_covariance(noise)}
    return inst.average() if kind == "Evoked" else inst, measured.get(
        reference, reference
    )


def multiplied(matrix):
    return lambda inst: inst.apply_function(lambda x: matrix @ x, channel_wise=False)


def assert_same(first, second):
    assert first == second
    assert (first.n_samples, codes(first)) == (second.n_samples, codes(second))
    assert first.eigenvalues == pytest.approx(second.eigenvalues, rel=1e-5, abs=1e-6)
    assert first.threshold == pytest.approx(second.threshold, rel=1e-4)


def awkward(seed, kind):
    """Return 52 channels, enough for Lanczos, with the features that are hard to keep.

    One source is very strong, one channel is saturated in the middle, the ends ring,
    and epochs overlap. The window of the Evoked has fewer samples than channels.
    """
    scene = Scene((1e5, 9), info=WIDE, seed=seed, correlation=0)
    raw = scene.noise(1500)
    samples = raw.get_data() + scene.fields @ scene.rng.standard_normal((2, 1500))
    raw = mne.io.RawArray(samples, WIDE).filter(None, 30)
    raw[7, 500:1000] = 1.7e-3
    if kind == "Raw":
        return raw
    epochs = mne.make_fixed_length_epochs(raw.crop(4.2), 0.16, True, overlap=0.04)
    return epochs if kind == "Epochs" else epochs.average()


def either(seed, kind, reference, is_awkward):
    if not is_awkward:
        return inputs(seed, kind, reference)
    noise = Scene((), info=WIDE, seed=seed, correlation=0).noise(1500).filter(None, 30)
    # The Evoked is too short for "residual".
    named = {"covariance": mne.compute_raw_covariance(noise), "residual": "fft"}
    return awkward(seed, kind), (named | {"recording": noise}).get(reference, reference)


def changed(side, change):
    """Apply a change of a Raw, Epochs or Evoked to a copy, and leave words alone."""
    return change(side.copy()) if hasattr(side, "info") else side


@some
@given(seeds, kinds, references, st.booleans(), st.integers(-12, 12))
def test_units_do_not_matter(seed, kind, reference, is_awkward, exponent):
    inst, noise = either(seed, kind, reference, is_awkward)
    unit = 10.0**exponent
    scaled = [
        changed(x, multiplied(unit * np.eye(len(inst.ch_names)))) for x in (inst, noise)
    ]
    if isinstance(noise, mne.Covariance):
        scaled[1] = mne.Covariance(
            noise.data * unit**2, noise.ch_names, [], [], noise.nfree
        )
    assert_same(quiet_count(inst, noise), quiet_count(*scaled))


@some
@given(seeds, kinds, references, st.booleans())
def test_channel_order_does_not_matter(seed, kind, reference, is_awkward):
    inst, noise = either(seed, kind, reference, is_awkward)
    rng = np.random.default_rng(seed)

    def shuffled(side):
        return side.reorder_channels(rng.permutation(side.ch_names).tolist())

    assert_same(
        quiet_count(inst, noise),
        quiet_count(changed(inst, shuffled), changed(noise, shuffled)),
    )


@some
@given(
    seeds,
    kinds,
    references,
    st.lists(
        st.text("aAB12 -_", min_size=1, max_size=5),
        min_size=16,
        max_size=16,
        unique=True,
    )
    # A grid's names, which read like those of bipolar channels.
    | st.just([f"G{row}_{column}" for row in range(4) for column in range(4)]),
)
def test_channel_names_do_not_matter(seed, kind, reference, names):
    inst, noise = inputs(seed, kind, reference)
    new = dict(zip(inst.ch_names, names, strict=True))
    renamed = [
        changed(x, lambda side: side.rename_channels(new)) for x in (inst, noise)
    ]
    if isinstance(noise, mne.Covariance):
        renamed[1] = mne.Covariance(noise.data, names, [], [], noise.nfree)
    assert quiet_count(inst, noise) == quiet_count(*renamed)


@some
@given(seeds, kinds, st.sampled_from(["recording", "covariance"]))
def test_mixing_data_and_noise_alike_does_not_matter(seed, kind, reference):
    # A nearly singular mixing would be lost rank.
    left, _, right = np.linalg.svd(np.random.default_rng(seed).normal(size=(16, 16)))
    mixing = left * np.geomspace(1, 100, 16) @ right
    mixed = inputs(seed, kind, reference, multiplied(mixing))
    first, second = quiet_count(*inputs(seed, kind, reference)), quiet_count(*mixed)
    assert first == second
    assert first.eigenvalues == pytest.approx(second.eigenvalues, rel=1e-3)


@some
@given(seeds, kinds, references)
def test_inputs_stay_untouched(seed, kind, reference):
    inst, noise = inputs(seed, kind, reference)
    inst.set_eeg_reference(projection=True).resample(200)
    before = copy.deepcopy((inst, noise))
    compare_methods(inst, noise, verbose="error")
    for old, new in zip(before, (inst, noise), strict=True):
        if isinstance(old, mne.Covariance):
            assert mne.utils.object_diff(dict(old), dict(new)) == ""
        elif hasattr(old, "info"):
            assert np.array_equal(old.get_data(), new.get_data())
            assert mne.utils.object_diff(old.info, new.info) == ""


@st.composite
def awkward_samples(draw, n_channels):
    rng, n_times = np.random.default_rng(draw(seeds)), draw(st.integers(4, 200))
    white = rng.standard_normal((n_channels, n_times))
    shapes = {
        "white": white,
        "random walk": white.cumsum(axis=1).cumsum(axis=1),
        "heavy tails": white / rng.standard_normal(white.shape),
        "sparse": white * (rng.random(white.shape) < 0.05),
        "binary": np.sign(white),
        "repeated channels": white[rng.integers(n_channels, size=n_channels)],
        "sinusoids": np.sin(np.outer(white[:, 0], np.arange(n_times))),
        "one source": np.outer(white[:, 0], white[0]),
    }
    return shapes[draw(st.sampled_from(list(shapes)))] * 10.0 ** draw(
        st.integers(-14, 3)
    )


@settings(max_examples=effort(60, 300))
@given(st.data(), st.integers(2, 24), kinds, references)
def test_any_input_gives_a_finite_count_or_a_remedy(data, n_channels, kind, reference):
    info = mne.create_info(n_channels, 100.0, "eeg")
    samples, noise = (data.draw(awkward_samples(n_channels)) for _ in range(2))
    if kind == "Raw":
        inst = mne.io.RawArray(samples, info)
    elif kind == "Evoked":
        inst = mne.EvokedArray(samples, info, tmin=-0.02 * (samples.shape[1] // 4))
        inst.apply_baseline((None, 0))
    else:
        trials = [np.roll(samples, shift, axis=1) for shift in range(12)]
        inst = mne.EpochsArray(trials, info)
    if reference == "recording":
        reference = mne.io.RawArray(noise, info)
    elif reference == "covariance":
        nfree = noise.shape[1] - 1
        reference = mne.Covariance(np.cov(noise), info["ch_names"], [], [], nfree)
    try:
        results = compare_methods(inst, reference, verbose="error")
    except ValueError as error:
        refusal = str(error)
    else:
        refusal = None
        for result in filter(lambda found: found is not None, results.values()):
            assert 0 <= result <= result.rank <= n_channels
            numbers = [
                result.eigenvalues,
                result.population_eigenvalues,
                result.threshold,
            ]
            assert np.isfinite(np.hstack([*numbers, result.patterns.ravel()])).all()
        default = results["spe"]
        assert np.isfinite([default.detection_limit, *default.p_values]).all()
    remedies = ("Pick more", "Choose another", "Give a longer", 'Use "fft"')
    assert refusal is None or any(remedy in refusal for remedy in remedies)
