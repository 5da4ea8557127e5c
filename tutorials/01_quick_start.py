"""
Quick start
===========

Count the sources in a continuous MEG recording, against the noise of an empty room.
"""

# %%
# A recording and its empty room
# ------------------------------
# These are simulated, so that we know the answer: three dipoles under a helmet of 306
# sensors. With your own data, both come from ``mne.io.read_raw``.

import textwrap

import matplotlib.pyplot as plt
import mne

import mne_spiked

mne.set_log_level("warning")

simulation = mne_spiked.simulation.simulate_helmet(3, rng=0)
raw = simulation.raw
empty_room = simulation.simulate_noise(60, rng=0)

# %%
# Count
# -----
# Importing ``mne_spiked`` gave the Raw a new method, which is the function
# `~mne_spiked.estimate_n_sources`. The noise covariance says what is *not* a source.

noise_cov = mne.compute_raw_covariance(empty_room)
result = raw.estimate_n_sources(noise_cov)
print(result)

# %%
# The result is an integer that also holds its evidence. If an assumption fails, you
# get a warning with the remedy, and it stays in ``result.diagnostics``.

for k in range(result + 1):
    print(f"eigenvalue {result.eigenvalues[k]:5.2f}, p = {result.p_values[k]:.3f}")

# %%
# Look at the evidence
# --------------------
# Once the data are whitened by the noise covariance, noise alone gives a *bulk* of
# eigenvalues around 1. Each source lifts one eigenvalue out of it: a *spike*. The
# dashed line is the height that noise would pass in only 5% of recordings.

result.plot()

# %%
# Each spike has a field. Together the fields span those of the dipoles, but a single
# one can be a mixture, and so can its time course.

result.plot_patterns()

# %%
# The time courses come as a Raw. Their spectra show the dipoles' three rhythms.

sources = result.get_sources(raw)
spectrum = sources.compute_psd(picks="all", fmax=40, n_fft=500)

figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
axes.semilogy(spectrum.freqs, spectrum.get_data("all").T, label=sources.ch_names)
axes.set(xlabel="Frequency (Hz)", ylabel="Power (noise variance / Hz)")
axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

# %%
# Give the empty room itself, if you have it
# ------------------------------------------
# A covariance keeps nothing of the noise's spectrum. The recording does, which matters
# on real noise, and it is checked against the data's filters and sampling rate.
# In a notebook, the result shows as a table.

mne_spiked.estimate_n_sources(raw, empty_room)

# %%
# For a paper, the result describes itself. :doc:`/workflow` shows how to put it in a
# report or save it, and the next tutorial goes on to fit the dipoles.

print(textwrap.fill(result.methods_paragraph().split("\n")[0], 80))
