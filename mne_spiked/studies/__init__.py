"""The studies of Yao, Zhang, Bai and Eddy, with their results beside ours.

The paper is Estimating the Number of Sources in Magnetoencephalography Using Spiked
Population Eigenvalues, arXiv:1707.04225. Each study is also a command:
``mne-spiked study NAME``.
"""

from .bci import run_bci
from .empty_room import run_empty_room
from .four_dipoles import run_four_dipoles
from .report import Study, Table
from .spikes import run_spikes

__all__ = [
    "Study",
    "Table",
    "run_bci",
    "run_empty_room",
    "run_four_dipoles",
    "run_spikes",
]
