"""Simulate dipoles in a spherical head: any at any sensors, or the paper's four."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from ..data.samples import covariance_matrix
from ..diagnostics import name_some, quiet
from ..draws import Seed, as_generator
from ..head.fields import Sensors
from ..linalg import Array, correlation
from . import arguments

#: The usual adult head, in metres and head coordinates.
CENTRE, RADIUS = (0.0, 0.0, 0.04), 0.09
# A field this far below that of a well-placed dipole is rounding error.
_SILENT = 1e-4
# MNE's EEG formula divides by the distance from the centre.
_NEAREST_TO_CENTRE = 1e-7
# The paper's simulation. Its table of positions is read in two ways: as x, y and z in
# mm, or as the radius in mm, the azimuth and the polar angle.
_SCALP, _N_SENSORS, _N_TRIALS, _N_TIMES, _SFREQ = 0.1, 128, 5, 1000, 1000.0
_CARTESIAN = np.array([[0, 50, 30], [10, 10, 10], [-10, -50, -30], [40, -30, 30]])
_SPHERICAL = np.array([[0, 0.5, 3], [10, 0.1, 0.1], [-10, -0.5, -0.3], [40, -0.3, 0.3]])
_MOMENTS = 5e-8 * np.array([[1, 0, 0], [0, 0.5, 0.5], [0.3, 0.4, 0.2], [1, 0.7, 0]])
_FREQUENCIES = np.array([10, 15, 20, 30])
# Of sines: the paper has sin, cos, sin less pi / 4 and cos less pi / 4.
_PHASES = np.pi * np.array([0, 1 / 2, -1 / 4, 1 / 4])
# MNE refuses magnetometers that touch the scalp.
_LIFT = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated recording, with the truth behind it.

    Attributes
    ----------
    raw : Raw
        The recording: ``fields @ time_courses``, plus noise.
    noise_cov : Covariance | None
        The exact covariance of the noise in ``raw``; None if there is no noise.
    dipoles : Dipole
        The true dipoles, an entry each, so ``dipoles.pos`` has a row a dipole.
    sphere : ConductorModel
        The head model.
    fields : array, shape (n_channels, n_dipoles)
        What each dipole gives at the sensors when its time course is 1.
    time_courses : array, shape (n_dipoles, n_times)
        The factor on each dipole's moment.
    """

    raw: mne.io.RawArray
    noise_cov: mne.Covariance | None
    dipoles: mne.Dipole
    sphere: Any
    fields: Array
    time_courses: Array
    # The sensors as simulated, since the user may filter or pick `raw` in place.
    _info: mne.Info

    def __repr__(self) -> str:
        n_channels, n_dipoles = self.fields.shape
        size = f"{n_channels} channels, {self.time_courses.shape[1]} samples"
        return f"<Simulation | {n_dipoles} dipole{'s' * (n_dipoles != 1)}, {size}>"

    @cached_property
    def forward(self) -> mne.Forward:
        """A free-orientation 5 mm grid to search for dipoles, made on first use."""
        return grid_forward(self._info, self.sphere, 5.0, exclude=5.0)

    @property
    def strengths(self) -> Array:
        """The signal's eigenvalues in units of the noise, largest first.

        There is one for each dipole. With K channels and T independent samples, no
        sample eigenvalue shows a strength below ``sqrt(K / T)``.
        """
        centred = self.time_courses - self.time_courses.mean(axis=1, keepdims=True)
        fields = self.fields
        if self.noise_cov is not None:
            corr, std = correlation(self.noise_cov.data)
            fields = fields / std[:, None]
            # Leave out the null space of a projected covariance, as a count does.
            fields = np.linalg.lstsq(_root(corr), fields, rcond=1e-3)[0]
        signal = np.linalg.qr(fields, mode="r") @ centred
        values = np.zeros(len(centred))
        found = np.linalg.svd(signal, compute_uv=False)
        values[: len(found)] = found**2 / centred.shape[1]
        if self.noise_cov is None:
            return np.where(values > 1e-12 * values.max(initial=0), np.inf, 0.0)
        return values

    def simulate_noise(self, duration: float, *, rng: Seed = None) -> mne.io.RawArray:
        """Record the same noise anew with no dipoles, as in an empty room.

        Parameters
        ----------
        duration : float
            The length in seconds.
        rng : int | Generator | None
            The seed. The noise is independent of that in ``raw`` even for the same
            seed. None uses a fixed one.

        Returns
        -------
        Raw
            The noise recording.
        """
        if self.noise_cov is None:
            raise ValueError("This simulation has no noise. Give it a finite snr.")
        info = self._info
        n_times = arguments.positive("duration", duration) * info["sfreq"]
        stream = np.random.default_rng(as_generator(rng).integers(2**63))
        noise = _draw(self.noise_cov.data, max(round(n_times), 1), stream)
        return mne.io.RawArray(noise, info.copy(), verbose="error")


def simulate_dipoles(
    info: mne.Info,
    positions: Any,
    moments: Any,
    time_courses: Any,
    *,
    noise_cov: mne.Covariance | None = None,
    snr: float | None = None,
    n_trials: int = 1,
    sphere: Any = None,
    rng: Seed = None,
) -> Simulation:
    """Simulate dipoles in a spherical head, with Gaussian noise that is white in time.

    A dipole that the sensors cannot see draws a warning.

    Parameters
    ----------
    info : Info
        The sensors. Its MEG and EEG channels are simulated, and need positions. Its
        projectors and filters are not applied.
    positions : array, shape (n_dipoles, 3)
        In metres and head coordinates.
    moments : array, shape (n_dipoles, 3)
        In ampere-metres.
    time_courses : array, shape (n_dipoles, n_times)
        The factor on each moment, at ``info["sfreq"]``.
    noise_cov : Covariance | None
        The noise of one trial; by default `mne.make_ad_hoc_cov`.
    snr : float | None
        Instead of ``noise_cov``: each sensor's signal variance over its noise
        variance in one trial. ``np.inf`` gives no noise.
    n_trials : int
        The recording is the average of this many trials.
    sphere : ConductorModel | None
        From `mne.make_sphere_model`; by default three shells of up to 90 mm around
        (0, 0, 40) mm.
    rng : int | Generator | None
        The seed of the noise. None uses a fixed one.

    Returns
    -------
    Simulation
        The recording and its truth.

    See Also
    --------
    simulate_helmet : A ready scene.

    Examples
    --------
    >>> import numpy as np
    >>> from mne_spiked.simulation import simulate_dipoles, simulate_helmet
    >>> info = simulate_helmet(0, duration=1).raw.info
    >>> wave = np.sin(np.arange(500) / 4)
    >>> sim = simulate_dipoles(info, [[0.05, 0, 0.06]], [[0, 2e-8, 0]], [wave], snr=1)
    >>> int(sim.raw.estimate_n_sources(sim.noise_cov, alpha=0.01))
    1
    """
    info = _sensors(info)
    positions = arguments.matrix("positions", positions, None, 3)
    moments = arguments.matrix("moments", moments, len(positions), 3)
    time_courses = arguments.matrix("time_courses", time_courses, len(positions), None)
    n_trials = arguments.integer("n_trials", n_trials, 1)
    generator = as_generator(rng)
    if not moments.any(axis=1).all():
        raise ValueError("A dipole's moment is zero. Leave that dipole out.")
    if time_courses.shape[1] < 2:
        raise ValueError("time_courses needs a column a sample, and at least 2.")
    if sphere is None:
        sphere = _three_shells(CENTRE, RADIUS).copy()
    if not isinstance(sphere, mne.bem.ConductorModel) or not sphere.get("layers"):
        raise ValueError(
            "sphere must come from mne.make_sphere_model(), with a head_radius."
        )

    dipoles = _as_dipoles(positions, moments)
    fields = _fields(info, dipoles, sphere)
    data = fields @ time_courses
    cov = _trial_noise(info, data, noise_cov, snr) / n_trials
    exact = None
    if cov.any():
        data += _draw(cov, data.shape[1], generator)
        # No degrees of freedom marks a model, which has no sampling error.
        exact = mne.Covariance(cov, list(info["ch_names"]), [], [], nfree=0)
    raw = mne.io.RawArray(data, info, verbose="error")
    return Simulation(raw, exact, dipoles, sphere, fields, time_courses, info.copy())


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
    if coordinates not in ("cartesian", "spherical"):
        raise ValueError(
            f'coordinates must be "cartesian" or "spherical", not {coordinates!r}.'
        )
    positions = _CARTESIAN / 1e3
    if coordinates == "spherical":
        radius, azimuth, polar = _SPHERICAL.T
        across = np.sin(polar) * [np.cos(azimuth), np.sin(azimuth)]
        positions = (radius / 1e3 * np.vstack([across, np.cos(polar)])).T
    times, generator = np.arange(1, _N_TIMES + 1) / _SFREQ, as_generator(rng)
    waves = np.sin(2 * np.pi * np.outer(_FREQUENCIES, times) + _PHASES[:, None])
    info = _random_sensors(ch_type, generator)
    sphere = _three_shells((0.0, 0.0, 0.0), _SCALP).copy()
    noise: Any = {"snr": snr, "n_trials": _N_TRIALS, "rng": generator}
    return simulate_dipoles(info, positions, _MOMENTS, waves, sphere=sphere, **noise)


