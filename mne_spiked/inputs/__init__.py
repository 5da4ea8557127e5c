"""Turn MNE objects into the arrays of the core, without changing them."""
