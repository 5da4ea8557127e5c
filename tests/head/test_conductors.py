"""A sphere model or a BEM, as mne.fit_dipole takes them."""

import copy
from importlib.resources import files

import mne
import numpy as np
import pytest
import scipy
from mne.io.constants import FIFF
from numpy.testing import assert_allclose

from mne_spiked import fit_dipoles
from mne_spiked.head import read_forward
from mne_spiked.io.scalp import directions

from .helpers import (
    CENTRE,
    SCALP,
    as_space,
    assert_same_fields,
    cap,
    forward_of,
    joined,
    lead_of,
    meg_info,
    with_scalp,
)

TO_MRI = mne.transforms.rotation(0.1, 0, 0.2) @ mne.transforms.translation(*-CENTRE)
TRANS = mne.Transform("head", "mri", TO_MRI)
MIRROR = mne.Transform("head", "mri", np.diag([-1, 1, 1, 1]) @ TO_MRI)
ASTRAY = mne.Transform("head", "mri", mne.transforms.translation(z=-0.04) @ TO_MRI)
MEG, EEG = meg_info(n=12), cap(SCALP[::7])
BOTH = joined(MEG, EEG)


def shell(radius, number, sigma):
    points = directions(60)
    tris = scipy.spatial.ConvexHull(points).simplices
    inward = np.linalg.det(points[tris]) < 0
    tris[inward] = tris[inward, ::-1]
    surface = {"rr": radius * points, "tris": tris, "np": 60, "ntri": len(tris)}
    frame = FIFF.FIFFV_COORD_MRI
    surface |= {"id": number, "sigma": sigma, "coord_frame": frame}
    return mne.surface.complete_surface_info(surface, verbose="error")


@pytest.fixture(scope="module")
def surfaces():
    return [
        shell(0.088, FIFF.FIFFV_BEM_SURF_ID_HEAD, 0.3),
        shell(0.08, FIFF.FIFFV_BEM_SURF_ID_SKULL, 0.006),
        shell(0.072, FIFF.FIFFV_BEM_SURF_ID_BRAIN, 0.3),
    ]


@pytest.fixture(scope="module")
def bem(surfaces):
    return mne.make_bem_solution(copy.deepcopy(surfaces), verbose="error")


def test_a_sphere_model_keeps_its_centre_and_its_shells():
    centre = CENTRE + np.array([0.004, 0, -0.003])
    shells = {"relative_radii": (0.8, 0.9, 1), "sigmas": (0.3, 0.01, 0.4)}
    sphere = mne.make_sphere_model(centre, 0.088, **shells)
    lead = lead_of(sphere, BOTH)
    assert (lead.kind, lead.diagnostics) == ("sphere", ())
    depths = np.linalg.norm(lead.positions - centre, axis=1) / 0.088
    assert 0.75 < depths.max() < 0.8
    space = as_space(lead.positions)
    assert_same_fields(lead, mne.make_forward_solution(BOTH, None, space, sphere))


@pytest.mark.parametrize(("digitised", "radius"), [(True, 0.078), (False, 0.1)])
def test_a_sphere_for_meg_fills_the_head_or_else_the_helmet(digitised, radius):
    info = MEG if digitised else with_scalp(MEG, SCALP[:2])
    lead = lead_of(mne.make_sphere_model(CENTRE, None), info)
    reach = np.linalg.norm(lead.positions - CENTRE, axis=1).max()
    assert reach == pytest.approx(radius, abs=0.004)
    assert_same_fields(lead, forward_of(info, lead.positions))


def test_a_bem_is_filled_and_has_mnes_fields(bem):
    lead = lead_of(bem, BOTH, TRANS)
    assert (lead.kind, lead.diagnostics) == ("bem", ())
    assert lead.movable.all()
    points = mne.transforms.apply_trans(TO_MRI, lead.positions)
    assert 0.066 < np.linalg.norm(points, axis=1).max() < 0.07
    forward = mne.make_forward_solution(BOTH, TRANS, as_space(points), bem)
    assert_allclose(lead.positions, forward["source_rr"], atol=1e-7)
    assert_same_fields(lead, forward)


