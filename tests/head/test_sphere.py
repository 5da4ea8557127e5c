"""The sphere, its grid and its fields."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose

from mne_spiked.head.fields import known_coils
from mne_spiked.io.scalp import directions, fit_head, fit_sphere
from tests.recordings import eeg_info

from .helpers import (
    CENTRE,
    SCALP,
    assert_same_fields,
    cap,
    codes,
    joined,
    lead_of,
    meg_info,
    places_of,
    sphere_forward,
    with_scalp,
)

X, Y, Z = (SCALP - CENTRE).T
WHOLE = fit_sphere(SCALP[(SCALP[:, 2] >= 0) | (SCALP[:, 1] <= 0)])


def sphere_of(points):
    return fit_head(with_scalp(meg_info(), points), np.empty((0, 3)))


def test_every_coil_and_electrodes_have_the_fields_that_mne_gives():
    coils = list(known_coils())
    assert {2000, 3012, 3024, 4001, 5001, 6001, 8002} <= set(coils)
    info = joined(meg_info(coils, len(coils)), cap(SCALP[::9]))
    lead, forward = lead_of("sphere", info), sphere_forward(info, info["ch_names"])
    assert lead.names == info["ch_names"]
    assert_allclose(lead.positions, forward["source_rr"])
    assert_same_fields(lead, forward, 1e-4)


@pytest.mark.parametrize("number", [3024, 9999])
def test_a_users_own_coil_is_used_and_then_forgotten(number, tmp_path):
    info, path = meg_info([number], 4), tmp_path / "coil_def.dat"
    before = lead_of("sphere", meg_info([3024], 4)).gain
    for weight in (1, 2):
        path.write_text(f'1 {number} 2 1 0 0 "A point"\n{weight} 0 0 0 0 0 1\n')
        with mne.use_coil_def(path):
            gain = lead_of("sphere", info).gain
        point = lead_of("sphere", meg_info([2000], 4)).gain
        assert_allclose(gain, weight * point, atol=1e-5 * np.abs(point).max())
    if number == 9999:
        with pytest.raises(ValueError, match="use_coil_def"):
            lead_of("sphere", info)
    else:
        assert np.array_equal(lead_of("sphere", info).gain, before)


def test_the_sphere_is_mnes_where_the_points_are_good():
    info = with_scalp(meg_info(), SCALP)
    radius, centre, _ = mne.bem.fit_sphere_to_headshape(info, units="m")
    sphere, found = sphere_of(SCALP)
    assert_allclose(sphere.centre, centre, atol=1e-6)
    assert sphere.radius == pytest.approx(radius, rel=0.005)
    assert not found


def test_an_infants_grid_is_an_adults_to_scale():
    adult, infant = (lead_of("sphere", meg_info(scale=s)) for s in (1, 0.5))
    assert_allclose(infant.positions, adult.positions / 2, atol=1e-7)
    assert 1500 < len(infant.positions) < 2500
    assert not infant.diagnostics


@pytest.mark.parametrize("scale", [1, 0.5])
def test_sensors_on_the_scalp_go_with_eeg(scale):
    info = meg_info([8002], scale=scale)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    places = scale * (CENTRE + 1.04 * (SCALP - CENTRE))[::3]
    for channel, place in zip(info["chs"], places, strict=False):
        channel["loc"][:3] = place
    info = joined(info, cap(scale * SCALP[1::9]))
    sphere = fit_head(info, np.empty((0, 3)))[0]
    assert sphere.heights(places).min() < 0
    lead = lead_of("sphere", info)
    assert (lead.names, lead.diagnostics) == (info["ch_names"], ())
    gaps = np.linalg.norm(lead.positions[:, None] - places[:40], axis=2)
    assert 1 / 9 < gaps.min() / sphere.radius < 2 / 9
    assert_same_fields(lead, sphere_forward(info, info["ch_names"]))


@pytest.mark.parametrize(
    "part", [Y > 0.06, Y > 0, Y < -0.03, X < 0, abs(X) < 0.02, Z < 0.01]
)
def test_part_of_the_scalp_gets_a_typical_centre_and_a_warning(part):
    sphere, (found,) = sphere_of(SCALP[part])
    assert found.code == "partial_head_shape"
    assert np.linalg.norm(sphere.centre - WHOLE.centre) < 0.01


def test_the_upper_half_or_part_of_a_spherical_template_is_enough():
    assert not sphere_of(SCALP[Z > 0.02])[1]
    places = places_of(eeg_info())
    sphere, found = sphere_of(places[places[:, 1] > 0.03])
    assert_allclose(sphere.centre, fit_sphere(places).centre, atol=1e-5)
    assert not found


def test_fiducials_are_no_head_shape():
    lpa, nasion, rpa = fiducials = [[-0.07, 0, 0], [0, 0.1, 0], [0.07, 0, 0]]
    info = meg_info().set_montage(
        mne.channels.make_dig_montage(None, nasion, lpa, rpa, coord_frame="head")
    )
    with pytest.raises(ValueError, match="Fiducials"):
        lead_of("sphere", info)
    with pytest.raises(ValueError, match="plane"):
        sphere_of(np.array([*fiducials, [0.001, 0.1, 0]]))
    forehead = [[-0.03, 0.09, 0.04], [0.03, 0.09, 0.04]]
    assert sphere_of(np.array(fiducials + forehead))[1][0].code == "partial_head_shape"


def test_stray_points_do_not_move_the_sphere():
    strays = [[0.9, -0.4, 0.2], [0.2, 0, 0.1], [0, -0.1, -0.12]]
    sphere, found = sphere_of(np.vstack([SCALP, strays]))
    assert_allclose(sphere.centre, WHOLE.centre, atol=1e-6)
    assert not found


def test_an_electrode_off_the_head_is_left_out_and_one_in_the_grid_is_lifted():
    units = directions(100)[:60]
    radii = np.r_[0.4, 0.07, np.full(58, 0.09)]
    lead = lead_of("sphere", cap(CENTRE + radii[:, None] * units))
    assert [found.code for found in lead.diagnostics] == ["not_modelled"]
    assert lead.names[0] == "E1"
    peaks = np.abs(lead.gain).max(axis=(1, 2))
    assert peaks[0] < 10 * np.median(peaks)


@pytest.mark.parametrize(("shift", "match"), [(-0.06, "deep inside"), (1, "far from")])
def test_a_helmet_that_misses_the_head_is_refused(shift, match):
    info = meg_info()
    info["dev_head_t"]["trans"][2, 3] += shift
    with pytest.raises(ValueError, match=match):
        lead_of("sphere", info)


@pytest.mark.parametrize("marked", ["chs", "dig"])
def test_electrodes_in_another_frame_are_refused(marked):
    info = eeg_info()
    for item in info[marked]:
        item["coord_frame"] = FIFF.FIFFV_COORD_UNKNOWN
    with pytest.raises(ValueError, match="head coordinates"):
        lead_of("sphere", info)


def test_one_electrode_that_was_read_as_eog_is_no_other_frame():
    info = eeg_info()
    info["chs"][0]["coord_frame"] = FIFF.FIFFV_COORD_UNKNOWN
    assert not codes("sphere", info)


@pytest.mark.parametrize(
    "axes", [[[0, -1, 0], [1, 0, 0], [0, 0, 1]], np.diag([-1, 1, 1])]
)
def test_a_turned_or_mirrored_cap_is_noticed(axes):
    info = eeg_info()
    turned = cap(places_of(info) @ axes, info["ch_names"])
    assert codes("sphere", turned) == ["unknown_frame"]


def test_a_head_shape_with_x_to_the_nose_is_noticed():
    info = meg_info()
    for point in info["dig"]:
        point["r"] = point["r"][[1, 0, 2]] * [1, -1, 1]
    assert codes("sphere", info) == ["unknown_frame"]


@pytest.mark.parametrize(
    "kind", ["biosemi16", "biosemi160", "easycap-M1", "GSN-HydroCel-128", "mgh60"]
)
def test_templates_raise_no_doubt(kind):
    montage = mne.channels.make_standard_montage(kind)
    info = mne.create_info(montage.ch_names, 250.0, "eeg").set_montage(montage)
    assert not codes("sphere", info)
