"""Recordings whose sources are known, made with MNE's forward models."""

from .dipoles import Simulation, simulate_dipoles, simulate_four_dipoles
from .helmet import simulate_helmet

__all__ = ["Simulation", "simulate_dipoles", "simulate_four_dipoles", "simulate_helmet"]
