"""What a count returns, and its text, HTML and saved form."""

from ..io.paths import PathLike
from . import saved
from .count import SourceCount
from .dipole_count import DipoleCount


def read_source_count(fname: PathLike) -> SourceCount:
    """Read a count that `SourceCount.save` wrote. This needs the ``hdf5`` extra.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    SourceCount
        The count, with all its evidence, settings and diagnostics. A count of dipoles
        comes back as a `DipoleCount`. :ref:`saved-format` says what older files lack.

    See Also
    --------
    SourceCount.save : Write a count.

    Examples
    --------
    >>> import mne_spiked
    >>> sim = mne_spiked.simulation.simulate_helmet(3, duration=4)
    >>> sim.raw.estimate_n_sources(sim.noise_cov).save("count.h5")
    >>> int(mne_spiked.read_source_count("count.h5"))
    3
    """
    fields = saved.read(fname)
    return (DipoleCount if "positions" in fields else SourceCount)(**fields)
