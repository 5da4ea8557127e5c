"""Count the active sources in an MEG or EEG recording.

Importing this package adds ``estimate_n_sources`` and ``track_n_sources`` to MNE's Raw,
Epochs and Evoked.
"""

import importlib as _importlib
from types import ModuleType as _ModuleType

import mne as _mne

from ._version import __version__
from .api.cohort import count_files
from .api.count import compare_methods, estimate_n_sources
from .api.dipoles import fit_dipoles
from .api.noise import estimate_noise_cov
from .api.reading import read_source_count
from .api.tracking import track_n_sources
from .diagnostics import Diagnostic
from .results.count import SourceCount
from .results.dipole_count import DipoleCount
from .results.file_count import FileCount
from .results.track import SourceTrack

__all__ = [
    "Diagnostic",
    "DipoleCount",
    "FileCount",
    "SourceCount",
    "SourceTrack",
    "__version__",
    "compare_methods",
    "count_files",
    "datasets",
    "estimate_n_sources",
    "estimate_noise_cov",
    "fit_dipoles",
    "read_source_count",
    "simulation",
    "studies",
    "track_n_sources",
]


def __getattr__(name: str) -> _ModuleType:
    """Load the larger modules on first use, to keep the import quick."""
    if name in ("datasets", "simulation", "studies"):
        return _importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _attach_methods() -> None:
    """Stand in for a plugin hook. An attribute that someone else put there stays."""
    for cls in (_mne.io.BaseRaw, _mne.BaseEpochs, _mne.Evoked):
        for function in (estimate_n_sources, track_n_sources):
            if not hasattr(cls, function.__name__):
                setattr(cls, function.__name__, function)


_attach_methods()
