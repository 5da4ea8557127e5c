"""A Forward is compared with the data before any fit."""

import itertools

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose, assert_array_equal

from mne_spiked.head import MAX_SIZE
from mne_spiked.io.scalp import directions
from tests.recordings import eeg_info

from .helpers import (
    CENTRE,
    POINTS,
    SCALP,
    as_evoked,
    assert_same_fields,
    cap,
    codes,
    forward_of,
    joined,
    lead_of,
    meg_info,
    places_of,
    saved,
    sphere_forward,
    with_scalp,
)

MEG, EEG = slice(40), slice(40, None)


@pytest.fixture(scope="module")
def _model():
    with mne.use_log_level("error"):
        info = joined(meg_info(), cap(SCALP[::5]))
        return info, forward_of(info)


@pytest.fixture
def info(_model):
    return _model[0].copy()


@pytest.fixture
def forward(_model):
    return _model[1].copy()


def turn(channels, axis, degrees):
    """Turn coils about one of their own axes."""
    rotation = mne.transforms.rotation(**{axis: np.radians(degrees)})[:3, :3]
    for channel in channels:
        channel["loc"][3:] = (rotation @ channel["loc"][3:].reshape(3, 3)).ravel()


def move(channels, metres):
    for channel in channels:
        channel["loc"][1] += metres


@pytest.mark.parametrize(
    ("change", "text"),
    [
        (lambda chs: move(chs[MEG], 0.015), "the sensors 15 mm"),
        (lambda chs: move(chs[EEG], 0.008), "the electrodes 8 mm"),
        (lambda chs: move(chs[42:44], 0.03), "some electrodes (E2, E3) 30 mm"),
        (lambda chs: turn(chs[MEG], "x", 10), "the sensors turned by 10"),
        (lambda chs: turn(chs[1:2], "x", 180), "(M1) turned by 180"),
        (lambda chs: turn(chs[:1], "z", 90), "(M0) turned by 90"),
        (lambda chs: chs[1].update(coil_type=5001), "type of sensor for M1"),
    ],
)
def test_other_sensors_are_named(info, forward, change, text):
    change(info["chs"])
    (found,) = lead_of(forward, info).diagnostics
    assert found.code == "forward_mismatch"
    assert text in found


def test_what_leaves_the_fields_alone_is_no_mismatch(info, forward, tmp_path):
    move(info["chs"], 0.003)
    turn(info["chs"][MEG], "x", 2)
    turn(info["chs"][1:2], "z", 90)  # a magnetometer, about its normal
    info["chs"][3]["coil_type"] = 3022
    info["chs"][41]["loc"][:] = np.nan
    move(info["chs"][5:6], 0.1)
    info["bads"] = ["M5"]
    # The same sensors, described in the head's frame.
    to_head = info["dev_head_t"]["trans"]
    for channel in info["chs"][MEG]:
        channel["loc"] = (channel["loc"].reshape(4, 3) @ to_head[:3, :3].T).ravel()
        channel["loc"][:3] += to_head[:3, 3]
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    evoked = as_evoked(info).set_eeg_reference(["E0"]).pick(info["ch_names"][:2:-1])
    assert not codes(saved(forward, tmp_path), evoked.info)


@pytest.mark.parametrize("unknown", [None, mne.Transform("meg", "head")])
def test_an_unknown_head_position_is_compared_in_the_helmet(info, forward, unknown):
    info["dev_head_t"] = unknown
    if unknown:
        assert codes(forward, info) == ["forward_mismatch"]
        info["dig"].clear()
    assert not codes(forward, info)
    move(info["chs"][MEG], 0.01)
    assert codes(forward, info) == ["forward_mismatch"]


def test_a_model_that_took_an_unknown_frame_for_the_heads(tmp_path):
    good = eeg_info()
    turned = cap(places_of(good)[:, [1, 0, 2]] * [1, -1, 1], good["ch_names"])
    assert codes(forward_of(turned), turned) == ["unknown_frame"]
    unnamed = cap(places_of(turned))
    for channel in unnamed["chs"] + turned["chs"]:
        channel["coord_frame"] = FIFF.FIFFV_COORD_UNKNOWN
    assert codes(saved(forward_of(unnamed), tmp_path), unnamed) == ["unknown_frame"]
    assert not codes(forward_of(good), turned)


