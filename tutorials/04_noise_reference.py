"""
Choosing the noise reference
============================

A source is whatever the data have and the :term:`noise reference` lacks. This tutorial
counts one recording against four references, and gets three different right answers.
"""

# %%
# One recording, three kinds of activity
# --------------------------------------
# We simulate 40 trials in which two dipoles respond to a stimulus. Three more dipoles
# carry ongoing rhythms that ignore the stimulus, and the room adds three fields of its
# own.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_spiked
from mne_spiked.simulation import simulate_dipoles, simulate_helmet

mne.set_log_level("warning")

n_trials, times = 40, np.arange(-100, 100) / 250
ongoing = simulate_helmet(3, duration=n_trials + 1, amplitude=5e-8, rng=0)
raw = ongoing.raw.pick("mag")
room = ongoing.simulate_noise(60, rng=0).pick("mag")

# Jitter keeps the rhythms out of step with the stimulus.
jitter = np.random.default_rng(0).integers(50, size=n_trials)
onsets = 200 + 250 * np.arange(n_trials) + jitter
response = np.exp(-0.5 * ((times - np.array([[0.1], [0.25]])) / 0.03) ** 2)
courses = np.zeros((2, raw.n_times))
for onset in onsets:
    courses[:, onset - 100 : onset + 100] = response
responses = simulate_dipoles(
    raw.info,
    positions=[[-0.05, 0.0, 0.06], [0.05, 0.01, 0.06]],
    moments=5e-8 * np.array([[0, 1, 0], [0, 1, 0]]),
    time_courses=courses,
    snr=np.inf,
)
raw = mne.io.RawArray(raw.get_data() + responses.raw.get_data(), raw.info)
events = np.column_stack([onsets, np.zeros(n_trials, int), np.ones(n_trials, int)])
epochs = mne.Epochs(raw, events, tmin=times[0], tmax=times[-1], preload=True)

# %%
# Four references, four questions
# -------------------------------
# Each reference holds a different part of this activity, and the count leaves that part
# out. Epochs need no separate reference, because the differences between their trials
# show the noise.
#
# ================ ============================================== =====
# Reference        A source is                                    Truth
# ================ ============================================== =====
# the trials       what repeats from trial to trial               2
# the baseline     what is stronger after the stimulus            2
# an empty room    anything in the head, evoked or ongoing        5
# none (``"fft"``) any field that sensors share, the room's too   8
# ================ ============================================== =====

baseline = mne.compute_covariance(epochs, tmax=0)
results = {
    "Trials": epochs.estimate_n_sources(tmin=0),
    "Baseline": epochs.average().estimate_n_sources(baseline, tmin=0),
    "Empty room": raw.estimate_n_sources(room),
    "None": mne_spiked.estimate_n_sources(raw, "fft"),
}

_, panels = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
for axes, (name, result) in zip(panels.flat, results.items(), strict=True):
    result.plot(axes=axes, show=False)
    axes.set_title(f"{name}: {result:d} sources")

# %%
# The baseline gives one source too many here. Forty trials do not quite cancel an
# ongoing rhythm, and a covariance cannot tell how much of it may be left in the
# average. The single trials can, so pass the Epochs whenever you have them.
#
# A count without a reference includes the background, and it tells you so.

print(results["None"].diagnostics[0].replace(". ", ".\n"))

# %%
# With your own data
# ------------------
# A noise recording should be filtered and cleaned as the data were, and be at least as
# long. An empty room has no EEG, so use a stretch of rest for that.
#
# If you have no reference, give EEG an average reference first, or the noise of the
# reference electrode will reach every channel and count as a source.
#
# A real brain at rest has far more than three rhythms. Its sources come in every
# strength, so against an empty room the eigenvalues fall smoothly, as
# :ref:`a later tutorial <tut-rest>` shows.
# To fit dipoles, choose a reference that holds this background, such as the
# trials, a baseline or a quiet stretch of the same recording. :doc:`/dipoles` gives
# the call for each kind of data, and :doc:`/accuracy` says what to expect of it.
