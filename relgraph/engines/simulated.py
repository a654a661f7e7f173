"""The engine that simulates. It takes nearly every query on any model, and its errors are 95% intervals."""

import math
import time
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from relgraph.compiled import Compiled
from relgraph.policy import Policy
from relgraph.query import (
    MissionQuery,
    OutputIs,
    PassageQuery,
    Query,
    RatioQuery,
    RewardQuery,
    SojournQuery,
)
from relgraph.solvers.solution import Interval, Mode, Solution

if TYPE_CHECKING:
    from relgraph.simulation.estimate import Estimate
    from relgraph.simulation.estimation.measures import Estimation

METHOD = "simulation"
# The work of a usual estimate to 1%. Its first runs then tell how much this one needs.
_USUAL_WORK = 0.5
_ENDLESS_TOTAL = "t is inf, but a total is simulated only up to a finite time. Give one, or ask for its rate."


class Simulated:
    """Estimates by the event loop, with the seed and the limits of the system's policy."""

    name = METHOD

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        is_endless = bool(np.isinf(query.t).any())
        if isinstance(query, RewardQuery):
            is_total = query.mode is Mode.TOTAL and not (query.discount or query.start.stationary)
            if is_total and is_endless:
                return _ENDLESS_TOTAL
        if not isinstance(query, PassageQuery) or not len(query.t) or query.statistic == "mean":
            return None
        if query.statistic == "var":
            return "A variance is not simulated."
        if query.passage in ("up_time", "cycle_time"):
            return f"Of the {query.passage.replace('_', ' ')}, only the mean is simulated."
        if query.statistic in ("sf", "cdf"):
            return None
        if query.passage == "down_time":
            return "The density of the down time is not simulated, but its cdf is."
        return (
            "t is inf, but a hazard is simulated only at a finite time. Give a large one." * is_endless
            or None
        )

    def cost(self, system: Compiled, query: Query) -> float:
        """A first guess."""
        return _USUAL_WORK

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The estimate. Answers that come from the same runs are kept for their own queries."""
        if not len(query.t):
            return as_solution(_unknown(0, 1))
        policy = system.policy
        if system.answers and policy.queries > 1 and time.monotonic() > (policy.deadline or math.inf):
            columns = next(iter(system.answers.values())).values.shape[1]
            return as_solution(_unknown(len(query.t), columns), "ran out of time before all had their runs.")
        estimation, siblings = _estimation(system), _from_the_same_runs(system, query)
        if isinstance(query, RewardQuery) and isinstance(query.reward, OutputIs):
            found = estimation.answer(query)
        elif siblings:
            found = estimation.cycles(siblings)
        else:
            return as_solution(
                estimation.answer(query), estimation.caveat(_remedy(policy), policy.shows_intervals)
            )
        caveat = estimation.caveat(_remedy(policy), policy.shows_intervals)
        for column, sibling in enumerate(siblings):
            system.answers.setdefault(sibling.key, as_solution(found[:, [column]], caveat))
        return system.answers[query.key]


def failure_shares(system: Compiled, names: list[str], t: float) -> Solution:
    """In one row, the share of the failures around a time that each part or common cause sets off."""
    estimation, policy = _estimation(system), system.policy
    found = estimation.failure_shares(names, t)
    return as_solution(found, estimation.caveat(_remedy(policy), policy.shows_intervals))


def _estimation(system: Compiled) -> "Estimation":
    from relgraph.simulation.estimation.measures import Estimation
    from relgraph.simulation.estimation.sampling import Settings
    from relgraph.simulation.event_loop.simulator import event_loop

    # The time for compiling the simulator does not count.
    event_loop()
    policy = system.policy.with_part_of_the_time(max(system.policy.queries - len(system.answers), 1))
    deadline = time.monotonic() + policy.seconds if policy.deadline is None else policy.deadline
    return Estimation(system, Settings(policy.rtol, policy.seed, deadline, policy.executor, policy.most_work))


def _from_the_same_runs(system: Compiled, query: Query) -> list[Query]:
    """The queries that are the columns of one estimate, this one among them; or none."""
    if isinstance(query, RewardQuery) and isinstance(query.reward, OutputIs):
        return [attrs.evolve(query, reward=OutputIs(level)) for level in system.outputs.tolist()]
    if not system.policy.shares_runs or isinstance(query, MissionQuery | SojournQuery):
        return []
    common: dict[str, Any] = {"start": query.start, "accuracy": query.accuracy}
    pairs: tuple[Any, ...] = (
        ("up", "failures"),
        ("down", "failures"),
        (None, "failures"),
        ("failures", "up"),
        ("failures", "down"),
    )
    siblings = [
        *(RewardQuery(reward=reward, **common) for reward in ("up", "down", "failures")),
        *(RatioQuery(numerator=top, denominator=bottom, **common) for top, bottom in pairs),
        *[PassageQuery(passage="time_to_repair", statistic="mean", **common)] * query.start.is_default,
    ]
    return siblings if query.key in [sibling.key for sibling in siblings] else []


def _remedy(policy: Policy) -> str:
    if policy.deadline is not None:
        return "Give a larger max_seconds or rtol, or an executor."
    return "Compile with a larger rtol, or give model.estimate more time with max_seconds."


def _unknown(rows: int, columns: int) -> "Estimate":
    """Probabilities of which nothing is known."""
    from relgraph.simulation.estimate import Estimate

    nothing = np.zeros((rows, columns))
    return Estimate(nothing + np.nan, nothing + 1, nothing, nothing + 1)


def as_solution(found: "Estimate", caveat: str = "") -> Solution:
    """An estimate by row and column. Its error is the longer side of the interval."""
    value, stderr, low, high = (np.asarray(part, dtype=float) for part in attrs.astuple(found))
    with np.errstate(invalid="ignore"):
        longer = np.nan_to_num(np.fmax(high - value, value - low), nan=np.inf, posinf=np.inf)
    error = np.where(low == high, 0.0, longer)
    return Solution(value, error, METHOD, METHOD, interval=Interval(stderr, low, high, caveat))