def _random_sensors(ch_type: str, rng: np.random.Generator) -> mne.Info:
    names = [f"{ch_type.upper()} {k + 1:03d}" for k in range(_N_SENSORS)]
    info = mne.create_info(names, _SFREQ, ch_type)
    normals = upper_directions(_N_SENSORS, rng)
    frames = np.hstack([(_SCALP + _LIFT) * normals, *tangents(normals), normals])
    for channel, frame, normal in zip(info["chs"], frames, normals, strict=True):
        if ch_type == "mag":
            channel.update(loc=frame, coil_type=FIFF.FIFFV_COIL_POINT_MAGNETOMETER)
        else:
            channel["loc"] = np.r_[_SCALP * normal, np.zeros(9)]
    return info


def _sensors(info: Any) -> mne.Info:
    """Return a new Info of the MEG and EEG channels, with no record of processing."""
    if not isinstance(info, mne.Info):
        raise TypeError(f"info must be an mne.Info, not {type(info).__name__}.")
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False, exclude=())
    if not len(picks):
        raise ValueError("info has no MEG or EEG channels to simulate.")
    if info.compensation_grade:
        raise ValueError(
            "Compensated CTF channels cannot be simulated. Take the Info after "
            "raw.apply_gradient_compensation(0)."
        )
    names = [info["ch_names"][k] for k in picks]
    if lost := np.array(names)[~Sensors.of(info, names, None).placed].tolist():
        raise ValueError(
            f"No position is known for {name_some(lost)}. Set them with "
            "info.set_montage(), or take the Info of a recording."
        )
    fresh = mne.create_info(names, info["sfreq"], info.get_channel_types(picks))
    for new, old in zip(fresh["chs"], (info["chs"][k] for k in picks), strict=True):
        new.update(loc=old["loc"].copy(), coil_type=old["coil_type"])
        new["coord_frame"] = old["coord_frame"]
    fresh["dev_head_t"] = (info["dev_head_t"] or mne.Transform("meg", "head")).copy()
    return fresh


def _trial_noise(info: mne.Info, signal: Array, noise_cov: Any, snr: Any) -> Array:
    if snr is not None:
        if noise_cov is not None:
            raise ValueError("Give noise_cov or snr, not both.")
        if not np.ptp(signal, axis=1).any():
            raise ValueError("There is no signal for snr to scale. Give a noise_cov.")
        snr = arguments.positive("snr", snr, infinite=True)
        return np.diag(signal.var(axis=1) / snr)
    if noise_cov is None:
        noise_cov = mne.make_ad_hoc_cov(info, verbose="error")
    if not isinstance(noise_cov, mne.Covariance):
        raise TypeError(
            f"noise_cov must be an mne.Covariance, not {type(noise_cov).__name__}."
        )
    if missing := [name for name in info["ch_names"] if name not in noise_cov.ch_names]:
        raise ValueError(f"noise_cov lacks {name_some(missing)}. Drop them from info.")
    return covariance_matrix(noise_cov, info["ch_names"])


