"""Distributions of time."""

from relgraph.laws.base import Law, LawLike
from relgraph.laws.bounded import Deterministic, Empirical, Uniform
from relgraph.laws.families import Exponential, Gamma, LogNormal, Weibull
from relgraph.laws.faults import law_faults
from relgraph.laws.mixture import Mixture, as_law
from relgraph.laws.phase_type import PhaseType

__all__ = [
    "Deterministic",
    "Empirical",
    "Exponential",
    "Gamma",
    "Law",
    "LawLike",
    "LogNormal",
    "Mixture",
    "PhaseType",
    "Uniform",
    "Weibull",
    "as_law",
    "law_faults",
]
