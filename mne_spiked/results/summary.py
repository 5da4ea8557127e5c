"""Sum up a count as a table, in a notebook or an `mne.Report`."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from html import escape
from typing import Any, TypeAlias

import mne
import numpy as np

from ..diagnostics import Diagnostic, span
from .evidence import DipoleEvidence, Evidence
from .paragraph import describe_data, in_millimetres, what_was_fitted

Rows: TypeAlias = list[tuple[str, object]]
_MOST_LEVELS = 10
# Notebooks align cells to the right, which suits numbers but not sentences.
_CELL = "text-align: left; vertical-align: top"
_REASONS = {
    "noise": "noise explains as much",
    "model error": "an error in the other dipoles' fields explains as much",
}


def rows_of(result: Evidence) -> Rows:
    """Return the names and values that sum up a count."""
    count = f"{int(result)}{'' if result.conclusive else ' (inconclusive)'}"
    of_dipoles = isinstance(result, DipoleEvidence) and _of_dipoles(result)
    rows = [
        (f"{result._noun.capitalize()}s", count),
        *(of_dipoles or _of_sources(result)),
    ]
    return rows + rows_of_diagnostics(result.diagnostics)


def rows_of_diagnostics(diagnostics: Iterable[Diagnostic]) -> Rows:
    """Return a row for each note and warning."""
    return [
        ("Warning" if x.is_warning else "Note", f"{x} [{x.code}]") for x in diagnostics
    ]


def _channels(result: Evidence) -> str:
    kinds = Counter(result.info.get_channel_types())
    return ", ".join(f"{n} {kind}" for kind, n in kinds.items())


def _of_sources(result: Evidence) -> Rows:
    settings = result.settings
    method = result.method
    if settings["test"] is not None:
        method += f" ({settings['test']}, alpha = {settings['alpha']:g})"
    noise = settings["noise"]
    if result.n_noise_samples is not None:
        noise += f", {result.n_noise_samples} samples"
    return [
        ("Plausible", span(result.plausible)),
        ("Method", method),
        ("Data", describe_data(result)),
        ("Effective samples", round(result.n_effective_samples)),
        ("Channels", _channels(result)),
        ("Rank", result.rank),
        ("Noise reference", noise),
        ("Noise level", result.noise_level),
        ("Threshold", result.threshold),
        ("Detection limit", result.detection_limit),
        ("Levels", _levels(result)),
    ]


def as_table(rows: Rows) -> str:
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
    title: str,
    replace: bool,
    rows: Rows,
    figures: Mapping[str, Callable[..., Any]],
    methods: str = "",
) -> None:
    """Add a section of a table, the figures that some functions draw, and a text."""
    import matplotlib.pyplot as plt

    if not isinstance(report, mne.Report):
        raise TypeError(f"report must be an mne.Report, not {type(report).__name__}.")
    place = {"section": title, "tags": ("source-count",), "replace": replace}
    with ExitStack() as stack:
        # All are drawn first, so that one which fails leaves the report as it was.
        drawn = {}
        for name, draw in figures.items():
            drawn[name] = draw(show=False)
            stack.callback(plt.close, drawn[name])
        report.add_html(as_table(rows), "Summary", **place)
        for name, figure in drawn.items():
            report.add_figure(figure, name, **place)
    if methods:
        text = "".join(f"<p>{escape(part)}</p>" for part in methods.split("\n\n"))
        report.add_html(text, "Methods", **place)


def _text(value: object) -> str:
    return f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else str(value)


def _levels(result: Evidence) -> str | None:
    pairs = zip(result.population_eigenvalues, result.multiplicities, strict=True)
    levels = [_text(float(x)) + f" ({n} spikes)" * int(n > 1) for x, n in pairs]
    if len(levels) > _MOST_LEVELS:
        levels[_MOST_LEVELS:] = [f"and {len(levels) - _MOST_LEVELS} more"]
    return ", ".join(levels) or None


def _of_dipoles(result: DipoleEvidence) -> Rows:
    settings, rows = result.settings, Rows()
    if result._ladder is not None:
        bounds, top = settings["n_dipoles"], len(result._ladder.steps)
        is_last = top == settings["most_dipoles"]
        ended = "; no more can be fitted to these channels" * is_last
        rows += [
            ("Chosen by the user", bounds and span(range(bounds[0], bounds[1] + 1))),
            ("Plausible numbers", span(result.plausible)),
            ("Models fitted", f"0 to {top} dipoles{ended}"),
            ("Conditions", ", ".join(result.conditions) or None),
        ]
    for k, traits in enumerate(result._traits()):
        rows.append((f"Dipole {k + 1}", _describe_dipole(result, k, traits)))
    rejected = result.rejected and (
        f"{in_millimetres(result.rejected.position)} mm; "
        f"{_REASONS[result.rejected.reason]}"
    )
    is_tested, fitted = settings["test"] is not None, what_was_fitted(result)
    return [
        *rows,
        ("Best one rejected", rejected),
        ("Goodness of fit", f"{result.gof:.0%} of the whitened {fitted}"),
        ("Method", f"alternating projection (alpha = {settings['alpha']:g})"),
        ("Forward model", f"{settings['forward']}, {settings['n_positions']} points"),
        ("Data", describe_data(result)),
        ("Channels", _channels(result)),
        ("Rank", len(result.dipole_whitener)),
        ("Noise reference", settings["dipole_noise"]),
        ("Independent time courses", len(result.components) if is_tested else None),
    ]


def _describe_dipole(result: DipoleEvidence, k: int, traits: str) -> str:
    moments = result.moments[result.owners == k]
    sizes = 1e9 * np.linalg.norm(moments, axis=0)
    radius = 1e3 * result._rung().position_radii[k]
    size = f"RMS {np.sqrt(np.mean(sizes**2)):.3g} nAm"
    if result.is_average:
        size = f"peak {sizes.max():.3g} nAm at {result.times[sizes.argmax()]:.3f} s"
    return (
        f"{in_millimetres(result.positions[k])} ± {radius:.0f} mm; {size}; "
        f"explains {result.explained[k]:.0%}{traits and f'; {traits}'}"
    )
