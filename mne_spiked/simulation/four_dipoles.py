"""The four-dipole simulation of Yao, Zhang, Bai and Eddy."""

import mne
import numpy as np
from mne.io.constants import FIFF

from ..draws import Seed, as_generator
from ..linalg import Array
from . import arguments, dipoles
from .dipoles import Simulation, simulate_dipoles, tangents

_RADIUS, _N_SENSORS, _N_TRIALS, _N_TIMES, _SFREQ = 0.1, 128, 5, 1000, 1000.0
# MNE refuses magnetometers that touch the scalp.
_LIFT = 1e-5
_MOMENTS = 5e-8 * np.array([[1, 0, 0], [0, 0.5, 0.5], [0.3, 0.4, 0.2], [1, 0.7, 0]])
_FREQUENCIES = np.array([10, 15, 20, 30])
# Of sines: the paper has sin, cos, sin less pi / 4 and cos less pi / 4.
_PHASES = np.pi * np.array([0, 1 / 2, -1 / 4, 1 / 4])


def simulate_four_dipoles(
    snr: float,
    *,
    rng: Seed = None,
    ch_type: str = "mag",
    coordinates: str = "cartesian",
) -> Simulation:
    """Simulate the paper's four oscillating dipoles in a head of three shells.

    The shells have radii of 88, 92 and 100 mm and conductivities of 1, 1/80 and 1.
    128 sensors lie at random on the upper half of the scalp. The recording is the
    average of five trials of 1 s at 1 kHz.

    Parameters
    ----------
    snr : float
        Each sensor's signal variance over its noise variance in one trial.
        ``np.inf`` gives no noise.
    rng : int | Generator | None
        The seed of the sensors' places and the noise. None uses a fixed one.
    ch_type : "mag" | "eeg"
        Radial point magnetometers, or electrodes. The shells matter only for EEG.
    coordinates : "cartesian" | "spherical"
        How to read the paper's table of positions. ``"spherical"`` follows its
        labels, and puts the first dipole at the centre, where MEG sees nothing.

    Returns
    -------
    Simulation
        With ``raw``, ``noise_cov``, ``forward`` and the true ``dipoles``.

    See Also
    --------
    mne_spiked.studies.run_four_dipoles : Compare the methods on it.

    References
    ----------
    Yao, Zhang, Bai and Eddy, Estimating the Number of Sources in
    Magnetoencephalography Using Spiked Population Eigenvalues, arXiv:1707.04225.

    Examples
    --------
    >>> from mne_spiked.simulation import simulate_four_dipoles
    >>> sim = simulate_four_dipoles(snr=10)
    >>> int(sim.raw.estimate_n_sources(sim.noise_cov, alpha=0.01))
    4
    """
    snr = arguments.positive("snr", snr, infinite=True)
    if ch_type not in ("mag", "eeg"):
        raise ValueError(f'ch_type must be "mag" or "eeg", not {ch_type!r}.')
    positions, generator = _positions(coordinates), as_generator(rng)
    times = np.arange(1, _N_TIMES + 1) / _SFREQ
    return simulate_dipoles(
        _random_sensors(ch_type, generator),
        positions,
        _MOMENTS,
        np.sin(2 * np.pi * np.outer(_FREQUENCIES, times) + _PHASES[:, None]),
        snr=snr,
        n_trials=_N_TRIALS,
        sphere=dipoles.three_shells((0.0, 0.0, 0.0), _RADIUS).copy(),
        rng=generator,
    )


def _positions(coordinates: str) -> Array:
    if coordinates == "cartesian":
        in_mm = [[0, 50, 30], [10, 10, 10], [-10, -50, -30], [40, -30, 30]]
        return np.array(in_mm) / 1e3
    if coordinates != "spherical":
        raise ValueError(
            f'coordinates must be "cartesian" or "spherical", not {coordinates!r}.'
        )
    radius = np.array([0, 10, -10, 40]) / 1e3
    azimuth, polar = np.array([[0.5, 0.1, -0.5, -0.3], [3, 0.1, -0.3, 0.3]])
    across = np.sin(polar) * [np.cos(azimuth), np.sin(azimuth)]
    return (radius * np.vstack([across, np.cos(polar)])).T


def _random_sensors(ch_type: str, rng: np.random.Generator) -> mne.Info:
    names = [f"{ch_type.upper()} {k + 1:03d}" for k in range(_N_SENSORS)]
    info = mne.create_info(names, _SFREQ, ch_type)
    normals = dipoles.upper_directions(_N_SENSORS, rng)
    frames = np.hstack([(_RADIUS + _LIFT) * normals, *tangents(normals), normals])
    for channel, frame, normal in zip(info["chs"], frames, normals, strict=True):
        if ch_type == "mag":
            channel.update(loc=frame, coil_type=FIFF.FIFFV_COIL_POINT_MAGNETOMETER)
        else:
            channel["loc"] = np.r_[_RADIUS * normal, np.zeros(9)]
    return info
