"""
.. _tut-erp:

An ERP study with no MRI
========================

Twenty listeners counted tones while their EEG was recorded. This tutorial goes from
their averages to a group model of the auditory N1, each listener's source waveforms,
and a table with MNI places. The data come with David Groppe's Mass Univariate ERP
Toolbox. It needs the ``pandas`` extra.
"""

# %%
# The listeners' averages
# -----------------------
# With your own study, read a list of Evoked that have a montage, and go on to the next
# section. These come in a MATLAB file, whose electrodes lie on a sphere of radius 1
# with x toward the nose. We turn and scale that to a head of 9 cm, and drop the four
# electrodes around the eyes.

import matplotlib.pyplot as plt
import mne
import pandas as pd
from scipy.io import loadmat

from mne_spiked.datasets import fetch

mne.set_log_level("warning")

study = loadmat(fetch("Tones_female.GND"), simplify_cells=True)["GND"]
places = {
    site["labels"]: (-0.09 * site["Y"], 0.09 * site["X"], 0.09 * site["Z"] + 0.04)
    for site in study["chanlocs"]
}
info = mne.create_info(list(places), study["srate"], "eeg")
info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))

listeners = []
for k, name in enumerate(study["indiv_subnames"]):
    volts, start = 1e-6 * study["indiv_erps"][..., k], study["time_pts"][0] / 1000
    evoked = mne.EvokedArray(volts, info, start, name, int(study["indiv_bin_ct"][k]))
    evoked.drop_channels(["lle", "lhz", "rhz", "rle"])
    listeners.append(evoked.apply_baseline((None, 0)))

grand_average = mne.grand_average(listeners)
grand_average.plot()

# %%
# The group model
# ---------------
# The N1 is the trough near 100 ms. We fit 80 to 120 ms of the grand average in a
# sphere. There are no trials and no covariance, so the baseline serves as the noise.

# sphinx_gallery_thumbnail_number = 2
window = {"tmin": 0.08, "tmax": 0.12}
group = grand_average.estimate_n_sources(forward="sphere", **window)
print(group)
group.plot_dipoles()

# %%
# The map has a single trough at the top of the head, but the model has a dipole in each
# hemisphere. The two are a :term:`mirrored pair`, which the dotted line marks. We did
# not ask for one, since pairs compete with single dipoles by default. The ladder shows
# the models that competed.

group.plot_ladder()

# %%
# One dipole in the middle of the head fits nearly as well, as it often does when two
# sources fire together. The pair has no more coordinates to fit, and little cortex lies
# that deep, so it needs only a small gain. That is a preference and no proof, so the
# :term:`plausible range` still holds 1. If you know that a response is bilateral, say
# so with ``symmetric=True``.
#
# Each listener's waveforms
# -------------------------
# The group's dipoles are a spatial filter for anyone who wore the same cap.
# `~mne_spiked.DipoleCount.plot_sources` draws their moments over the whole epoch. Given
# a list of subjects, it draws the mean and its 95% confidence band. With more
# conditions, add an entry to the dict for each.

group.plot_sources({"Tones": listeners})

# %%
# The N1 points upward here, because each dipole is oriented so that its peak is
# positive. `~mne_spiked.SourceCount.get_sources` gives one listener's waveforms as an
# Evoked, in A m, for your own figures and statistics.

sides = ["Left" if x < 0 else "Right" for x in group.positions[:, 0]]
figure, panels = plt.subplots(
    4, 5, sharex=True, sharey=True, figsize=(9, 6), layout="constrained"
)
for axes, evoked in zip(panels.flat, listeners, strict=True):
    sources = group.get_sources(evoked)
    axes.axvspan(*window.values(), color="0.9")
    lines = axes.plot(sources.times, 1e9 * sources.data.T)
    axes.set_title(evoked.comment, fontsize="medium")
    axes.set_xlim(-0.1, 0.45)
figure.supxlabel("Time (s)")
figure.supylabel("Moment (nAm)")
figure.legend(lines, sides, loc="outside upper right", ncols=2, frameon=False)

# %%
# Most listeners have an N1 on both sides, and its size differs widely between them.
#
# The tables
# ----------
# With ``trans="fsaverage"``, the electrodes are fitted to the head of that template,
# which gives MNI coordinates without any file.

table = group.to_data_frame(trans="fsaverage")
columns = ["dipole", "mirror", "mni_x", "mni_y", "mni_z", "radius_mm", "moment_nAm"]
print(table[columns].round(1).to_string(index=False))

# %%
# Report the :term:`radius` with each place. These dipoles lie medial to the auditory
# cortex, and as deep as a pair is allowed to lie. Synchronous sources on 27 electrodes
# say little about their distance from the midline, so trust the waveforms more than
# ``mni_x``.
#
# For a row for each listener and side, hold the dipoles at the group's places with
# ``fixed``. Each listener then gets orientations of their own, and ``n_dipoles=2``
# allows no further dipoles. We put any warnings in the table.

tables = []
for evoked in listeners:
    own = evoked.estimate_n_sources(
        forward="sphere", fixed=group, n_dipoles=2, verbose="error", **window
    )
    doubts = ", ".join(found.code for found in own.diagnostics if found.is_warning)
    rows = own.to_data_frame(trans="fsaverage")
    tables.append(rows.assign(listener=evoked.comment, warnings=doubts))
table = pd.concat(tables, ignore_index=True)
table["side"] = ["Left" if x < 0 else "Right" for x in table["mni_x"]]

measures = ["peak_time", "moment_nAm", "sensor_gof"]
columns = ["listener", "side", "mni_x", "mni_y", "mni_z", *measures]
print(table[columns].round(3).head(4).to_string(index=False))
print(table.groupby("side")[measures].median().round(3))

# %%
# ``sensor_gof`` is the share of the listener's map that the model explains at that
# dipole's peak. It is high for most. Where it is not, the moment means little, so look
# at those listeners before you run any statistics.

poor = table[table["sensor_gof"] < 0.5]
print(poor[["listener", "side", *measures, "warnings"]].round(2).to_string(index=False))

# %%
# ``table.to_csv`` saves the table. :doc:`/dipoles` says more about pairs, held dipoles
# and conditions.
