"""The name under which released pickles look for `FileCount`."""

from .results.file_count import FileCount

__all__ = ["FileCount"]
