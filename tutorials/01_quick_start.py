"""
Quick start
===========

This tutorial counts the sources in a continuous MEG recording, and shows how to read
the result. The recording is simulated, so we know that the answer is three.
"""

# %%
# A recording and its empty room
# ------------------------------
# We place three dipoles under a helmet of 306 sensors, and then record the same room
# without them. With your own data, both recordings come from ``mne.io.read_raw``.

import matplotlib.pyplot as plt
import mne

import mne_spiked

mne.set_log_level("warning")

simulation = mne_spiked.simulation.simulate_helmet(3, rng=0)
raw = simulation.raw
empty_room = simulation.simulate_noise(60, rng=0)

# %%
# Count the sources
# -----------------
# Importing ``mne_spiked`` gave every Raw, Epochs and Evoked the method
# `~mne_spiked.estimate_n_sources`. Its first argument is the :term:`noise reference`,
# which tells it what should *not* count as a source. A noise covariance would do, but
# the recording itself is better, because it also shows how the noise varies.

result = raw.estimate_n_sources(empty_room)
print(result)

# %%
# The result is an integer, so you can pass it to any function that asks for a number
# of sources. If something in the data casts doubt on the count, a warning says why and
# what to do, and it stays in ``result.diagnostics``.
#
# Look at the evidence
# --------------------
# The data were :term:`whitened <whitening>`, as they are for an inverse solution, and
# then split into principal components. Each dot below is the variance of one
# :term:`component`, which is called its eigenvalue. Noise alone gives a crowd of
# eigenvalues around 1, the :term:`bulk`. Each source lifts one eigenvalue out of that
# crowd, and such an eigenvalue is called a :term:`spike`. The word has nothing to do
# with epileptic spikes. Noise would pass the dashed line in only 5% of recordings, so
# whatever lies above it is counted. The axis says "evened" because loud moments and
# frequencies were turned down first, so that no artefact can pass for a source.

result.plot()

# %%
# Each counted component has a field. Together these fields make up those of the three
# dipoles, but a single map can be a mixture of several.

result.plot_patterns()

# %%
# The components' time courses come as a Raw, as they do from ICA. Their spectra show
# the rhythms of the three dipoles.

sources = result.get_sources(raw)
spectrum = sources.compute_psd(fmax=40, n_fft=500)

figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
axes.semilogy(spectrum.freqs, spectrum.get_data("all").T, label=sources.ch_names)
axes.set(xlabel="Frequency (Hz)", ylabel="Power (noise variance / Hz)")
axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

# %%
# This count is one of independent time courses, so two dipoles that always fire
# together would count as one. The next tutorial adds a head model, which tells them
# apart.
