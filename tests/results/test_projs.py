"""Projectors from a count."""

import mne
import numpy as np
import pytest
from scipy.linalg import subspace_angles

from tests.recordings import quiet_count
from tests.results.scenes import small_scene


def mixed_scene(strengths=(300, 200, 100)):
    info = mne.create_info(60, 250.0, ["grad"] * 30 + ["mag"] * 15 + ["eeg"] * 15)
    return small_scene(strengths, info=info)


def vectors(projs, name):
    return np.vstack([p["data"]["data"] for p in projs if p["desc"].startswith(name)])


def test_each_type_gets_orthonormal_vectors_that_span_its_fields():
    scene = mixed_scene()
    projs = quiet_count(scene.raw(), scene.cov(), alpha=1e-3).get_projs()
    assert len(projs) == 9
    assert not any(proj["active"] for proj in projs)
    for name, rows in {"planar": (0, 30), "axial": (30, 45), "eeg": (45, 60)}.items():
        basis = vectors(projs, name)
        np.testing.assert_allclose(basis @ basis.T, np.eye(3), atol=1e-12)
        assert subspace_angles(basis.T, scene.fields[slice(*rows)]).max() < 0.05


@pytest.mark.parametrize(("meg", "n_projs"), [("separate", 9), ("combined", 6)])
def test_nothing_is_left_to_count_after_saving_and_applying(meg, n_projs, tmp_path):
    scene = mixed_scene((30, 20, 10))
    raw, cov = scene.raw(), scene.cov()
    projs = quiet_count(raw, cov, alpha=1e-3).get_projs(meg=meg)
    assert len(projs) == n_projs
    mne.write_proj(tmp_path / "room-proj.fif", projs)
    raw.add_proj(mne.read_proj(tmp_path / "room-proj.fif")).apply_proj()
    after = quiet_count(raw, cov, alpha=1e-3)
    assert (after, after.rank) == (0, 60 - n_projs)
    assert after.get_projs() == []


def test_bad_channels_are_not_in_the_vectors():
    scene = small_scene()
    raw = scene.raw()
    raw.info["bads"] = ["C3"]
    (proj, *_) = quiet_count(raw, scene.cov()).get_projs()
    assert proj["data"]["col_names"] == [n for n in raw.ch_names if n != "C3"]


def test_refusals():
    scene = small_scene(info=mne.create_info(40, 250.0, ["mag"] * 2 + ["eeg"] * 38))
    result = quiet_count(scene.raw(), scene.cov())
    with pytest.raises(ValueError, match="leave nothing of the 2 mag"):
        result.get_projs()
    with pytest.raises(ValueError, match='"separate" or "combined"'):
        result.get_projs(meg="both")
