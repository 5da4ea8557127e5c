"""Turn fits in whitened units into the places, moments and fields that users read."""

from collections.abc import Sequence

import numpy as np
import scipy

from ..linalg import Array
from .fit import HELD, Dipole, Fit, refine
from .grid import Grid
from .ladder import Rung
from .noise import quantile, shown_variances
from .target import Target
from .whitening import Whitening
from .windows import Window

# Time courses that differ by less than this share are one, for a regression on them.
_SYNCHRONOUS = 0.1
_OUTLINE_POINTS = 64
# In metres: 95% of the sources that noise does not displace lie this near their dipole,
# for their extent and the errors of the transform and the conductor. The figures are
# for a Forward and for a fitted sphere; docs/method.rst says where they come from.
_MODEL_ERROR = {"meg": (0.0055, 0.0065), "eeg": (0.0085, 0.0135)}
# In metres. Real cortices are up to twice this far from each other's mirror image.
_ASYMMETRY = 0.005
# EEG's errors are shares of the head, whose width is this in an adult.
_ADULT = 0.16
# In metres. No head is larger, so this stands for "undetermined".
_HEAD = 0.1
# In grid steps: how far interpolation between the points of a BEM displaces a dipole.
_ROUGH = 0.07
# A dipole's field is not linear in its position, which widens the tail of its errors.
_CURVED = 1.2


