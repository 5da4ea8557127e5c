"""Count dipoles: the grid, the fit, and the rule that stops it."""
