"""Studies of a family of models: a table over its parameters, and the best of them."""

from relgraph.studies.optimise import maximize, minimize
from relgraph.studies.sweeps import sweep

__all__ = ["maximize", "minimize", "sweep"]
