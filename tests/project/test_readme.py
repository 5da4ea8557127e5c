"""The README's examples do what it says."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from mne_spiked.cli import main
from tests.recordings import Scene

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text(encoding="utf-8")


@pytest.mark.usefixtures("data_path")
def test_the_example_prints_its_comment_and_draws(capsys):
    example = "".join(re.findall(r"```python\n(.*?)```", README, re.DOTALL))
    exec(example, {})
    assert capsys.readouterr().out.split() == re.findall(r"print.*# (\d+)", example)
    assert len(plt.get_fignums()) == 2


def test_the_command_counts_files(tmp_path, monkeypatch, capsys):
    (arguments,) = re.findall(r"`mne-spiked (count .*?)`", README)
    monkeypatch.chdir(tmp_path)
    scene = Scene()
    scene.raw().save("subject_raw.fif")
    scene.noise().save("empty_room_raw.fif")
    assert main(shlex.split(arguments)) == 0
    assert "3 sources" in capsys.readouterr().out


def test_the_links_lead_to_files():
    links = re.findall(r"\]\((?!https:)(.*?)\)", README)
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []
