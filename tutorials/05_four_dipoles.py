"""
.. _tut-four-dipoles:

Four dipoles in a head of three shells
======================================

The paper tests its method on four oscillating dipoles under 128 magnetometers. Here
we count them, and then add noise until they disappear one by one.
"""

# %%
# The simulation
# --------------
# The SNR is each sensor's signal variance over its noise variance in one trial, and
# the recording is the average of five trials.
import matplotlib.pyplot as plt
import numpy as np

import mne_spiked
from mne_spiked.simulation import simulate_four_dipoles

simulation = simulate_four_dipoles(snr=1, rng=0)
print(1000 * simulation.dipoles.pos, "mm")

# %%
# As in the paper, we pretend not to know the noise, and estimate it from the data's
# spectrum.
result = simulation.raw.estimate_n_sources("fft", verbose="error")
print(result)
result.plot()

# %%
# The dipoles are about equally large, but their eigenvalues are not: a dipole near
# the centre of a sphere has almost no magnetic field. The other methods read the
# same eigenvalues, and ``"spe-paper"`` counts groups of them.
results = mne_spiked.compare_methods(simulation.raw, "fft", verbose="error")
for method, count in results.items():
    print(f"{method:>9}: {'no gap' if count is None else int(count)}")

# %%
# The detection limit
# -------------------
# With :math:`K` channels and :math:`T` samples, a source whose strength is below
# :math:`\sqrt{K / T}` times the noise leaves no trace in the eigenvalues. A simulation
# knows its strengths, so we can hold the count against what can be seen at all.
limit = np.sqrt(len(simulation.raw.ch_names) / simulation.raw.n_times)
snrs = np.logspace(-4, 1, 16)
runs = [simulate_four_dipoles(snr, rng=seed) for seed, snr in enumerate(snrs)]
strengths = np.array([run.strengths for run in runs])
counts = [run.raw.estimate_n_sources("fft", verbose="error") for run in runs]

_, (top, bottom) = plt.subplots(2, sharex=True, figsize=(6, 5), layout="constrained")
top.loglog(snrs, strengths, ".-")
top.axhline(limit, color="k", linestyle="--", label="detection limit")
top.set(ylabel="Strength of each source")
top.legend(frameon=False)
detectable = np.sum(strengths > limit, axis=1)
bottom.step(snrs, detectable, "k--", where="mid", label="above the limit")
bottom.plot(snrs, counts, "o", label="counted")
bottom.set(xlabel="SNR", ylabel="Sources", yticks=range(5))
bottom.legend(frameon=False)

# %%
# The count follows the sources that are above the limit, and falls to 0 with them.
# Each run has a 5% chance of one source too many.
#
# ``mne-spiked study four-dipoles`` repeats this over many seeds with every method;
# :doc:`/reproduction` sets its table beside the paper's.
