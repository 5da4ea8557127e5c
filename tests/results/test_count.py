"""A SourceCount is an immutable integer that carries its evidence."""

import copy
import datetime
import json
import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_spiked import SourceCount, estimate_n_sources
from tests.results.scenes import counted, small_scene


@pytest.fixture(scope="module")
def result():
    return counted()


def assert_same_count(first, second):
    """Compare every field, whatever fields there are; Info only by its channels."""
    assert isinstance(second, SourceCount)
    assert type(second) is type(first)
    assert int(first) == int(second)
    assert first.plausible == second.plausible
    for name in (vars(first) | vars(second)).keys() - {"info", "_plausible"}:
        ours, theirs = getattr(first, name), getattr(second, name)
        assert type(ours) is type(theirs), name
        if isinstance(ours, np.ndarray):
            assert_array_equal(ours, theirs, strict=True)
            assert not theirs.flags.writeable
        elif name == "_ladder":
            np.testing.assert_equal(ours and ours[:-1], theirs and theirs[:-1])
            assert not ours or ours.choice == theirs.choice
        else:
            assert ours == theirs, name
    assert [d.code for d in first.diagnostics] == [d.code for d in second.diagnostics]
    assert first.ch_names == second.ch_names


def test_it_works_as_an_integer(result):
    assert result == 3
    assert type(result.n_sources) is int
    assert list(range(result)) == [0, 1, 2]
    assert (result + 1, -result, {3: "found"}[result]) == (4, -3, "found")
    assert np.zeros(result).shape == (3,)
    assert (f"{result:d}", json.dumps(result)) == ("3", "3")


def test_nothing_can_be_changed(result):
    with pytest.raises(AttributeError, match="immutable"):
        result.threshold = 0
    with pytest.raises(AttributeError, match="immutable"):
        del result.method
    with pytest.raises(ValueError, match="read-only"):
        result.eigenvalues[0] = 0
    with pytest.raises(TypeError):
        result.settings["alpha"] = 1
    result.settings["method_params"].clear()
    result.ch_names.clear()
    result.info["bads"].append("C3")
    assert result.settings["method_params"]
    assert len(result.ch_names) == 20
    assert not result.info["bads"]


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_copies_are_whole(duplicate):
    original = estimate_n_sources(small_scene().raw(), verbose="error")
    assert original.diagnostics
    assert_same_count(original, duplicate(original))


def test_repr_is_one_line_with_the_caveats(result):
    assert repr(result).startswith("<SourceCount | 3 sources, spe, rank 20, 2500 samp")
    scene = small_scene((30,), correlation=0)
    raw = scene.raw()
    raw[0, :] = 0
    text = repr(estimate_n_sources(raw, verbose="error"))
    assert "| 1 source" in text
    doubtful = SourceCount(3, **vars(result) | {"_plausible": range(3, 5)})
    assert "| 3 sources (plausible: 3 to 4)," in repr(doubtful)
    assert "background included" in text
    assert "warnings: flat_channels" in text
    assert "\n" not in text


@pytest.mark.parametrize("dated", [False, True])
def test_sources_of_a_raw_keep_its_timing(result, dated, tmp_path):
    raw = small_scene().raw(2500 if dated else 21_000).filter(1, 60)
    if dated:
        raw.set_meas_date(datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    raw.set_annotations(mne.Annotations([5.0], [1.0], ["BAD_blink"])).crop(2)
    raw.reorder_channels(raw.ch_names[::-1]).save(tmp_path / "a_raw.fif")
    on_disk = mne.io.read_raw(tmp_path / "a_raw.fif")
    sources = result.get_sources(on_disk)
    assert not on_disk.preload
    assert sources.ch_names == ["SRC000", "SRC001", "SRC002"]
    assert sources.first_samp == raw.first_samp
    assert (sources.info["highpass"], sources.info["lowpass"]) == (1, 60)
    assert_allclose(sources.annotations.onset, raw.annotations.onset)
    expected = result.filters @ raw.get_data(result.ch_names)
    assert_allclose(sources.get_data(), expected, atol=1e-4)


def test_sources_have_the_spikes_as_variances(result):
    sources = result.get_sources(small_scene().raw()).get_data()
    assert_allclose(np.cov(sources), np.diag(result.eigenvalues[:3]), atol=0.02)


def test_sources_of_epochs_and_their_average(result):
    raw = small_scene().raw()
    raw[0, 600:610] = 1.0
    events = mne.make_fixed_length_events(raw, start=1, stop=9, id=7)
    epochs = mne.Epochs(raw, events, {"tone": 7}, reject={"eeg": 1e-3})
    sources = result.get_sources(epochs)
    assert len(epochs.events) == len(events)
    assert len(sources) == len(events) - 1
    assert sources.event_id == {"tone": 7}
    assert sources.drop_log[1] == (raw.ch_names[0],)

    evoked = epochs.average()
    average = result.get_sources(evoked)
    assert (average.nave, average.comment) == (evoked.nave, "tone")
    assert_allclose(average.times, evoked.times)
    assert_allclose(average.data, sources.get_data().mean(axis=0), atol=1e-10)


def test_sources_name_what_is_wrong(result):
    scene = small_scene(())
    raw = scene.raw()
    with pytest.raises(ValueError, match=r"lacks 1 .*\(C3\)"):
        result.get_sources(raw.copy().drop_channels("C3"))
    with pytest.raises(TypeError, match="not ndarray"):
        result.get_sources(raw.get_data())
    none = counted((), alpha=1e-4)
    with pytest.raises(ValueError, match="No source was found"):
        none.get_sources(raw)


def test_sources_need_the_counted_compensation(data_path):
    raw = mne.io.read_raw(data_path / "test_ctf_comp_raw.fif")
    result = estimate_n_sources(raw, method="pca", verbose="error")
    assert len(result.get_sources(raw).ch_names) == result
    with pytest.raises(ValueError, match=r"apply_gradient_compensation\(3\)"):
        result.get_sources(raw.apply_gradient_compensation(0))
