"""Queries that a sound model has no answer to, or only one by convention."""

import math

from relgraph._support.user_warnings import warn
from relgraph.assembly.plant import Plant
from relgraph.compiled import Compiled
from relgraph.dsl.components import Component
from relgraph.laws.bounded import RateTimesTime
from relgraph.query import MissionQuery, Query, RewardQuery


def require_demand(system: Compiled, query: Query) -> None:
    """Refuse the fraction of a demand that is 0 or infinite."""
    if isinstance(query, RewardQuery) and query.reward == "production":
        system.require_demand()


def warn_of_capped_events(system: Compiled, query: Query) -> None:
    """Warn if a query reaches past the time at which a probability that was written as λt passes 1."""
    if (event := system.prepared(_first_capped)) is None:
        return
    latest = query.t.max(initial=0.0)
    if isinstance(query, MissionQuery):
        latest = query.length + (latest if query.kind == "interval" else 0.0)
    if latest > (end := event.life.high) and not math.isclose(latest, end):
        warn(
            f"The probability of {event.name!r} is written as {1 / end:g} times the mission time, which is "
            f"over 1 after t = {end:g}, and is taken as 1 from then on. Ask for earlier times, or write it "
            "as an <exponential>."
        )


def _first_capped(system: Compiled) -> Component | None:
    plants = [plant for plant in system.plant.nested() if isinstance(plant, Plant)] if system.plant else []
    events = (c for plant in plants for c in plant.components if isinstance(c.life, RateTimesTime))
    return min(events, key=lambda event: event.life.high, default=None)
