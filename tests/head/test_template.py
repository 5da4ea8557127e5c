"""With trans="fsaverage", a place in MNI space does not hang on the montage."""

from functools import cache

import mne
import numpy as np
import pytest
import scipy
from mne.transforms import apply_trans, rotation, translation
from numpy.testing import assert_allclose, assert_array_equal

from mne_spiked.io.mri import find_subject, head_to_mri
from mne_spiked.io.scalp import SHIPPED, fit_sphere

from .helpers import cap, meg_info, places_of, with_scalp

BUILT_IN = mne.channels.get_builtin_montages()
TEMPLATE = "fsaverage_1005" if "fsaverage_1005" in BUILT_IN else "standard_1005"
KINDS = "spherical_1005 spherical_1010 colin27_1020 easycap-M1 biosemi32 biosemi64"
MNI = np.array([(-38, -22, 54), (0, 25, 35), (50, -20, 8), (20, -60, 50)])
TO_HEAD = np.linalg.inv(head_to_mri("fsaverage"))
SCALP = mne.read_bem_surfaces(SHIPPED / "fsaverage-head.fif", verbose="error")[0]["rr"]
SCALP = SCALP[SCALP[:, 2] > -0.02][::5]


def fitted(info):
    return find_subject("fsaverage", None, None, info)


@cache
def places_in(kind):
    montage = mne.channels.make_standard_montage(kind)
    info = mne.create_info(montage.ch_names, 250.0, "eeg").set_montage(montage)
    return dict(zip(info["ch_names"], places_of(info), strict=True))


@cache
def shells():
    model = mne.make_sphere_model()
    return model["mu"], model["lambda"]


def dipoles_in(places, names):
    """Fit a sphere's dipoles to the potentials that the template's head has."""

    def gain(electrodes, place):
        centre = fit_sphere(electrodes).centre
        at, dipole = electrodes - centre, place - centre
        r = np.linalg.norm(at, axis=1, keepdims=True)
        fields = 0
        for scale, weight in zip(*shells(), strict=True):  # Berg and Scherg's series
            apart = at - scale * dipole
            a = np.linalg.norm(apart, axis=1, keepdims=True)
            g = r * a + np.sum(at * apart, axis=1, keepdims=True)
            fields += weight * (2 * apart / a**3 + (at / r + apart / a) / g)
        return fields - fields.mean(axis=0)

    def residual(place):
        fields = gain(places, place)
        return measured - fields @ np.linalg.lstsq(fields, measured, None)[0]

    in_mri = mne.channels.make_standard_montage(TEMPLATE).get_positions()["ch_pos"]
    true = apply_trans(TO_HEAD, [in_mri[name] for name in names])
    for place in apply_trans(TO_HEAD, MNI / 1e3):
        measured = gain(true, place) @ [0, 0.6, 0.8]
        start = place - fit_sphere(true).centre + fit_sphere(places).centre
        yield scipy.optimize.least_squares(residual, start, ftol=1e-3).x


@pytest.mark.parametrize("kind", [k for k in KINDS.split() if k in BUILT_IN])
def test_every_montage_gives_the_templates_places(kind):
    names = [name for name in places_in("biosemi64") if name in places_in(kind)]
    places = np.array([places_in(kind)[name] for name in names])
    dipoles = np.array(list(dipoles_in(places, names)))
    # Files differ in their origin, their size and the case of their names.
    moved = translation(z=-0.04) @ np.diag([0.9, 0.9, 0.9, 1])
    infos = [(cap(places, names), np.eye(4))]
    infos += [(cap(apply_trans(moved, places), [n.upper() for n in names]), moved)]
    # Without names a cap goes to the scalp, on which Colin27's electrodes do not lie.
    if kind in ("easycap-M1", "biosemi64") and TEMPLATE == "fsaverage_1005":
        infos += [(cap(apply_trans(moved, places)), moved)]
    for info, matrix in infos:
        found = fitted(info).to_mni(apply_trans(matrix, dipoles))
        assert np.linalg.norm(found - MNI, axis=1).max() < 10


@pytest.mark.parametrize("scale", [(0.85, 0.9, 0.88), (1.1, 1.05, 1.1), (0.6,) * 3])
def test_a_head_shape_of_another_size_is_fitted(scale):
    to_head = np.diag([*scale, 1]) @ rotation(x=0.03) @ TO_HEAD
    points = np.vstack([apply_trans(to_head, SCALP), [[0.2, 0, 0.1]]])
    found = fitted(with_scalp(meg_info(n=4), points))
    assert_allclose(found.to_mni(apply_trans(to_head, MNI / 1e3)), MNI, atol=4)


def test_points_on_the_template_and_a_users_transform_are_kept():
    on_it = cap(apply_trans(TO_HEAD, SCALP))
    assert_array_equal(fitted(on_it).head_to_mri, head_to_mri("fsaverage"))
    own = mne.Transform("head", "mri", translation(z=-0.04))
    subject = find_subject(own, "fsaverage", None)
    assert subject.fitted_to(on_it) is subject


@pytest.mark.parametrize(
    "points", [SCALP[:5], SCALP[SCALP[:, 1] < -0.08], 10 * SCALP, SCALP * [1, 1, 0]]
)
def test_what_cannot_be_fitted_gets_a_warning(points):
    with pytest.warns(RuntimeWarning, match="centimetres off"):
        found = fitted(cap(points + 0.02))
    assert_array_equal(found.head_to_mri, head_to_mri("fsaverage"))


def test_a_real_head_comes_nearer_to_its_own_mni_places(data_path):
    own = data_path / "sample_audvis_trunc-trans.fif", "sample", data_path / "subjects"
    places = apply_trans(TO_HEAD, MNI / 1e3)
    true = find_subject(*own).to_mni(places)
    found = fitted(mne.io.read_info(data_path / "test-ave.fif.gz")).to_mni(places)
    before, after = (np.linalg.norm(x - true, axis=1).mean() for x in (MNI, found))
    assert after < 0.85 * before
