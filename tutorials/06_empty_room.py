"""
.. _tut-empty-room:

Projectors from an empty room
=============================

Signal-space projection (SSP) removes the fields of a room's interference. MNE asks you
how many fields to remove, and takes two for each sensor type unless you say otherwise.
This tutorial counts them in a real empty room instead.
"""

# %%
# Count the interference
# ----------------------
# The recording lasts ten seconds. We drop the projectors that came with it, since the
# count would ignore whatever they remove. We compute new ones from the first half, and
# keep the second half to test them on.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_spiked
from mne_spiked.datasets import fetch

mne.set_log_level("warning")

room = mne.io.read_raw_fif(fetch("141027_cropped_90Hz_raw.fif"), allow_maxshield="yes")
room.pick("meg").del_proj().load_data()
first, second = room.copy().crop(tmax=5), room.copy().crop(tmin=5)

# %%
# We give no :term:`noise reference`, so each sensor's own noise is what the others
# cannot predict, and any field that the sensors share counts as a source. Gradiometers
# are built to ignore distant sources, so we count each sensor type by itself.

mag = first.estimate_n_sources(picks="mag")
grad = first.estimate_n_sources(picks="grad")
print(f"Sources: {mag:d} in the magnetometers, {grad:d} in the gradiometers.")
mag.plot()

# %%
# The strongest fields vary slowly across the helmet, as those of distant sources do.

mag.plot_patterns()

# %%
# Compare the projectors
# ----------------------
# `~mne_spiked.SourceCount.get_projs` turns a count into ordinary MNE projectors. We
# apply them to the second half, and do the same with MNE's default ones.

choices = {
    "No projectors": [],
    "compute_proj_raw": mne.compute_proj_raw(first, duration=None, verbose="error"),
    "get_projs": mag.get_projs() + grad.get_projs(),
}

_, panels = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for (name, projs), style in zip(choices.items(), ("k:", "C1--", "C0-"), strict=True):
    cleaned = second.copy().add_proj(projs).apply_proj()
    for axes, kind, unit in zip(panels, ("mag", "grad"), ("fT", "fT/cm"), strict=True):
        data = cleaned.get_data(kind, units=unit)
        print(f"{name}, {kind}: {np.sqrt(data.var(axis=1).mean()):.0f} {unit} RMS")
        power, freqs = mne.time_frequency.psd_array_welch(
            data, room.info["sfreq"], fmin=0.5, fmax=40, n_fft=180
        )
        axes.loglog(freqs, np.sqrt(power.mean(axis=0)), style, label=name)
        axes.set(xlabel="Frequency (Hz)", ylabel=f"Noise ({unit}/√Hz)")
panels[0].set_title("Magnetometers")
panels[1].set_title("Gradiometers")
panels[1].legend(frameon=False)

# %%
# Two vectors are too few for the magnetometers in this room, and leave many times
# as much noise as the counted ones do. The gradiometers see so little of the room that
# projectors hardly matter to them.
#
# The gain comes from the number alone: ``mne.compute_proj_raw(first, n_mag=int(mag))``
# would do as well. Every projector also removes a little of the brain's fields, which
# is the reason not to take more than the room needs. To clean a subject's recording,
# call ``raw.add_proj(projs)`` as usual.
#
# What the sources are
# --------------------
# This room was sampled too slowly to show the mains. In one second of another room, we
# repeat the study of Yao and colleagues. It counts before and after cutting everything
# above 50 Hz, and draws the field and the spectrum of each :term:`component`.

# sphinx_gallery_multi_image = "single"
room = mne.io.read_raw_fif(fetch("test_move_anon_erm_raw.fif"), allow_maxshield="yes")
room.pick("mag", exclude="bads").del_proj()
study = mne_spiked.studies.run_empty_room(room, verbose="error")
print(study.tables["components"])

# %%
# The leading components peak at 60 Hz and its harmonics. A frequency can appear twice,
# because a field that rotates takes two patterns to describe. The cut removes these
# peaks but most of the count remains, since the room also has slower fields of much the
# same patterns. The count is therefore the number of projectors that you need, and not
# the number of devices in the building.
