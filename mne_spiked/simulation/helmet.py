"""Dipoles under a Neuromag helmet, in a room with interference."""

from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from ..draws import Seed, as_generator
from ..linalg import Array
from . import arguments
from .dipoles import CENTRE, Simulation, simulate_dipoles, tangents, upper_directions

_N_PLACES = 102
_MOST_SOURCES = 20
_SOURCE_RADIUS = 0.06
_LOWEST_HZ, _HIGHEST_HZ = 6.0, 30.0
# Standard deviations, in T/m for gradiometers and T for the others.
_SENSOR_NOISE = {"grad": 5e-12, "mag": 1e-13}
_ROOM_FIELD = 5e-13


def simulate_helmet(
    n_sources: int = 3,
    *,
    duration: float = 10.0,
    sfreq: float = 250.0,
    amplitude: float = 2e-8,
    intervals: Any = None,
    interference: bool = True,
    rng: Seed = None,
) -> Simulation:
    """Simulate rhythmic dipoles under a Neuromag helmet with 306 channels.

    The dipoles lie well apart, 60 mm from the head's centre, each with its own
    rhythm between 6 and 30 Hz. The noise is that of sensors of unequal quality, plus
    a uniform field from the room. `Simulation.simulate_noise` records the empty room.

    Parameters
    ----------
    n_sources : int
        The number of dipoles, from 0 to 20.
    duration : float
        The length in seconds.
    sfreq : float
        The sampling rate in Hz, above 60.
    amplitude : float
        Each dipole's peak moment, in ampere-metres.
    intervals : array, shape (n_sources, 2) | None
        When each dipole switches on and off, in seconds; by default all are always
        on. The intervals become annotations of the Raw.
    interference : bool
        Whether the room adds its field, which is three more sources to a count that
        has no noise reference.
    rng : int | Generator | None
        The seed of the dipoles and the noise. None uses a fixed one.

    Returns
    -------
    Simulation
        The recording and its truth.

    See Also
    --------
    simulate_dipoles : Choose the sensors and the dipoles yourself.

    Examples
    --------
    >>> from mne_spiked.simulation import simulate_helmet
    >>> simulate_helmet(2, duration=1).fields.shape
    (306, 2)
    """
    n_sources = arguments.integer("n_sources", n_sources, 0, _MOST_SOURCES)
    if arguments.positive("sfreq", sfreq) <= 2 * _HIGHEST_HZ:
        raise ValueError(f"sfreq must be above {2 * _HIGHEST_HZ:g} Hz, not {sfreq!r}.")
    times = np.arange(round(arguments.positive("duration", duration) * sfreq)) / sfreq
    if len(times) < 2:
        raise ValueError(f"duration must be at least {2 / sfreq:g} s, two samples.")
    amplitude = arguments.positive("amplitude", amplitude)
    rng = as_generator(rng)

    candidates = upper_directions(200, rng)
    directions = candidates[_spread(candidates, n_sources)]
    first, second = tangents(directions)
    turns, phases = rng.uniform(0, 2 * np.pi, (2, n_sources, 1))
    frequencies = np.linspace(_LOWEST_HZ, _HIGHEST_HZ, n_sources)
    waves = np.sin(2 * np.pi * np.outer(frequencies, times) + phases)
    if intervals is not None:
        on, off = arguments.matrix("intervals", intervals, n_sources, 2).T
        if np.any(on >= off):
            raise ValueError("Each row of intervals must be a start and a later stop.")
        waves *= (times >= on[:, None]) & (times < off[:, None])

    info = helmet_info(sfreq)
    room = _ROOM_FIELD * uniform_fields(info) * bool(interference)
    cov = np.diag(sensor_noise(info, rng) ** 2) + room @ room.T
    noise = mne.Covariance(cov, info["ch_names"], [], [], nfree=0)
    positions = CENTRE + _SOURCE_RADIUS * directions
    moments = amplitude * (np.cos(turns) * first + np.sin(turns) * second)
    made = simulate_dipoles(info, positions, moments, waves, noise_cov=noise, rng=rng)
    if intervals is not None:
        names = [f"dipole {k + 1}" for k in range(n_sources)]
        marks = mne.Annotations(on, off - on, names)
        made.raw.set_annotations(marks, emit_warning=False, verbose="error")
    return made


def helmet_info(sfreq: float) -> mne.Info:
    """Return 102 Neuromag sensor triplets, spread evenly over MNE's helmet surface.

    MNE has the helmet's shape in every version, but its sensors' places only from
    1.12 on.
    """
    # MNE pairs gradiometers by names of this form; real ones end at MEG 2643.
    names = [f"MEG {300 + place}{k}" for place in range(_N_PLACES) for k in (1, 2, 3)]
    info = mne.create_info(names, sfreq, ["mag", "grad", "grad"] * _N_PLACES)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    surface = mne.get_meg_helmet_surf(info, verbose="error")
    chosen = _spread(surface["rr"], _N_PLACES)
    chosen.sort(key=lambda vertex: surface["rr"][vertex, 1])
    places, normals = surface["rr"][chosen], surface["nn"][chosen]
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    first, second = tangents(normals)
    upright = np.hstack([places, first, second, normals])
    turned = np.hstack([places, second, -first, normals])
    frames = np.stack([upright, upright, turned], axis=1).reshape(-1, 12)
    coils = [FIFF.FIFFV_COIL_VV_MAG_T3, *[FIFF.FIFFV_COIL_VV_PLANAR_T1] * 2] * _N_PLACES
    for channel, frame, coil in zip(info["chs"], frames, coils, strict=True):
        channel.update(loc=frame, coil_type=coil)
    info["dev_head_t"]["trans"][:3, 3] = CENTRE
    return info


def sensor_noise(info: mne.Info, rng: np.random.Generator) -> Array:
    """Return each sensor's standard deviation, drawn around that of its type."""
    typical = np.array([_SENSOR_NOISE[kind] for kind in info.get_channel_types()])
    return typical * rng.uniform(0.7, 1.4, len(typical))


def uniform_fields(info: mne.Info) -> Array:
    """Return the response to a unit field along x, y and z, as from a far source."""
    normals = np.array([channel["loc"][9:] for channel in info["chs"]])
    return normals * (np.array(info.get_channel_types()) == "mag")[:, None]


def _spread(points: Array, n: int) -> list[int]:
    """Choose points one by one, each the farthest from those chosen so far."""
    chosen: list[int] = []
    distances = np.full(len(points), np.inf)
    for _ in range(n):
        # Rounding settles ties between mirror images alike on every machine.
        chosen.append(int(np.argmax(distances.round(6))))
        latest = np.linalg.norm(points - points[chosen[-1]], axis=1)
        distances = np.minimum(distances, latest)
    return chosen
