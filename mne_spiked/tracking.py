"""The name under which released pickles look for `SourceTrack`."""

from .results.track import SourceTrack

__all__ = ["SourceTrack"]
