"""The engine that answers from a simpler plant, where that has the same answer."""

import math

import numpy as np

from relgraph.assembly.equivalents import as_new, without_hot_standby
from relgraph.compiled import Compiled
from relgraph.engines.protocol import Forecast, OutOfScope, Solve
from relgraph.engines.query_kinds import WHOLE_SYSTEM_REWARDS
from relgraph.query import Firings, MissionQuery, OutputIs, PassageQuery, Query, RewardQuery
from relgraph.solvers.solution import Mode, Solution


class EquivalentPlant:
    """Present ages are dropped for the long run, and a hot standby is taken as parts that all run."""

    name = "equivalent plant"

    def __init__(self, solve: Solve, forecast: Forecast) -> None:
        self._solve, self._forecast = solve, forecast

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        return None if _simpler(system, query) else OutOfScope("No simpler plant has the same answer.")

    def cost(self, system: Compiled, query: Query) -> float:
        """That of the simpler plant."""
        simpler = _simpler(system, query)
        return self._forecast(simpler, query) if simpler else math.inf

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The answer."""
        simpler = _simpler(system, query)
        assert simpler is not None
        return self._solve(simpler, query)


def _simpler(system: Compiled, query: Query) -> Compiled | None:
    if system.plant is None or query.start.chances is not None:
        return None
    reward = query.reward if isinstance(query, RewardQuery) else None
    is_of_the_whole = isinstance(query, PassageQuery | MissionQuery) or reward in WHOLE_SYSTEM_REWARDS
    if is_of_the_whole and (parallel := system.prepared(_without_hot_standby)):
        return parallel
    is_named = (
        isinstance(reward, Firings) and isinstance(reward.transition, str) and "->" not in reward.transition
    )
    names_no_state = is_of_the_whole or is_named or reward == "production" or isinstance(reward, OutputIs)
    return system.prepared(_as_new) if names_no_state and _is_in_the_long_run(query) else None


def _is_in_the_long_run(query: Query) -> bool:
    if query.start.stationary:
        return True
    if isinstance(query, PassageQuery):
        return query.passage != "time_to_failure"
    if isinstance(query, RewardQuery):
        return query.in_cycle or (query.mode is not Mode.TOTAL and bool(np.isinf(query.t).all()))
    return False


def _as_new(system: Compiled) -> Compiled | None:
    plant = system.plant and as_new(system.plant)
    return Compiled(plant, system.tol, system.aliases) if plant else None


def _without_hot_standby(system: Compiled) -> Compiled | None:
    plant = system.plant and without_hot_standby(system.plant)
    return Compiled(plant, system.tol, system.aliases) if plant else None
