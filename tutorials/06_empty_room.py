"""
.. _tut-empty-room:

Hunting signals in an empty room
================================

An empty room is not silent: the mains and the building leave fields in it. With no
noise reference, those are the sources. Here we find them in one second of a real
recording from MNE's testing data, and look at what each one is.
"""

# %%
# The recording
# -------------
# We keep the magnetometers, which pick up far sources best. The file's projectors
# were made to remove the room, so we drop them. The ``"residual"`` estimator takes as
# noise what no other sensor shares, which suits fields that reach the whole helmet.
import textwrap

import mne

from mne_spiked import datasets, studies

# sphinx_gallery_multi_image = "single"

path = datasets.fetch("test_move_anon_erm_raw.fif")
raw = mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="error")
raw.pick("mag", exclude="bads").del_proj()

result = raw.estimate_n_sources("residual", verbose="error")
print(result)
result.plot()

# %%
# A real room is not white noise plus a few sources, and one second is short. Read
# the diagnostics before relying on the exact number.
for diagnostic in result.diagnostics:
    print(textwrap.fill(f"{diagnostic.code}: {diagnostic}", 80), end="\n\n")

# %%
# What the sources are
# --------------------
# The study does what the paper does: it counts, removes everything above 50 Hz, and
# counts again. It draws each component's field and spectrum.
study = studies.run_empty_room(raw, verbose="error")
print(study.tables["components"])

# %%
# The leading components peak at 60 Hz and its harmonics, and the cut removes them.
# A frequency can appear twice, because a field that rotates spans two dimensions. The
# count is one of independent patterns, not of devices.
#
# A room whose truth is known
# ---------------------------
# Without a recording, the study simulates rooms with one mains source and two slow
# ones. After the cut, the 5000 samples are worth only 500 independent ones. AIC and
# MDL assume that all are independent, and take much of the noise for sources.
simulated = studies.run_empty_room(n_seeds=2, verbose="error")
print(simulated.tables["counts"])
