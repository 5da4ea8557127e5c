"""
.. _tut-response:

From a real response to a report
================================

This tutorial takes a real auditory response from start to end. We choose a window,
count its dipoles, weigh the other numbers that the data allow, see the dipoles on the
MRI, and write it all into a report. It needs the ``mri`` and ``pandas`` extras.
"""

# %%
# The response
# ------------
# MNE's sample subject heard 55 tones in the left ear. The header of this copy lacks the
# number of trials and the baseline, so we set both. The number of trials matters,
# because the noise covariance describes single trials, and averaging has reduced the
# noise by that factor.

import tempfile
import textwrap
from pathlib import Path

import mne

from mne_spiked.datasets import fetch

mne.set_log_level("warning")

evoked = mne.read_evokeds(fetch("sample_left_auditory-ave.fif"), 0).pick("meg")
evoked.nave = 55
evoked.apply_baseline((None, 0))
noise_cov = mne.read_cov(fetch("sample_audvis-cov.fif"))

# %%
# Choose a window
# ---------------
# `~mne_spiked.track_n_sources` slides a window of 50 ms along the response and counts
# the sources in each position. Its plot puts the count under the butterfly plot.

track = evoked.track_n_sources(noise_cov, step=0.02, tmax=0.3)
track_figure = track.plot()

# %%
# The count is 0 before the tone, and rises around the N100m. Each window has a 5%
# chance of a false source, so a stray count would mean little, but a run of them under
# a peak is worth fitting. We take the peak, from 80 to 110 ms.

window = {"tmin": 0.08, "tmax": 0.11}

# %%
# Count the dipoles
# -----------------
# The track counted independent time courses. The two auditory cortices respond almost
# together, so it takes a head model to be sure of telling them apart. This subject has
# an MRI, so we pass a forward solution in place of :ref:`the sphere <tut-dipoles>`. A
# coarse grid is enough, because the dipoles are free to move between its points.

bem = mne.read_bem_solution(fetch("sample-1280-bem-sol.fif"))
trans = mne.read_trans(fetch("sample_audvis_trunc-trans.fif"))
grid = mne.setup_volume_source_space(pos=8.0, bem=bem)
forward = mne.make_forward_solution(evoked.info, trans, grid, bem)

result = evoked.estimate_n_sources(noise_cov, forward=forward, **window)
print(result)

# %%
# Read the ladder
# ---------------
# The count comes from a :term:`ladder` of models, with 0, 1, 2 and more dipoles.

# sphinx_gallery_thumbnail_number = 2
result.plot_ladder()

# %%
# The top panel shows what each model explains, and the heads show where its dipoles
# lie. In the middle, each mark is the :term:`gain` of one more dipole, and the bar is
# what noise and an error of the head model could give. The count is the highest model
# whose mark clears its bar, which is 2.
#
# The third dipole gains about as much as noise could, and less than the model's error
# could. So it is not counted, but it lies in the shaded :term:`plausible range`. The
# fourth gains less than noise.
#
# Overrule the count
# ------------------
# If you have a reason to expect another number, take that model from the ladder. There
# is no new search, and the result says that the choice was yours.

three = result.with_n_dipoles(3)
print(three)
columns = ["dipole", "x_mm", "y_mm", "z_mm", "radius_mm", "moment_nAm", "explained"]
for model in (result, three):
    print(model.to_data_frame()[columns].round(2).to_string(index=False))

# %%
# The left dipole stays where it was, and the right one splits into two weaker ones with
# wider radii. They lie only 3 cm apart, so they may be one extended source. We keep two
# dipoles, the accepted model of this response.
#
# See the dipoles on the MRI
# --------------------------
# Give the transform and the subject's FreeSurfer folder, and each dipole is drawn on
# three slices. The MRI that we fetch is a coarse copy, so yours will look sharper.

mri = {"trans": trans, "subject": "sample", "subjects_dir": fetch("subjects")}
result.plot_dipoles(**mri)

# %%
# There is one dipole in each temporal lobe, and its circle is the 95% :term:`radius`.
# The same arguments add MNI coordinates and a label to the table. This copy of the MRI
# has one label for each hemisphere's cortex, whereas a full FreeSurfer folder names the
# gyri.

print(result.to_data_frame(**mri)[["mni_x", "mni_y", "mni_z", "label"]].round())

# %%
# Check what is left
# ------------------
# The residual is the response without the fields of the dipoles. The plot below shows
# it :term:`whitened <whitening>`, so that noise has a power near 1.

result.plot_residual(evoked)

# %%
# In the shaded window, the dipoles remove most of the peak, but a smaller one remains.
# It stands above the later part of the epoch, where slow background activity and weaker
# sources keep the power above that of the baseline. Such a peak points to a missed
# source or an imperfect model, and agrees with a ladder that allows a third dipole. The
# residual is also available as an Evoked, so that you can look at its field.

result.get_residual(evoked).plot_topomap([0.08, 0.095, 0.11], ch_type="mag")

# %%
# Write it up
# -----------
# `~mne_spiked.SourceCount.add_to_report` adds the summary, the figures and a methods
# paragraph to an MNE report. Given the data it adds the residual, and given the MRI it
# draws the dipoles there.

report = mne.Report(title="Left auditory response")
report.add_figure(track_figure, "Choice of the window")
result.add_to_report(report, "N100m", inst=evoked, **mri)
with tempfile.TemporaryDirectory() as folder:
    report.save(Path(folder, "report.html"), open_browser=False)

# %%
# The paragraph describes this very count, with any warning that it gave. It cannot
# know how you chose the window, so add that yourself.

print(textwrap.fill(result.methods_paragraph().split("\n")[0], 80))
