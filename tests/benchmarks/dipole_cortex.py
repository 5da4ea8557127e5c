"""Sources on a real cortex, fitted in heads that differ from the one that made them.

The surface is fsaverage5, from nilearn's package, warped into the head of MNE's sample
subject. Its fields come from a three-layer BEM with a skull of 0.012 S/m.
"""

from functools import cache, cached_property
from pathlib import Path

import mne
import numpy as np
import scipy

from mne_spiked.datasets import fetch

from .dipole_call import Call, known, window
from .dipole_real import path
from .dipole_scenes import GAIN_ERROR, auditory, smooth_noise

N_TRIALS = 100
SENSORS = ("MEG", "60 electrodes", "19 electrodes")
HEADS = ("BEM", "moved BEM", "sphere")
_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"


def _transform_error(head):
    if head != "moved BEM":
        return np.eye(4)
    error = mne.transforms.rotation(*np.deg2rad(2) * np.r_[2, -1, 2] / 3)
    error[:3, 3] = 0.003 * np.r_[1, 2, -2] / 3
    return error


class Cortex:
    """The surface, its fields, and the heads to fit them in."""

    def __init__(self, cache_folder):
        self.folder = Path(cache_folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        evoked, cov = auditory()
        self.info = evoked.pick(["meg", "eeg"], exclude=cov["bads"]).info
        self.cov = cov.pick_channels(self.info["ch_names"], ordered=True)
        self.trans = mne.read_trans(fetch("sample_audvis_trunc-trans.fif"))
        std = np.sqrt(np.diag(self.cov.data))
        values, vectors = np.linalg.eigh(self.cov.data / np.outer(std, std))
        self.colour = std[:, None] * vectors * np.sqrt(np.maximum(values, 0))
        self.times = np.arange(-120, 151) / self.info["sfreq"]
        self._read_surface()

    def _read_surface(self):
        from nilearn.datasets import load_fsaverage

        parts = load_fsaverage("fsaverage5")["white_matter"].parts
        left, right = parts["left"], parts["right"]
        faces = np.vstack([left.faces, right.faces + len(left.coordinates)])
        to_mni = mne.read_talxfm("sample", path("subjects"))["trans"]
        to_head = np.linalg.inv(to_mni @ self.trans["trans"])
        self.mni = np.vstack([left.coordinates, right.coordinates]) / 1e3
        self.places = mne.transforms.apply_trans(to_head, self.mni)
        a, b, c = self.places[faces].transpose(1, 0, 2)
        normals = np.zeros_like(self.places)
        np.add.at(normals, faces, np.cross(b - a, c - a)[:, None] / 6)
        self.areas = np.linalg.norm(normals, axis=1)
        self.normals = normals / self.areas[:, None]
        first, second = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
        lengths = np.linalg.norm(self.places[first] - self.places[second], axis=1)
        self.edges = scipy.sparse.csr_array((lengths, (first, second)))

    def _bem(self, skull):
        surfaces = mne.read_bem_surfaces(fetch("sample-1280-1280-1280-bem.fif"))
        surfaces[1]["sigma"] = skull
        return mne.make_bem_solution(surfaces)

    @cached_property
    def gain(self):
        """The field of each vertex's normal current; zero outside the inner skull."""
        file = self.folder / "cortex.npy"
        if not file.exists():
            points = {"rr": self.places, "nn": self.normals}
            points["rr"] = mne.transforms.apply_trans(self.trans, self.places)
            space = mne.setup_volume_source_space(pos=points)
            made = mne.make_forward_solution(
                self.info, self.trans, space, self._bem(0.012), mindist=5
            )
            inside = made["src"][0]["vertno"]
            free = made["sol"]["data"].reshape(self.info["nchan"], -1, 3)
            gain = np.zeros((len(free), len(self.places)), np.float32)
            gain[:, inside] = np.einsum("cpi,pi->cp", free, self.normals[inside])
            np.save(file, gain)
        return np.load(file)

    @cache  # noqa: B019
    def forward(self, head):
        """Return a BEM with half the skull's conductivity, also 3 mm and 2° off."""
        if head == "sphere":
            return head
        file = self.folder / f"{head.replace(' ', '-')}-3-layers-fwd.fif"
        if not file.exists():
            trans, bem = self.trans.copy(), self._bem(0.006)
            trans["trans"] = trans["trans"] @ _transform_error(head)
            grid = mne.setup_volume_source_space(pos=8.0, bem=bem)
            made = mne.make_forward_solution(self.info, trans, grid, bem)
            mne.write_forward_solution(file, made)
        return mne.read_forward_solution(file)

    @cache  # noqa: B019
    def picks(self, sensors):
        """Return the channels; of a clinical cap, the electrodes nearest its own."""
        if sensors == "MEG":
            return mne.pick_types(self.info, meg=True)
        eeg = mne.pick_types(self.info, eeg=True)
        if sensors == "60 electrodes":
            return eeg
        cap = mne.channels.make_standard_montage("biosemi32").get_positions()["ch_pos"]
        names = cap if sensors == "32 electrodes" else _TEN_TWENTY.split()
        wanted = np.array([cap[name] for name in names])
        places = np.array([self.info["chs"][k]["loc"][:3] for k in eeg])
        offsets = places - mne.bem.fit_sphere_to_headshape(self.info, units="m")[1]
        angles = scipy.spatial.distance.cdist(wanted, offsets, "cosine")
        return np.sort(eeg[scipy.optimize.linear_sum_assignment(angles)[1]])

    @cache  # noqa: B019
    def visible(self, sensors):
        """Return the vertices that the sensors see better than the median one."""
        picks = self.picks(sensors)
        gain = self.gain[picks] / np.sqrt(np.diag(self.cov.data))[picks, None]
        sizes = gain.std(axis=0)
        return np.flatnonzero(sizes > np.median(sizes))

    def source(self, vertex, area):
        """Return the field of 1 A m on a patch of cortex, and the patch's centre."""
        along = scipy.sparse.csgraph.dijkstra(self.edges, False, vertex, limit=0.03)
        order = np.argsort(along)[:200]
        patch = order[: np.searchsorted(np.cumsum(self.areas[order]), area) + 1]
        weights = self.areas[patch] / self.areas[patch].sum()
        moment = np.linalg.norm(weights @ self.normals[patch])
        return self.gain[:, patch] @ weights / moment, weights @ self.places[patch]

    def _draw(self, sensors, n, area, apart, rng):
        visible, picks = self.visible(sensors), self.picks(sensors)
        std = np.sqrt(np.diag(self.cov.data))[picks]
        least = (self.gain[picks][:, visible].T / std).std(axis=1).min()
        fields, places = [], []
        while len(places) < n:
            options = visible
            if places:
                gaps = scipy.spatial.distance.cdist(self.places[visible], places)
                options = visible[((gaps >= apart[0]) & (gaps <= apart[1])).all(axis=1)]
            if not options.size:
                fields, places = [], []
                continue
            field, place = self.source(rng.choice(options), area)
            if np.std(field[picks] / std) >= least:
                fields, places = [*fields, field], [*places, place]
        return np.transpose(fields), np.array(places)

    def call(self, group, sensors, head, n, rng, nam=30, area=0, apart=(0.03, 1)):
        """Return an average of ``n`` overlapping waves, with its covariance."""
        fields, places = self._draw(sensors, n, area, apart, rng)
        latencies = 0.07 + np.cumsum(rng.uniform(0.015, 0.035, n))
        waves = self._waves(latencies, rng.uniform(0.015, 0.025, n))
        signal = fields * (1e-9 * nam * rng.uniform(0.8, 1.2, n)) @ waves
        name = f"{n} {'patches' if area else 'points'}"
        return self._call(group, name, sensors, head, signal, places, rng)

    def _waves(self, latencies, widths):
        return np.exp(-0.5 * ((self.times[:, None] - latencies) / widths) ** 2).T

    def _call(self, group, name, sensors, head, signal, places, rng, nave=N_TRIALS):
        gains = 1 + GAIN_ERROR * rng.standard_normal((len(signal), 1))
        noise = self.colour @ smooth_noise(signal.shape, self.info["sfreq"], rng)
        data = gains * signal + noise / np.sqrt(nave)
        evoked = mne.EvokedArray(data, self.info, self.times[0], nave=nave)
        evoked.pick(self.picks(sensors)).apply_baseline((None, 0))
        # A dipole is right if the user's transform puts it on its source in the MRI.
        to_head = np.linalg.inv(_transform_error(head))
        answer = known(mne.transforms.apply_trans(to_head, places))
        options = window(0.05, 0.2)
        return Call(group, name, evoked, self.cov, self.forward(head), answer, options)

    def _patches(self, vertices, rng):
        found = [self.source(vertex, rng.uniform(2e-4, 5e-4)) for vertex in vertices]
        fields, places = map(np.array, zip(*found, strict=True))
        return fields.T * 30e-9 * rng.uniform(0.8, 1.2, len(vertices)), places

    def _any_vertex(self, mask, rng):
        return rng.choice(np.flatnonzero(mask & self.gain.any(axis=0)))

    def _mirrored_vertices(self, mask, rng):
        """Return a vertex, and one within 1 cm of its mirror image that faces alike."""
        while True:
            right = self._any_vertex(mask, rng)
            gaps = np.linalg.norm(self.mni - self.mni[right] * (-1, 1, 1), axis=1)
            alike = self.normals @ (self.normals[right] * (-1, 1, 1)) > 0.7
            if (options := (gaps < 0.01) & alike & self.gain.any(axis=0)).any():
                return right, self._any_vertex(options, rng)

    def pair_calls(self, seed):
        """Yield synchronous patches in both hemispheres, and deep ones between them."""
        x, y, z = self.mni.T
        is_deep = (np.abs(x) < 0.008) & (np.hypot(y + 0.018, z - 0.012) < 0.035)
        for h, head in enumerate(HEADS):
            for s, sensors in enumerate(("32 electrodes", "60 electrodes")):
                rng = np.random.default_rng([seed, h, s, 5])
                for name, vertices in (
                    ("bilateral", self._mirrored_vertices(x > 0.03, rng)),
                    ("deep midline", [self._any_vertex(is_deep, rng)]),
                    ("one-sided", [self._any_vertex(np.abs(x) > 0.02, rng)]),
                ):
                    fields, places = self._patches(vertices, rng)
                    signal = fields.sum(axis=1)[:, None] * self._waves(0.11, 0.025)
                    group = f"{name}, {sensors}"
                    yield self._call(group, head, sensors, head, signal, places, rng)

    def hard_calls(self, seed):
        """Yield any sources on a clinical cap, and very clean steady responses."""
        x, y, _ = self.mni.T
        for h, head in enumerate(HEADS):
            rng = np.random.default_rng([seed, h, 6])
            for n in (1, 2, 3):
                vertices = [self._any_vertex(np.abs(x) > 0, rng) for _ in range(n)]
                fields, places = self._patches(vertices, rng)
                waves = self._waves(
                    rng.uniform(0.09, 0.15, n), rng.uniform(0.02, 0.03, n)
                )
                group, nave = "anywhere, 19 electrodes", rng.choice([40, 100])
                scene = fields @ waves, places, rng, nave
                yield self._call(group, f"{n}", "19 electrodes", head, *scene)
            is_visual = (y < -0.08) & (x > 0.015)
            for vertices in (
                [self._any_vertex(is_visual, rng)],
                self._mirrored_vertices(is_visual, rng),
            ):
                fields, places = self._patches(vertices, rng)
                phases = 2 * np.pi * 15 * self.times + rng.uniform(
                    0, 1, (len(places), 1)
                )
                signal = fields @ (np.sin(phases) + 0.4 * np.sin(2 * phases))
                # Real electrodes differ in gain by more than sensors do.
                signal *= 1 + 0.05 * rng.standard_normal((len(signal), 1))
                scene = signal * (self.times > 0), places, rng, 5000
                group, name = "steady and very clean, 60 electrodes", f"{len(places)}"
                yield self._call(group, name, "60 electrodes", head, *scene)

    def calls(self, seed):
        """Yield each scene once."""
        for h, head in enumerate(HEADS):
            for s, sensors in enumerate(SENSORS):
                for n in (1, 2, 3):
                    for is_patch in (0, 1):
                        rng = np.random.default_rng([seed, h, s, n, is_patch])
                        area, group = (
                            is_patch * rng.uniform(2e-4, 5e-4),
                            (sensors, head),
                        )
                        yield self.call(", ".join(group), *group, n, rng, area=area)
            for n in (1, 2, 3):
                rng = np.random.default_rng([seed, h, 3, n])
                yield self.call("MEG, 10 nAm", "MEG", head, n, rng, nam=10)
            rng = np.random.default_rng([seed, h, 4])
            group = "MEG, pairs 12 to 20 mm apart"
            yield self.call(group, "MEG", head, 2, rng, apart=(0.012, 0.02))
