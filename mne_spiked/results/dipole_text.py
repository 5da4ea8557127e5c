"""Describe a count of dipoles, as a table and as a paper's methods paragraph."""

import numpy as np

from .._version import __version__
from ..core.linalg import Array
from ..text import span
from . import html, paragraph
from .dipole_evidence import DipoleEvidence

_REFERENCE = (
    "Ziskind I, Wax M. Maximum likelihood localization of multiple sources by "
    "alternating projection. IEEE Transactions on Acoustics, Speech, and Signal "
    "Processing 36, 1988."
)
_SPACES = {
    "sphere": "a grid of {n} points in a sphere that was fitted to the head",
    "volume": "the {n} points of a forward model's volume source space",
    "surface": "the {n} points of a forward model's cortical surface",
    "mixed": "the {n} points of a forward model's mixed source space",
}
_REASONS = {
    "noise": "noise explains as much",
    "model error": "an error in the other dipoles' fields explains as much",
}


def rows(result: DipoleEvidence) -> list[tuple[str, object]]:
    """Return the names and values that sum up a count of dipoles."""
    settings, common = result.settings, html.rows(result)
    shared = dict(common)
    described = [
        (f"Dipole {k + 1}", _describe_dipole(result, k)) for k in range(int(result))
    ]
    rejected = result.rejected and (
        f"{_place(result.rejected.position)} mm; {_REASONS[result.rejected.reason]}"
    )
    is_tested = settings["test"] is not None
    return [
        common[0],
        *_choice_rows(result),
        *described,
        ("Best one rejected", rejected),
        ("Goodness of fit", f"{result.gof:.0%} of the whitened {_fitted(result)}"),
        ("Method", f"alternating projection (alpha = {settings['alpha']:g})"),
        ("Forward model", f"{settings['forward']}, {settings['n_positions']} points"),
        *((name, shared[name]) for name in ("Data", "Channels")),
        ("Rank", len(result.dipole_whitener)),
        ("Noise reference", settings["dipole_noise"]),
        ("Independent time courses", len(result.components) if is_tested else None),
        *(row for row in common if row[0] in ("Warning", "Note")),
    ]


def methods_paragraph(result: DipoleEvidence) -> str:
    """Write `DipoleCount.methods_paragraph`."""
    settings = result.settings
    noise, n_dims = settings["dipole_noise"], len(result.dipole_whitener)
    sentences = [
        f"Current dipoles were counted and fitted with mne-spiked {__version__}.",
        paragraph.describe_whitening(result, noise, n_dims),
    ]
    if settings["noise_completed"]:
        sentences.append(
            "That covariance was shrunk toward a model of background activity."
        )
    if not result.is_average:
        sentences += paragraph.describe_test(result)
    space = _SPACES[settings["forward"]].format(n=settings["n_positions"])
    sentences += [
        (
            f"Dipoles were fitted to the whitened {_fitted(result)} by least squares, "
            f"with alternating projection (Ziskind and Wax, 1988) over {space}"
            f"{', and were refined between the points' * settings['refined']}."
        ),
        (
            "A dipole was taken to be needed if it explained more than a scan would "
            f"find in noise (alpha = {settings['alpha']:g}) and an error of the head "
            "model could account for."
        ),
    ]
    if result.conditions:
        sentences.append(
            f"The {len(result.conditions)} conditions ({', '.join(result.conditions)}) "
            "shared the dipoles, and each was weighed by its number of trials."
        )
    if n_starts := settings.get("n_starts"):
        sentences.append(
            f"The search also began from {n_starts} position(s) that the user gave."
        )
    if settings["eeg_factor"] != 1:
        sentences.append(
            f"The EEG lead field was scaled by {settings['eeg_factor']:.2g} to agree "
            "with MEG."
        )
    sentences += _choice_sentences(result)
    if result:
        they, places = "They" if result > 1 else "It", map(_place, result.positions)
        sentences.append(
            f"{they} lay at {', '.join(places)} mm in head coordinates, and explained "
            f"{result.gof:.0%} of the whitened {_fitted(result)}."
        )
    if result and result.position_radii is not None:
        sizes = ", ".join(f"{1e3 * radius:.0f}" for radius in result.position_radii)
        sentences.append(
            "Allowing for the noise, the head model and the extent of a source, the "
            f"95% {'radii were' if result > 1 else 'radius was'} {sizes} mm."
        )
    return paragraph.compose([*sentences, *paragraph.caveats(result)], [_REFERENCE])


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


def _choice_sentences(result: DipoleEvidence) -> list[str]:
    """Give the number, who chose it, and the numbers that the data allow."""
    if result._ladder is None:
        return [paragraph.outcome(result)]
    bounds, best = result.settings["n_dipoles"], result._ladder.best(None)
    sentences = [paragraph.outcome(result, with_range=False)]
    if bounds and bounds[0] == bounds[1]:
        sentences = [
            f"The user chose the model of {result._in_words()}; this rule gave {best}."
        ]
    elif bounds:
        fewest, most = bounds
        sentences.insert(0, f"The user chose to allow {fewest} to {most} dipoles.")
    sentences.append(
        "Allowing for a better or a worse head model, the plausible number of dipoles "
        f"was {span(result.plausible)}."
    )
    return sentences


def _fitted(result: DipoleEvidence) -> str:
    return "data" if result.is_average else "fields of the components"


def _place(position: Array | tuple[float, ...]) -> str:
    return str(tuple(round(1e3 * float(value)) for value in position))


def _describe_dipole(result: DipoleEvidence, k: int) -> str:
    moments = result.moments[result.owners == k]
    sizes = 1e9 * np.linalg.norm(moments, axis=0)
    size = f"RMS {np.sqrt(np.mean(sizes**2)):.3g} nAm"
    if result.is_average:
        size = f"peak {sizes.max():.3g} nAm at {result.times[sizes.argmax()]:.3f} s"
    return (
        f"{_place(result.positions[k])} ± {1e3 * result._radii()[k]:.0f} mm; {size}; "
        f"explains {result.explained[k]:.0%}{'; rotates' * (len(moments) > 1)}"
    )
