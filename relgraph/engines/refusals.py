"""The wording of a refusal: what was asked, why no engine answers, and a call that works."""

from typing import Any

import numpy as np

from relgraph.compiled import Compiled
from relgraph.errors import UndefinedError, UnsupportedError
from relgraph.measures import Measure
from relgraph.query import Firings, MissionQuery, Query, RewardQuery


def refused(
    system: Compiled, asked: str, measure: Measure, query: Query, error: UnsupportedError
) -> UnsupportedError:
    """The error for the user, from that of the engines."""
    verdict = "is not defined" if isinstance(error, UndefinedError) else "cannot be solved"
    return type(error)(
        error.explanation,
        subject=f"{asked} {verdict} for this model.",
        reasons=error.reasons,
        remedy=error.remedy or _simulation(system, measure, query),
    )


def _simulation(system: Compiled, measure: Measure, query: Query) -> str:
    """The simulation that gives the measure, or what it can be worked out from."""
    details: dict[str, Any] = {}
    finite = query.t[np.isfinite(query.t)]
    horizon = float(finite.max(initial=0))
    if isinstance(query, RewardQuery):
        details["discount"] = query.discount
        if isinstance(query.reward, Firings):
            details["transition"] = _transition(system, query.reward.transition)
    elif isinstance(query, MissionQuery):
        details = {"kind": query.kind, "length": query.length, "required": horizon}
        horizon = horizon + query.length if query.kind == "interval" else query.length
    call = measure.simulated.format(**{"length": 0, **details})
    start, late = _start(system, query)
    if late or len(finite) < len(query.t) or not horizon:
        when = "a horizon of many lives"
    else:
        when = f"horizon = {horizon:.12g}"
    nearest = "" if call.startswith(measure.name) else " what comes nearest"
    return f"To simulate{nearest}, with {when}: model.simulate(horizon, runs=10_000{start}).{call}"


def _transition(system: Compiled, transition: Any) -> Any:
    """The transition in a form that can be typed."""
    if isinstance(transition, str):
        return transition
    if isinstance(transition, tuple):
        return tuple(system.names.name(end) for end in transition)
    return system.names.name(transition)


def _start(system: Compiled, query: Query) -> tuple[str, bool]:
    """The arguments for the query's start, and whether late times must stand in for a stationary one."""
    start = query.start
    if start.chances is None:
        return "", start.stationary
    possible = np.flatnonzero(start.chances)
    chances = dict(zip(system.structure.names_of(possible), start.chances[possible].tolist(), strict=True))
    states = repr(next(iter(chances)) if len(chances) == 1 else chances)
    return f", start={states}" + (f", age={start.age!r}" if start.age else ""), False
