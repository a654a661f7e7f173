"""For a plant with replacement ages, one with fewer timers that has the same answer to a query."""

import math

from relgraph.assembly.age_limits import (
    Rebuilt,
    earliest_limit,
    limits_take_no_time,
    with_merged_limits,
    without_limits,
)
from relgraph.assembly.plant import Plant
from relgraph.compiled import Compiled
from relgraph.engines.query_kinds import is_long_run_rate, is_mean_outage
from relgraph.query import PassageQuery, Query, RewardQuery


def stand_in_for(system: Compiled, query: Query) -> Compiled | None:
    """None if there is no such plant.

    Merged timers serve only the long run. Before that, copies that were new together are replaced together,
    which a fit would miss.
    """
    plant = system.plant
    if plant is None or plant.inner or query.start.chances is not None or plant.obstacle_to_listing:
        return None
    # One copy alone has a better method.
    if sum(component.count for component in plant.components) < 2:
        return None
    if is_long_run_rate(query) or is_mean_outage(query):
        return system.prepared(_merged)
    return system.prepared(_unlimited) if _is_before_any_limit(plant, query) else None


def _is_before_any_limit(plant: Plant, query: Query) -> bool:
    """Whether it ends before the first replacement, or with one that makes no difference yet."""
    if isinstance(query, RewardQuery) and not query.in_cycle:
        is_of_states = query.reward in ("up", "down")
        if not (is_of_states or query.reward in ("failures", "repairs", "cost", "production")):
            return False
    elif isinstance(query, PassageQuery) and query.passage == "time_to_failure":
        is_of_states = query.statistic in ("sf", "cdf")
    else:
        return False
    last, limit = query.t.max(initial=0), earliest_limit(plant)
    if query.start.stationary or not len(query.t) or limit == math.inf:
        return False
    return bool(last < limit or (last == limit and is_of_states and limits_take_no_time(plant)))


def _merged(system: Compiled) -> Compiled | None:
    assert system.plant is not None
    plant = with_merged_limits(system.plant)
    return None if plant is None else _as_one_part(plant, system.tol)


def _unlimited(system: Compiled) -> Compiled:
    assert system.plant is not None
    return _as_one_part(without_limits(system.plant), system.tol)


def _as_one_part(plant: Rebuilt, tol: float) -> Compiled:
    system = Compiled(plant, tol)
    system.decomposition = None
    return system
