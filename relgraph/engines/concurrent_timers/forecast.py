"""The work that a query will take, from the sizes of a model and before any of its timers is fitted."""

import functools
import math

import numpy as np

from relgraph.engines.concurrent_timers.pools import TimerGraph
from relgraph.engines.concurrent_timers.refinement import (
    LAYOUT_PER_ENTRY,
    LAYOUT_PER_JUMP,
    LEAST_COARSE_GOAL,
    first_level,
    level_for,
)
from relgraph.query import MissionQuery, PassageQuery, Query, RewardQuery
from relgraph.solvers.timers.axes import count_in_turn
from relgraph.solvers.timers.calendar import MOST_DATES, common_period
from relgraph.solvers.timers.expansion import unknowns
from relgraph.solvers.timers.pade import MOMENTS_BY_LEVEL, PHASES_BY_LEVEL
from relgraph.solvers.timers.symmetric import count

# The usual phases of a fitted density at level 0, and those that each level adds.
_FIRST_PHASES, _PHASES_OF_A_LEVEL = 5.0, 2.6
# Two fixed times that run together converge slowly, and take so many levels more than a usual model.
_LEVELS_FOR_FIXED_TIMES = 2
# The usual passes for a long run, for one span of a curve or interval of a calendar, and for a mission.
_LONG_RUN, _SPAN, _MISSION = 20, 150, 4000
# The usual number of times that the calendars' period is stepped through.
_PERIODS = 8
# The times of a curve are solved together if they lie within this factor.
_TIMES_IN_A_SPAN = 8.0
# The work of a pass and all that goes with it: for each entry, and however few they are.
_PER_ENTRY, _PER_PASS = 4e-8, 3e-4
# The work of fitting one pool for a level.
_FIT = 8e-3


def usual_size(graph: TimerGraph, level: int) -> int:
    """The entries of the states' tensors at a level, if each timer takes the usual number of phases."""
    fitted = round(_FIRST_PHASES + _PHASES_OF_A_LEVEL * level)
    sizes = []
    for number, pool in enumerate(graph.pools):
        phases = sum(
            PHASES_BY_LEVEL[level]
            if law._start() == law._end()
            else min(law._phase_count() or fitted, fitted)
            for law in pool.laws
        )
        in_turn = functools.partial(count_in_turn, phases, MOMENTS_BY_LEVEL[level])
        sizes.append(in_turn if number in graph.in_turn else functools.partial(count, phases))
    return unknowns(graph.states, sizes)


def usual_work(graph: TimerGraph, query: Query, budget: float) -> float:
    """The work of all levels up to the usual last one, or inf if that is past the `budget` of entries."""
    goal = query.accuracy.fitted
    last = level_for(goal)
    # For a loose goal, bases of about a level less are used where the usual ones would not fit.
    if usual_size(graph, last - (goal >= LEAST_COARSE_GOAL)) > budget:
        return math.inf
    if any(sum(k for pool, k in counts if pool in graph.fixed_pools) > 1 for counts in graph.states):
        last += _LEVELS_FOR_FIXED_TIMES * (last > level_for(1.0))
    sizes = [
        usual_size(graph, level) for level in range(first_level(goal), min(last + 1, len(PHASES_BY_LEVEL)))
    ]
    passes = _passes(graph, query)
    of_a_level = passes * _PER_PASS + len(graph.jumps) * LAYOUT_PER_JUMP + len(graph.pools) * _FIT
    return sum(of_a_level + min(size, budget) * (passes * _PER_ENTRY + LAYOUT_PER_ENTRY) for size in sizes)


def _passes(graph: TimerGraph, query: Query) -> float:
    if isinstance(query, MissionQuery) and query.kind != "interval":
        return _MISSION
    is_steady = isinstance(query, RewardQuery) and (query.start.stationary or query.in_cycle)
    t = query.t[(query.t > 0) & np.isfinite(query.t) & (not is_steady)]
    has_limit = is_steady or bool(np.isinf(query.t).any())
    if isinstance(query, PassageQuery) and query.statistic not in ("mean", "var"):
        has_limit = False
    if not graph.calendars:
        spans = np.unique(np.ceil(np.log(np.maximum(t, query.integrated_to)) / math.log(_TIMES_IN_A_SPAN)))
        return _LONG_RUN * has_limit + _SPAN * len(spans)
    every = min(calendar.every for calendar in graph.calendars)
    period = common_period(graph.calendars) or every * MOST_DATES
    stepped = _PERIODS * period * has_limit + min(t.max(initial=0), _PERIODS * period)
    dates = sum(1 / every for _, every in {calendar[1:] for calendar in graph.calendars})
    # Between dates few failures come round again, so an interval takes fewer passes than a span.
    return _SPAN / 2 * math.ceil(float(stepped * dates))
