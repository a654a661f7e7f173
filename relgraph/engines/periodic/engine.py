"""The engine for small models that are semi-Markov between the dates of a fixed period."""

import math

import numpy as np

from relgraph._support.work import Meter, metered
from relgraph.compiled import Compiled
from relgraph.engines.periodic.lowering import Scheduled, scheduled
from relgraph.engines.periodic.solver import PeriodicSolver
from relgraph.engines.protocol import OutOfScope
from relgraph.errors import UnsupportedError
from relgraph.query import Query, RewardQuery
from relgraph.solvers.collocation.schedule import Unsuitable
from relgraph.solvers.solution import Mode, Solution

# Every state has its own unknowns on every panel. One unit, with all its options, has fewer than this.
_MOST_STATES = 8
# Each period is a step, and a long life makes the work grow with their square.
_MOST_PERIODS = 2000
# A mesh that suits a model takes a fraction of this work. Past it, the next engine has its turn.
_MOST_WORK = 8.0
# The usual work of a mesh for each stay, and the number of periods that cost as much as refining it.
_WORK_OF_A_STAY, _PERIODS_AS_A_MESH = 0.035, 60


class PeriodicMesh:
    """The rewards of a unit under proof tests, block replacement or age replacement, and of graphs like it.

    Other engines take the same models, more slowly. So each refusal is out of scope, and leaves it to them.
    """

    name = "periodic mesh"

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        if not isinstance(query, RewardQuery) or query.start.chances is not None:
            return OutOfScope("A periodic mesh gives only rewards, from the model's own start.")
        finite, is_steady = query.t[np.isfinite(query.t)], query.in_cycle or query.start.stationary
        has_long_run = is_steady or len(finite) < len(query.t)
        if not system.periods and (has_long_run or not query.integrated_to):
            return OutOfScope("Without calendars, Laplace inversion is quicker for all but integrands.")
        if isinstance(lowered := system.prepared(_scheduled), str):
            return OutOfScope(lowered)
        period = lowered.schedule.period
        if has_long_run and not system.unfolded.recurring[1]:
            return OutOfScope("Its long run depends on its start.")
        if query.mode is Mode.TOTAL and (len(finite) < len(query.t) or query.discount * period > 1):
            return OutOfScope("A periodic mesh gives no endless or steeply discounted total.")
        last = max(finite.max(initial=0), query.integrated_to)
        if len(finite) and not is_steady and (lowered.begins_late or last > _MOST_PERIODS * period):
            return OutOfScope("Its periods are too many, or differ.")
        return None

    def cost(self, system: Compiled, query: Query) -> float:
        """The work that it expects."""
        schedule, finite = system.prepared(_solver).schedule, query.t[np.isfinite(query.t)]
        is_steady = query.start.stationary or (isinstance(query, RewardQuery) and query.in_cycle)
        periods = 0.0 if is_steady else finite.max(initial=0) / schedule.period
        # The panels grow with the instants, and with the peaks that drift away from them.
        panels = max(len(schedule.instants) / 2, 1) * (1 + bool(schedule.spread) * math.sqrt(periods) / 10)
        return (
            _WORK_OF_A_STAY * len(schedule.process.profiles) * panels**2 * (1 + periods / _PERIODS_AS_A_MESH)
        )

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The answer."""
        assert isinstance(query, RewardQuery)
        try:
            with np.errstate(all="ignore"), metered(Meter(budget=_MOST_WORK)):
                return system.prepared(_solver).solve(query)
            raise Unsuitable("Its mesh takes too long to refine.")
        except Unsuitable as reason:
            raise UnsupportedError(OutOfScope(reason)) from None


def _scheduled(system: Compiled) -> Scheduled | str:
    """The system's schedule, or why it has none."""
    if not (system.periods or any(law._atoms()[0].any() for law in system.laws)):
        return "It has no fixed times."
    if not system.fits(_MOST_STATES) or system.unfolded.size > _MOST_STATES:
        return f"A periodic mesh takes up to {_MOST_STATES} states."
    if system.periods and system.unfolded.kind != "general":
        return "No timer runs beside its calendars."
    try:
        with np.errstate(all="ignore"):
            lowered = scheduled(system.unfolded)
            _ = lowered.schedule.arrivals
    except Unsuitable as reason:
        return str(reason)
    return lowered


def _solver(system: Compiled) -> PeriodicSolver:
    lowered = system.prepared(_scheduled)
    assert isinstance(lowered, Scheduled)
    return PeriodicSolver(lowered, system.names)
