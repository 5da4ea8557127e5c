"""Which empty room a BIDS recording gets."""

import pytest

from mne_spiked import count_files
from mne_spiked.io.empty_room import find

from .datasets import save_meg, write_json, write_table


@pytest.fixture
def rest(tmp_path):
    return save_meg(tmp_path, "sub-01_ses-a_task-rest_acq-up_meg.fif", hour=20)


@pytest.fixture
def rooms(tmp_path):
    # The first is of the recording's day, though the next midnight is nearer.
    return [
        save_meg(tmp_path, f"sub-emptyroom_ses-202001{day}_task-noise_meg.fif", day)
        for day in (10, 11, 25)
    ]


def inside(room):
    return room.relative_to(room.parents[3]).as_posix()


def test_the_nearest_sidecar_that_names_a_room_decides(tmp_path, rest, rooms):
    write_json(rest.with_suffix(".json"), SamplingFrequency=250)
    write_json(tmp_path / "task-tone_meg.json", AssociatedEmptyRoom=inside(rooms[1]))
    assert find(rest) == rooms[0]
    write_json(tmp_path / "task-rest_meg.json", AssociatedEmptyRoom=inside(rooms[2]))
    assert find(rest) == rooms[2]
    write_json(tmp_path / "sub-01/sub-01_meg.json", AssociatedEmptyRoom=rooms[1].name)
    assert find(rest) == rooms[1]


@pytest.mark.parametrize("nothing", [None, [], "", "n/a", ["n/a"]])
def test_a_key_that_names_no_room(rest, rooms, nothing):
    write_json(rest.with_suffix(".json"), AssociatedEmptyRoom=nothing)
    assert find(rest) == rooms[0]


def test_a_list_of_rooms_and_a_room_that_is_not_there(rest, rooms):
    names = [f"bids::{inside(room)}" for room in rooms[::-1]]
    write_json(rest.with_suffix(".json"), AssociatedEmptyRoom=names)
    with pytest.warns(RuntimeWarning, match="Of 3"):
        assert find(rest) == rooms[2]
    rooms[2].unlink()
    with pytest.raises(FileNotFoundError, match=r"20200125.*AssociatedEmptyRoom"):
        find(rest)


def test_the_sessions_noise_that_is_most_alike(tmp_path, rest, rooms):
    for labels, hour in (
        ("acq-down", 20),
        ("run-1", 8),
        ("run-2", 19),
        ("acq-up_run-1", 7),
    ):
        name = f"sub-01_ses-a_task-noise_{labels}_meg.fif"
        better = save_meg(tmp_path, name, hour=hour)
        assert find(rest) == better
    save_meg(tmp_path, "sub-01_ses-a_task-noise_acq-up_run-2_meg.fif", hour=7)
    with pytest.warns(RuntimeWarning, match="equally well"):
        assert find(rest) == better


def test_the_date_is_that_of_scans_tsv_and_is_needed(tmp_path, rooms):
    undated = save_meg(tmp_path, "sub-02_task-rest_meg.fif", day=None)
    with pytest.raises(ValueError, match="no date"):
        find(undated)
    row = (f"meg/{undated.name}", "2020-01-23T10:00:00.000000Z")
    write_table(tmp_path / "sub-02/sub-02_scans.tsv", "filename acq_time", row)
    assert find(undated) == rooms[2]


def test_a_derivative_prefers_its_own_rooms(tmp_path, rest, rooms):
    root = tmp_path / "derivatives/clean"
    clean = save_meg(root, "sub-01_ses-a_task-rest_acq-up_proc-filt_raw.fif")
    assert find(clean) == rooms[0]
    write_json(rest.with_suffix(".json"), AssociatedEmptyRoom=inside(rooms[2]))
    assert find(clean) == rooms[2]
    for name in (
        "sub-emptyroom_ses-20200125_task-noise_proc-filt_raw.fif",
        "sub-01_ses-a_task-noise_proc-filt_raw.fif",
    ):
        own = save_meg(root, name)
        save_meg(root, name.replace("filt", "base"))
        (row,) = count_files(root, "emptyroom", entities={"processing": "filt"})
        assert (row.noise_file, row.error) == (str(own), None)


@pytest.mark.parametrize(
    ("folder", "name", "link"),
    [
        ("derivatives/a", "raw", None),
        ("derivatives/a", "raw", "doi:10.0/none"),
        ("elsewhere", "raw", ".."),
        ("elsewhere", "lab", "URI"),
    ],
)
def test_a_link_to_another_dataset(tmp_path, rooms, folder, name, link):
    root = tmp_path / folder
    clean = save_meg(root, "sub-01_task-rest_desc-clean_meg.fif")
    links = {name: tmp_path.as_uri() if link == "URI" else link} if link else {}
    write_json(root / "dataset_description.json", DatasetLinks=links)
    uri = f"bids:{name}:{inside(rooms[2])}"
    write_json(clean.with_suffix(".json"), AssociatedEmptyRoom=uri)
    assert find(clean) == rooms[2]


def test_a_resumed_run_takes_a_room_that_fits_better(tmp_path, rest, rooms):
    options = {"output": tmp_path / "counts.tsv", "resume": True}
    count_files(rest, "emptyroom", **options)
    assert count_files(rest, "emptyroom", **options)[0].result is None
    own = save_meg(tmp_path, "sub-01_ses-a_task-noise_meg.fif")
    assert count_files(rest, "emptyroom", **options)[0].noise_file == str(own)