def _root(corr: Array) -> Array:
    """Return the symmetric square root, which every LAPACK build agrees on."""
    values, vectors = np.linalg.eigh(corr)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _draw(cov: Array, n_times: int, rng: np.random.Generator) -> Array:
    corr, std = correlation(cov)
    return std[:, None] * _root(corr) @ rng.standard_normal((len(cov), n_times))


@cache
def _three_shells(centre: tuple[float, float, float], radius: float) -> Any:
    """Return the paper's brain, skull and scalp. Their series is slow to fit."""
    shells = {"relative_radii": (0.88, 0.92, 1.0), "sigmas": (1.0, 1 / 80, 1.0)}
    return mne.make_sphere_model(centre, radius, **shells, verbose="error")


def _as_dipoles(positions: Array, moments: Array) -> mne.Dipole:
    sizes, zeros = np.linalg.norm(moments, axis=1), np.zeros(len(positions))
    return mne.Dipole(zeros, positions, sizes, moments / sizes[:, None], zeros + 100)


def _fields(info: mne.Info, dipoles: mne.Dipole, sphere: Any) -> Array:
    """Return each dipole's field as a column, and warn of those that have none."""
    radius = float(sphere["layers"][0]["rad"])
    distances = np.linalg.norm(dipoles.pos - sphere["r0"], axis=1)
    if np.any(distances >= radius):
        raise ValueError(
            f"Dipole(s) {np.flatnonzero(distances >= radius).tolist()} lie outside the "
            f"brain, a sphere of {radius:g} m around {sphere['r0'].tolist()}. Give "
            "positions in metres and head coordinates, or another sphere."
        )
    positions, up = dipoles.pos.copy(), np.array([0, 0, 1])
    positions[distances < _NEAREST_TO_CENTRE] = sphere["r0"] + _NEAREST_TO_CENTRE * up
    # The last dipole, shallow and tangential, shows what a visible field is.
    positions = np.vstack([positions, sphere["r0"] + 0.7 * radius * up])
    unit_dipoles = _as_dipoles(positions, np.vstack([dipoles.ori, [1, 0, 0]]))
    forward, _ = mne.make_forward_dipole(unit_dipoles, sphere, info, verbose="error")
    rows = [forward["sol"]["row_names"].index(name) for name in info["ch_names"]]
    gain = forward["sol"]["data"][rows].astype(float)

    types = np.array(info.get_channel_types())
    norms = np.array([np.linalg.norm(gain[types == t], axis=0) for t in set(types)])
    silent = np.all(norms[:, :-1] <= _SILENT * norms[:, -1:], axis=0)
    if silent.any():
        mne.utils.warn(
            f"The sensors cannot see dipole(s) {np.flatnonzero(silent).tolist()} "
            "(counted from 0): in a sphere, a central or radial dipole has no magnetic "
            "field. Move or turn them, or add EEG.",
            module="mne_spiked",
            ignore_namespaces=("mne", "mne_spiked"),
        )
    return gain[:, :-1] * dipoles.amplitude * ~silent


def grid_forward(info: mne.Info, sphere: Any, mm: float, exclude: float) -> mne.Forward:
    """Fill the brain with a grid, but for its centre, where MNE's EEG formula fails."""
    with quiet():
        grid = mne.setup_volume_source_space(pos=mm, sphere=sphere, exclude=exclude)
        return mne.make_forward_solution(info, None, grid, sphere)


def tangents(normals: Array) -> tuple[Array, Array]:
    """Return two unit vectors that make a right-handed frame with each unit normal."""
    helpers = np.eye(3)[np.argmin(np.abs(normals), axis=1)]
    first = np.cross(helpers, normals)
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return first, np.cross(normals, first)


def upper_directions(n: int, rng: np.random.Generator) -> Array:
    """Return unit vectors drawn uniformly from the upper hemisphere."""
    directions = rng.standard_normal((n, 3))
    directions[:, 2] = np.abs(directions[:, 2])
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)
