"""Exact availability and reliability of repairable systems, for the laws they really have."""

from relgraph.compiler import compile
from relgraph.curve import Curve
from relgraph.dsl.declarations import GeometricRenewal, State, Transition
from relgraph.dsl.matrices import from_generator, from_kernel, from_matrices
from relgraph.dsl.system import System
from relgraph.errors import AccuracyWarning, ModelError, RelgraphError, UnsupportedError
from relgraph.laws import (
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    LogNormal,
    Mixture,
    PhaseType,
    Uniform,
    Weibull,
)
from relgraph.model import Model
from relgraph.naming import STATIONARY
from relgraph.version import __version__

__all__ = [
    "STATIONARY",
    "AccuracyWarning",
    "Curve",
    "Deterministic",
    "Empirical",
    "Exponential",
    "Gamma",
    "GeometricRenewal",
    "LogNormal",
    "Mixture",
    "Model",
    "ModelError",
    "PhaseType",
    "RelgraphError",
    "State",
    "System",
    "Transition",
    "Uniform",
    "UnsupportedError",
    "Weibull",
    "__version__",
    "compile",
    "from_generator",
    "from_kernel",
    "from_matrices",
]

_LATE = {
    **dict.fromkeys(["Assembly", "Component", "KOutOfN", "Parallel", "Series", "Standby"], "dsl.components"),
    "explore": "graph.rules",
    "sweep": "studies.sweeps",
    "minimize": "studies.optimise",
    "maximize": "studies.optimise",
    "read_log": "data",
    "fit": "data",
    "Estimate": "simulation",
    "Simulation": "simulation",
}


def __getattr__(name: str) -> object:
    import importlib

    if name not in _LATE:
        raise AttributeError(f"module 'relgraph' has no attribute {name!r}")
    return getattr(importlib.import_module(f"relgraph.{_LATE[name]}"), name)
