"""Running an engine, and the result."""

from kinsim.simulation.result import Simulation
from kinsim.simulation.run import simulate, simulate_family

__all__ = ["Simulation", "simulate", "simulate_family"]
