"""
.. _tut-spikes:

From marked spikes to a cluster
===============================

Someone has marked the epileptic spikes in a recording, and you want to know where they
come from. This tutorial fits each spike, draws the cluster on the MRI, and makes a
table. The spikes are simulated in the head of MNE's sample subject, so we know the
answer. It needs the ``mri`` and ``pandas`` extras.
"""

# %%
# A recording with marks
# ----------------------
# With your own data, read the Raw and go on to the next section. Here, 20 spikes of 100
# to 400 nAm arise around one place in the left temporal lobe. The background has the
# covariance of the subject's real noise. Four more marks are mistakes, with no spike
# under them.

import mne
import numpy as np

from mne_spiked.datasets import fetch

mne.set_log_level("warning")

info = mne.read_evokeds(fetch("sample_left_auditory-ave.fif"), 0).pick("meg").info
bem = mne.read_bem_solution(fetch("sample-1280-bem-sol.fif"))
trans = mne.read_trans(fetch("sample_audvis_trunc-trans.fif"))
noise_cov = mne.read_cov(fetch("sample_audvis-cov.fif"))

rng = np.random.default_rng(0)
marks = 3.0 + 2.5 * np.arange(24)
peaks = np.delete(marks, [3, 9, 14, 20])
focus = np.array([-0.052, 0.015, 0.035])
truth = mne.Dipole(
    times=np.arange(20),
    pos=focus + rng.normal(scale=0.002, size=(20, 3)),
    amplitude=rng.uniform(100e-9, 400e-9, 20),
    ori=np.tile([0.0, 0.0, 1.0], (20, 1)),
    gof=np.zeros(20),
)
fields = mne.make_forward_dipole(truth, bem, info, trans)[0]["sol"]["data"]

times = np.arange(round(64 * info["sfreq"])) / info["sfreq"]
lags = times - peaks[:, None]
shapes = np.exp(-((lags / 0.015) ** 2)) - 0.3 * np.exp(-(((lags - 0.12) / 0.07) ** 2))
raw = mne.io.RawArray(np.zeros((info["nchan"], len(times))), info)
mne.simulation.add_noise(raw, noise_cov, random_state=0)
# The background is white as drawn. We filter it, and restore the power that this takes.
background = raw.filter(None, 40).get_data() * np.sqrt(info["sfreq"] / 2 / 40)
raw = mne.io.RawArray(background + fields * truth.amplitude @ shapes, info).apply_proj()
raw = raw.set_annotations(mne.Annotations(marks, 0, "spike"))

# %%
# Count the dipoles of each spike
# -------------------------------
# Given events, `~mne_spiked.track_n_sources` fits a window that is centred on each. It
# needs no covariance, because the recording between the events shows the noise. We fit
# in a sphere, although the fields came from the subject's real head shape.

events, _ = mne.events_from_annotations(raw, {"spike": 1})
track = raw.track_n_sources(forward="sphere", events=events, duration=0.03)
print(track)
track.plot()

# %%
# The four mistaken marks count 0, and most spikes count 1. A few count 2, because a
# sphere fits the temporal lobe poorly and a second dipole takes up its error. Their
# grey bars, which show the :term:`plausible range`, still reach down to 1. To allow no
# more than one dipole for each spike, pass ``n_dipoles=(0, 1)``.
#
# Draw the cluster
# ----------------
# With a transform and a FreeSurfer subject, the dipoles are projected on three slices
# through their median position. Without them, ``track.plot_dipoles()`` draws the
# cluster in an outline of the head.

# sphinx_gallery_thumbnail_number = 2
mri = {"trans": trans, "subject": "sample", "subjects_dir": fetch("subjects")}
track.plot_dipoles(**mri)

# %%
# The dipoles gather in the left temporal lobe, and their tails show that the current
# has the same direction from spike to spike. The strays in front of the cluster are
# among those second dipoles, so trust a cluster more than a lone dipole.
#
# Make the table
# --------------
# The table has a row for each dipole, so a mark without one has no row. It is an
# ordinary data frame, which ``table.to_csv`` saves. :ref:`dipole-table` lists all that
# it holds.

table = track.to_data_frame(**mri)
columns = ["time", "dipole", "moment_nAm", "radius_mm", "mni_x", "mni_y", "mni_z"]
print(table[[*columns, "label"]].round(1).to_string(index=False))

# %%
# Dipole 1 is the strongest of its spike. Since we know where each spike arose, we can
# see how far off these are, and whether the 95% :term:`radius` allows for that.

main = table[table["dipole"] == 1]
sources = truth.pos[np.abs(main[["time"]].to_numpy() - peaks).argmin(axis=1)]
errors = np.linalg.norm(main[["x_mm", "y_mm", "z_mm"]] - 1000 * sources, axis=1)
print(f"Median error: {np.median(errors):.1f} mm")
print(f"Within their radius: {np.sum(errors < main['radius_mm'])} of {len(main)}")

# %%
# Fit the average
# ---------------
# Spikes that form one cluster can be averaged, which lowers the noise. They are marked
# at their peaks, so the time just before zero is not quiet, and the baseline must end
# before the spike begins. We fit the average in the sphere and in the subject's BEM.

chosen = track.events[track.n_sources > 0]
epochs = mne.Epochs(raw, chosen, tmin=-0.4, tmax=0.1, baseline=(-0.4, -0.1))
grid = mne.setup_volume_source_space(pos=10.0, bem=bem)
for forward in ("sphere", mne.make_forward_solution(info, trans, grid, bem)):
    result = epochs.estimate_n_sources(forward=forward, tmin=-0.015, tmax=0.015)
    error = 1000 * np.linalg.norm(result.positions[0] - focus)
    print(f"{result!r}\nThe strongest dipole is {error:.1f} mm from the focus.")

# %%
# Averaging removes noise, but not the error of the head model, so the sphere again adds
# a second dipole. The BEM finds one. It is the very model that made these fields, so a
# real head will do less well, but use a BEM if you have an MRI. :doc:`/events` has the
# rules for the windows and the noise, and the limits of single events.
