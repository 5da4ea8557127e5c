"""
.. _tut-dipoles:

How many dipoles?
=================

A dipole fit must be told how many dipoles there are. With a head model, mne-spiked
finds that number and the dipoles in one call. We try it on a real auditory response,
and then on simulated dipoles whose positions we know.
"""

# %%
# A real auditory response
# ------------------------
# MNE's sample subject heard 55 tones in the left ear. The header of this copy lacks the
# number of trials and the baseline, so we set both. ``forward="sphere"`` fits a sphere
# to the digitised head, so no MRI is needed.

import mne
import numpy as np

import mne_spiked
from mne_spiked.datasets import fetch

mne.set_log_level("warning")

evoked = mne.read_evokeds(fetch("sample_left_auditory-ave.fif"), 0).pick("meg")
evoked.nave = 55
evoked.apply_baseline((None, 0))
noise_cov = mne.read_cov(fetch("sample_audvis-cov.fif"))

result = evoked.estimate_n_sources(noise_cov, forward="sphere", tmin=0.07, tmax=0.11)
print(result)
result.plot_dipoles()

# %%
# There is one dipole in each auditory cortex. The right one peaks first, as it should
# for a tone in the left ear. The maps show that the two account for most of the field
# at its peak.
#
# Read the evidence
# -----------------
# The result is an integer, and it also holds the dipoles as ``mne.Dipole`` objects.
# Each has a :term:`radius` within which its source lies 95% of the time. Its margin is
# what it explains over the least that it had to explain, so a margin near 1 marks a
# doubtful dipole.

for k, dipole in enumerate(result.dipoles):
    print(
        f"{dipole.name} at {np.round(1000 * dipole.pos[0])} mm, radius "
        f"{1000 * result.position_radii[k]:.0f} mm, margin {result.margins[k]:.1f}"
    )

# %%
# The result also says why it stopped. The reason is "noise" if noise explains as much
# as the next dipole does, and "model error" if an error in the fields of the others
# does. Nobody knows exactly how large that error is, so the :term:`plausible range`
# gives the numbers that a better or a worse head model would allow.

rejected = result.rejected
print(f"Best rejected: margin {rejected.margin:.2f}, put down to {rejected.reason}")
print("Plausible numbers:", list(result.plausible))

# %%
# Dipoles are not time courses
# ----------------------------
# Without ``forward``, the same call counts independent time courses. That needs no
# head model, but two dipoles that fire together have one time course between them. To
# see this, we simulate such a pair at the magnetometers of a helmet.

info = mne_spiked.simulation.simulate_helmet(0).raw.pick("mag").info
times = np.arange(100) / info["sfreq"]
course = np.exp(-0.5 * ((times - 0.1) / 0.02) ** 2)
simulation = mne_spiked.simulation.simulate_dipoles(
    info,
    positions=[[-0.051, 0.003, 0.062], [0.049, 0.011, 0.058]],
    moments=2e-8 * np.array([[0, 1, 0], [0, 1, 0]]),
    time_courses=[course, course],
    rng=0,
)
pair = mne.EvokedArray(simulation.raw.get_data(), simulation.raw.info)
print(pair.estimate_n_sources(simulation.noise_cov))

# %%
# With a forward model, the two are told apart. `~mne_spiked.fit_dipoles` makes the same
# call, and returns the dipoles first, as MNE's own solvers do. The grid can be coarse,
# because the dipoles move freely between its points.

grid = mne.setup_volume_source_space(pos=10.0, sphere=simulation.sphere)
forward = mne.make_forward_solution(pair.info, None, grid, simulation.sphere)
dipoles, count = mne_spiked.fit_dipoles(pair, forward, simulation.noise_cov)
print(count)
for dipole in dipoles:
    error = np.linalg.norm(simulation.dipoles.pos - dipole.pos[0], axis=1).min()
    print(f"{dipole.name} is {1000 * error:.1f} mm from a true dipole")

# %%
# So count dipoles when you want to fit dipoles. Count time courses when you want a
# number of components, as for ICA, projectors or MUSIC, or when the sources are not
# dipoles. :doc:`/dipoles` gives the method and its limits. :ref:`The next tutorial
# <tut-response>` weighs the other plausible numbers, and goes on to a report.
