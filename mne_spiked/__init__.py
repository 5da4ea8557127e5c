"""Count the active sources in an MEG or EEG recording.

Importing this package adds ``estimate_n_sources`` to MNE's Raw, Epochs and Evoked.
"""

import mne

from ._version import __version__
from .diagnostics import Diagnostic
from .estimate import compare_methods, estimate_n_sources, estimate_noise_cov
from .result import SourceCount

__all__ = [
    "Diagnostic",
    "SourceCount",
    "__version__",
    "compare_methods",
    "estimate_n_sources",
    "estimate_noise_cov",
]


def _attach_methods() -> None:
    """MNE has no plugin hook. An attribute that someone else put there stays."""
    for cls in (mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked):
        if not hasattr(cls, "estimate_n_sources"):
            cls.estimate_n_sources = estimate_n_sources


_attach_methods()
