"""Rules that turn eigenvalues into counts and levels."""
