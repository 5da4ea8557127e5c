"""What a count returns, and its text, HTML and saved form."""

from ..io.paths import PathLike
from . import saved
from .count import SourceCount
from .dipole_count import DipoleCount
from .track import SourceTrack


def read_source_count(fname: PathLike) -> SourceCount | SourceTrack:
    """Read what `SourceCount.save` or `SourceTrack.save` wrote, with h5io.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    SourceCount | DipoleCount | SourceTrack
        What was saved, with all its evidence, settings and diagnostics.
        :ref:`saved-format` says what older files lack.

    See Also
    --------
    SourceCount.save : Write a count.

    Examples
    --------
    >>> import mne_spiked
    >>> sim = mne_spiked.simulation.simulate_helmet(3, duration=4)
    >>> sim.raw.estimate_n_sources(sim.noise_cov, picks="mag").save("count.h5")
    >>> int(mne_spiked.read_source_count("count.h5"))
    3
    """
    kind, fields = saved.read(fname)
    classes = {"sources": SourceCount, "dipoles": DipoleCount, "track": SourceTrack}
    return classes[kind](**fields)
