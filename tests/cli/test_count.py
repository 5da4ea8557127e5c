"""The ``count`` command, on the files that users have."""

import gzip
import json
import shutil

import joblib
import mne
import pytest
import scipy.io

import mne_spiked
from mne_spiked.cli import main
from tests.cohort.test_count_files import read_table
from tests.recordings import Scene, eeg_info

RAW = "séance 1.fif"
ARTEMIS = "Artemis_Data_2017-04-14-10h-38m-59s_Phantom_1k_HPI_1s"
EDF = "test_edf_overlapping_annotations.edf"


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """Write each kind of file under a name that does not tell its kind."""
    folder, scene = tmp_path_factory.mktemp("files"), Scene(info=eeg_info(24))
    with mne.use_log_level("error"):
        raw, epochs = scene.raw(), scene.epochs(n_trials=40)
        epochs.events[20:, 2], epochs.event_id = 2, {"left": 1, "right": 2}
        raw.save(folder / RAW)
        scene.noise().save(folder / "room.fif")
        epochs.save(folder / "trials.fif")
        averages = epochs.average(by_event_type=True)
        mne.write_evokeds(folder / "means.fif.gz", [*averages, epochs.standard_error()])
        scene.cov().save(folder / "noise.fif")
        mne.compute_raw_covariance(raw).save(folder / "data.fif")
        mne.write_events(folder / "events.fif", epochs.events)
    return folder


@pytest.fixture
def run(originals, tmp_path, monkeypatch, capsys):
    """Run ``count`` among copies of the files; return status, output and errors."""
    monkeypatch.chdir(shutil.copytree(originals, tmp_path, dirs_exist_ok=True))

    def run(*args):
        capsys.readouterr()
        # A worker would take longer to start than these files to count.
        with joblib.parallel_config(backend="threading"):
            return main(["count", *map(str, args)]), *capsys.readouterr()

    return run


@pytest.fixture
def rows(run):
    def rows(*args):
        status, out, _ = run(*args, "--json")
        assert status == 0
        return json.loads(out)

    return rows


def assert_refused(outcome, words):
    status, out, err = outcome
    assert (status, out) == (1, "")
    assert err.startswith("mne-spiked: error: ")
    assert err.count("\n") == 1
    assert words in err


def test_version_and_usage(capsys):
    for argv, status in (
        (["--version"], 0),
        ([], 2),
        (["count", "a.fif", "--rank", "meg=many"], 2),
    ):
        with pytest.raises(SystemExit) as stop:
            main(argv)
        assert stop.value.code == status
    printed = capsys.readouterr()
    assert printed.out == f"mne-spiked {mne_spiked.__version__}\n"
    assert "meg=70" in printed.err


def test_a_count_is_one_line_with_notes_below(run):
    status, out, err = run(RAW, "--noise", "room.fif", "--alpha", 0.001)
    assert (status, err) == (0, "")
    assert out == f"{RAW}: 3 sources (spe, rank 24, 2500 samples, noise: recording)\n"
    assert "background brain activity" in run(RAW)[1]


def test_every_kind_of_file_is_known_by_its_content(rows):
    files = (RAW, "trials.fif", "means.fif.gz", "data.fif")
    found = rows(*files, "--noise", "noise.fif", "--info", RAW, "--alpha", 0.005)
    assert [(row["data"], row["condition"], row["n_sources"]) for row in found] == [
        ("Raw", None, 3),
        ("Epochs", None, 3),
        ("Evoked", "left", 3),
        ("Evoked", "right", 3),
        ("Covariance", None, 3),
    ]


@pytest.mark.parametrize("noise", ["fft", "residual", "threshold", "none"])
def test_noise_estimators(rows, noise):
    assert rows(RAW, "--noise", noise)[0]["noise"] == noise


def test_options_reach_the_count(rows):
    window = ("--tmin", -0.2, "--tmax", 0.4)
    (row,) = rows("trials.fif", "--condition", "left", "--pool", *window)
    assert (row["tmin"], row["tmax"], row["n_samples"]) == (-0.2, 0.4, 20 * 151)
    (row,) = rows("--picks", "Fp1,AF7, AF3", "--picks", "F1", RAW, "--method", "pca")
    assert (row["n_channels"], row["method"]) == (4, "pca")
    assert [rows(RAW, "--rank", rank)[0]["rank"] for rank in (9, "eeg=8")] == [9, 8]
    assert len(rows("means.fif.gz", "--condition", "right")) == 1
    seeded = [rows("trials.fif", "--seed", seed)[0]["threshold"] for seed in (1, 1, 2)]
    assert seeded[0] == seeded[1] != seeded[2]
    found = rows(RAW, RAW, "--noise", "room.fif", "--noise", "none")
    assert [row["noise"] for row in found] == ["recording", "none"]


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["absent.fif"], "no file"),
        (["events.fif"], "holds no recording"),
        (["."], "unsupported type"),
        (["data.fif"], "--info"),
        (["data.fif", "--info", "noise.fif"], "no measurement info"),
        ([RAW, "--noise", "absent.fif"], "no file"),
        ([RAW, "--noise", "means.fif.gz"], "2 evoked responses"),
        ([RAW, "--condition", "left"], "Only epochs and evoked"),
        (["trials.fif", "--condition", "up"], "'left', 'right'"),
        (["means.fif.gz", "--condition", "up"], "'left', 'right'"),
        ([RAW, "--tmin", "99"], "window"),
        ([RAW, "--picks", "meg"], "meg"),
        ([RAW, "--alpha", "2"], "alpha"),
        ([RAW, "--seed", "-1"], "seed"),
    ],
)
def test_mistakes_give_one_line(run, args, words):
    assert_refused(run(*args), words)


