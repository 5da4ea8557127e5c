"""
Before dipole fitting
=====================

A dipole fit must be told how many dipoles there are. Count them first.
"""

# %%
# Trials with three sources
# -------------------------
# We simulate 40 trials in which three dipoles respond one after another, at the
# magnetometers of a helmet.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_spiked

mne.set_log_level("warning")

info = mne_spiked.simulation.simulate_helmet(0).raw.pick("mag").info
n_trials, times = 40, np.arange(-50, 100) / info["sfreq"]
latencies = np.array([[0.09], [0.2], [0.26]])
response = np.exp(-0.5 * ((times - latencies) / 0.02) ** 2)
simulation = mne_spiked.simulation.simulate_dipoles(
    info,
    positions=[[-0.05, 0.0, 0.06], [0.05, 0.01, 0.06], [0.0, -0.05, 0.07]],
    moments=1e-8 * np.array([[0, 1, 0], [0, 1, 0], [1, 0, 0]]),
    time_courses=np.tile(response, n_trials),
    rng=0,
)
onsets = 50 + len(times) * np.arange(n_trials)
events = np.column_stack([onsets, np.zeros(n_trials, int), np.ones(n_trials, int)])
epochs = mne.Epochs(simulation.raw, events, tmin=times[0], tmax=times[-1], preload=True)
noise_cov = mne.compute_covariance(epochs, tmax=0)

# %%
# Count, then scan
# ----------------
# Epochs need no noise reference. Flipping the signs of the trials' residuals at random
# shows how large an eigenvalue of the average can get without any source.
#
# At the default ``alpha`` of 0.05, one recording in twenty gives a source too many, and
# this is such a one. A false dipole is costly, so we ask for one in a hundred.

result = epochs.estimate_n_sources(tmin=0, alpha=0.01)
print("p-values:", result.p_values[:5].round(3))
result.plot()

# %%
# The result is an integer, so it goes straight into MNE's TRAP-MUSIC. Left at its
# default of five, the scan returns five dipoles whatever the data hold.

grid = mne.setup_volume_source_space(pos=10.0, sphere=simulation.sphere)
forward = mne.make_forward_solution(epochs.info, None, grid, simulation.sphere)
evoked = epochs.average().crop(0)


def show(name: str, dipoles: list[mne.Dipole]) -> None:
    """Print how far each dipole is from the nearest true one."""
    found = np.array([dipole.pos[0] for dipole in dipoles])
    distances = np.linalg.norm(found[:, None] - simulation.dipoles.pos, axis=2)
    print(f"{name}: {np.round(1e3 * distances.min(axis=1))} mm from a true dipole")


show("counted", mne.beamformer.trap_music(evoked, forward, noise_cov, result))
show("default", mne.beamformer.trap_music(evoked, forward, noise_cov))

# %%
# `~mne_spiked.fit_dipoles` takes both steps, and makes sure that they see the same
# channels and window. It scans with RAP-MUSIC unless given ``solver="trap_music"``;
# :ref:`dipole-errors` compares the two.

dipoles, result = mne_spiked.fit_dipoles(epochs, forward, noise_cov, tmin=0, alpha=0.01)

figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
for dipole in dipoles:
    place = "({:.0f}, {:.0f}, {:.0f}) mm".format(*1e3 * dipole.pos[0])
    axes.plot(dipole.times, 1e9 * np.abs(dipole.amplitude), label=place)
axes.set(xlabel="Time (s)", ylabel="Moment (nA m)", ylim=(0, 15))
axes.legend(frameon=False, ncols=3, fontsize="small")

# %%
# Is one dipole enough?
# ---------------------
# ``mne.fit_dipole`` fits a single dipole, and returns one even where there are two. A
# count of 1 in the window says that a single field pattern is all there is to explain.
# Here the first window holds one source, and the second holds two.

for tmin, tmax in [(0.05, 0.13), (0.19, 0.27)]:
    count = epochs.estimate_n_sources(tmin=tmin, tmax=tmax)
    middle = (tmin + tmax) / 2
    instant = evoked.copy().crop(middle, middle)
    dipole, _ = mne.fit_dipole(instant, noise_cov, simulation.sphere)
    print(f"{tmin} to {tmax} s: {count:d} source(s), fit {dipole.gof[0]:.0f}%")
    show("  one dipole in the middle of it", [dipole])

# %%
# The reverse does not hold: two dipoles with the very same time course make one
# pattern, and count as one. So look at the pattern as well.
#
# A real evoked response
# ----------------------
# These are auditory and visual responses of MNE's sample subject, with their baseline
# covariance. Each averages only three to six trials, so only the strongest sources
# can show.

evokeds = mne.read_evokeds(mne_spiked.datasets.fetch("test-ave.fif.gz"))
noise_cov = mne.read_cov(mne_spiked.datasets.fetch("test-cov.fif"))

results = {
    evoked.comment: evoked.estimate_n_sources(
        noise_cov, picks="meg", tmin=0.05, tmax=0.25
    )
    for evoked in evokeds
}
for name, result in results.items():
    print(f"{name}: {result:d} source(s)")

# %%
# The eigenvalues and fields of the response to a stimulus in the left visual field:

results["Left visual"].plot()

# %%

results["Left visual"].plot_patterns()
