"""The command as a program: what reaches the terminal, and how it stops."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import psutil
import pytest

from mne_spiked.cli import main
from mne_spiked.diagnostics import Diagnostic, name_some
from tests.cohort.test_count_files import read_table
from tests.io import writers
from tests.recordings import Scene, eeg_info

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files, signals")

PROGRAM = [sys.executable, "-m", "mne_spiked"]
COHORT = ["count", "a.fif", "slow.fif", "b.fif", "slower.fif", "--json", "-o", "t.tsv"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
RED = "\x1b[31m\x9b2J\x07\u202e"


@pytest.fixture(autouse=True)
def _among_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Scene(info=eeg_info(12)).raw().save("a.fif", verbose="error")
    shutil.copy("a.fif", "b.fif")


def is_plain(text):
    return text.replace("\n", "").replace("\t", "").isprintable()


def test_what_readers_print_stays_out_of_the_json(tmp_path, capfd):
    data = np.random.default_rng(0).standard_normal((33, 500))
    for path in (writers.persyst(tmp_path, data), writers.mff(tmp_path, [data])):
        assert main(["count", str(path), "--noise", str(path), "--json"]) == 0
        assert json.loads(capfd.readouterr().out)[0]["error"] is None


def test_a_program_prints_only_its_own_words_in_any_encoding():
    script = (
        "import ctypes, os, sys, mne; from mne_spiked.cli import main;"
        "read = mne.io.read_raw_fif; mne.io.read_raw_fif = lambda *a, **k:"
        "(ctypes.CDLL(None).puts(b'hello'), os.write(2, b'hello')) and read(*a, **k);"
        "sys.exit(main(['count', sys.argv[1]]))"
    )
    command = [sys.executable, "-c", script, shutil.copy("a.fif", "séance.fif")]
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, check=True, env=env, **PIPES)
    assert done.stdout.startswith("s\\xe9ance.fif: ")
    assert "hello" not in done.stdout + done.stderr


def test_escape_codes_in_names_are_not_obeyed(capsys):
    epochs = Scene(info=eeg_info(12)).epochs()
    epochs.apply_function(lambda x: 0 * x, ["Fp1"]).rename_channels({"Fp1": RED[:5]})
    evoked = epochs.average()
    evoked.comment = RED[:5]
    evoked.save(name := f"{RED}-ave.fif")
    Path(f"{RED}.edf").write_text("damaged")
    for args in (
        [name],
        [name, "--json"],
        [name, "--noise", "a.fif"],
        [name, "--condition", RED],
        [name, "--picks", RED],
        [f"{RED}.edf"],
        ["a.fif", "--noise", f"{RED}.fif"],
    ):
        main(["count", *args, "-o", "t.tsv", "--overwrite"])
        shown = "".join(capsys.readouterr())
        assert "[31m" in shown
        assert is_plain(shown + Path("t.tsv").read_text(encoding="utf-8"))
    with pytest.raises(SystemExit):
        main(["count", name, f"--{RED}"])
    assert is_plain(capsys.readouterr().err)


@pytest.fixture
def stuck():
    """Yield the command while its worker waits for the second of four files."""
    os.mkfifo("slow.fif")
    os.mkfifo("slower.fif")
    with (
        subprocess.Popen([*PROGRAM, *COHORT], **PIPES) as program,
        Path("slow.fif").open("wb"),  # which returns once the worker has opened it
    ):
        assert [row["file"] for row in read_table(Path("t.tsv"))] == ["a.fif"]
        yield program
        program.kill()


def test_a_killed_run_keeps_its_rows_and_goes_on(stuck, capsys):
    stuck.kill()
    assert '"a.fif"' in stuck.communicate(timeout=60)[0]
    with joblib.parallel_config(backend="threading"):
        assert main([arg for arg in COHORT if "slow" not in arg] + ["--resume"]) == 0
    printed = capsys.readouterr()
    assert [row["file"] for row in json.loads(printed.out)] == ["a.fif", "b.fif"]
    assert "1 row(s) were resumed" in printed.err


def test_a_killed_worker_costs_one_file_and_a_stopped_run_ends_its_output(stuck):
    children = psutil.Process(stuck.pid).children()
    (worker,) = [x for x in children if "LokyProcess" in " ".join(x.cmdline())]
    worker.kill()
    with Path("slower.fif").open("wb"):
        stuck.send_signal(signal.SIGTERM)
        out, err = stuck.communicate(timeout=60)
    assert stuck.returncode == 143
    assert [row["error"] is None for row in json.loads(out)] == [True, False, True]
    assert len(read_table(Path("t.tsv"))) == 3
    assert "slow.fif: The process that was counting this file died" in err
    assert err.endswith("mne-spiked: interrupted; go on with --resume\n")


def test_pythons_own_warnings_are_plain_too():
    assert is_plain(Diagnostic(f"{RED} is flat.", "flat") + name_some([RED]))
