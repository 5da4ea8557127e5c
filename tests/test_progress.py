"""Progress shows for slow steps only, and follows MNE's log level."""

import time

import mne
import pytest

from mne_spiked.progress import clock, progress


@pytest.mark.parametrize(
    ("level", "delay", "shown"),
    [("info", 0, True), ("warning", 0, False), ("info", 1000, False)],
)
def test_a_bar_shows_after_its_delay(level, delay, shown, monkeypatch, capsys):
    monkeypatch.setattr("mne_spiked.progress._DELAY", delay)
    with mne.use_log_level(level):
        assert list(progress(range(3), "Lead field")) == [0, 1, 2]
    assert ("Lead field" in capsys.readouterr().err) == shown


def test_a_clock_shows_while_a_block_runs(monkeypatch, capsys):
    monkeypatch.setattr("mne_spiked.progress._DELAY", 0.02)
    shown = ""
    with mne.use_log_level("info"), clock("Counting"):
        for _ in range(500):
            time.sleep(0.02)
            if shown := capsys.readouterr().err:
                break
    assert "Counting: 00:" in shown
