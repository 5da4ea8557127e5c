"""Find the filters on which data and noise can be compared, and whiten the data."""
