"""
Choosing the noise reference
============================

A source is whatever the data have and the noise reference lacks. So the reference
decides which question the count answers.
"""

# %%
# One recording, three kinds of activity
# --------------------------------------
# In 40 trials, two dipoles respond to a stimulus. Three more carry ongoing rhythms that
# ignore it, and the room adds three fields of its own.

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
# The baseline can give one too many here. Forty trials do not quite cancel a pure
# rhythm, and a covariance cannot tell how much of it may be left; the trials can.
#
# A count without a reference says so:

print(results["None"].diagnostics[0].replace(". ", ".\n"))

# %%
# Which to use
# ------------
# - **For an evoked response, pass the Epochs.** The trials give a test that holds for
#   any background, and it is the most reliable on real data.
# - **With only an Evoked, add the baseline covariance** of its single trials. Left to
#   itself, an Evoked has just the few samples before time zero, and misses all but
#   strong sources.
# - **For continuous data, pass a recording**, filtered and cleaned as the data were,
#   and at least as long. An empty room has no EEG; use a stretch of rest.
# - **Without a reference**, ``"fft"`` suits rhythmic sources, and ``"residual"``
#   broadband ones that reach many sensors. ``None`` assumes equal noise in all the
#   channels of a type. Give EEG an average reference first: the noise of mastoid
#   electrodes reaches every channel, and would count.
#
# A real brain at rest is not three rhythms. It has sources of every strength, so
# against an empty room its eigenvalues fall smoothly, and no number is the right one.
# The warnings ``bulk_misfit`` and ``many_sources`` point to this. To fit dipoles,
# choose a reference that holds the background: trials, a baseline or a quiet stretch.