@pytest.mark.parametrize("value", [np.nan, -np.inf, 1e300])
@pytest.mark.parametrize(
    ("rows", "points", "n_rows", "n_points"),
    [(5, slice(40), 1, 0), (EEG, slice(None), 26, 0), (slice(None), slice(9), 0, 9)],
)
def test_what_is_not_finite_is_left_out(
    info, forward, value, rows, points, n_rows, n_points
):
    whole = lead_of(forward, info)
    forward["sol"]["data"].reshape(66, -1, 3)[rows, points, 1] = value
    lead = lead_of(forward, info)
    assert [found.code for found in lead.diagnostics] == ["forward_not_finite"]
    kept = np.isin(whole.names, lead.names)
    assert np.sum(~kept) == n_rows
    assert_array_equal(lead.gain, whole.gain[kept, n_points:])
    assert_array_equal(lead.positions, whole.positions[n_points:])
    assert_array_equal(lead.referenced, whole.referenced[kept])


def test_the_centre_of_a_sphere_is_left_out_in_silence(info, forward):
    forward["sol"]["data"][EEG, :3] = np.nan
    lead = lead_of(forward, info)
    assert (lead.gain.shape, lead.diagnostics) == ((66, len(POINTS) - 1, 3), ())


def test_a_model_without_fields(info, forward):
    forward["sol"]["data"][3] = 0
    assert "M3" in lead_of(forward, info).diagnostics[0]
    for value, match in [(np.nan, "NaN or infinity"), (0, "all zero")]:
        forward["sol"]["data"][:] = value
        with pytest.raises(ValueError, match=match):
            lead_of(forward, info)


def test_rows_follow_the_names_in_any_layout(info):
    # Enough points for the gain to be copied in two blocks.
    forward = forward_of(info, CENTRE + 0.05 * directions(700))
    evoked = as_evoked(info).reorder_channels(info["ch_names"][::-1])
    turned = mne.convert_forward_solution(forward, surf_ori=True)
    assert_same_fields(lead_of(turned, evoked.info), forward)
    pair = mne.set_bipolar_reference(evoked, "E1", "E2")
    lead, whole = lead_of(forward, pair.info), lead_of(forward, info)
    k = lead.names.index("E1-E2")
    assert_allclose(lead.gain[k], whole.gain[41] - whole.gain[42], atol=1e-3)
    assert not lead.referenced[k]
    assert not lead.diagnostics


@pytest.mark.parametrize(
    "form", ["{}-{}", "EEG {}-{}", "EEG {}-EEG {}", "{} - {}", "{}-{}-0"]
)
def test_bipolar_channels_are_known_by_their_names(form):
    electrodes = eeg_info(19)
    forward, names = forward_of(electrodes, POINTS[::10]), electrodes["ch_names"]
    pairs = [form.format(*pair).upper() for pair in itertools.pairwise(names)]
    info = mne.create_info(pairs, 250.0, "eeg")
    lead, whole = lead_of(forward, info), lead_of(forward, electrodes)
    assert_allclose(lead.gain, -np.diff(whole.gain, axis=0), atol=1e-3)
    assert (lead.names, lead.diagnostics, lead.referenced.any()) == (pairs, (), False)
    # With the anodes' positions, they could pass for single electrodes.
    placed = cap(places_of(electrodes)[:-1], pairs)
    for model in ("sphere", forward_of(placed, POINTS[::10])):
        with pytest.raises(ValueError, match="bipolar"):
            lead_of(model, placed)


def test_a_common_reference_in_the_names_is_not_bipolar():
    info = eeg_info(19)
    info = cap(places_of(info), [f"{name}-Cz" for name in info["ch_names"]])
    assert lead_of("sphere", info).referenced.all()


