"""
How it works
============

This tutorial shows why sources can be counted from eigenvalues, which sources are too
weak for that, and why older rules fail on filtered data.
"""

# %%
# Whitening makes the noise alike in every direction
# --------------------------------------------------
# We simulate two dipoles in a room with interference. On the left are the variances, or
# eigenvalues, of the recording's principal components. Five stand out, but the largest
# three are the room's, and nothing there tells them from the dipoles.
# :term:`Whitening <whitening>` rescales the data so that the empty room has a variance
# of 1 in every direction. After that, on the right, only the two dipoles stand out.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_spiked
from mne_spiked.simulation import simulate_four_dipoles, simulate_helmet

mne.set_log_level("warning")

simulation = simulate_helmet(2, duration=5, sfreq=1000, rng=0)
raw = simulation.raw.pick("mag")
room = simulation.simulate_noise(100, rng=0).pick("mag")
result = raw.estimate_n_sources(room)

plain = np.linalg.eigvalsh(np.cov(raw.get_data(units="fT")))[::-1]
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.loglog(np.arange(1, len(plain) + 1), plain, ".", color="0.5")
left.set(title="Not whitened", xlabel="Component", ylabel="Eigenvalue (fT²)")
result.plot(axes=right)

# %%
# Noise spreads by a known amount
# -------------------------------
# The noise's eigenvalues would all be exactly 1 only in an endless recording. In a real
# one, chance makes some directions a little larger than others, and the eigenvalues
# spread into the :term:`bulk`. Marchenko and Pastur found how far. With :math:`K`
# channels and :math:`T` independent samples, the bulk ends at
# :math:`(1 + \sqrt{K / T})^2`. The threshold lies just beyond that edge.

ratio = len(raw.ch_names) / raw.n_times
low, high = (1 - np.sqrt(ratio)) ** 2, (1 + np.sqrt(ratio)) ** 2
x = np.linspace(low, high, 200)
density = np.sqrt((high - x) * (x - low)) / (2 * np.pi * ratio * x)

_, axes = plt.subplots(figsize=(6, 3), layout="constrained")
axes.hist(result.eigenvalues[result:], 12, density=True, color="0.75", label="Bulk")
axes.plot(x, density, "k", label="Predicted")
axes.axvline(result.threshold, linestyle="--", label="Threshold")
axes.set(xlabel="Whitened eigenvalue", ylabel="Density", ylim=(0, 3.2))
axes.legend(frameon=False, ncols=3, loc="upper left")

# %%
# Filters widen the spread
# ------------------------
# A low-pass filter makes neighbouring samples alike. The recording is then worth fewer
# independent samples, which we call its :term:`effective samples`, and the bulk grows
# wider. The classic rules, AIC and MDL, still count every sample, so they take the
# wider bulk for sources. The default method, ``"spe"``, keeps only the frequencies that
# the filter passed, and moves the threshold with their number.

_, panels = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
for axes, cutoff in zip(panels, (None, 40), strict=True):
    data, noise = (r.copy().filter(None, cutoff) for r in (raw, room))
    results = mne_spiked.compare_methods(data, noise)
    results["spe"].plot(axes=axes, show=False)
    axes.set_title(f"Low-pass at {cutoff} Hz" if cutoff else "Not filtered")
    print(
        f"{results['spe'].n_effective_samples:4.0f} effective samples:",
        ", ".join(f"{name} {results[name]:d}" for name in ("spe", "aic", "mdl")),
    )

# %%
# Weak sources hide in the bulk
# -----------------------------
# The :term:`strength` of a source is the variance that it adds to the whitened data. A
# source lifts an eigenvalue out of the bulk only if its strength is above
# :math:`\sqrt{K / T}`. That is the :term:`detection limit`, and no rule that reads
# eigenvalues can see below it.
#
# To watch this happen, we take the simulation of Yao and colleagues, in which four
# dipoles oscillate under 128 magnetometers, and add more and more noise. The dipoles
# are about equally large, but their strengths are not, because a deep dipole has a weak
# field. As in the paper, the noise is estimated from the data themselves.

snrs = np.logspace(-4, 1, 16)
runs = [simulate_four_dipoles(snr, rng=seed) for seed, snr in enumerate(snrs)]
counts = [run.raw.estimate_n_sources("fft", verbose="error") for run in runs]
strengths = np.array([run.strengths for run in runs])
limit = np.sqrt(len(runs[0].raw.ch_names) / runs[0].raw.n_times)

_, (top, bottom) = plt.subplots(2, sharex=True, figsize=(6, 5), layout="constrained")
top.loglog(snrs, strengths, ".-", color="0.4")
top.axhline(limit, color="k", linestyle="--", label="Detection limit")
top.set(ylabel="Strength of each source")
top.legend(frameon=False)
detectable = np.sum(strengths > limit, axis=1)
bottom.step(snrs, detectable, "k--", where="mid", label="Above the limit")
bottom.plot(snrs, counts, "o", label="Counted")
bottom.set(xlabel="Signal-to-noise ratio of a trial", ylabel="Sources")
bottom.legend(frameon=False)

# %%
# The count follows the number of sources that are above the limit, and falls to 0 with
# it. A source that is barely above the limit is often missed. A result reports its own
# limit as ``result.detection_limit``, and more trials or a longer recording will bring
# weaker sources above it. :doc:`/method` describes the tests.