class RungMaker:
    """The whitening by the noise alone, which the rungs of one ladder share."""

    def __init__(
        self, targets: Sequence[Target], whitening: Whitening, window: Window
    ) -> None:
        self.targets, self.whitening = targets, whitening
        # The search allowed for the model's error. The dipoles that it found are placed
        # by the noise alone, so that they agree with those of other programs.
        noise = whitening.noise
        variance = np.trace(noise) / len(noise)
        root = np.linalg.cholesky(noise + 1e-12 * variance * np.eye(len(noise)))
        change = np.linalg.inv(root)
        self.filters, self._columns = change @ whitening.filters, change @ window.data
        self._grid = window.noise.grid.transformed(change * np.sqrt(variance))
        self._moment = whitening.unit * np.sqrt(variance)
        self.scales = np.sqrt([target.weight for target in targets])
        self.samples = np.hstack(
            [scale * t.samples for scale, t in zip(self.scales, targets, strict=True)]
        )
        self.data = self.filters @ self.samples

        # Channels of different types are compared in units of their noise.
        sizes = np.linalg.norm(self.filters, axis=0)
        self._unit = np.ones((len(sizes), 1))
        for kind in np.unique(whitening.types):
            own = whitening.types == kind
            self._unit[own] = 1 / (sizes[own].mean() or 1)
        self._seen, self._triangle = np.linalg.qr(self.filters.T * self._unit)

    def rungs(self, fits: Sequence[Fit]) -> list[Rung]:
        """Describe the fits of a ladder. Their diagnostics are left empty."""
        ordered = [self._placed(fit) for fit in fits]
        plain = [Fit(self.data, fit.dipoles, ridge=0) for fit in ordered]
        turns = [_principal_axes(fit) for fit in plain]
        whitened = [
            fit.fields @ turn.T / self._moment
            for fit, turn in zip(plain, turns, strict=True)
        ]
        filters = [np.linalg.pinv(fields) for fields in whitened]
        patterns = list(map(self._patterns, whitened, filters))
        courses = self._time_courses([*zip(whitened, filters, patterns, strict=True)])
        total, lead = np.sum(self.data**2) or 1.0, self.whitening.head.lead
        rungs, model_error = [], self._model_error()
        for k, fit in enumerate(plain):
            axes = [d.axes @ lead.orientations[d.index] for d in fit.dipoles]
            covs = position_covariances(self._grid, ordered[k])
            is_held = np.array([d.tie == HELD for d in fit.dipoles], bool)
            pairs = np.array(fit.pairs, int).reshape(-1, 2)
            errors = np.full(len(covs), model_error)
            errors[pairs] = np.hypot(model_error, _ASYMMETRY)
            rung = Rung(
                np.reshape([dipole.position for dipole in fit.dipoles], (-1, 3)),
                covs,
                confidence_radii(covs, errors) * ~is_held,
                np.maximum(fit.losses(), 0) / total,
                float(np.sum(fit.fitted**2) / total),
                turns[k] @ np.vstack([np.zeros((0, 3)), *axes]),
                fit.owners,
                patterns[k],
                filters[k] @ self.filters,
                courses[k][:, 3:],
                courses[k][:, 0],
                courses[k][:, 1],
                pairs=pairs,
                fixed=is_held,
                sensor_gofs=courses[k][:, 2],
            )
            rungs.append(rung)
        return rungs

    def _placed(self, fit: Fit) -> Fit:
        """Refine a fit by the noise alone. Held dipoles lead, then the strongest."""
        dipoles = tuple(
            Dipole.at(self._grid, d.position, d.axes, d.tie) for d in fit.dipoles
        )
        fit = Fit(self._columns, dipoles, fit.ridge)
        # A covariance that had to be completed is not known well enough for that.
        if dipoles and self.whitening.background is None:
            fit = refine(self._grid, fit)
        losses = Fit(self.data, fit.dipoles, ridge=0).losses()
        losses[[dipole.tie == HELD for dipole in dipoles]] = np.inf
        return fit.of(tuple(fit.dipoles[k] for k in np.argsort(-losses, kind="stable")))

    def _model_error(self) -> float:
        lead = self.whitening.head.lead
        is_sphere = lead.kind == "sphere"
        if set(self.whitening.types) != {"eeg"}:
            return _MODEL_ERROR["meg"][is_sphere]
        places = [
            channel["loc"][:3] for channel in self.targets[0].prepared.info["chs"]
        ]
        # Electrodes that cover a part of the head, or have no places, understate it.
        width = np.fmax(np.ptp(places, axis=0)[0], np.ptp(lead.positions, axis=0)[0])
        return _MODEL_ERROR["eeg"][is_sphere] * float(np.clip(width / _ADULT, 0.5, 1))

    def _patterns(self, whitened: Array, filters: Array) -> Array:
        """Return whitened fields as the channels show them.

        The fit says nothing of the patterns that whitening removes, such as the EEG
        reference. There the fields take what the data hold in step with their moments.
        """
        fields = self._seen @ np.linalg.solve(self._triangle.T, whitened)
        if whitened.size:
            courses = filters @ self.data
            norms = np.linalg.norm(courses, axis=1) + np.finfo(float).tiny
            inverse = np.linalg.pinv(courses / norms[:, None], _SYNCHRONOUS) / norms
            held = self.samples / self._unit @ inverse
            fields += held - self._seen @ (self._seen.T @ held)
        return fields * self._unit

    def _time_courses(self, models: list[tuple[Array, Array, Array]]) -> list[Array]:
        """Return each rung's `_measures`, with a first axis for the condition."""
        found = []
        for scale, target in zip(self.scales, self.targets, strict=True):
            pieces = []
            for trials in target.trials():
                both = self.filters @ trials, self.as_map(trials)
                pieces.append(
                    [self._measures(*both, *model, scale) for model in models]
                )
            found.append([np.hstack(rung) for rung in zip(*pieces, strict=True)])
        return [np.array(rung) for rung in zip(*found, strict=True)]

    def as_map(self, fields: Array) -> Array:
        """Return fields in the average reference, each type in units of its noise."""
        return self.whitening.cleaning.rereferenced(fields) / self._unit

    def _measures(
        self,
        data: Array,
        maps: Array,
        fields: Array,
        filters: Array,
        patterns: Array,
        scale: float,
    ) -> Array:
        """Return rows over time: ``gofs``, ``khi2``, ``sensor_gofs`` and the moments.

        ``data`` are whitened trials, and ``scale`` gives their noise a variance of 1.
        Over several trials, a moment is the root mean square.
        """
        moments, tiny = filters @ data, np.finfo(float).tiny
        total = np.sum(data**2, axis=(0, 1)) + tiny
        gofs = np.sum(moments * (fields.T @ data), axis=(0, 1)) / total
        khi2 = np.maximum(1 - gofs, 0) * total * scale**2 / len(data)
        left = np.sum((maps - self.as_map(patterns) @ moments) ** 2, axis=(0, 1))
        of_map = 1 - (left + tiny) / (np.sum(maps**2, axis=(0, 1)) + tiny)
        courses = moments[0] if len(data) == 1 else np.sqrt(np.mean(moments**2, axis=0))
        return np.vstack([gofs, khi2, of_map, courses])


