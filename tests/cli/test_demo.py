import pytest

from mne_spiked.cli import main
from mne_spiked.time_courses.methods import METHODS


def test_the_default_method_finds_the_truth_where_aic_does_not(capsys):
    assert main(["demo"]) == 0
    rows = [
        line.replace("no gap", "0").split()
        for line in capsys.readouterr().out.splitlines()
    ]
    table = {
        row[0]: tuple(map(int, row[1:3])) for row in rows if row and row[0] in METHODS
    }
    assert list(table) == list(METHODS)
    assert {truth for _, truth in table.values()} == {4}
    assert table["aic"][0] > 10
    assert table["spe"][0] == 4


@pytest.mark.parametrize(
    ("option", "message"),
    [("--sources=99", "from 0 to 20"), ("--seed=-1", "0 or more")],
)
def test_a_bad_option_gives_one_line(capsys, option, message):
    assert main(["demo", option]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
