"""The wording of a refusal: what was asked, why no engine answers, and a call that works."""

import contextlib
import math

import numpy as np

from relgraph._support.work import Meter, metered
from relgraph.compiled import Compiled
from relgraph.engines.choice import roughly
from relgraph.engines.registry import SIMULATION, forecast, solve
from relgraph.errors import UndefinedError, UnsupportedError
from relgraph.measures import MEANS, Measure
from relgraph.policy import SOLVE_ONLY
from relgraph.query import Firings, MissionQuery, Query, RewardQuery, SojournQuery

# More times than this are written as t.
_MOST_TIMES_SHOWN = 6
# A solver that is expected to take no more work than this is as quick as any simulation.
_QUICK = 0.5
_QUICKEST = "relgraph.compile(model, simulate=True)"


def refused(
    system: Compiled, asked: str, measure: Measure, query: Query, error: UnsupportedError
) -> UnsupportedError:
    """The error for the user, from that of the engines."""
    verdict = "is not defined" if isinstance(error, UndefinedError) else "cannot be solved"
    return type(error)(
        error.explanation,
        subject=f"{asked} {verdict} for this model.",
        reasons=error.reasons,
        remedy=error.remedy or _remedy(system, asked, measure, query),
    )


def quicker_call(system: Compiled, asked: str, measure: Measure, query: Query) -> str:
    """Advice for one who would rather not wait for a solver. It is empty if there is no other way."""
    if system.policy.takes_the_quickest or SIMULATION.refusal(system, query):
        return ""
    if _is_of_a_distribution(asked):
        return f"For an answer to 1% by the quickest method, ask {_QUICKEST} for it."
    arguments = ", ".join(_arguments(system, asked, measure, query))
    return f"For an answer to 1% by the quickest method: {_QUICKEST}.{asked}({arguments})"


def _remedy(system: Compiled, asked: str, measure: Measure, query: Query) -> str:
    """It ends with a rough solution where that is quick, and otherwise with an estimate."""
    quicker = quicker_call(system, asked, measure, query)
    if _is_of_a_distribution(asked):
        estimate = f"To estimate its mean by simulation: model.estimate({MEANS[asked.partition('(')[0]]!r})"
        return f"{quicker} {estimate}".lstrip()
    if refusal := SIMULATION.refusal(system, query):
        return "" if system.policy.may_simulate else refusal
    with metered(Meter(_QUICK)):
        if (
            quicker
            and forecast(*roughly(system, query, SOLVE_ONLY.rtol)) <= _QUICK
            and _solves(system, query)
        ):
            return quicker
    arguments = ", ".join([repr(asked), *_arguments(system, asked, measure, query)])
    return f"{quicker}. " * bool(quicker) + f"To estimate it by simulation: model.estimate({arguments})"


def _solves(system: Compiled, query: Query) -> bool:
    """Whether a rough solver does answer. It may find an obstacle only on its way."""
    with contextlib.suppress(UnsupportedError):
        solve(*roughly(system, query, SOLVE_ONLY.rtol))
        return True
    return False


def _is_of_a_distribution(asked: str) -> bool:
    return asked.partition("(")[0] in MEANS


def _arguments(system: Compiled, asked: str, measure: Measure, query: Query) -> list[str]:
    """Those of the method that was asked, as they are typed."""
    if isinstance(query, SojournQuery):
        return [repr(system.structure.names_of(query.states))]
    arguments, t = [], query.t.tolist()
    times = (
        "t" if len(t) > _MOST_TIMES_SHOWN else repr(t if len(t) != 1 else t[0]).replace("inf", "float('inf')")
    )
    if isinstance(query, RewardQuery) and isinstance(query.reward, Firings):
        arguments.append(repr(_transition(system, query.reward.transition)))
    if isinstance(query, MissionQuery):
        arguments += (
            [times, repr(query.length)]
            if query.kind == "interval"
            else [repr(query.length), f"{query.kind}={times}"]
        )
    elif (
        t != [math.inf] or asked == "transition_probabilities" or (measure.over_time and not measure.long_run)
    ):
        arguments += [times] + ["0"] * (asked == "interval_reliability")
    if isinstance(query, RewardQuery) and query.discount:
        arguments.append(f"discount={query.discount!r}")
    return arguments + ([] if asked == "transition_probabilities" else _start(system, query))


def _transition(system: Compiled, transition: object) -> str | tuple[str, ...]:
    """The transition in a form that can be typed."""
    if isinstance(transition, str):
        return transition
    if isinstance(transition, tuple):
        return tuple(system.names.name(end) for end in transition)
    return system.names.name(transition)


def _start(system: Compiled, query: Query) -> list[str]:
    """The arguments for the query's start."""
    start = query.start
    if start.chances is None:
        return ["start=relgraph.STATIONARY"] * start.stationary
    possible = np.flatnonzero(start.chances)
    chances = dict(zip(system.structure.names_of(possible), start.chances[possible].tolist(), strict=True))
    states = repr(next(iter(chances)) if len(chances) == 1 else chances)
    return [f"start={states}", *[f"age={start.age!r}"] * bool(start.age)]
