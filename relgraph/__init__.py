"""Exact availability and reliability of repairable systems, for the distributions they really have."""

import importlib as _importlib
import typing as _typing

from relgraph.dsl.components import Assembly, Component, KOutOfN, Parallel, Series, Subsystem
from relgraph.dsl.declarations import GeometricRenewal, State, Transition
from relgraph.dsl.failure_modes import FailureMode
from relgraph.dsl.fault_trees import And, AtLeast, Event, FaultTree, Not, Or
from relgraph.dsl.imperfect_repair import Kijima, MinimalRepair
from relgraph.dsl.matrices import from_generator, from_kernel, from_matrices
from relgraph.dsl.policies import AgeReplacement, BetaFactor, BlockReplacement, ProofTest, Stock
from relgraph.dsl.redundancy import LoadSharing, Standby
from relgraph.dsl.system import System
from relgraph.errors import AccuracyWarning, ArgumentError, ModelError, RelgraphError, UnsupportedError
from relgraph.graph.naming import STATIONARY
from relgraph.laws import (
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    Law,
    LogNormal,
    Mixture,
    PhaseType,
    Uniform,
    Weibull,
)
from relgraph.version import __version__

if _typing.TYPE_CHECKING:
    from relgraph.compiler import compile
    from relgraph.data import fit, read_log
    from relgraph.dsl.networks import Network
    from relgraph.formats.open_psa import read_open_psa
    from relgraph.graph.rules import explore
    from relgraph.model import Model
    from relgraph.results.curve import Curve
    from relgraph.simulation import Estimate, Simulation
    from relgraph.studies import maximize, minimize, propagate, sweep
else:
    # Loaded on first use, so that importing relgraph costs little more than importing its dependencies.
    _LATE = {
        "compile": "compiler",
        "Curve": "results.curve",
        "explore": "graph.rules",
        "Model": "model",
        "Network": "dsl.networks",
        "fit": "data",
        "read_log": "data",
        "read_open_psa": "formats.open_psa",
        "Estimate": "simulation",
        "Simulation": "simulation",
        "maximize": "studies",
        "minimize": "studies",
        "propagate": "studies",
        "sweep": "studies",
    }

    def __getattr__(name: str) -> object:
        if name not in _LATE:
            raise AttributeError(f"module 'relgraph' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"relgraph.{_LATE[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__


__all__ = [
    "STATIONARY",
    "AccuracyWarning",
    "AgeReplacement",
    "And",
    "ArgumentError",
    "Assembly",
    "AtLeast",
    "BetaFactor",
    "BlockReplacement",
    "Component",
    "Curve",
    "Deterministic",
    "Empirical",
    "Estimate",
    "Event",
    "Exponential",
    "FailureMode",
    "FaultTree",
    "Gamma",
    "GeometricRenewal",
    "KOutOfN",
    "Kijima",
    "Law",
    "LoadSharing",
    "LogNormal",
    "MinimalRepair",
    "Mixture",
    "Model",
    "ModelError",
    "Network",
    "Not",
    "Or",
    "Parallel",
    "PhaseType",
    "ProofTest",
    "RelgraphError",
    "Series",
    "Simulation",
    "Standby",
    "State",
    "Stock",
    "Subsystem",
    "System",
    "Transition",
    "Uniform",
    "UnsupportedError",
    "Weibull",
    "__version__",
    "compile",
    "explore",
    "fit",
    "from_generator",
    "from_kernel",
    "from_matrices",
    "maximize",
    "minimize",
    "propagate",
    "read_log",
    "read_open_psa",
    "sweep",
]
