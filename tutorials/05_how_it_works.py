"""
How it works
============

Whitening turns noise into a bulk of eigenvalues with a sharp edge. A source is a spike
beyond that edge. Everything else is about knowing where the edge lies.
"""

# %%
# Whitening
# ---------
# We simulate two dipoles in a room with interference. The eigenvalues of the plain
# covariance mix the room's three fields with the dipoles, and with sensors that are
# merely noisy. Whitening scales the noise to 1 in every direction, so that only what
# the empty room lacks stands out.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_spiked
from mne_spiked.simulation import simulate_helmet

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
# The bulk
# --------
# Whitened noise has eigenvalues of exactly 1 only in an endless recording. With
# :math:`K` channels and :math:`T` independent samples they spread up to the edge
# :math:`(1 + \sqrt{K / T})^2`, as Marchenko and Pastur found.

n_channels, n_times = len(raw.ch_names), raw.n_times
ratio = n_channels / n_times
low, high = (1 - np.sqrt(ratio)) ** 2, (1 + np.sqrt(ratio)) ** 2
x = np.linspace(low, high, 200)
density = np.sqrt((high - x) * (x - low)) / (2 * np.pi * ratio * x)

_, axes = plt.subplots(figsize=(6, 3), layout="constrained")
axes.hist(result.eigenvalues[result:], 12, density=True, color="0.75", label="bulk")
axes.plot(x, density, "k", label="Marchenko-Pastur")
axes.axvline(result.threshold, linestyle="--", label="threshold")
axes.set(xlabel="Whitened eigenvalue", ylabel="Density", ylim=(0, 3.2))
axes.legend(frameon=False, ncols=3, loc="upper left")

# %%
# Spikes and the detection limit
# ------------------------------
# A source's *strength* is the variance that it adds to the whitened data. Above
# :math:`\sqrt{K / T}`, it lifts an eigenvalue out of the bulk. Below that limit the
# eigenvalues show nothing of it, whatever the method; only more data can help.

strengths, tops, counts = [], [], []
for seed, amplitude in enumerate(np.geomspace(1e-9, 6e-9, 30)):
    one = simulate_helmet(1, duration=8, amplitude=amplitude, rng=seed)
    found = one.raw.estimate_n_sources(one.noise_cov)
    strengths.append(one.strengths[0] / found.detection_limit)
    tops.append(found.eigenvalues[0])
    counts.append(found)

strengths, tops, seen = np.array(strengths), np.array(tops), np.array(counts) > 0
_, axes = plt.subplots(figsize=(6, 3), layout="constrained")
axes.semilogx(strengths[seen], tops[seen], "C1o", label="counted")
axes.semilogx(strengths[~seen], tops[~seen], "o", color="0.6", label="not counted")
axes.axvline(1, color="k", linestyle=":")
axes.set(xlabel="Strength / detection limit", ylabel="Largest eigenvalue")
axes.legend(frameon=False)

# %%
# Why AIC and MDL fail on filtered data
# -------------------------------------
# A low-pass makes neighbouring samples alike, so the recording is worth fewer
# independent ones, and the bulk widens. AIC and MDL still count every sample, and take
# the wider bulk for sources. The default method measures the noise's spectrum, and
# moves the edge with it.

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
# A noise covariance from a short recording widens the bulk too, and is allowed for in
# the same way. :doc:`/method` gives the formulas.
