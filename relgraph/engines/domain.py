"""Queries that a sound model has no answer to, or only one by convention."""

import math

from relgraph._support.user_warnings import warn
from relgraph.assembly.plant import NO_LONG_RUN
from relgraph.compiled import Compiled
from relgraph.engines.query_kinds import is_mean_outage
from relgraph.errors import UndefinedError
from relgraph.laws.bounded import RateTimesTime
from relgraph.query import MissionQuery, PassageQuery, Query, RewardQuery
from relgraph.solvers.solution import Mode


def require_demand(system: Compiled, query: Query) -> None:
    """Refuse the fraction of a demand that is 0 or infinite."""
    if isinstance(query, RewardQuery) and query.reward == "production":
        system.require_demand()


def require_long_run(system: Compiled, query: Query) -> None:
    """Refuse the long run of a plant in which some part grows ever older."""
    if isinstance(query, PassageQuery):
        is_asked = query.passage in ("up_time", "down_time", "cycle_time") or is_mean_outage(query)
    else:
        is_total = isinstance(query, RewardQuery) and query.mode is Mode.TOTAL
        is_asked = math.inf in query.t and not is_total
    if (is_asked or query.start.stationary) and system.plant and (reason := system.plant.endless_wear):
        raise UndefinedError(reason, remedy=NO_LONG_RUN)


def warn_of_capped_events(system: Compiled, query: Query) -> None:
    """Warn if a query reaches past the time at which a probability that was written as λt passes 1."""
    if (capped := system.prepared(_first_capped)) is None:
        return
    latest = query.t.max(initial=0.0)
    if isinstance(query, MissionQuery):
        latest = query.length + (latest if query.kind == "interval" else 0.0)
    end, name = capped
    if latest > end and not math.isclose(latest, end):
        warn(
            f"The probability of {name!r} is written as {1 / end:g} times the mission time, which is "
            f"over 1 after t = {end:g}, and is taken as 1 from then on. Ask for earlier times, or write it "
            "as an <exponential>."
        )


def _first_capped(system: Compiled) -> tuple[float, str] | None:
    """The first time at which such a probability reaches 1, and the name of its event."""
    components = (c for plant in system.plant.plants for c in plant.components) if system.plant else ()
    capped = ((c.life.high, c.name) for c in components if isinstance(c.life, RateTimesTime))
    return min(capped, key=lambda event: event[0], default=None)
