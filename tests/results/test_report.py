"""The HTML table, the report section and the methods paragraph."""

import matplotlib.pyplot as plt
import mne
import pytest

import mne_spiked
from mne_spiked import estimate_n_sources
from mne_spiked.time_courses.methods import METHODS
from tests.results.scenes import counted, small_scene

MARKUP = "<i>x&y</i>"
ESCAPED = "&lt;i&gt;x&amp;y&lt;/i&gt;"


@pytest.fixture(scope="module")
def result():
    """Return a count whose diagnostic names a channel that looks like markup."""
    scene = small_scene()
    raw, noise = scene.raw(), scene.noise()
    for inst in (raw, noise):
        inst.rename_channels({"C3": MARKUP})
        inst[MARKUP, :] = 0
    return estimate_n_sources(raw, noise, verbose="error")


def test_html_holds_the_count_and_keeps_names_as_text(result):
    html = result._repr_html_()
    for text in (">3</td>", "19 eeg", "recording, 5000 samples", "Warning", ESCAPED):
        assert text in html
    assert MARKUP not in html


def test_report(result, tmp_path):
    report, nothing = mne.Report(image_format="svg"), counted((), alpha=1e-4)
    result.add_to_report(report, MARKUP)
    nothing.add_to_report(report)
    nothing.add_to_report(report, replace=True)
    assert not plt.get_fignums()
    report.save(tmp_path / "report.html", open_browser=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(report) == 2 * 4
    assert page.count("This gave 3 sources.") == page.count("This gave 0 sources.") == 1
    assert ESCAPED in page
    assert MARKUP not in page
    assert "&amp;lt;i" not in page
    with pytest.raises(TypeError, match=r"mne\.Report"):
        result.add_to_report("report.html")


def test_paragraph_has_settings_version_and_citation(result):
    text = result.methods_paragraph()
    for part in (
        f"mne-spiked {mne_spiked.__version__}",
        "2500 samples from 0 to 9.996 s; 19 EEG channels",
        "a noise recording (5000 samples)",
        "alpha = 0.05",
        "arXiv:1707.04225",
    ):
        assert part in text


def test_every_method_has_its_own_words():
    scene = small_scene()
    results = mne_spiked.compare_methods(scene.raw(), scene.cov(), verbose="error")
    texts = {name: results[name].methods_paragraph() for name in METHODS}
    assert len({text.split("This gave")[0] for text in texts.values()}) == len(METHODS)
    assert "explained_variance = 0.9" in texts["pca"]
    assert "alpha" not in texts["mdl"]
    assert "more</td>" in counted((3,), method="pca")._repr_html_()
    assert "Noise level" not in results["mdl"]._repr_html_()


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("raw", {"noise_cov": "fft"}, "regressing each channel"),
        ("raw", {"fmin": 8, "fmax": 13}, "8 to 13 Hz"),
        ("evoked", {"noise_cov": "fft"}, "median periodogram"),
        ("raw", {"noise_cov": "residual"}, "includes background"),
        ("raw", {"noise_cov": "threshold"}, "thresholded"),
        ("evoked", {"noise_cov": None}, "scaled by channel type"),
        ("epochs", {}, "(200 flips"),
        ("epochs", {"average": False}, "pooled single trials"),
        ("evoked", {}, "pre-stimulus"),
        ("cov", {"info": small_scene().info}, "a data covariance, 5000 samples;"),
    ],
)
def test_every_input_and_noise_is_described(kind, options, words):
    scene = small_scene()
    inst = scene.epochs().average() if kind == "evoked" else getattr(scene, kind)()
    result = estimate_n_sources(inst, verbose="error", **options)
    assert words in result.methods_paragraph()
    assert "None" not in result.methods_paragraph() + result._repr_html_()
