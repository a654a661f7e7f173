"""Monte Carlo simulation. It reads the structure and the laws, and none of the solvers' mathematics."""

from relgraph.simulation.estimate import Estimate
from relgraph.simulation.result import Simulation, simulate

__all__ = ["Estimate", "Simulation", "simulate"]
