"""
.. _tut-bci:

Sources over time in a continuous recording
===========================================

`~mne_spiked.track_n_sources` also follows a Raw, with windows of two seconds. We check
it on a simulation, and then try it on a real brain-computer interface (BCI) session.
"""

# %%
# Sources that switch on and off
# ------------------------------
# One dipole is active from 2 to 18 s, a second from 6 to 11 s, and a third from 9 to
# 15 s. An empty room serves as the :term:`noise reference`.

import mne

from mne_spiked.datasets import fetch
from mne_spiked.simulation import simulate_helmet

mne.set_log_level("warning")

simulation = simulate_helmet(
    3, duration=20, amplitude=5e-8, intervals=[(2, 18), (6, 11), (9, 15)], rng=0
)
room = simulation.simulate_noise(60, rng=0)
simulation.raw.track_n_sources(room, picks="mag").plot()

# %%
# A window counts every source that is active at any time within it. That is why the
# count rises about a second early, and falls about a second late.
#
# Imagined movements
# ------------------
# This recording of 64 EEG channels comes from PhysioNet's EEG Motor Movement/Imagery
# data set (Schalk and others, 2004). T0 marks rest, and T1 and T2 mark the two tasks.
# We give no noise reference, so each window estimates the noise of its own sensors, and
# the brain's background activity counts as sources.

raw = mne.io.read_raw_edf(fetch("test_edf_overlapping_annotations.edf"))
track = raw.track_n_sources(tmax=60, verbose="error")
track.plot()

# %%
# We silenced the warnings, but the track keeps them. Its data frame has one row for
# each window, with the codes that :doc:`/diagnostics` explains.

print(track.to_data_frame()["warnings"].replace("", "none").value_counts())

# %%
# The count does not follow the task. Background EEG has sources of every strength, so
# this number says how complex a window is, and not how many dipoles to fit. To find the
# sources that a task evokes, cut Epochs and count those.
