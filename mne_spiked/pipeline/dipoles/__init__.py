"""The path of a count of dipoles, from whitened data to a ladder of models."""
