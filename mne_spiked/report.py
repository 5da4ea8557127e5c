"""Show a count as HTML, in a notebook or an `mne.Report`."""

from collections import Counter
from html import escape
from typing import TYPE_CHECKING

import mne

from .paragraph import describe_data, describe_window

if TYPE_CHECKING:
    from .result import SourceCount

_MOST_LEVELS = 10
_TAGS = ("source-count",)
# Notebooks align cells to the right, which suits numbers but not sentences.
_CELL = "text-align: left; vertical-align: top"


def as_html(result: "SourceCount") -> str:
    """Return the table of `SourceCount._repr_html_`."""
    settings = result.settings
    kinds = Counter(result.info.get_channel_types())
    method = result.method
    if settings["test"] is not None:
        method += f" ({settings['test']}, alpha = {settings['alpha']:g})"
    noise = settings["noise"]
    if result.n_noise_samples is not None:
        noise += f", {result.n_noise_samples} samples"
    rows = [
        ("Sources", int(result)),
        ("Method", method),
        ("Data", f"{describe_data(result)}, {describe_window(result)}"),
        ("Effective samples", round(result.n_effective_samples)),
        ("Channels", ", ".join(f"{n} {kind}" for kind, n in kinds.items())),
        ("Rank", result.rank),
        ("Noise reference", noise),
        ("Noise level", result.noise_level),
        ("Threshold", result.threshold),
        ("Detection limit", result.detection_limit),
        ("Levels", _levels(result)),
        *(
            ("Warning" if found.is_warning else "Note", f"{found} [{found.code}]")
            for found in result.diagnostics
        ),
    ]
    body = "".join(
        f'<tr><th style="{_CELL}; white-space: nowrap">{name}</th>'
        f'<td style="{_CELL}">{escape(_text(value))}</td></tr>'
        for name, value in rows
        if value is not None
    )
    return f'<table class="table table-sm">{body}</table>'


def add_to_report(
    result: "SourceCount", report: "mne.Report", title: str, replace: bool
) -> None:
    """Do `SourceCount.add_to_report`."""
    import matplotlib.pyplot as plt

    if not isinstance(report, mne.Report):
        raise TypeError(f"report must be an mne.Report, not {type(report).__name__}.")
    place = {"section": title, "tags": _TAGS, "replace": replace}
    report.add_html(as_html(result), "Summary", **place)
    for name, draw in (
        ("Eigenvalues", result.plot),
        ("Patterns", result.plot_patterns),
    ):
        figure = draw(show=False)
        try:
            report.add_figure(figure, name, **place)
        finally:
            plt.close(figure)
    paragraphs = result.methods_paragraph().split("\n\n")
    text = "".join(f"<p>{escape(paragraph)}</p>" for paragraph in paragraphs)
    report.add_html(text, "Methods", **place)


def _text(value: object) -> str:
    return f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else str(value)


def _levels(result: "SourceCount") -> str | None:
    levels = [
        _text(float(value)) + f" ({size} spikes)" * int(size > 1)
        for value, size in zip(
            result.population_eigenvalues, result.multiplicities, strict=True
        )
    ]
    if len(levels) > _MOST_LEVELS:
        levels[_MOST_LEVELS:] = [f"and {len(levels) - _MOST_LEVELS} more"]
    return ", ".join(levels) or None
