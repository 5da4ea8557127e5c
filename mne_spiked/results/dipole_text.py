"""Describe a count of dipoles, as a table and as a paper's methods paragraph."""

import numpy as np

from .._version import __version__
from ..core.linalg import Array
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
            "A dipole was kept if it explained more than a scan would find in noise "
            f"(alpha = {settings['alpha']:g}), and more than an error in the other "
            "dipoles' fields could account for."
        ),
    ]
    if settings["eeg_factor"] != 1:
        sentences.append(
            f"The EEG lead field was scaled by {settings['eeg_factor']:.2g} to agree "
            "with MEG."
        )
    sentences.append(paragraph.outcome(result))
    if result:
        they, places = "They" if result > 1 else "It", map(_place, result.positions)
        sentences.append(
            f"{they} lay at {', '.join(places)} mm in head coordinates, and explained "
            f"{result.gof:.0%} of the whitened {_fitted(result)}."
        )
    return paragraph.compose([*sentences, *paragraph.caveats(result)], [_REFERENCE])


def _fitted(result: DipoleEvidence) -> str:
    return "data" if result.is_average else "fields of the components"


def _place(position: Array | tuple[float, ...]) -> str:
    return str(tuple(round(1e3 * float(value)) for value in position))


def _describe_dipole(result: DipoleEvidence, k: int) -> str:
    moments, limits = result.moments[result.owners == k], result._limits(k)
    sizes = 1e9 * np.linalg.norm(moments, axis=0)
    limit = 1e3 * max(limits[axis] for axis in ("depth", "long", "trans"))
    size = f"RMS {np.sqrt(np.mean(sizes**2)):.3g} nAm"
    if result.is_average:
        size = f"peak {sizes.max():.3g} nAm at {result.times[sizes.argmax()]:.3f} s"
    return (
        f"{_place(result.positions[k])} ± {limit:.1f} mm; {size}; explains "
        f"{result.explained[k]:.0%}{'; rotates' * (len(moments) > 1)}"
    )