def test_single_precision_is_not_copied_or_locked(info, forward):
    data = forward["sol"]["data"] = forward["sol"]["data"].astype(np.float32, order="C")
    gain = lead_of(forward, info).gain
    assert np.shares_memory(gain, data)
    assert data.flags.writeable
    assert not gain.flags.writeable


def test_too_large_a_model_is_refused_before_it_is_read(info, forward):
    assert MAX_SIZE > 366 * 60_000
    forward["source_rr"] = np.broadcast_to(CENTRE, (800_000, 3))
    with pytest.raises(ValueError, match="at most 757,575 points"):
        lead_of(forward, info)


@pytest.fixture(scope="module")
def ctf(data_path):
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_fif(data_path / "test_ctf_comp_raw.fif")
        info = with_scalp(raw.pick(["meg", "ref_meg"]).info)
        return mne.io.RawArray(np.zeros((info["nchan"], 1)), info)


def test_the_sphere_is_compensated_as_the_data_are(ctf):
    names = [name for name in ctf.ch_names if name.startswith("M")]
    few = ctf.copy().drop_channels(names[12:])
    for grade in (3, 0, 2):
        info = few.apply_gradient_compensation(grade).info
        assert_same_fields(lead_of("sphere", info), sphere_forward(info, names[:12]))
    with pytest.raises(ValueError, match="no longer has those sensors"):
        lead_of("sphere", few.pick(names[:12]).info)


@pytest.mark.parametrize("grade", [2, 3])
def test_a_forward_without_compensation_is_refused(ctf, grade, tmp_path):
    ctf = ctf.copy().apply_gradient_compensation(grade)
    good = saved(forward_of(ctf.info, POINTS[::4]), tmp_path)
    bare = ctf.copy().pick(good.ch_names).info
    assert not codes(good, ctf.info) + codes(good, bare)
    ignoring = forward_of(ctf.info, POINTS[::4], ignore_ref=True)
    for forward, info in [(ignoring, ctf.info), (forward_of(bare, POINTS[::4]), bare)]:
        with pytest.raises(ValueError, match="fields have none"):
            lead_of(forward, info)
    with pytest.raises(ValueError, match=f"has compensation grade {grade}"):
        lead_of(good, ctf.apply_gradient_compensation(0).info)


@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize("first", [20, 100, 200])
def test_shallow_points_do_not_hide_their_compensation(ctf, first, step):
    info = ctf.copy().apply_gradient_compensation(2).info
    picks = mne.pick_types(info, meg=True, ref_meg=False)
    places = mne.transforms.apply_trans(info["dev_head_t"], places_of(info)[picks])
    forward = forward_of(info, CENTRE + 0.85 * (places[first : first + 10] - CENTRE))
    forward = mne.pick_channels_forward(forward, forward.ch_names[::step])
    assert codes(forward, info) == ["not_modelled"] * (step - 1)


def test_a_kit_file_without_markers_needs_a_forward(data_path):
    info = mne.io.read_raw_kit(data_path / "test.sqd").pick(range(20)).info
    marked = info.copy()
    marked["dev_head_t"] = mne.Transform(
        "meg", "head", mne.transforms.translation(*CENTRE)
    )
    assert not codes(forward_of(marked, POINTS[::10]), info)
    with pytest.raises(ValueError, match="without its markers"):
        lead_of(mne.make_sphere_model(CENTRE, None), info)


def test_real_recordings_raise_no_doubt(data_path, tmp_path):
    first = mne.io.read_info(data_path / "test-ave.fif.gz")
    forward = saved(forward_of(first, POINTS[::10]), tmp_path)
    for name in ("sample_audvis_trunc_raw_sss.fif", "sample_left-epo.fif"):
        info = mne.io.read_info(data_path / name)
        assert not codes(forward, info) + codes("sphere", info)
    for name in ("interictal_spikes-epo.fif", "sub-015_ses-P3_task-P3_ave.fif"):
        assert not codes("sphere", mne.io.read_info(data_path / name))