@pytest.mark.parametrize("name", [RAW, "trials.fif", "means.fif.gz", "noise.fif"])
@pytest.mark.parametrize("share", [0.01, 0.6, 0.97])
def test_truncated_fif(run, tmp_path, name, share):
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(share * len(data))])
    assert_refused(run(name), "truncated")


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.fif", b"", "empty"),
        ("a.fif", b"some words", "does not begin as a FIF"),
        ("a.fif.gz", gzip.compress(b"some words", mtime=0), "does not begin as a FIF"),
        ("a.docx", b"some words", "unsupported type"),
        ("a.vhdr", b"some words", "cannot be read"),
    ],
)
def test_other_files(run, tmp_path, name, data, words):
    (tmp_path / name).write_bytes(data)
    assert_refused(run(name), words)


def test_a_split_recording_is_checked_to_its_last_part(run, rows, tmp_path):
    raw = Scene(info=eeg_info(24)).raw(15_000)
    raw.save("long_raw.fif", split_size="2MB", verbose="error")
    assert rows("long_raw.fif", "--noise", "room.fif")[0]["n_samples"] == 15_000
    part = tmp_path / "long_raw-1.fif"
    part.write_bytes(part.read_bytes()[:-5000])
    assert_refused(run("long_raw.fif"), "long_raw-1.fif is truncated")


def test_eeglab_epochs(rows):
    epochs = mne.read_epochs("trials.fif", verbose="error")
    n_trials, n_channels, n_times = epochs.get_data().shape
    dataset = {
        "data": 1e6 * epochs.get_data().transpose(1, 2, 0),
        "nbchan": n_channels,
        "pnts": n_times,
        "trials": n_trials,
        "srate": epochs.info["sfreq"],
        "xmin": epochs.tmin,
        "xmax": epochs.tmax,
        "chanlocs": [{"labels": name} for name in epochs.ch_names],
        "event": [{"latency": k * n_times + 101} for k in range(n_trials)],
        "epoch": [{"eventtype": "tone"}] * n_trials,
    }
    scipy.io.savemat("trials.set", dataset, appendmat=False)
    (row,) = rows("trials.set", "--alpha", 0.005)
    assert (row["data"], row["n_sources"]) == ("Epochs", 3)


def test_a_fif_file_under_a_name_that_mne_cannot_open(run):
    assert_refused(run(shutil.copy("means.fif.gz", "means.fif")), "end in .fif.gz")
    assert_refused(run(shutil.copy(RAW, "bare")), "end in .fif.")


def test_one_bad_file_fails_the_command_but_not_the_table(run, tmp_path):
    status, out, err = run("absent.fif", RAW, "--json", "-o", "table.tsv")
    assert status == 1
    assert [row["error"] is None for row in json.loads(out)] == [False, True]
    assert "error: absent.fif" in err
    assert_refused(run(RAW, "-o", "table.tsv"), "--overwrite")
    assert len(read_table(tmp_path / "table.tsv")) == 2
    assert run(RAW, "-o", "table.tsv", "--overwrite")[0] == 0
    assert [row["file"] for row in read_table(tmp_path / "table.tsv")] == [RAW]


TARGETS = "0.50 \xd7 stimulus/target/1 + 0.50 \xd7 stimulus/target/2"
OTHERS = "stimulus/non-target"


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("stimulus/target", [TARGETS]),
        ("target/stimulus", [TARGETS]),
        ("non-target", [OTHERS]),
        ("stimulus", [TARGETS, OTHERS, f"({TARGETS}) - {OTHERS}"]),
        (f"({TARGETS}) - {OTHERS}", [f"({TARGETS}) - {OTHERS}"]),
    ],
)
def test_responses_are_chosen_by_their_tags(run, rows, condition, expected):
    epochs = mne.read_epochs("trials.fif", verbose="error")
    epochs.event_id = {"stimulus/target/1": 1, "stimulus/target/2": 2}
    targets, others = epochs.average(), epochs[:9].average()
    others.comment = OTHERS
    difference = mne.combine_evoked([targets, others], [1, -1])
    difference.nave = 7
    mne.write_evokeds("a-ave.fif", [targets, others, difference])
    found = rows(
        "a-ave.fif", "--condition", condition, "--method", "pca", "--noise=none"
    )
    assert [row["condition"] for row in found] == expected
    assert_refused(run("a-ave.fif", "--condition", "target/1"), "no condition")


def test_every_real_recording_runs_with_default_arguments(rows, data_path):
    files = [
        path
        for path in sorted(data_path.iterdir())
        if path.suffix in (".fif", ".gz", ".edf", ".sqd", ".bin", ".txt")
        and not path.stem.endswith(("-cov", "-bem", "-sol", "-trans"))
    ]
    found = rows(*files)
    assert {row["file"] for row in found} == set(map(str, files))
    assert all(0 <= row["n_sources"] < row["rank"] for row in found)


def test_maxshield_gives_a_warning(run, data_path):
    status, _, err = run(data_path / "test_move_anon_erm_raw.fif", "--picks", "mag")
    assert status == 0
    assert err.startswith("mne-spiked: warning: ")
    assert "MaxShield" in err


@pytest.mark.parametrize("name", [EDF, "test.sqd", f"{ARTEMIS}.bin"])
def test_truncated_vendor_files(run, data_path, tmp_path, name):
    shutil.copy(data_path / f"{ARTEMIS}.txt", tmp_path)
    data = (data_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) // 2 + 1])
    assert_refused(run(name), "truncated")