def test_every_form_of_a_bem_shares_one_gain(bem, surfaces, tmp_path):
    first = lead_of(surfaces, EEG, TRANS)
    assert np.shares_memory(first.gain, lead_of(bem, EEG, TRANS).gain)
    assert not np.array_equal(first.gain, lead_of(bem, EEG, ASTRAY).gain)
    mne.write_bem_solution(tmp_path / "a-bem-sol.fif", bem)
    mne.write_bem_solution(tmp_path / "a.h5", bem)
    mne.write_bem_surfaces(tmp_path / "a-bem.fif", surfaces)
    for name in ("a-bem-sol.fif", "a.h5", "a-bem.fif"):
        read = read_forward(tmp_path / name)
        assert_allclose(read["surfs"][2]["rr"], surfaces[2]["rr"], atol=1e-7)
    mne.transforms.invert_transform(TRANS).save(tmp_path / "a-trans.fif")
    lead = lead_of(tmp_path / "a-bem.fif", EEG, tmp_path / "a-trans.fif")
    assert_allclose(lead.gain, first.gain, atol=1e-3 * np.abs(first.gain).max())


def test_a_bem_beside_the_head_is_noticed(bem):
    (found,) = lead_of(bem, EEG, ASTRAY).diagnostics
    assert found.code == "forward_mismatch"
    with pytest.raises(ValueError, match="inside the scalp"):
        lead_of(bem, MEG, ASTRAY)


def test_the_templates_bem_is_fitted_to_a_cap(surfaces):
    name = files("mne") / "data/fsaverage/fsaverage-inner_skull-bem.fif"
    centre = mne.read_bem_surfaces(name)[0]["rr"].mean(axis=0)
    template = [{**surface, "rr": surface["rr"] + centre} for surface in surfaces]
    montage = mne.channels.make_standard_montage("biosemi32")
    centred = cap(list(montage.get_positions()["ch_pos"].values()), montage.ch_names)
    lead = lead_of(template, centred, "fsaverage")
    assert not lead.diagnostics
    assert np.linalg.norm(lead.positions.mean(axis=0)) < 0.015


def test_what_does_not_go_together_is_named(bem, surfaces, tmp_path):
    cov = mne.make_ad_hoc_cov(MEG)
    cov.save(tmp_path / "a-cov.fif")
    for forward, trans, match in [
        (bem, None, "also give trans"),
        (bem, MIRROR, "reflection"),
        (surfaces[2:], TRANS, 'one compartment.*picks="meg"'),
        (surfaces[:2], TRANS, "no inner skull"),
        (mne.make_sphere_model(CENTRE, None), None, "one compartment"),
        (mne.make_sphere_model(1e3 * CENTRE, 90), None, "in metres"),
        ("sphere", TRANS, "Leave it out"),
        (forward_of(MEG), TRANS, "Leave it out"),
        (__file__, None, "no forward model and no BEM"),
        (cov, None, r"mne\.fit_dipole takes \(evoked, cov, bem\)"),
        (tmp_path / "a-cov.fif", None, "forward is a noise covariance"),
    ]:
        with pytest.raises((ValueError, TypeError), match=match):
            lead_of(forward, BOTH, trans)


def test_a_mirrored_helmet_or_forward_is_refused():
    info, forward = MEG.copy(), forward_of(MEG)
    info["dev_head_t"]["trans"][0] *= -1
    for model in ("sphere", forward):
        with pytest.raises(ValueError, match=r"dev_head_t.*reflection"):
            lead_of(model, info)
    forward["mri_head_t"]["trans"][0] *= -1
    with pytest.raises(ValueError, match="reflection"):
        lead_of(forward, MEG)


def test_a_dipole_in_a_real_bem_is_that_of_mne(data_path):
    with mne.use_log_level("error"):
        (evoked,) = mne.read_evokeds(data_path / "sample_left_auditory-ave.fif")
        evoked.apply_baseline((None, 0)).pick("meg").crop(0.08, 0.1).nave = 55
        cov = mne.read_cov(data_path / "sample_audvis-cov.fif")
        bem = data_path / "sample-1280-bem-sol.fif"
        trans = data_path / "sample_audvis_trunc-trans.fif"
        both = evoked.estimate_n_sources(cov, forward=bem, trans=trans)
        evoked.crop(0.08, 0.08)
        theirs = mne.fit_dipole(evoked, cov, bem, trans)[0]
        (ours,), _ = fit_dipoles(evoked, bem, cov, trans=trans, n_dipoles=1)
    assert np.linalg.norm(ours.pos[0] - theirs.pos[0]) < 0.001
    assert ours.amplitude[0] == pytest.approx(theirs.amplitude[0], rel=0.1)
    # The left dipole is shallow. Without a grid, the best fit has it at x = -60 mm.
    assert both == 2
    assert both.positions[:, 0].min() == pytest.approx(-0.06, abs=0.002)
