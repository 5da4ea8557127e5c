"""Programs written against a release, and what they saved, keep working."""

import json
import pickle
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_spiked
from tests.heads import PLACES, assert_found
from tests.results.test_count import assert_same_count

from . import surface
from .test_imports import raised_codes

DATA = Path(__file__).parents[1] / "released"
RELEASED = json.loads((DATA / "released.json").read_text(encoding="utf-8"))
# Arguments whose released values still work, under a default that serves more users.
NEW_DEFAULTS = {
    "fit_dipoles": {"solver", "noise_cov"},
    "track_n_sources": {"duration", "step"},
}
# First arguments that have a new name, and still take the released one as a keyword.
RENAMED = {"track_n_sources": ("raw", "inst=None")}


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_released_name_takes_its_released_arguments(name):
    def without_new_defaults(parameters):
        changed = NEW_DEFAULTS.get(name, ())
        return [
            key if (key := p.partition("=")[0]).lstrip("*") in changed else p
            for p in parameters
        ]

    then = without_new_defaults(RELEASED["signatures"][name])
    now = without_new_defaults(surface.signatures()[name])
    if name in RENAMED:
        old, new = RENAMED[name]
        assert f"*{old}=None" in now
        then[then.index(old)] = new
    positional = [p for p in then if not p.startswith("*")]
    assert now[: len(positional)] == positional
    assert set(then) <= set(now)
    assert all("=" in p for p in set(now) - set(then))


def test_the_released_methods_are_attached():
    for cls in (mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked):
        assert cls.estimate_n_sources is mne_spiked.estimate_n_sources
        assert cls.track_n_sources is mne_spiked.track_n_sources


def test_the_released_flags_and_codes_remain():
    assert set(RELEASED["flags"]) <= set(surface.flags())
    assert set(RELEASED["codes"]) <= raised_codes()


def test_a_released_pickle_opens_whole():
    saved = pickle.loads((DATA / "results-v1.pickle").read_bytes())
    count, track, row = saved["count"], saved["track"], saved["row"]
    assert type(count) is mne_spiked.SourceCount
    assert (count, count.rank, count.settings["noise"]) == (3, 12, "fft")
    assert np.sum(count.eigenvalues > count.threshold) == 3
    assert [found.code for found in count.diagnostics] == ["no_noise_reference"]
    assert "3 sources" in repr(count)
    assert "3 sources" in count.methods_paragraph()
    assert "fft" in count._repr_html_()
    assert count.plot(show=False).axes
    assert type(track) is mne_spiked.SourceTrack
    assert track.to_data_frame()["n_sources"].tolist() == [3, 3]
    assert "2 windows" in repr(track)
    assert track.plot(show=False).axes
    assert type(row) is mne_spiked.FileCount
    assert set(RELEASED["columns"]) <= set(row.to_dict())
    assert row.to_dict()["n_sources"] == 3


def test_dipoles_of_format_version_2_open_whole():
    saved = mne_spiked.read_source_count(DATA / "dipoles-v2.h5")
    assert type(saved) is mne_spiked.DipoleCount
    assert_found(saved, PLACES[:2], mm=10)
    assert "2 dipoles" in saved.methods_paragraph()
    assert saved.plot_dipoles(show=False).axes
    assert_same_count(saved, pickle.loads((DATA / "dipoles-v2.pickle").read_bytes()))


def test_a_count_without_a_ladder_says_to_count_again(tmp_path):
    old = pickle.loads((DATA / "dipoles-v2.pickle").read_bytes())
    assert (old.plausible, old.position_radii) == (range(2, 3), None)
    assert "Dipole 2" in old._repr_html_()
    for method in (old.plot_ladder, lambda: old.with_n_dipoles(1)):
        with pytest.raises(ValueError, match="counted again"):
            method()
    old.save(tmp_path / "again.h5")
    assert_same_count(old, mne_spiked.read_source_count(tmp_path / "again.h5"))


def test_a_ladder_of_format_version_3_opens_whole():
    saved = mne_spiked.read_source_count(DATA / "dipoles-v3.h5")
    assert_found(saved, PLACES[:2], mm=10)
    assert 2 in saved.plausible
    assert saved.with_n_dipoles(3).in_condition(1).moments.shape == (3, 6)
    assert saved.plot_ladder(show=False).axes
    assert_same_count(saved, pickle.loads((DATA / "dipoles-v3.pickle").read_bytes()))


@pytest.mark.parametrize("name", ["count-v1.h5", "count-v3.h5"])
def test_a_count_from_before_the_range_has_just_its_own_number(name):
    old = mne_spiked.read_source_count(DATA / name)
    assert (list(old.plausible), old.tested_eigenvalues) == ([old], None)
    assert "plausible" not in old.methods_paragraph() + repr(old)
    assert old.plot(show=False).axes[0].get_ylabel().startswith("Eigenvalue")
