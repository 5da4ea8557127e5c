"""Count the active sources in an MEG or EEG recording.

Importing this package adds ``estimate_n_sources`` and ``track_n_sources`` to MNE's Raw,
Epochs and Evoked.
"""

import importlib as _importlib
import sys as _sys
from types import ModuleType as _ModuleType

import mne as _mne

from ._version import __version__
from .api.count import compare_methods, estimate_n_sources
from .api.dipoles import fit_dipoles
from .api.noise import estimate_noise_cov
from .api.tracking import track_n_sources
from .cohort import count_files
from .cohort.row import FileCount
from .diagnostics import Diagnostic
from .results import read_source_count
from .results.count import SourceCount
from .results.dipole_count import DipoleCount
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

# The modules in which the pickles of earlier releases look for their classes.
_MOVED = {
    "core": "dipoles",
    "core.dipoles": "dipoles",
    "core.dipoles.weigh": "dipoles.rule",
    "result": "results.count",
    "results.dipole_evidence": "dipoles.ladder",
    "results.file_count": "cohort.row",
    "results.ladder": "dipoles.ladder",
    "tracking": "results.track",
}


def __getattr__(name: str) -> _ModuleType:
    """Load the larger modules on first use, to keep the import quick."""
    if name in ("datasets", "simulation", "studies"):
        return _importlib.import_module(f".{name}", __name__)
    if name in _MOVED:
        return _sys.modules[f"{__name__}.{name}"]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _attach_methods() -> None:
    """Stand in for a plugin hook. An attribute that someone else put there stays."""
    for cls in (_mne.io.BaseRaw, _mne.BaseEpochs, _mne.Evoked):
        for function in (estimate_n_sources, track_n_sources):
            if not hasattr(cls, function.__name__):
                setattr(cls, function.__name__, function)


_attach_methods()
for _old, _new in _MOVED.items():
    _sys.modules[f"{__name__}.{_old}"] = _sys.modules[f"{__name__}.{_new}"]
