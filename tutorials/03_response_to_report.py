"""
.. _tut-response:

From a real response to a report
================================

This tutorial takes a real auditory response from start to end. We choose a window,
count its dipoles with and without an MRI, check what they leave unexplained, and write
it all into a report.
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
import numpy as np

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
# Count the dipoles without an MRI
# --------------------------------
# The track counted independent time courses. The two auditory cortices respond almost
# together, so it takes a head model to be sure of telling them apart. With
# ``forward="sphere"``, a sphere is fitted to the digitised head shape.

in_sphere = evoked.estimate_n_sources(noise_cov, forward="sphere", **window)
print(in_sphere)
in_sphere.plot_dipoles()

# %%
# Count them with a BEM
# ---------------------
# If you have an MRI, pass a forward solution instead. A coarse grid is enough, because
# the dipoles are free to move between its points.

bem = mne.read_bem_solution(fetch("sample-1280-bem-sol.fif"))
trans = mne.read_trans(fetch("sample_audvis_trunc-trans.fif"))
grid = mne.setup_volume_source_space(pos=8.0, bem=bem)
forward = mne.make_forward_solution(evoked.info, trans, grid, bem)

result = evoked.estimate_n_sources(noise_cov, forward=forward, **window)
for name, found in {"Sphere": in_sphere, "BEM": result}.items():
    print(f"{name}: {found:d} dipoles at (mm)\n{np.round(1000 * found.positions)}")

# %%
# Both head models put one dipole in each auditory cortex, which is the accepted model
# of this response. ``result.dipoles`` holds them as ``mne.Dipole`` objects.
#
# Check what is left
# ------------------
# The residual is the response without the fields of the dipoles. The plot below shows
# it :term:`whitened <whitening>`, so that noise has a power near 1.

result.plot_residual(evoked)

# %%
# In the shaded window, the dipoles remove the peak. What is left there is no larger
# than it is for the rest of the epoch, where slow background activity and weaker
# sources keep it above the noise of the baseline. A peak that remained would point to a
# missed source or a poor head model. The residual is also available as an Evoked, so
# that you can look at its field.

result.get_residual(evoked).plot_topomap([0.08, 0.095, 0.11], ch_type="mag")

# %%
# Write it up
# -----------
# `~mne_spiked.SourceCount.add_to_report` adds the summary, the figures and a methods
# paragraph to an MNE report. Given the data, it adds the residual too.

report = mne.Report(title="Left auditory response")
report.add_figure(track_figure, "Choice of the window")
result.add_to_report(report, "N100m", inst=evoked)
with tempfile.TemporaryDirectory() as folder:
    report.save(Path(folder, "report.html"), open_browser=False)

# %%
# The paragraph describes this very count, with any warning that it gave. It cannot
# know how you chose the window, so add that yourself.

print(textwrap.fill(result.methods_paragraph().split("\n")[0], 80))
