"""The parts of a head model: sensors, the sphere, and the checks before a fit."""
