"""Other ways to count dipoles. Each returns the positions that it found."""

import sys
from unittest import mock

import mne
import numpy as np

from mne_spiked import estimate_n_sources, fit_dipoles

# The data are low-passed at 40 Hz, so the slow methods lose nothing by it.
_DECIMATION, _RATE = 4, 150


def ours(evoked, forward, cov):
    return estimate_n_sources(evoked, cov, forward=forward).positions


def rap_music(evoked, forward, cov):
    """RAP-MUSIC, for as many dipoles as there are eigenvalues above the noise."""
    try:
        dipoles, _ = fit_dipoles(evoked, forward, cov, solver="rap_music")
    except ValueError:  # two at one position
        return []
    return [dipole.pos[0] for dipole in dipoles]


def irmxne(evoked, forward, cov):
    """MNE's iterative reweighted mixed norm, with a fifth of the largest penalty.

    Choosing the penalty by SURE found fewer of the dipoles, and took minutes on noise.
    """
    dipoles = mne.inverse_sparse.mixed_norm(
        evoked.copy().decimate(_DECIMATION),
        forward,
        cov,
        alpha=20,
        loose=1.0,
        depth=0.9,
        n_mxne_iter=10,
        return_as_dipoles=True,
    )
    return [dipole.pos[0] for dipole in dipoles]


def sesame(evoked, forward, cov):
    """SESAME, from ``pip install --no-deps sesameeg==0.0.3``."""
    # It imports its 3D viewers at once, and uses a name that NumPy has dropped.
    for name in (
        "pyvista",
        "pyvistaqt",
        "nilearn",
        "nilearn.plotting",
        "nilearn.image",
    ):
        sys.modules.setdefault(name, mock.MagicMock())
    with mock.patch.object(np, "in1d", np.isin, create=True):
        from sesameeg.mne import prepare_sesame

        good = evoked.copy().pick("data", exclude="bads")
        step = max(int(good.info["sfreq"] // _RATE), 1)
        sampler = prepare_sesame(
            mne.pick_channels_forward(forward, good.ch_names),
            good.decimate(step),
            noise_cov=cov,
            n_parts=100,
            radius=0.012,
            verbose=False,
        )
        sampler.apply_sesame()
    return forward["source_rr"][np.array(sampler.est_locs[-1], int)]


METHODS = {method.__name__: method for method in (ours, rap_music, irmxne, sesame)}
