"""Say what each component is in the Artemis phantom, which has three known coils."""

import mne
import numpy as np
from scipy import fft

import mne_spiked

COILS = (140, 150, 160)
MAINS = np.arange(60, 2500, 60)


def read(folder):
    (path,) = folder.glob("Artemis_Data_*HPI_1s.bin")
    return mne.io.read_raw_artemis123(path, preload=True, add_head_trans=False)


def components(folder):
    """Return a header, and each counted component's share of variance by origin."""
    raw = read(folder)
    result = mne_spiked.estimate_n_sources(raw)
    courses = result.get_sources(raw).get_data()
    power = np.abs(fft.rfft(courses)[:, 1:]) ** 2
    power /= power.sum(axis=1, keepdims=True)
    freqs = fft.rfftfreq(courses.shape[1], 1 / raw.info["sfreq"])[1:]
    origins = {
        "Coils": np.abs(freqs[:, None] - COILS).min(axis=1) < 2,
        "Mains": np.abs(freqs[:, None] - MAINS).min(axis=1) < 2,
        "Below 30 Hz": freqs < 30,
    }
    header = ["Component", "Eigenvalue", "Peak, Hz", *(f"{o}, %" for o in origins)]
    return header, [
        [
            k + 1,
            f"{result.eigenvalues[index]:.0f}",
            f"{freqs[power[k].argmax()]:.0f}",
            *(f"{100 * power[k, band].sum():.0f}" for band in origins.values()),
        ]
        for k, index in enumerate(result.components)
    ]
