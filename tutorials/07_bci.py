"""
.. _tut-bci:

Sources over time in a BCI recording
====================================

`~mne_spiked.track_n_sources` counts window by window. We check it on a simulation,
and then follow a real recording of imagined movements.
"""

# %%
# Sources that switch on and off
# ------------------------------
# Three dipoles take turns under a helmet, and an empty room gives the noise.
import mne

from mne_spiked import datasets
from mne_spiked.simulation import simulate_helmet

simulation = simulate_helmet(
    3, duration=20, amplitude=5e-8, intervals=[(2, 18), (6, 11), (9, 15)], rng=0
)
room = simulation.simulate_noise(60, rng=0)
track = simulation.raw.track_n_sources(room, picks="mag", verbose="error")
track.plot()

# %%
# A window counts whatever is active at any time within it. With windows of 2 s, the
# count rises up to 1 s early and falls up to 1 s late.
#
# Imagined movements
# ------------------
# The recording has 64 EEG channels and comes from PhysioNet's EEG Motor
# Movement/Imagery data set (Schalk and others, 2004). T0 marks rest, and T1 and T2
# the two tasks. There is no noise reference, so each window estimates its own noise,
# and the count includes background activity.
path = datasets.fetch("test_edf_overlapping_annotations.edf")
raw = mne.io.read_raw_edf(path, verbose="error")
track = raw.track_n_sources("fft", tmax=60, verbose="error")
print(track)
track.plot()

# %%
# The data frame has a row a window, with the codes of its warnings.
frame = track.to_data_frame()
print(frame["n_sources"].describe().round(1))
print(frame["warnings"].replace("", "none").value_counts())

# %%
# Background EEG has many sources of every strength, so this count is a measure of
# the window's complexity rather than a number of dipoles to fit. For the sources
# that a task evokes, cut Epochs and count those.
#
# ``mne-spiked study bci --real`` compares the noise estimators on the whole recording.
