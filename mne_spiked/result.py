"""The name under which released pickles look for `SourceCount`."""

from .results.count import SourceCount

__all__ = ["SourceCount"]
