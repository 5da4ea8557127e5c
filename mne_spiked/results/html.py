"""Show a count as HTML, in a notebook or an `mne.Report`."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from html import escape
from typing import Any

import mne

from ..text import span
from .evidence import Evidence
from .paragraph import describe_data, describe_window

_MOST_LEVELS = 10
_TAGS = ("source-count",)
# Notebooks align cells to the right, which suits numbers but not sentences.
_CELL = "text-align: left; vertical-align: top"


def rows(result: Evidence) -> list[tuple[str, object]]:
    """Return the names and values that sum up a count."""
    settings = result.settings
    kinds = Counter(result.info.get_channel_types())
    method = result.method
    if settings["test"] is not None:
        method += f" ({settings['test']}, alpha = {settings['alpha']:g})"
    noise = settings["noise"]
    if result.n_noise_samples is not None:
        noise += f", {result.n_noise_samples} samples"
    count = f"{int(result)}{'' if result.conclusive else ' (inconclusive)'}"
    return [
        (f"{result._noun.capitalize()}s", count),
        ("Plausible", span(result.plausible)),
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


def as_table(rows: list[tuple[str, object]]) -> str:
    """Return an HTML table of the rows that have a value."""
    body = "".join(
        f'<tr><th style="{_CELL}; white-space: nowrap">{name}</th>'
        f'<td style="{_CELL}">{escape(_text(value))}</td></tr>'
        for name, value in rows
        if value is not None
    )
    return f'<table class="table table-sm">{body}</table>'


def add_to_report(
    report: "mne.Report",
    summary: str,
    figures: Mapping[str, Callable[..., Any]],
    methods: str,
    title: str,
    replace: bool,
) -> None:
    """Add a section of a table, the figures that some functions draw, and a text."""
    import matplotlib.pyplot as plt

    if not isinstance(report, mne.Report):
        raise TypeError(f"report must be an mne.Report, not {type(report).__name__}.")
    place = {"section": title, "tags": _TAGS, "replace": replace}
    with ExitStack() as stack:
        # All are drawn first, so that one which fails leaves the report as it was.
        drawn = {}
        for name, draw in figures.items():
            drawn[name] = draw(show=False)
            stack.callback(plt.close, drawn[name])
        report.add_html(summary, "Summary", **place)
        for name, figure in drawn.items():
            report.add_figure(figure, name, **place)
    paragraphs = methods.split("\n\n")
    text = "".join(f"<p>{escape(paragraph)}</p>" for paragraph in paragraphs)
    report.add_html(text, "Methods", **place)


def _text(value: object) -> str:
    return f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else str(value)


def _levels(result: Evidence) -> str | None:
    levels = [
        _text(float(value)) + f" ({size} spikes)" * int(size > 1)
        for value, size in zip(
            result.population_eigenvalues, result.multiplicities, strict=True
        )
    ]
    if len(levels) > _MOST_LEVELS:
        levels[_MOST_LEVELS:] = [f"and {len(levels) - _MOST_LEVELS} more"]
    return ", ".join(levels) or None
