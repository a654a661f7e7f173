"""The wording of a refusal: what was asked, why no engine answers, and a call that works."""

import math

import numpy as np

from relgraph.compiled import Compiled
from relgraph.errors import UndefinedError, UnsupportedError
from relgraph.measures import Measure
from relgraph.query import Firings, MissionQuery, PassageQuery, Query, RewardQuery, SojournQuery

_NEAREST = {"time_to_failure": "mttf", "up_time": "mut", "down_time": "mdt", "cycle_time": "mtbf"}
# More times than this are written as t.
_MOST_TIMES_SHOWN = 6


def refused(
    system: Compiled, asked: str, measure: Measure, query: Query, error: UnsupportedError
) -> UnsupportedError:
    """The error for the user, from that of the engines."""
    verdict = "is not defined" if isinstance(error, UndefinedError) else "cannot be solved"
    return type(error)(
        error.explanation,
        subject=f"{asked} {verdict} for this model.",
        reasons=error.reasons,
        remedy=error.remedy or _estimate(system, asked, measure, query),
    )


def _estimate(system: Compiled, asked: str, measure: Measure, query: Query) -> str:
    """The call of `Model.estimate` that gives the measure."""
    # A distribution, such as that of an outage, is estimated by the measure that is nearest to it.
    is_distribution = not asked.isidentifier() or asked.endswith("_time") or asked == "time_to_failure"
    if is_distribution:
        nearest = _NEAREST.get(asked.partition("(")[0], "unavailability")
        return f"To estimate its mean by simulation: model.estimate({nearest!r})"
    arguments, t = [repr(asked)], query.t.tolist()
    times = (
        "t" if len(t) > _MOST_TIMES_SHOWN else repr(t if len(t) != 1 else t[0]).replace("inf", "float('inf')")
    )
    if isinstance(query, SojournQuery):
        states = system.structure.names_of(query.states)
        return f"To estimate it by simulation: model.estimate({asked!r}, {states!r})"
    if isinstance(query, RewardQuery) and isinstance(query.reward, Firings):
        arguments.append(repr(_transition(system, query.reward.transition)))
    if isinstance(query, MissionQuery):
        arguments += (
            [times, repr(query.length)]
            if query.kind == "interval"
            else [repr(query.length), f"{query.kind}={times}"]
        )
    elif (
        t != [math.inf]
        or asked == "transition_probabilities"
        or (isinstance(query, PassageQuery) and measure.over_time)
    ):
        arguments.append(times)
    if isinstance(query, RewardQuery) and query.discount:
        arguments.append(f"discount={query.discount!r}")
    start = "" if asked == "transition_probabilities" else _start(system, query)
    return f"To estimate it by simulation: model.estimate({', '.join(arguments)}{start})"


def _transition(system: Compiled, transition: object) -> str | tuple[str, ...]:
    """The transition in a form that can be typed."""
    if isinstance(transition, str):
        return transition
    if isinstance(transition, tuple):
        return tuple(system.names.name(end) for end in transition)
    return system.names.name(transition)


def _start(system: Compiled, query: Query) -> str:
    """The arguments for the query's start."""
    start = query.start
    if start.chances is None:
        return ", start=relgraph.STATIONARY" if start.stationary else ""
    possible = np.flatnonzero(start.chances)
    chances = dict(zip(system.structure.names_of(possible), start.chances[possible].tolist(), strict=True))
    states = repr(next(iter(chances)) if len(chances) == 1 else chances)
    return f", start={states}" + (f", age={start.age!r}" if start.age else "")
