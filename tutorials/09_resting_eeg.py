"""
.. _tut-rest:

Resting EEG
===========

This tutorial counts the sources of a minute of real EEG, uses the count for ICA, and
asks what closing the eyes adds. The recordings are from PhysioNet's EEG Motor
Movement/Imagery data set (Schalk and others, 2004).
"""

# %%
# The count and its range
# -----------------------
# The recording has 64 electrodes. We neither filter nor clean it.

import matplotlib.pyplot as plt
import mne

from mne_spiked.datasets import fetch

mne.set_log_level("warning")

opened = mne.io.read_raw_edf(fetch("S001R01.edf"), preload=True)
closed = mne.io.read_raw_edf(fetch("S001R02.edf"), preload=True)
# MNE has renamed this montage.
names = mne.channels.get_builtin_montages()
montage = "colin27_1005" if "colin27_1005" in names else "standard_1005"
for raw in (opened, closed):
    mne.datasets.eegbci.standardize(raw)
    raw.set_montage(montage).crop(tmax=60)

result = opened.estimate_n_sources()
print(int(result), result.plausible)
result.plot()

# %%
# There is no gap between the sources and the noise. A living head has sources of every
# strength, and the count is the number that this recording can tell from the
# electrodes' own noise. The range holds what another minute would give. Its two halves
# are a rough check of that.

print(*(int(opened.estimate_n_sources(tmin=t, tmax=t + 30)) for t in (0, 30)))
for note in result.diagnostics:
    if note.code == "continuum":
        print(note.replace(". ", ".\n"))

# %%
# ICA with that many components
# -----------------------------
# The count is an integer, so it can be passed on. ICA needs a high-pass, so we count
# the same filtered data that it gets. The first component holds the blinks.

filtered = opened.copy().filter(1, 40)
n_sources = filtered.estimate_n_sources()
ica = mne.preprocessing.ICA(n_sources, method="infomax", max_iter=200, random_state=0)
ica.fit(filtered)
print(ica.n_components_)
ica.plot_components(range(10))

# %%
# The alpha band
# --------------
# ``fmin`` and ``fmax`` count one band, with no need to filter. The patterns are then
# those of that band. Each is a principal component, and can mix several generators.

alpha = closed.estimate_n_sources(fmin=8, fmax=13)
print(int(alpha), alpha.plausible)
alpha.plot_patterns(range(4))

# %%
# Eyes closed against eyes open
# -----------------------------
# With the open eyes as the :term:`noise reference`, only what grows when they close is
# counted. The strongest of those components carry the alpha rhythm.

added = closed.estimate_n_sources(opened)
print(int(added), added.plausible)
sources = added.get_sources(closed).pick(range(4))
spectrum = sources.compute_psd(fmin=1, fmax=40, n_fft=320)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
added.plot(axes=left, show=False)
right.semilogy(spectrum.freqs, spectrum.get_data("all").T, label=sources.ch_names)
right.set(xlabel="Frequency (Hz)", ylabel="Power (noise variance / Hz)")
right.legend(frameon=False)

# %%
# :doc:`/continuous` says what such a number means, and what it does not.
