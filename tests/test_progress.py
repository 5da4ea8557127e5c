"""Progress shows for slow steps only, and follows MNE's log level."""

import mne
import pytest

from mne_spiked import progress as module


@pytest.mark.parametrize(
    ("level", "delay", "shown"),
    [("info", 0, True), ("warning", 0, False), ("info", 1000, False)],
)
def test_a_bar_shows_after_its_delay(level, delay, shown, monkeypatch, capsys):
    monkeypatch.setattr(module, "_DELAY", delay)
    with mne.use_log_level(level):
        assert list(module.progress(range(3), "Lead field")) == [0, 1, 2]
    assert ("Lead field" in capsys.readouterr().err) == shown
