"""The engines. Of those that solve, the first that accepts a query answers it."""

import math
from collections.abc import Hashable

import attrs

from relgraph.compiled import Compiled
from relgraph.engines.concurrent_timers.engine import ConcurrentTimers
from relgraph.engines.domain import require_demand, require_long_run, warn_of_capped_events
from relgraph.engines.equivalents import EquivalentPlant
from relgraph.engines.first_outage.engine import FirstOutage
from relgraph.engines.operating_time.engine import OperatingTime
from relgraph.engines.periodic.engine import PeriodicMesh
from relgraph.engines.product_form.engine import ProductForm
from relgraph.engines.protocol import Engine, OutOfScope
from relgraph.engines.ratios import rates_of, solve_ratio
from relgraph.engines.series import FactorsInSeries
from relgraph.engines.shared_crews.engine import SharedCrews
from relgraph.engines.simulated import Simulated
from relgraph.engines.state_space.engine import StateSpace
from relgraph.engines.stopped_line import StoppedLine
from relgraph.errors import UndefinedError, UnsupportedError
from relgraph.query import Query, RatioQuery, RewardQuery
from relgraph.solvers.solution import Mode, Solution

# The rewards whose long-run rates are kept, since most long-run measures are ratios of them.
_KEPT_RATES = ("up", "down", "failures")


def solve(system: Compiled, query: Query) -> Solution:
    """The answer, marked with the engine that gave it; or an `UnsupportedError` with each one's reason."""
    require_demand(system, query)
    require_long_run(system, query)
    warn_of_capped_events(system, query)
    return _solve(system, query)


def forecast(system: Compiled, query: Query) -> float:
    """The work that the first solver to accept a query expects of it, or inf if none does."""
    if isinstance(query, RatioQuery):
        return sum(forecast(system, rate) for rate in rates_of(query))
    if _long_run_key(query) in system.prepared(_long_runs):
        return 0.0
    for engine in ENGINES:
        if engine.refusal(system, query) is None:
            return engine.cost(system, query)
    return math.inf


def _solve(system: Compiled, query: Query) -> Solution:
    if isinstance(query, RatioQuery):
        return solve_ratio(system, query, _solve)
    if (key := _long_run_key(query)) is None:
        return _first_answer(system, query)
    known = system.prepared(_long_runs)
    if key not in known:
        known[key] = _first_answer(system, query)
    return known[key].copy()


def _long_run_key(query: Query) -> Hashable | None:
    """The key under which the answer is kept, or None for a query whose answer is not."""
    if not (isinstance(query, RewardQuery) and query.reward in _KEPT_RATES and query.mode is Mode.RATE):
        return None
    is_long_run = query.start.is_default and query.t.tolist() == [math.inf] and not query.in_cycle
    return (query.reward, query.accuracy) if is_long_run else None


def _long_runs(system: Compiled) -> dict[Hashable, Solution]:
    return {}


def _first_answer(system: Compiled, query: Query) -> Solution:
    reasons, remedy = [], None
    for engine in ENGINES:
        reason = engine.refusal(system, query)
        if reason is None:
            try:
                return attrs.evolve(engine.solve(system, query), engine=engine.name)
            except UndefinedError:
                raise
            except UnsupportedError as error:
                reason, remedy = error.explanation, remedy or error.remedy
        reasons.append(reason)
    relevant = dict.fromkeys(reason for reason in reasons if not isinstance(reason, OutOfScope))
    raise UnsupportedError(" ".join(relevant), reasons=reasons, remedy=remedy)


ENGINES: tuple[Engine, ...] = (
    EquivalentPlant(_solve, forecast),
    ProductForm(_solve, forecast),
    StoppedLine(_solve, forecast),
    FirstOutage(),
    OperatingTime(),
    SharedCrews(_solve),
    PeriodicMesh(),
    StateSpace(),
    FactorsInSeries(_solve, forecast),
    ConcurrentTimers(),
)
# It is asked only as far as a system's policy allows, and never for a part of an answer: see `choice`.
SIMULATION = Simulated()
