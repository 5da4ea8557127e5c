"""The command as a program: what reaches the terminal, and how it stops."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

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
COHORT = ["count", "a.fif", "slow.fif", "b.fif", "--json", "-o", "t.tsv"]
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


def test_what_compiled_code_prints_reaches_neither_stream():
    script = (
        "import ctypes, os, sys; from mne_spiked.cli import main;"
        "from mne_spiked.io import recordings as r; read = r.read;"
        "r.read = lambda *a: (ctypes.CDLL(None).puts(b'hello'), os.write(2, b'hello'))"
        " and read(*a);"
        "sys.exit(main(['count', 'a.fif', '--json']))"
    )
    done = subprocess.run([sys.executable, "-c", script], check=True, **PIPES)
    assert len(json.loads(done.stdout)) == 1
    assert "hello" not in done.stderr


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
    """Yield the command while its worker waits for the second of three files."""
    os.mkfifo("slow.fif")
    with (
        subprocess.Popen([*PROGRAM, *COHORT], **PIPES) as program,
        Path("slow.fif").open("wb"),  # which returns once the worker has opened it
    ):
        assert [row["file"] for row in read_table(Path("t.tsv"))] == ["a.fif"]
        (worker,) = [
            child
            for child in psutil.Process(program.pid).children()
            if "LokyProcess" in " ".join(child.cmdline())
        ]
        yield program, worker
        program.kill()


@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_stopped_run_keeps_its_rows_and_goes_on(stuck, name, status, capsys):
    program, _ = stuck
    program.send_signal(getattr(signal, name))
    out, err = program.communicate(timeout=60)
    assert program.returncode == status
    assert '"a.fif"' in out
    if name == "SIGTERM":
        assert len(json.loads(out)) == 1
        assert err.endswith("mne-spiked: interrupted; go on with --resume\n")
    assert main([arg for arg in COHORT if arg != "slow.fif"] + ["--resume"]) == 0
    printed = capsys.readouterr()
    assert [row["file"] for row in json.loads(printed.out)] == ["a.fif", "b.fif"]
    assert "1 row(s) were resumed" in printed.err


def test_a_killed_worker_costs_one_file_even_with_one_job(stuck):
    program, worker = stuck
    worker.kill()
    out, err = program.communicate(timeout=60)
    assert program.returncode == 1
    assert [row["error"] is None for row in json.loads(out)] == [True, False, True]
    assert "slow.fif: The process that was counting this file died" in err


def test_pythons_own_warnings_are_plain_too():
    assert is_plain(Diagnostic(f"{RED} is flat.", "flat") + name_some([RED]))
