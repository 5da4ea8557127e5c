"""The methods paragraph says what was done, and no more."""

import numpy as np
import pytest

from mne_spiked import Diagnostic, SourceCount
from tests.results.scenes import counted

WORDS = {
    "noise edge": "same level and spectrum",
    "sign flips": "flipped at random",
    "rank": "their rank was counted",
    "louder atoms": "blocks of the recording differed",
    "shared atoms": "independent channels",
    "blocks": "cut into blocks",
    "rotations": "random rotations",
}


@pytest.fixture(scope="module")
def plain():
    return counted(alpha=0.001)


def changed(result, n_sources=3, codes=(), test="noise edge", **fields):
    fields["diagnostics"] = tuple(
        Diagnostic("It is 3.5 times off. Do something.", code) for code in codes
    )
    fields["settings"] = dict(result.settings) | {"test": test}
    return SourceCount(n_sources, **vars(result) | fields).methods_paragraph()


@pytest.mark.parametrize("test", WORDS)
def test_each_test_has_its_words_and_no_other(plain, test):
    text = changed(plain, test=test)
    assert [name for name, words in WORDS.items() if words in text] == [test]
    assert ("In place of that paper's algorithm" in text) == (test != "rank")
    assert ("alpha = 0.001" in text) == (test != "rank")


def test_a_fitted_threshold_is_not_called_tracy_widom(plain):
    text = changed(plain, codes=["bulk_misfit"], tested_eigenvalues=None)
    assert "fitted to the bulk" in text
    assert "Tracy" not in text


def test_components_that_were_set_aside(plain):
    text = changed(plain, 2, ["set_aside"], components=np.array([0, 2]))
    assert "Of the 3 components above the threshold, 1 was set aside" in text
    assert "set aside" not in plain.methods_paragraph()


def test_warnings_are_quoted_without_their_remedies(plain):
    text = changed(plain, codes=["noise_level", "short_noise"])
    assert '2 warnings: "It is 3.5 times off" (noise_level) and' in text
    assert "Do something" not in text
    assert "warning" not in plain.methods_paragraph()


@pytest.mark.parametrize(("n", "words"), [(0, "not show that"), (3, "lower bound")])
def test_an_inconclusive_count(plain, n, words):
    text = changed(plain, n, ["inconclusive"])
    assert "inconclusive" in text
    assert words in text
