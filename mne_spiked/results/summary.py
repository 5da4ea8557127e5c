"""Sum up a count as a table, in a notebook or an `mne.Report`."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from html import escape
from typing import Any

import mne
import numpy as np

from ..diagnostics import span
from .evidence import DipoleEvidence, Evidence
from .paragraph import describe_data, describe_window, in_millimetres, what_was_fitted

_MOST_LEVELS = 10
_TAGS = ("source-count",)
# Notebooks align cells to the right, which suits numbers but not sentences.
_CELL = "text-align: left; vertical-align: top"
_REASONS = {
    "noise": "noise explains as much",
    "model error": "an error in the other dipoles' fields explains as much",
}


def count_rows(result: Evidence) -> list[tuple[str, object]]:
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


def dipole_summary_rows(result: DipoleEvidence) -> list[tuple[str, object]]:
    """Return the names and values that sum up a count of dipoles."""
    settings, common = result.settings, count_rows(result)
    shared = dict(common)
    described = [
        (f"Dipole {k + 1}", _describe_dipole(result, k)) for k in range(int(result))
    ]
    rejected = result.rejected and (
        f"{in_millimetres(result.rejected.position)} mm; "
        f"{_REASONS[result.rejected.reason]}"
    )
    is_tested = settings["test"] is not None
    return [
        common[0],
        *_choice_rows(result),
        *described,
        ("Best one rejected", rejected),
        (
            "Goodness of fit",
            f"{result.gof:.0%} of the whitened {what_was_fitted(result)}",
        ),
        ("Method", f"alternating projection (alpha = {settings['alpha']:g})"),
        ("Forward model", f"{settings['forward']}, {settings['n_positions']} points"),
        *((name, shared[name]) for name in ("Data", "Channels")),
        ("Rank", len(result.dipole_whitener)),
        ("Noise reference", settings["dipole_noise"]),
        ("Independent time courses", len(result.components) if is_tested else None),
        *(row for row in common if row[0] in ("Warning", "Note")),
    ]


def _choice_rows(result: DipoleEvidence) -> list[tuple[str, object]]:
    if result._ladder is None:
        return []
    settings, top = result.settings, len(result._ladder.steps)
    bounds = settings["n_dipoles"]
    ended = "; no more can be fitted to these channels" * (
        top == settings["most_dipoles"]
    )
    return [
        ("Chosen by the user", bounds and span(range(bounds[0], bounds[1] + 1))),
        ("Plausible numbers", span(result.plausible)),
        ("Models fitted", f"0 to {top} dipoles{ended}"),
        ("Conditions", ", ".join(result.conditions) or None),
    ]


def _describe_dipole(result: DipoleEvidence, k: int) -> str:
    moments = result.moments[result.owners == k]
    sizes = 1e9 * np.linalg.norm(moments, axis=0)
    radius = 1e3 * result._rung().position_radii[k]
    size = f"RMS {np.sqrt(np.mean(sizes**2)):.3g} nAm"
    if result.is_average:
        size = f"peak {sizes.max():.3g} nAm at {result.times[sizes.argmax()]:.3f} s"
    return (
        f"{in_millimetres(result.positions[k])} ± {radius:.0f} mm; {size}; "
        f"explains {result.explained[k]:.0%}{'; rotates' * (len(moments) > 1)}"
    )