def outline(positions: Array) -> Array:
    """Return the points of a grid that bound it, seen along each axis."""
    angles = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS, endpoint=False)
    circle = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    directions = np.vstack([np.roll(circle, shift, axis=1) for shift in range(3)])
    return positions[np.unique([np.argmax(positions @ d) for d in directions])]


def _principal_axes(fit: Fit) -> Array:
    """Return the rotation that sorts each dipole's axes, with positive peaks."""
    blocks = [np.zeros((0, 0))]
    for k in range(len(fit.dipoles)):
        courses = fit.courses[fit.owners == k]
        axes = np.linalg.eigh(courses @ courses.T)[1].T[::-1]
        turned = axes @ courses
        peaks = np.take_along_axis(turned, np.abs(turned).argmax(axis=1)[:, None], 1)
        blocks.append(axes * np.where(peaks < 0, -1, 1))
    return scipy.linalg.block_diag(*blocks)


def position_covariances(grid: Grid, fit: Fit) -> Array:
    r"""Return the covariance of each position, shape (n_dipoles, 3, 3).

    For a dipole that moves freely it is the linearised one, :math:`H^{-1} V H^{-1}`:
    :math:`H` is the curvature of the cost, and :math:`V` the variance of its slope
    under noise of the variances that the residual shows. All the dipoles vary at once.
    For one that is bound to the grid, it is the spread of the points' likelihoods.
    """
    if not fit.dipoles:
        return np.zeros((0, 3, 3))
    variances = shown_variances(grid, fit)[0]
    changes, courses, members = fit.jacobian()
    overlaps, members = fit.overlaps(changes), members @ (ties := fit.ties())
    curvature = members.T @ (overlaps * (courses @ courses.T)) @ members
    variance = members.T @ (overlaps * (courses * variances @ courses.T)) @ members
    scale = np.sqrt(np.diag(curvature))
    scale[scale == 0] = 1
    scales = np.outer(scale, scale)
    inverse = np.linalg.inv(curvature / scales + 1e-12 * np.eye(len(scale))) / scales
    full = ties @ inverse @ variance @ inverse @ ties.T

    covariances = []
    for k, (dipole, first) in enumerate(zip(fit.dipoles, fit.starts, strict=False)):
        if dipole.tie == HELD:
            cov = np.zeros((3, 3))
        elif dipole.can_move:
            cov = full[first : first + 3, first : first + 3]
            cov = cov + (_ROUGH * grid.space.spacing(dipole.index)) ** 2 * np.eye(3)
        else:
            cov = _on_grid(grid, fit, k, variances)
        values, vectors = np.linalg.eigh(cov)
        covariances.append(vectors * np.clip(values, 1e-14, _HEAD**2) @ vectors.T)
    return np.array(covariances)


def confidence_radii(covariances: Array, model_error: float | Array) -> Array:
    """Return the radius that holds each source 95% of the time.

    ``model_error`` is that radius without noise. The two errors are independent.
    """
    squares = [quantile(0.05, values) for values in np.linalg.eigvalsh(covariances)]
    return np.sqrt(_CURVED**2 * np.array(squares) + model_error**2)


def _on_grid(grid: Grid, fit: Fit, k: int, variances: Array) -> Array:
    dipole, others = fit.dipoles[k], fit.without(k)
    course = np.linalg.svd(others.residual - fit.residual, full_matrices=False)[2][0]
    along = others.residual @ course[:, None]
    scale = np.linalg.norm(along) or 1
    gains = grid.gains(grid.project(along / scale), grid.project(others.basis))
    variance = max(variances @ course**2 / scale**2, 1e-7)
    weights = np.exp((gains - gains.max()) / (2 * variance))
    offsets = grid.space.positions - dipole.position
    spread = offsets.T * weights @ offsets / weights.sum()
    # The true source lies anywhere in its point's cell.
    return spread + grid.space.spacing(dipole.index) ** 2 / 12 * np.eye(3)
