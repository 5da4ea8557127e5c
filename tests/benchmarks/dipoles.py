"""Measure dipole positions with our count and with MNE's default of five.

Run as ``python -m tests.benchmarks.dipoles``.
"""

import argparse
from collections import Counter, defaultdict

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from tqdm import tqdm

from mne_spiked.api.dipoles import fit_dipoles
from mne_spiked.simulation import simulate_four_dipoles


def position_errors(dipoles, true_positions):
    """Return each true dipole's error, and each spare dipole's distance from any.

    Both are in millimetres. A true dipole that has no partner has an infinite error.
    """
    found = np.reshape([dipole.pos[0] for dipole in dipoles], (-1, 3))
    distances = 1e3 * cdist(true_positions, found)
    true, fitted = linear_sum_assignment(distances)
    errors = np.full(len(true_positions), np.inf)
    errors[true] = distances[true, fitted]
    return errors, np.delete(distances.min(axis=0), fitted)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--snr", type=float, default=10.0)
    args = parser.parse_args()
    mne.set_log_level("error")

    runs = defaultdict(list)
    for seed in tqdm(range(args.seeds), unit="seed", leave=False):
        sim = simulate_four_dipoles(args.snr, rng=seed)
        evoked = mne.EvokedArray(sim.raw.get_data(), sim.raw.info)
        inputs = (evoked, sim.forward, sim.noise_cov)
        for solver in ("rap_music", "trap_music"):
            for name, dipoles in (
                ("counted", fit_dipoles(*inputs, solver=solver)[0]),
                ("default of 5", getattr(mne.beamformer, solver)(*inputs)),
            ):
                errors = position_errors(dipoles, sim.dipoles.pos)
                runs[f"{solver}, {name}"].append((len(dipoles), *errors))

    print(f"SNR {args.snr:g}, {args.seeds} seeds; distances in mm")
    for name, found in runs.items():
        counts, errors, spare = zip(*found, strict=True)
        spare = np.concatenate(spare)
        tally = ", ".join(
            f"{n} in {k} runs" for n, k in sorted(Counter(counts).items())
        )
        print(f"\n{name}: {tally}")
        for label, values in (
            ("mean error", np.mean(errors, axis=0)),
            ("worst error", np.max(errors, axis=0)),
        ):
            print(
                f"  {label} of dipoles 1 to 4: {', '.join(f'{v:.1f}' for v in values)}"
            )
        if spare.size:
            print(
                f"  {spare.size} false dipole(s), {spare.min():.0f} to "
                f"{spare.max():.0f} (median {np.median(spare):.0f}) from the nearest "
                "true one"
            )


if __name__ == "__main__":
    main()
